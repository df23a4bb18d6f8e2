//! Quick looks at A, which decide the defaults.

use super::host::{Matrix, Workshop, noise, norm};
use super::{Amg, Coarsening, Smoother};
use crate::{Result, Scalar};

const SAMPLE: usize = 1000;
/// Rows longer than this on average are those of 3-D or high-order elements.
const WIDE_ROW: usize = 12;

/// The user's options, with those choices made that depend on A.
pub(super) fn adapted<T: Scalar>(given: &Amg, a: &Matrix<T>, on_gpu: bool) -> Amg {
    let mut options = Amg { convective: is_convective(a), ..given.clone() };
    if options.convective {
        options.prefer_gauss_seidel(on_gpu);
    }
    // Aggressive coarsening costs iterations, which pays only while they are cheap and few.
    if options.convective || T::TYPE.complex || given.smoother.contains(&Smoother::Line) {
        return options;
    }
    let is_classical = matches!(given.chosen_coarsening(), Coarsening::Greedy | Coarsening::Pmis);
    if is_classical && a.pattern.blocks() > WIDE_ROW * a.rows() {
        // Coarse matrices fill in fast here, and rows are seldom diagonally dominant.
        options.aggressive_levels.get_or_insert(2);
        options.strength.get_or_insert(0.25);
        let is_open = given.inner_steps.is_none() && given.relaxation.is_none() && given.patches.is_empty();
        if is_open && given.smoother.is_empty() {
            options.smoother = vec![Smoother::Chebyshev, Smoother::PolynomialGaussSeidel];
        }
    }
    options.aggressive_levels.get_or_insert(1);
    options
}

/// The share of a fixed sample of block rows for which `holds` does.
fn share<T: Scalar>(a: &Matrix<T>, holds: impl Fn(usize) -> bool) -> f64 {
    let count = SAMPLE.min(a.rows());
    (0..count).filter(|&k| holds((noise(k) * a.rows() as f64) as usize)).count() as f64 / count.max(1) as f64
}

/// Whether many rows have couplings that differ much in size from their mirror images.
fn is_convective<T: Scalar>(a: &Matrix<T>) -> bool {
    let is_lopsided = |i: usize| {
        let (mut difference, mut sum) = (0.0, 0.0);
        for (j, block) in a.blocks(i).filter(|&(j, _)| j != i) {
            // A row of the identity stands for a boundary value, and says nothing about the equation.
            let is_fixed = a.blocks(j).all(|(k, block)| k == j || norm(block) == 0.0);
            let mirror = a.pattern.find(j, i).map_or(0.0, |place| norm(a.block(place)));
            difference += if is_fixed { 0.0 } else { (norm(block) - mirror).abs() };
            sum += norm(block);
        }
        difference > 0.1 * sum
    };
    share(a, is_lopsided) > 0.1
}

/// Whether the blocks only store a scalar problem: A nearly vanishes on the constant vector, but not on a
/// constant in just one unknown of each block.
pub(super) fn is_one_field<T: Scalar>(a: &Matrix<T>) -> bool {
    let n = a.shape.0;
    let mixes = |node: usize| {
        let (mut all, mut own, mut size) = (T::ZERO, T::ZERO, 0.0);
        for (j, value) in a.scalars(node * n) {
            (all, size) = (all + value, size + value.magnitude());
            own += if j % n == 0 { value } else { T::ZERO };
        }
        own.magnitude() > 0.01 * size && all.magnitude() < 0.1 * own.magnitude()
    };
    share(a, mixes) > 0.5
}

/// Whether residuals and corrections stay far from the ends of its range, and contrasts within its digits.
pub(super) fn fits_single_precision<T: Scalar>(shop: &Workshop, a: &Matrix<T>) -> Result<bool> {
    const RANGE: f64 = 1e15;
    const CONTRAST: f64 = 1e9;
    let (n, diagonal) = (a.shape.0, a.diagonal_blocks(shop)?);
    let sizes = diagonal
        .chunks_exact(n * n)
        .flat_map(|block| block.iter().step_by(n + 1))
        .map(|value| value.magnitude());
    let (least, most) = sizes.fold((f64::MAX, 0.0), |(least, most), size| (size.min(least), size.max(most)));
    Ok(least > 1.0 / RANGE && most < RANGE && most < CONTRAST * least)
}
