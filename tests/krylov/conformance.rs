//! Tiny solves by every method, for every back end.

use bsrsolve::{Complex32, Complex64, Scalar, Solver};

use crate::problems::*;
use crate::simulator;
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

/// The difference between a short and a long solve is iterations and nothing else.
#[test]
fn an_iteration_waits_for_the_gpu_once() {
    const EXTRA: usize = 5;
    simulator::alone(&[], || {
        let (a, b) = (chain::<f64>(60), Random(1).values::<f64>(120));
        let gmres = ["triangular", "neumann", "cgs2"].map(|kind| ("gmres", kind));
        let others = ["fgmres", "qmr", "bicg"].map(|method| (method, "triangular"));
        for ((method, kind), preconditioner) in
            gmres.into_iter().chain(others).flat_map(|case| [(case, "none"), (case, "jacobi")])
        {
            let [short, long] = [2, 2 + EXTRA].map(|maxiter| {
                let mut options =
                    options(&[("device", "cuda"), ("method", method), ("orthogonalisation", kind)]);
                options.set("preconditioner", preconditioner).unwrap().maxiter = Some(maxiter);
                let mut solver = Solver::new(&a, None, &options).unwrap();
                solver.solve_dense(&b, 2, None).unwrap();
                let (solution, counts) = simulator::count(|| solver.solve_dense(&b, 2, None).unwrap());
                assert_eq!((solution.iterations, counts.total("allocations")), (maxiter, 0), "{method}");
                counts.total("host_synchronisations")
            });
            assert_eq!(long - short, EXTRA, "{method}, {kind}, {preconditioner}");
        }
    });
}
