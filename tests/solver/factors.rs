//! The typed face of what follows from the factors, and of batches. The Python tests cover the kinds of matrix.

use std::ops::ControlFlow;

use bsrsolve::{BsrMatrix, Complex64, Error, Transpose, gallery, solve_batch, solve_dense_batch};

use crate::solver;
use crate::support::*;

/// The inverse of the chain with two on the diagonal and minus one beside it.
fn chain_inverse(n: usize, i: usize, j: usize) -> f64 {
    ((i.min(j) + 1) * (n - i.max(j))) as f64 / (n + 1) as f64
}

#[test]
fn conformance_a_chain_has_its_known_determinant_inverse_and_complement() {
    let (n, close) = (40, |a: f64, b: f64| (a - b).abs() < 1e-10);
    let mut solver = solver(&gallery::poisson(&[n]).unwrap(), None, &[]);
    let (sign, logarithm) = solver.slogdet().unwrap()[0];
    assert!(sign == 1.0 && close(logarithm.exp(), 41.0));
    let g = solver.selected_inverse().unwrap();
    assert!(
        g.values().len() == 3 * n - 2
            && g.entries().all(|(i, j, value)| close(value, chain_inverse(n, i, j)))
    );
    assert!(close(solver.schur(&[7]).unwrap()[0], chain_inverse(n, 7, 7).recip()));
    assert!(solver.estimate().unwrap().entries >= 2 * n as u64 - 1);
}

#[test]
fn conformance_the_adjoint_is_solved_on_the_same_factors() {
    let (a, b) = (Random(1).system::<Complex64>(12, 3, 0.3), Random(2).values::<Complex64>(36));
    let adjoint = a.entries().map(|(i, j, value)| (j, i, value.conj()));
    let adjoint = BsrMatrix::from_triplets(a.shape(), (1, 1), adjoint).unwrap();
    let mut solver = solver(&a, None, &[("method", "direct")]);
    let first = solver.solve_dense(&b, 1, None).unwrap();
    solver.set_transpose(Transpose::Adjoint);
    let second = solver.solve_dense(&b, 1, None).unwrap();
    assert!(dense_residuals(&adjoint, &second.x, &b, 1)[0] <= 1e-8 && second.flops < first.flops);
}

#[test]
fn a_long_factorisation_shows_progress_and_can_be_interrupted() {
    let mut solver = solver(&gallery::poisson(&[30, 30, 30]).unwrap(), None, &[("threads", "1")]);
    solver.observe(|progress| match progress.factored {
        Some(0.1..0.99) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    assert!(matches!(solver.slogdet(), Err(Error::Callback(_))));
    solver.observe(|_| ControlFlow::Continue(()));
    let eigenvalue = |k: usize| 2.0 - 2.0 * ((k + 1) as f64 * std::f64::consts::PI / 31.0).cos();
    let expected: f64 =
        (0..27_000).map(|k| (eigenvalue(k % 30) + eigenvalue(k / 30 % 30) + eigenvalue(k / 900)).ln()).sum();
    assert!((solver.slogdet().unwrap()[0].1 - expected).abs() < 1e-6);
}

#[test]
fn batches_solve_each_member() {
    let first = Random(3).system::<f64>(5, 2, 0.5);
    let mut second = first.clone();
    second.values_mut().iter_mut().for_each(|value| *value *= -2.0);
    let (a, b) = ([first, second], Random(4).values::<f64>(2 * 10 * 3));
    let packed = Vec::from_iter(a.iter().flat_map(dense).map(|value| value.re));
    for solution in
        [solve_batch(&a, &b, 3, &options(&[])), solve_dense_batch(&packed, 10, &b, 3, &options(&[]))]
    {
        let solution = solution.unwrap();
        assert!(solution.converged && solution.residuals.len() == 6);
        for (member, a) in a.iter().enumerate() {
            assert!(
                worst(&dense_residuals(a, &solution.x[30 * member..][..30], &b[30 * member..][..30], 3))
                    <= 1e-8
            );
        }
    }
    assert!(
        solve_batch(&a, &b[1..], 3, &options(&[])).unwrap_err().to_string().starts_with("B: has 59 values")
    );
}
