//! Tiny solves with every preconditioner and kind of operator, for every back end.

use bsrsolve::{Complex64, Scalar, Solver};

use crate::support::*;
use crate::{CHOICES, parse};

fn solves_each_view<T: Scalar>(words: &str, rtol: f64) {
    let mut random = Random(3);
    let (a, pattern) = (random.system::<T>(10, 2, 0.25), random.pattern(10, 3, 0.7));
    let b = random.on::<T>(&pattern, (2, 2));
    let mut options = parse(words);
    options.rtol = Some(rtol);
    let solution = Solver::new(&a, Some(&pattern), &options).unwrap().solve(&b, None).unwrap();
    assert!(solution.converged && solution.iterations <= 16, "{words}: {:?}", solution.report);
    assert!(worst(&residuals(&a, &solution.x, &b)) <= rtol, "{words}");
}

#[test]
fn every_preconditioner_and_its_transpose_serve_each_view() {
    for choice in CHOICES {
        solves_each_view::<Complex64>(&format!("qmr {choice}"), 1e-10);
        solves_each_view::<f32>(&format!("gmres {choice}"), 1e-5);
    }
}
