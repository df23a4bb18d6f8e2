//! Tiny solves for every back end.

use bsrsolve::{Complex64, Solver};

use crate::support::{self, Random};
use crate::{own_rows, solve_by_rows, threads};

#[test]
fn rows_and_their_transpose() {
    let a = Random(1).system::<Complex64>(8, 2, 0.3);
    let b = Random(2).values(16);
    let options = support::options(&[("method", "qmr"), ("preconditioner", "ilu"), ("rtol", "1e-6")]);
    let (x, _) = solve_by_rows(&a, (&b, 1), &[0, 3, 3, 8], &options);
    assert!(support::worst(&support::dense_residuals(&a, &x, &b, 1)) <= 1e-6);
}

#[test]
fn block_columns() {
    let (a, options) = (Random(1).system::<Complex64>(8, 2, 0.3), support::options(&[("method", "tfqmr")]));
    threads::on_ranks(2, |ranks, _| {
        let mut random = Random(ranks.rank() as u64);
        let pattern = random.pattern(8, 2, 0.5);
        let b = random.on(&pattern, (2, 2));
        let solver = Solver::distributed(ranks, &own_rows(&a, &[0, 5, 8], ranks), Some(&pattern), &options);
        let x = solver.unwrap().solve(&b, None).unwrap().x;
        assert!(support::worst(&support::residuals(&a, &x, &b)) <= 1e-8);
    });
}

#[test]
fn multigrid_across_ranks() {
    let (a, b) = (bsrsolve::gallery::poisson(&[8, 8]).unwrap(), Random(2).values(64));
    for smoother in ["polynomial_gauss_seidel", "chebyshev,gauss_seidel"] {
        let mut options = crate::problems::multigrid("cg", &[("coarsest_size", "8"), ("smoother", smoother)]);
        let (x, report) = solve_by_rows(&a, (&b, 1), &[0, 30, 30, 64], options.set("rtol", 1e-4).unwrap());
        assert!(support::worst(&support::dense_residuals(&a, &x, &b, 1)) <= 1e-4 && report.iterations <= 8);
    }
}
