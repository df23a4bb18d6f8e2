//! The public solver, judged by references computed outside it.

mod auto;
mod conformance;
mod direct;
mod factors;
mod inputs;
mod interface;
mod kkr;
mod outputs;
mod properties;
mod reuse;
#[path = "../support/mod.rs"]
mod support;
mod units;

use bsrsolve::gallery::KkrProblem;
use bsrsolve::{BsrMatrix, Complex64, Pattern, Scalar, Solution, Solver, io};

type Settings<'a> = &'a [(&'a str, &'a str)];

fn solver<T: Scalar>(a: &BsrMatrix<T>, pattern: Option<&Pattern>, settings: Settings) -> Solver<T> {
    Solver::new(a, pattern, &support::options(settings)).unwrap()
}

fn in_blocks(matrix: BsrMatrix<f64>, n: usize) -> BsrMatrix<f64> {
    io::Matrix::from(matrix).reblocked((n, n)).unwrap().into_bsr().unwrap()
}

/// Solves, and checks by the reference that the reported residuals are true and within `rtol`.
fn solved<T: Scalar>(
    a: &BsrMatrix<T>,
    pattern: &Pattern,
    b: &BsrMatrix<T>,
    rtol: f64,
    settings: Settings,
) -> Solution<BsrMatrix<T>> {
    let rtol_text = rtol.to_string();
    let solution =
        solver(a, Some(pattern), &[settings, &[("rtol", &rtol_text)]].concat()).solve(b, None).unwrap();
    assert_true_residuals(&solution, &support::residuals(a, &solution.x, b), rtol);
    solution
}

fn solved_kkr(problem: &KkrProblem, rtol: f64, settings: Settings) -> Solution<BsrMatrix<Complex64>> {
    solved(&problem.a, &problem.pattern, &problem.b, rtol, settings)
}

/// As [`solved`], for random dense right-hand sides.
fn solved_dense<T: Scalar>(
    a: &BsrMatrix<T>,
    columns: usize,
    rtol: f64,
    settings: Settings,
) -> Solution<Vec<T>> {
    let (b, rtol_text) = (support::Random(7).values(a.shape().0 * columns), rtol.to_string());
    let solution = solver(a, None, &[settings, &[("rtol", &rtol_text)]].concat())
        .solve_dense(&b, columns, None)
        .unwrap();
    assert_true_residuals(&solution, &support::dense_residuals(a, &solution.x, &b, columns), rtol);
    solution
}

fn assert_true_residuals<X>(solution: &Solution<X>, reference: &[f64], rtol: f64) {
    assert!(solution.converged, "{:?}", solution.failure());
    assert!(support::worst(reference) <= rtol, "{reference:?}");
    assert_eq!(
        (solution.residuals.len(), solution.history.len()),
        (reference.len(), solution.iterations + 1)
    );
    for (reported, reference) in solution.residuals.iter().zip(reference) {
        assert!((reported - reference).abs() <= 0.01 * rtol, "reported {reported}, but it is {reference}");
    }
}
