//! Tiny solves by every method, for every back end.

use bsrsolve::{Complex32, Complex64, Scalar, Solver};

use crate::problems::*;
use crate::support::*;

fn solves_each_view<T: Scalar>(settings: &[(&str, &str)], rtol: f64) {
    let mut random = Random(5);
    let a = suited::<T>(settings[0].1, &mut random, 9, 2);
    let pattern = random.pattern(9, 3, 0.6);
    let b = random.on::<T>(&pattern, (2, 3));
    let mut options = options(settings);
    options.rtol = Some(rtol);
    let solution = Solver::new(&a, Some(&pattern), &options).unwrap().solve(&b, None).unwrap();
    assert!(solution.converged && solution.iterations <= 19, "{settings:?}: {:?}", solution.report);
    assert!(worst(&residuals(&a, &solution.x, &b)) <= rtol, "{settings:?}");
}

#[test]
fn every_method_solves_each_view() {
    for method in KRYLOV {
        solves_each_view::<Complex64>(&[("method", method)], 1e-10);
        solves_each_view::<f32>(&[("method", method)], 1e-5);
    }
}

#[test]
fn every_orthogonalisation_solves_each_view() {
    for kind in ["neumann", "cgs2"] {
        solves_each_view::<f64>(&[("method", "gmres"), ("orthogonalisation", kind)], 1e-10);
        solves_each_view::<Complex32>(
            &[("method", "gmres"), ("orthogonalisation", kind), ("restart", "4")],
            1e-5,
        );
    }
}
