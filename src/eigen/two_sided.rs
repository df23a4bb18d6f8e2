//! Two-sided Lanczos, with a new left start vector at each near-breakdown (Moriya and Nodera).
//!
//! Both bases are kept biorthogonal in full. Short recurrences lose that as soon as a value converges, and
//! then find false copies of it.

use super::arnoldi::NOTHING;
use super::decomposition::{Column, Decomposition, combination};
use super::transformation::Transformation;
use crate::backend::{Blocks, Transfer};
use crate::error::require;
use crate::space::{Scalars, Space, Vector};
use crate::{Complex64, Result};

/// The cosine between the new left and right vector under which the left one is replaced.
pub(super) const BREAKDOWN: f64 = 1e-2;

/// w −= Σ (dualᵀ w) basis, twice. Returns those coefficients, and then the length that is left, or zero.
fn project(space: &Space, [basis, duals]: [&[Vector]; 2], w: &Vector) -> Result<Column> {
    let (mut sums, before) = (vec![Complex64::ZERO; basis.len()], space.norms(w)?[0].re);
    require!(before.is_finite(), "A", "leads to values that are not finite: scale the problem");
    for _ in 0..2 {
        let dots = duals.iter().fold(space.pass(), |pass, dual| pass.bilinear(dual, w)).run_all()?;
        let overlaps = Column::from_iter(dots.iter().map(|dot| dot[0]));
        space.set(w, w - combination(basis, &overlaps))?;
        sums.iter_mut().zip(overlaps).for_each(|(sum, overlap)| *sum += overlap);
    }
    let length = space.norms(w)?[0].re;
    sums.push(if length > NOTHING * before { length.into() } else { Complex64::ZERO });
    Ok(sums)
}

/// As [`orthonormalise`](super::arnoldi::orthonormalise), with an oblique projection.
pub(super) fn biorthogonalise(space: &Space, krylov: &Decomposition, w: &Vector) -> Result<Column> {
    let column = project(space, [&krylov.basis, &krylov.left], w)?;
    space.set(w, Scalars::from(1.0).over(&column[krylov.basis.len()].re.into()) * w)?;
    Ok(column)
}

/// Gives the newest right vector q its left one. Each breakdown leaves one more image waiting, so that the
/// left space becomes the block Krylov space of all start vectors.
pub(super) fn extend_left(
    krylov: &mut Decomposition,
    operator: &mut Transformation,
    breakdown: f64,
) -> Result<()> {
    let (space, count) = (&operator.pencil.space, krylov.left.len());
    let (bases, q) = ([&krylov.left[..], &krylov.basis[..count]], &krylov.basis[count]);
    let pivot_of = |r: &Vector| {
        let length = project(space, bases, r)?[count].re;
        space.pass().bilinear(r, q).run().map(|[pivot]| (pivot, length))
    };
    let mut continued = None;
    if let Some(p) = krylov.left.get(krylov.next_left) {
        let r = operator.apply(p, true)?;
        let (pivot, length) = pivot_of(&r)?;
        // An image that lies in the span has nothing to add later either.
        krylov.next_left += usize::from(length == 0.0 || pivot[0].norm() > breakdown * length);
        continued = (length > 0.0 && pivot[0].norm() > breakdown * length).then_some((r, pivot));
    }
    let (r, pivot) = match continued {
        Some(found) => found,
        None => {
            let (r, rows) = (space.vector()?, space.rows());
            let conjugate = space.array(q, rows).conjugated();
            space.executor.copy(&Transfer::new(
                conjugate,
                space.array(&r, rows),
                (rows, 1),
                Blocks::First(1),
            ))?;
            let (pivot, _) = pivot_of(&r)?;
            (r, pivot)
        }
    };
    space.set(&r, Scalars::from(1.0).over(&pivot) * &r)?;
    krylov.left.push(r);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::pencil::Pencil;
    use super::super::problem::{EigenProblem, Given, Method, Mode, Which};
    use super::super::ritz::Ritz;
    use super::*;
    use crate::solver::Coefficients;
    use crate::{BsrMatrix, Options, Pattern};

    /// The largest error in the eigenvalues after ten steps on Moriya and Nodera's matrix of order ten.
    fn error_of_the_published_example(breakdown: f64) -> Result<f64> {
        let b = |i: usize, j: usize| if (i, j) == (4, 0) { 1e-5 } else { f64::from(j == i + 1) };
        let entry = |i: usize, j: usize| [[1.0, 2.0], [4.0, 3.0]][i / 5][j / 5] * b(i % 5, j % 5);
        let a = BsrMatrix::new(
            Pattern::full(10, 10)?,
            (1, 1),
            (0..100).map(|at| entry(at / 10, at % 10)).collect(),
        )?;
        let a = Given::Stored(Coefficients::of(&a)?);
        let problem = EigenProblem {
            a,
            m: None,
            inverse: None,
            scalar: a.scalar(),
            is_hermitian: false,
            count: 1,
            which: Which::LargestModulus,
            shift: None,
            mode: Mode::Normal,
            method: Method::TwoSided,
            start: None,
            seed: 0,
            basis_size: 10,
            maxiter: 1,
            tolerance: 0.0,
        };
        let (pencil, observer) = (Pencil::new(&problem, &Options::default())?, &mut |_: &_| Ok(true));
        let (space, mut operator) = (&pencil.space, Transformation::new(&problem, &pencil, observer)?);
        let (mut krylov, mut w) = (Decomposition::default(), space.vector()?);
        space.upload(&Vec::from_iter((0..10).map(f64::from)), &w)?;
        biorthogonalise(space, &krylov, &w)?;
        for step in 0..10 {
            krylov.basis.push(w);
            extend_left(&mut krylov, &mut operator, breakdown)?;
            w = operator.apply(&krylov.basis[step], false)?;
            krylov.columns.push(biorthogonalise(space, &krylov, &w)?);
        }
        let values = Ritz::general(&krylov, true, &|_, _| 0.0)?.values;
        let roots = (0..5).map(|turn| Complex64::cis(0.4 * std::f64::consts::PI * f64::from(turn)));
        let miss =
            |exact: Complex64| values.iter().map(|value| (value - exact).norm()).fold(f64::MAX, f64::min);
        Ok(roots.flat_map(|root| [0.5 * root, -0.1 * root]).map(miss).fold(0.0, f64::max))
    }

    #[test]
    fn a_new_start_vector_cures_the_published_near_breakdown() {
        // Short recurrences give 2e-8 with the new vector, and 5e-4 without.
        let [cured, ignored] =
            [BREAKDOWN, 1e-5].map(|cosine| error_of_the_published_example(cosine).unwrap());
        assert!(cured < 2e-7 && (5e-5..5e-3).contains(&ignored), "{cured:e}, {ignored:e}");
    }
}
