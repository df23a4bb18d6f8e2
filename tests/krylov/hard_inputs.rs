//! Kinds of input on which other solvers have failed, for every method.

use bsrsolve::{Solver, Status};
use proptest::prelude::*;

use crate::problems::*;
use crate::support::*;

/// Those that are small enough for every back end.
mod conformance {
    use bsrsolve::operator::Callback;
    use bsrsolve::{BsrMatrix, Complex32, Complex64, Error, Pattern, Preconditioner, Scalar, Solver, Status};

    use crate::problems::*;
    use crate::support::*;

    fn general_methods() -> impl Iterator<Item = &'static str> {
        all_methods().filter(|method| !matches!(*method, "cg" | "cocg" | "minres"))
    }

    #[test]
    fn a_start_that_solves_the_system_is_kept() {
        let (a, x0) = (chain::<f64>(8), Random(1).values::<f64>(8));
        let b: Vec<_> = product(&a, &x0, 1).iter().map(|value| value.re).collect();
        for method in all_methods() {
            let solution = solve_with(&a, &b, Some(&x0), &options(&[("method", method)]));
            assert_eq!((solution.converged, solution.iterations, &solution.x), (true, 0, &x0), "{method}");
        }
    }

    #[test]
    fn a_zero_column_gives_zero() {
        let (a, x0, mut b) = (chain::<f64>(8), [1.0; 24], Random(1).values::<f64>(24));
        b.iter_mut().skip(1).step_by(3).for_each(|value| *value = 0.0);
        for method in all_methods() {
            let options = options(&[("method", method)]);
            let alone = solve_with(&a, &[0.0; 8], Some(&x0[..8]), &options);
            assert!(alone.converged && alone.iterations == 0 && alone.x == [0.0; 8], "{method}");
            let among = solve_with(&a, &b, Some(&x0), &options);
            assert!(among.converged && among.x.iter().skip(1).step_by(3).all(|&x| x == 0.0), "{method}");
        }
    }

    #[test]
    fn the_iteration_limit_is_met_exactly() {
        let (a, b) = (csr(48, |i, j| 1.0 / (i + j + 1) as f64), [1.0; 48]);
        for method in all_methods() {
            let none = solve(&a, &b, &[("method", method), ("maxiter", "0")]);
            assert_eq!(
                (none.status[0], none.iterations, &none.x[..]),
                (Status::IterationLimit, 0, &[0.0; 48][..]),
                "{method}"
            );
        }
        for method in KRYLOV {
            let residuals = [("30", 1), ("2", 2), ("2", 3)].map(|(restart, maxiter)| {
                let settings = [("method", method), ("restart", restart), ("maxiter", &maxiter.to_string())];
                let solution = solve(&a, &b, &settings);
                assert_eq!(
                    (solution.status[0], solution.iterations),
                    (Status::IterationLimit, maxiter),
                    "{method}"
                );
                assert_eq!(solution.history.len(), maxiter + 1, "{method}");
                solution.residuals[0]
            });
            let minimises = matches!(method, "gmres" | "fgmres" | "gcr");
            assert!(
                !minimises || residuals.is_sorted_by(|before, after| after < before),
                "{method}: {residuals:?}"
            );
        }
    }

    #[test]
    fn an_exhausted_krylov_space_is_no_breakdown() {
        let b = Random(2).values::<f64>(10);
        for (method, distinct) in all_methods().flat_map(|method| [(method, 1), (method, 2)]) {
            let a = csr(10, |i, j| if i == j { (2 + i % distinct) as f64 } else { 0.0 });
            let solution = solve(&a, &b, &[("method", method), ("rtol", "1e-13")]);
            assert!(solution.converged, "{method}");
            assert!(
                solution.iterations <= distinct || !KRYLOV.contains(&method),
                "{method}: {}",
                solution.iterations
            );
        }
    }

    #[test]
    fn an_exchange_is_solved_or_named_a_breakdown() {
        // MINRES is not for the skew one.
        let cases = all_methods().flat_map(|method| [(method, 1.0), (method, -1.0)]);
        for (method, sign) in cases.filter(|&case| case != ("minres", -1.0)) {
            let a = csr(2, |i, j| [[0.0, 1.0], [sign, 0.0]][i][j]);
            let expected =
                if matches!(method, "cg" | "cocg") { Status::Breakdown } else { Status::Converged };
            assert_eq!(solve(&a, &[1.0, 0.0], &[("method", method)]).status, [expected], "{method}, {sign}");
        }
    }

    #[test]
    fn a_singular_system_gets_a_cause_and_spoils_no_other_column() {
        let a = csr(2, |i, j| f64::from(i + j == 0));
        for method in all_methods() {
            let solution = solve(&a, &[1.0, 3.0, 1.0, 0.0], &[("method", method)]);
            let named =
                matches!(solution.status[0], Status::Stagnation | Status::Breakdown | Status::Singular);
            assert!(named, "{method}: {:?}", solution.status);
            assert_eq!(solution.status[1], Status::Converged, "{method}");
        }
    }

    #[test]
    fn a_complex_system_of_order_three_takes_three_steps() {
        let mut random = Random(3);
        let (a, b) = (random.on::<Complex64>(&Pattern::full(3, 3).unwrap(), (1, 1)), random.values(3));
        for method in general_methods() {
            let solution = solve(&a, &b, &[("method", method), ("rtol", "1e-12")]);
            assert!(
                solution.converged && (solution.iterations <= 3 || !KRYLOV.contains(&method)),
                "{method}"
            );
        }
    }

    #[test]
    fn the_scale_of_a_preconditioner_does_not_matter() {
        let (a, b) = (chain::<f64>(12), Random(4).values::<f64>(12));
        for method in KRYLOV.into_iter().chain(["auto"]) {
            let mut options = options(&[("method", method)]);
            let [small, one, large] = [1e-8, 1.0, 1e8].map(|factor| {
                options.preconditioner = Some(Preconditioner::Custom(Callback::new(Times(12, factor))));
                let solution = solve_with(&a, &b, None, &options);
                assert!(solution.converged, "{method}, {factor}");
                solution.iterations
            });
            assert!(small.abs_diff(one) <= 1 && large.abs_diff(one) <= 1, "{method}");
        }
    }

    fn scales_do_not_matter<T: Scalar>() {
        let (a, b) = (chain::<T>(8), Random(5).values::<T>(16));
        for method in all_methods() {
            for (of_a, of_b) in
                [(1e20, [1.0; 2]), (1e-20, [1.0; 2]), (1.0, [1e20, 1e-20]), (1.0, [1e6, 1e-6])]
            {
                let b: Vec<_> =
                    b.iter().zip(of_b.iter().cycle()).map(|(&b, &by)| b * T::from_real(by)).collect();
                let solution = solve(&scaled(&a, of_a), &b, &[("method", method)]);
                assert!(
                    solution.converged && solution.iterations <= 12,
                    "{method} {of_a} {of_b:?}: {:?}",
                    solution.report
                );
            }
        }
    }

    #[test]
    fn the_scales_of_a_and_b_do_not_matter() {
        scales_do_not_matter::<f64>();
        scales_do_not_matter::<f32>();
    }

    #[test]
    fn a_cyclic_shift_stagnates_one_step_short() {
        let (a, b): (_, Vec<_>) =
            (csr(25, |i, j| f64::from(i == (j + 1) % 25)), (0..25).map(|i| f64::from(i == 0)).collect());
        for method in ["gmres", "fgmres", "gcr"] {
            assert_eq!(
                solve(&a, &b, &[("method", method), ("restart", "24")]).status,
                [Status::Stagnation],
                "{method}"
            );
            let enough = solve(&a, &b, &[("method", method), ("restart", "25")]);
            assert_eq!((enough.converged, enough.iterations), (true, 25), "{method}");
        }
    }

    #[test]
    fn unsorted_and_repeated_entries_add_up() {
        let (a, b) = (chain::<f64>(8), Random(6).values::<f64>(8));
        let halves =
            |i: usize| a.entries().filter(move |entry| entry.0 == i).map(|(_, j, value)| (j, value / 2.0));
        let messy =
            by_rows(8, |i| halves(i).chain(halves(i)).collect::<Vec<_>>().into_iter().rev().collect());
        for method in all_methods() {
            assert_eq!(
                solve(&messy, &b, &[("method", method)]).x,
                solve(&a, &b, &[("method", method)]).x,
                "{method}"
            );
        }
    }

    #[test]
    fn values_that_are_not_finite_are_named() {
        let fault = |result: Result<(), Error>| result.unwrap_err().to_string();
        let (a, mut bad_a, good, mut bad) = (chain::<f64>(4), chain::<f64>(4), [1.0; 4], [1.0; 4]);
        (bad_a.values_mut()[2], bad[3]) = (f64::NAN, f64::INFINITY);
        for method in all_methods() {
            let options = options(&[("method", method)]);
            assert_eq!(fault(Solver::new(&bad_a, None, &options).map(drop)), "A: entry (1, 0) is NaN");
            let mut solver = Solver::new(&a, None, &options).unwrap();
            assert_eq!(fault(solver.solve_dense(&bad, 1, None).map(drop)), "B: entry (3, 0) is infinite");
            assert_eq!(
                fault(solver.solve_dense(&good, 1, Some(&bad)).map(drop)),
                "x0: entry (3, 0) is infinite"
            );
        }
    }

    #[test]
    fn twice_the_matrix_halves_the_solution() {
        let (a, b): (BsrMatrix<Complex32>, _) = (chain(8), Random(7).values(8));
        for method in all_methods() {
            let preconditioner = if KRYLOV.contains(&method) { "ilu" } else { "none" };
            let options = options(&[("method", method), ("preconditioner", preconditioner)]);
            let mut solver = Solver::new(&a, None, &options).unwrap();
            let before = solver.solve_dense(&b, 1, None).unwrap();
            solver.update(&scaled(&a, 2.0)).unwrap();
            let after = solver.solve_dense(&b, 1, None).unwrap();
            assert!(after.converged && after.iterations == before.iterations, "{method}");
            assert!(
                before.x.iter().zip(&after.x).all(|(before, after)| (before - 2.0 * after).norm() < 1e-4),
                "{method}"
            );
        }
    }
}

#[test]
fn single_precision_stagnates_soon_at_a_tolerance_beyond_it() {
    // The condition number is about 10⁴, whose square is beyond single precision and so Craig's method.
    let (a, b) =
        (csr(150, |i, j| [2f32, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0)), Random(8).values(150));
    for method in all_methods().filter(|&method| method != "craig") {
        let solution =
            solve(&a, &b, &[("method", method), ("rtol", "1e-9"), ("restart", "150"), ("maxiter", "100000")]);
        assert_eq!(solution.status, [Status::Stagnation], "{method}");
        assert!(
            solution.iterations < 2500 && solution.residuals[0] < 1e-3,
            "{method}: {}, {:?}",
            solution.iterations,
            solution.residuals
        );
    }
}

#[test]
fn ill_conditioned_matrices_get_no_false_success() {
    for (a, b) in ["west0479.mtx", "fs_183_6.rua"].into_iter().filter_map(reference_system) {
        for method in all_methods() {
            let solution = solve(&a, &b, &[("method", method), ("rtol", "1e-12"), ("maxiter", "1500")]);
            assert!(solution.converged || KRYLOV.contains(&method), "{method}");
        }
    }
}

#[test]
fn the_bits_do_not_depend_on_the_run_or_the_threads() {
    let a = bsrsolve::gallery::poisson(&[110, 110]).unwrap();
    let b = Random(9).values::<f64>(110 * 110 * 3);
    for method in all_methods() {
        let run = |threads| {
            solve(&a, &b, &[("method", method), ("threads", threads), ("maxiter", "12"), ("restart", "5")]).x
        };
        let first = run("2");
        assert!(first == run("2") && first == run("1") && first.iter().any(|&x| x != 0.0), "{method}");
    }
}

#[test]
fn a_second_solve_takes_no_more_memory() {
    let (a, b) = (chain::<f64>(200), Random(10).values::<f64>(200));
    for method in KRYLOV {
        let mut solver =
            Solver::new(&a, None, &options(&[("method", method), ("preconditioner", "jacobi")])).unwrap();
        let [first, second] = [(); 2].map(|()| solver.solve_dense(&b, 1, None).unwrap());
        assert_eq!(first.workspace, second.workspace, "{method}");
        let vectors =
            if matches!(method, "gmres" | "fgmres" | "gcr") { 2 * first.iterations + 8 } else { 14 };
        assert!(first.workspace <= vectors * 200 * 8, "{method}: {}", first.workspace / 1600);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: proptest::test_runner::RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// Small integers make exact breakdowns and singular matrices common. `solve` checks the promises.
    #[test]
    fn any_small_system_keeps_the_promises(entries in prop::collection::vec(-2i8..=2, 24), order in 1usize..=4) {
        let a = csr(order, |i, j| f64::from(entries[4 * i + j]));
        let b: Vec<_> = entries[16..16 + 2 * order].iter().map(|&value| f64::from(value)).collect();
        let solvable = solve(&a, &b, &[("method", "direct")]).x.iter().all(|x| x.abs() < 1e3)
            && solve(&a, &Random(1).values(order), &[("method", "gmres")]).x.iter().all(|x| x.abs() < 1e3)
            && solve(&a, &Random(1).values(order), &[("method", "gmres")]).converged;
        for method in all_methods() {
            let solution = solve(&a, &b, &[("method", method)]);
            prop_assert!(solution.converged || !solvable || matches!(method, "cg" | "cocg" | "minres"), "{}: {:?}", method, solution.report);
        }
    }
}
