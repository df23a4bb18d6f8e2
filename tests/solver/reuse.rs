//! Sequences of solves on one pattern.

use bsrsolve::gallery::Kkr;
use bsrsolve::{Complex64, Error};

use crate::support::*;
use crate::{solved_kkr, solver};

#[test]
fn an_update_gives_the_bits_of_a_new_solver() {
    let [old, new] = [Kkr::EASY_ENERGY, Kkr::HARD_ENERGY].map(|energy| kkr(3, 19, 2, energy));
    for method in ["tfqmr", "direct", "auto"] {
        let mut solver = solver(&old.a, Some(&old.pattern), &[("method", method)]);
        solver.solve(&old.b, None).unwrap();
        solver.update(&new.a).unwrap();
        assert!(
            solver.solve(&new.b, None).unwrap().x == solved_kkr(&new, 1e-8, &[("method", method)]).x,
            "{method}"
        );
    }
}

#[test]
fn an_update_may_leave_blocks_out_but_add_none() {
    let tridiagonal = csr(5, |i, j| if i == j { 4.0 } else { f64::from(i.abs_diff(j) == 1) });
    let mut solver = solver(&tridiagonal, None, &[]);
    solver.update(&csr(5, |i, j| 2.0 * f64::from(i == j))).unwrap();
    assert!(matches!(solver.update(&csr(5, |_, _| 1.0)), Err(Error::Invalid { .. })));
    assert_eq!(solver.multiply_dense(&[1.0; 5], 1).unwrap(), [2.0; 5]);
}

#[test]
fn the_last_solution_and_the_last_factors_save_work_at_a_nearby_energy() {
    let [old, new] = [0.0, 1e-6].map(|shift| kkr(3, 79, 3, Complex64::new(0.62 + shift, 0.1)));
    for (method, option) in [("tfqmr", "warm_start"), ("direct", "reuse_factors")] {
        let [without, with] = ["false", "true"].map(|setting| {
            let mut solver = solver(&old.a, Some(&old.pattern), &[("method", method), (option, setting)]);
            solver.solve(&old.b, None).unwrap();
            solver.update(&new.a).unwrap();
            let solution = solver.solve(&new.b, None).unwrap();
            assert!(worst(&residuals(&new.a, &solution.x, &new.b)) <= 1e-8);
            solution.flops as f64
        });
        assert!(with < 0.7 * without, "{option}: {with} against {without}");
    }
}

#[test]
fn factors_of_a_distant_matrix_are_replaced() {
    let [old, new] = [Kkr::EASY_ENERGY, Kkr::HARD_ENERGY].map(|energy| kkr(2, 55, 3, energy));
    let mut solver = solver(&old.a, Some(&old.pattern), &[("method", "direct"), ("reuse_factors", "true")]);
    solver.solve(&old.b, None).unwrap();
    solver.update(&new.a).unwrap();
    let solution = solver.solve(&new.b, None).unwrap();
    assert!(solution.iterations < 10 && worst(&residuals(&new.a, &solution.x, &new.b)) <= 1e-8);
}

#[test]
fn conformance_a_refused_update_changes_nothing() {
    let a = bsrsolve::gallery::poisson(&[9, 9]).unwrap();
    let mut bad = a.clone();
    bad.values_mut().iter_mut().for_each(|value| *value *= 7.0);
    bad.values_mut()[0] = 0.0;
    for (method, preconditioner) in [("cg", "jacobi"), ("auto", "ilu"), ("gmres", "chebyshev")] {
        let mut solver = solver(&a, None, &[("method", method), ("preconditioner", preconditioner)]);
        let before = solver.solve_dense(&[1.0; 81], 1, None).unwrap();
        assert!(solver.update(&bad).unwrap_err().to_string().contains("row 0"));
        assert_eq!(solver.solve_dense(&[1.0; 81], 1, None).unwrap().x, before.x, "{preconditioner}");
    }
}
