//! Inverses of single blocks, outside any panel.

use super::invert::{Inversion, SPARE_ROWS};
use super::kernels::{Dense, Kernels};
use super::product::{Matrix, aligned};
use super::{Floor, Pivots};
use crate::Isa;

/// Inverts blocks of one size, in double precision.
pub(super) struct Inverter {
    n: usize,
    parts: usize,
    kernels: Kernels<f64>,
    work: Vec<f64>,
    exchanges: Vec<u32>,
}

impl Inverter {
    pub fn new(isa: Isa, complex: bool, n: usize) -> Self {
        let (kernels, parts) = (f64::kernels(isa, complex), 1 + usize::from(complex));
        let work = Vec::with_capacity((n + SPARE_ROWS) * parts * n.next_multiple_of(kernels.lanes) + 8);
        Self { n, parts, kernels, work, exchanges: Vec::with_capacity(n) }
    }

    /// Of a block whose rows and columns have norms near one. Returns whether no pivot was mere rounding.
    pub fn invert(&mut self, block: &mut [f64]) -> bool {
        let (n, mut pivots) = (self.n, Pivots::NONE);
        assert_eq!(block.len(), n * n * self.parts);
        let inversion = Inversion {
            block: Matrix::packed(block.as_mut_ptr(), n, self.parts),
            n,
            floor: Floor { least: n as f64 * f64::EPSILON, substitute: 1.0 },
            gemm: self.kernels.gemm,
            work: aligned(&mut self.work),
            exchanges: self.exchanges.as_mut_ptr(),
            pivots: &mut pivots,
        };
        // SAFETY: all have the sizes that the kernel asks for.
        unsafe { (self.kernels.invert)(&inversion) };
        pivots.raised == 0.0
    }
}

/// The power of two that brings a size between one and two.
pub(super) fn reciprocal_power(size: f64) -> f64 {
    f64::from_bits((2046 - (size.to_bits() >> 52).clamp(1, 2045)) << 52)
}

/// Inverts a real block, or a complex one with its parts in turn, whatever the units of its rows and columns.
/// Returns whether it is regular.
pub fn invert_block(isa: Isa, block: &mut [f64], n: usize) -> bool {
    let parts = block.len() / (n * n);
    assert!(matches!(parts, 1 | 2) && block.len() == parts * n * n, "the block is n×n");
    let mut memory = vec![0f64; block.len() + 2 * n];
    let (scaled, scales) = memory.split_at_mut(block.len());
    let (rows, columns) = scales.split_at_mut(n);
    for ((from, to), scale) in
        block.chunks_exact(n * parts).zip(scaled.chunks_exact_mut(n * parts)).zip(&mut *rows)
    {
        *scale = reciprocal_power(from.iter().fold(0.0, |largest, value| value.abs().max(largest)));
        split(from, to, parts, *scale);
        to.chunks_exact(n).for_each(|line| {
            columns.iter_mut().zip(line).for_each(|(largest, value)| *largest = value.abs().max(*largest))
        });
    }
    columns.iter_mut().for_each(|scale| *scale = reciprocal_power(*scale));
    let times = |line: &mut [f64], scales: &[f64], factor: f64| {
        line.iter_mut().zip(scales).for_each(|(value, scale)| *value = *value * scale * factor)
    };
    scaled.chunks_exact_mut(n).for_each(|line| times(line, columns, 1.0));
    let is_regular = Inverter::new(isa, parts == 2, n).invert(scaled);
    for ((from, to), &scale) in
        scaled.chunks_exact_mut(n * parts).zip(block.chunks_exact_mut(n * parts)).zip(&*columns)
    {
        from.chunks_exact_mut(n).for_each(|line| times(line, rows, scale));
        join(from, to, parts);
    }
    is_regular
}

/// Scales a row, and puts its imaginary parts in the second half of `to`.
pub(super) fn split(from: &[f64], to: &mut [f64], parts: usize, scale: f64) {
    if parts == 1 {
        return to.iter_mut().zip(from).for_each(|(to, from)| *to = from * scale);
    }
    let (real, imaginary) = to.split_at_mut(to.len() / 2);
    for ((re, im), from) in real.iter_mut().zip(imaginary).zip(from.as_chunks::<2>().0) {
        [*re, *im] = from.map(|part| part * scale);
    }
}

pub(super) fn join(from: &[f64], to: &mut [f64], parts: usize) {
    if parts == 1 {
        return to.copy_from_slice(&from[..to.len()]);
    }
    let (real, imaginary) = from.split_at(from.len() / 2);
    real.iter().zip(imaginary).zip(to.as_chunks_mut::<2>().0).for_each(|((&re, &im), to)| *to = [re, im]);
}
