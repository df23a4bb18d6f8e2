//! Gauss–Jordan inversion of one block in place, with partial pivoting.

use std::marker::PhantomData;

use super::gemm::{Dense, Kernels, Matrix, aligned};
use super::{Floor, Pivots};
use crate::Isa;
use crate::lanes::{Kernel, Lanes, Stored};

/// Inverts blocks of one size, in double precision and outside any panel.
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
        let work = Vec::with_capacity((n + 4) * parts * n.next_multiple_of(kernels.lanes) + 8);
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

pub(super) struct Inversion<T> {
    pub block: Matrix<T>,
    pub n: usize,
    pub floor: Floor,
    /// Room for n + 4 rows whose parts are padded to whole registers.
    pub work: *mut T,
    /// Room for n numbers.
    pub exchanges: *mut u32,
    pub pivots: *mut Pivots,
}

/// The low bits of a pivot's size, which give way to its row.
const ROW_BITS: u64 = (1 << 20) - 1;

pub(super) struct GaussJordan<V, const COMPLEX: bool>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool> Kernel for GaussJordan<V, COMPLEX> {
    type Input = Inversion<V::Real>;

    #[inline(always)]
    unsafe fn run(&Inversion { block, n, floor, work, exchanges, pivots }: &Self::Input) {
        let (parts, padded) = (1 + usize::from(COMPLEX), n.next_multiple_of(V::COUNT));
        let row = |i: usize| work.add(i * parts * padded);

        let size = |[re, im]: [f64; 2]| re.abs() + im.abs();
        for line in 0..n * parts {
            let from = block.at.add(line / parts * block.row + line % parts * block.imaginary);
            for j in (0..n).step_by(V::COUNT) {
                V::load_part(from.add(j), V::first((n - j).min(V::COUNT))).store(work.add(line * padded + j));
            }
        }
        // Ones around a zero, from which a register with the zero in any lane can be loaded.
        let ones = row(n + 1);
        (0..2 * V::COUNT - 1)
            .for_each(|lane| *ones.add(lane) = Stored::narrow(f64::from(lane != V::COUNT - 1)));
        let (mut determinant, mut found) = ([1.0, 0.0], Pivots::NONE);
        // Column k, whose two parts lie apart, as the rows had it before step k.
        let column = row(n + 3);
        let entry = |i: usize| {
            [(*column.add(i)).widen(), if COMPLEX { (*column.add(padded + i)).widen() } else { 0.0 }]
        };
        for k in 0..n {
            for part in 0..parts {
                (0..n).for_each(|i| *column.add(part * padded + i) = *row(i).add(part * padded + k));
            }
            // Sizes order as their bits do, so the search needs no branch. Of equal ones the first wins.
            let rank = |i: usize| (size(entry(i)).to_bits() | ROW_BITS) - i as u64;
            let best = (ROW_BITS - ((k..n).map(rank).fold(0, u64::max) & ROW_BITS)) as usize;
            let mut largest = size(entry(best));
            *exchanges.add(k) = best as u32;
            let mut pivot = entry(best);
            if largest < floor.least {
                (pivot, largest, found.raised) =
                    ([floor.substitute, 0.0], floor.substitute, found.raised + 1.0);
            }
            let sign = if best == k { 1.0 } else { -1.0 };
            determinant = times(determinant, pivot.map(|part| sign * part));
            if !(1e-100..1e100).contains(&size(determinant)) {
                found.logarithm += size(determinant).ln();
                determinant = determinant.map(|part| part / size(determinant));
            }
            let inverse = if COMPLEX {
                let [re, im] = pivot.map(|part| part / largest);
                let divisor = (re * re + im * im) * largest;
                [re / divisor, -im / divisor]
            } else {
                [pivot[0].recip(), 0.0]
            };

            // Column k makes way for the same column of the inverse, which starts as a unit vector.
            let scaled = row(n);
            (0..parts)
                .for_each(|part| *row(best).add(part * padded + k) = Stored::narrow(f64::from(part == 0)));
            for j in (0..padded).step_by(V::COUNT) {
                let new = Self::subtract(
                    [V::zero(); 2],
                    inverse.map(|part| V::constant(-part)),
                    Self::load(row(best).add(j), padded),
                );
                Self::store(Self::load(row(k).add(j), padded), row(best).add(j), padded);
                Self::store(new, scaled.add(j), padded);
            }
            (0..parts).for_each(|part| *column.add(part * padded + best) = *column.add(part * padded + k));
            let step = Step { work, n, padded, k, column, scaled, ones };
            let (mut j, most) = (0, if COMPLEX { 2 } else { 4 });
            while j < padded {
                match (padded - j) / V::COUNT {
                    1 => Self::eliminate::<1>(&step, j),
                    left if left == 2 || COMPLEX => Self::eliminate::<2>(&step, j),
                    3 => Self::eliminate::<3>(&step, j),
                    _ => Self::eliminate::<4>(&step, j),
                }
                j += most * V::COUNT;
            }
        }

        // Exchanges of rows in the block are those of columns in its inverse, in reverse.
        let origins = row(n).cast::<u32>();
        (0..n).for_each(|j| *origins.add(j) = j as u32);
        (0..n).rev().for_each(|k| std::ptr::swap(origins.add(k), origins.add(*exchanges.add(k) as usize)));
        for line in 0..n * parts {
            let to = block.at.add(line / parts * block.row + line % parts * block.imaginary);
            (0..n).for_each(|j| *to.add(j) = *work.add(line * padded + *origins.add(j) as usize));
        }
        *pivots = Pivots { mantissa: determinant, ..found };
    }
}

fn times([a, b]: [f64; 2], [c, d]: [f64; 2]) -> [f64; 2] {
    [a * c - b * d, a * d + b * c]
}

/// One step of the elimination, once its pivot row is `scaled`.
struct Step<T> {
    work: *mut T,
    n: usize,
    padded: usize,
    k: usize,
    column: *mut T,
    scaled: *mut T,
    ones: *mut T,
}

impl<V: Lanes, const COMPLEX: bool> GaussJordan<V, COMPLEX> {
    /// In this many registers of each row, from column `first` on.
    #[inline(always)]
    unsafe fn eliminate<const VECTORS: usize>(step: &Step<V::Real>, first: usize) {
        let &Step { work, n, padded, k, column, scaled, ones } = step;
        let (line, start) = (padded * (1 + usize::from(COMPLEX)), |j: usize| first + j * V::COUNT);
        let (mut pivot_row, mut keep) = ([[V::zero(); 2]; VECTORS], [V::constant(1.0); VECTORS]);
        for j in 0..VECTORS {
            pivot_row[j] = Self::load(scaled.add(start(j)), padded);
            // Column k is cleared in the register, since a store would stall the load.
            if (start(j)..start(j + 1)).contains(&k) {
                keep[j] = V::load(ones.add(V::COUNT - 1 - k % V::COUNT));
            }
        }
        for i in 0..n {
            let factor = [
                V::splat(*column.add(i)),
                if COMPLEX { V::splat(*column.add(padded + i)) } else { V::zero() },
            ];
            for j in 0..VECTORS {
                let at = work.add(i * line + start(j));
                let [re, im] = Self::load(at, padded);
                let old = [V::zero().add_product(re, keep[j]), V::zero().add_product(im, keep[j])];
                Self::store(Self::subtract(old, factor, pivot_row[j]), at, padded);
            }
        }
        for j in 0..VECTORS {
            Self::store(pivot_row[j], work.add(k * line + start(j)), padded);
        }
    }

    #[inline(always)]
    unsafe fn load(at: *const V::Real, padded: usize) -> [V; 2] {
        [V::load(at), if COMPLEX { V::load(at.add(padded)) } else { V::zero() }]
    }

    #[inline(always)]
    unsafe fn store(value: [V; 2], at: *mut V::Real, padded: usize) {
        value[0].store(at);
        if COMPLEX {
            value[1].store(at.add(padded));
        }
    }

    /// `y - factor * x`
    #[inline(always)]
    unsafe fn subtract(y: [V; 2], [re, im]: [V; 2], x: [V; 2]) -> [V; 2] {
        if !COMPLEX {
            return [y[0].sub_product(re, x[0]), y[1]];
        }
        [y[0].sub_product(re, x[0]).add_product(im, x[1]), y[1].sub_product(re, x[1]).sub_product(im, x[0])]
    }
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
