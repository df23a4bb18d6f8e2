//! The average of one view over its cells, and the inverse of that at each wave vector.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;

use bsrsolve_simd::fourier::ABSENT;

use super::grid::{Coupling, Grid};
use super::transform::wave_numbers;
use crate::precond::PURPOSE;
use crate::sparse::block;
use crate::{BsrMatrix, Complex64, Result, memory};

/// The default damping, for a view with a boundary and for one that closes on itself.
const DAMPING: [f64; 2] = [0.2, 0.03];
/// The wave vectors that tell its sign.
const SAMPLE: usize = 97;

pub(super) struct Symbol<'a> {
    grid: &'a Grid,
    n: usize,
    stencil: Vec<(Coupling, Vec<Complex64>)>,
    /// Along each axis, the wave number at each place and the roots of unity.
    waves: [(Vec<usize>, Vec<Complex64>); 3],
    /// The average's diagonal entries, and what is added to them.
    diagonal: Vec<Complex64>,
    damping: f64,
}

impl<'a> Symbol<'a> {
    /// Of the stacked block rows `view`. `rows` has the one at each point of its box.
    pub fn new(
        a: &BsrMatrix<Complex64>,
        grid: &'a Grid,
        (view, rows): (Range<usize>, &[u32]),
        damping: Option<f64>,
    ) -> Result<Self> {
        let (n, lengths) = (a.block_shape().0, grid.lengths);
        let mut sums = BTreeMap::<Coupling, Vec<Complex64>>::new();
        let _claim = memory::claim((16 * n * n + 100) * (grid.couplings + grid.sites), PURPOSE)?;
        for row in view.clone() {
            for (column, block) in a.blocks(row) {
                let sum =
                    sums.entry(grid.coupling(row, column)).or_insert_with(|| vec![Complex64::ZERO; n * n]);
                sum.iter_mut().zip(block).for_each(|(sum, value)| *sum += value);
            }
        }
        for (&(offset, [first, second]), sum) in &mut sums {
            // A block that is not stored counts as zero, but one with a vacancy does not count.
            let has_partner = |&&(cell, site): &&([usize; 3], usize)| {
                let other = [0, 1, 2].map(|axis| (cell[axis] + offset[axis]) % lengths[axis]);
                site == first && rows[grid.point((other, second))] != ABSENT
            };
            let pairs = grid.places[view.clone()].iter().filter(has_partner).count();
            sum.iter_mut().for_each(|sum| *sum /= pairs as f64);
        }
        let mut diagonal = Vec::new();
        for site in 0..grid.sites {
            let identity = || Vec::from_iter((0..n * n).map(|place| f64::from(place % (n + 1) == 0).into()));
            let is_vacant = !grid.places[view.clone()].iter().any(|place| place.1 == site);
            let own = sums.entry(([0; 3], [site; 2]));
            diagonal.extend(
                own.or_insert_with(|| if is_vacant { identity() } else { vec![Complex64::ZERO; n * n] })
                    .iter()
                    .step_by(n + 1),
            );
        }
        let roots = |length: usize| {
            (0..length).map(|power| Complex64::cis(TAU * power as f64 / length as f64)).collect()
        };
        let waves = lengths.map(|length| (wave_numbers(length), roots(length)));
        let mut symbol = Self { grid, n, stencil: sums.into_iter().collect(), waves, diagonal, damping: 0.0 };
        symbol.damping = damping.unwrap_or_else(|| symbol.own_damping(DAMPING[usize::from(grid.is_closed)]));
        Ok(symbol)
    }

    /// Damping helps if it moves the eigenvalues nearest zero away from it, and so lessens the inverses.
    fn own_damping(&self, size: f64) -> f64 {
        let (volume, mut inverse) = (self.grid.volume(), vec![Complex64::ZERO; self.diagonal.len().pow(2)]);
        let sample = SAMPLE.min(volume.div_ceil(8));
        let [below, above] = [-0.03, 0.03].map(|damping| {
            let size =
                |number: usize| match self.invert_with(number * 7919 % volume, damping, 0.0, &mut inverse) {
                    true => block::frobenius_norm(&inverse),
                    false => 0.0,
                };
            (0..sample).map(size).sum::<f64>()
        });
        if (below - above).abs() <= 1e-4 * above { 0.0 } else { size.copysign(below - above) }
    }

    fn invert_with(&self, cell: usize, damping: f64, shift: f64, inverse: &mut [Complex64]) -> bool {
        let (n, order, [_, rows, columns]) = (self.n, self.diagonal.len(), self.grid.lengths);
        let places = [cell / (rows * columns), cell / columns % rows, cell % columns];
        inverse.fill(Complex64::ZERO);
        for ((offset, [first, second]), block) in &self.stencil {
            let along = |axis: usize| {
                let (numbers, roots) = &self.waves[axis];
                roots[numbers[places[axis]] * offset[axis] % roots.len()]
            };
            let phase = along(0) * along(1) * along(2);
            for (i, line) in block.chunks_exact(n).enumerate() {
                let sums = &mut inverse[(first * n + i) * order + second * n..][..n];
                sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += phase * value);
            }
        }
        for (entry, own) in inverse.iter_mut().step_by(order + 1).zip(&self.diagonal) {
            *entry += Complex64::new(0.0, damping * block::size(*own)) + shift * own;
        }
        let is_tame = |(entry, own): (&Complex64, &Complex64)| block::size(entry * own) < 1e10;
        block::invert(order, inverse) && inverse.iter().step_by(order + 1).zip(&self.diagonal).all(is_tame)
    }

    /// At the wave vector that ends in this cell of the box, with the 1 / volume of the transform.
    pub fn invert(&self, cell: usize, inverse: &mut [Complex64]) {
        // The box has null vectors, such as the constants, where the view's boundary leaves none.
        let shifts = [0.0, (self.grid.lengths[0] as f64).powi(-2)];
        if !shifts.into_iter().any(|shift| self.invert_with(cell, self.damping, shift, inverse)) {
            let size =
                self.stencil.iter().map(|(_, block)| block::largest(block)).fold(f64::MIN_POSITIVE, f64::max);
            inverse.fill(Complex64::ZERO);
            inverse
                .iter_mut()
                .step_by(self.diagonal.len() + 1)
                .for_each(|entry| *entry = size.recip().into());
        }
        let scale = (self.grid.volume() as f64).recip();
        inverse.iter_mut().for_each(|entry| *entry *= scale);
    }
}
