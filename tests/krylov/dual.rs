//! The simultaneous solve of a system and its transpose.

use bsrsolve::{BsrMatrix, Complex64, Solver};

use crate::problems::*;
use crate::support::*;

fn transposed(a: &BsrMatrix<Complex64>) -> BsrMatrix<Complex64> {
    let (entries, order) = (dense(a), a.shape().0);
    csr(order, |i, j| entries[j * order + i])
}

mod conformance {
    use super::*;

    #[test]
    fn both_systems_are_solved_on_each_view() {
        let mut random = Random(1);
        let (a, pattern) = (random.system::<Complex64>(14, 1, 0.3), random.pattern(14, 2, 0.7));
        let [b, g] = [(); 2].map(|()| random.on::<Complex64>(&pattern, (1, 2)));
        for (method, preconditioner) in [("qmr", "none"), ("bicg", "none"), ("qmr", "ilu"), ("bicg", "schur")]
        {
            let options = options(&[("method", method), ("preconditioner", preconditioner)]);
            let both = Solver::new(&a, Some(&pattern), &options).unwrap().solve_dual(&b, &g).unwrap();
            assert!(
                both.primal.converged && both.dual.converged && both.dual.iterations <= 14,
                "{method} {preconditioner}: {:?}",
                both.dual.report
            );
            assert!(worst(&residuals(&a, &both.primal.x, &b)) <= 1e-8, "{method}");
            assert!(worst(&residuals(&transposed(&a), &both.dual.x, &g)) <= 1e-8, "{method}");
        }
    }
}

#[test]
fn one_run_serves_both_and_squares_the_error() {
    let mut random = Random(2);
    let (a, b) = (random.system::<Complex64>(200, 1, 0.03), random.values::<Complex64>(400));
    let g: Vec<_> = random.values::<Complex64>(400).iter().map(|value| value * 1e15).collect();
    let exact = solve(&a, &b, &[("method", "gmres"), ("rtol", "1e-14")]).x;
    for method in ["qmr", "bicg"] {
        let mut solver = Solver::new(&a, None, &options(&[("method", method), ("rtol", "1e-5")])).unwrap();
        let (alone, both) =
            (solver.solve_dense(&b, 2, None).unwrap(), solver.solve_dual_dense(&b, &g, 2).unwrap());
        assert!(both.dual.converged && both.dual.flops < alone.flops * 3 / 2, "{method}");
        for column in 0..2 {
            let functional = |x: &[Complex64]| -> Complex64 {
                g.iter().zip(x).skip(column).step_by(2).map(|(g, x)| g * x).sum()
            };
            let error = |value: Complex64| (value / functional(&exact) - 1.0).norm();
            assert!(error(both.functionals[column]) < 1e-9, "{method}");
        }
    }
}

#[test]
fn right_hand_sides_that_are_orthogonal_or_zero_are_solved_apart() {
    let (a, unit) =
        (chain::<f64>(20), |place: usize| (0..20).map(|i| f64::from(i == place)).collect::<Vec<_>>());
    let mut solver = Solver::new(&a, None, &options(&[("method", "qmr")])).unwrap();
    for (b, g) in [(3, 5), (3, 20), (20, 5)] {
        let both = solver.solve_dual_dense(&unit(b), &unit(g), 1).unwrap();
        assert!(dense_residuals(&a, &both.primal.x, &unit(b), 1)[0] <= 1e-8);
        assert!(dense_residuals(&a, &both.dual.x, &unit(g), 1)[0] <= 1e-8);
        let exact =
            solve(&a, &unit(b), &[("method", "cg"), ("rtol", "1e-14")]).x.get(g).copied().unwrap_or(0.0);
        assert!((both.functionals[0] - exact).norm() < 1e-13);
    }
}

#[test]
fn bad_requests_are_named() {
    let (a, b) = (chain::<f64>(4), [1.0; 4]);
    let fault = |method, g: &[f64]| {
        let mut solver = Solver::new(&a, None, &options(&[("method", method)])).unwrap();
        solver.solve_dual_dense(&b, g, 1).unwrap_err().to_string()
    };
    assert_eq!(fault("gmres", &b), "method: is gmres, but a dual solve needs qmr or bicg");
    assert_eq!(fault("qmr", &[1.0, f64::NAN, 1.0, 1.0]), "G: entry (1, 0) is NaN");
    assert!(fault("qmr", &b[1..]).starts_with("G: has 3 values"));
}
