use bsrsolve::Solver;
use bsrsolve::gallery::Kkr;

use crate::support::*;

#[test]
fn tfqmr_solves_each_view() {
    let problem = kkr(3, 13, 1, Kkr::EASY_ENERGY);
    let options = options(&[("method", "tfqmr"), ("rtol", "1e-9")]);
    let solution =
        Solver::new(&problem.a, Some(&problem.pattern), &options).unwrap().solve(&problem.b, None).unwrap();
    assert!(solution.converged);
    assert!(worst(&residuals(&problem.a, &solution.x, &problem.b)) <= 1e-9);
}
