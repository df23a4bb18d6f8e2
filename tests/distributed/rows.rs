//! One system, shared by rows.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use bsrsolve::{BsrMatrix, Complex32, Complex64, Method, Scalar, Solver, Status, gallery};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{self, Random, dense_residuals, options, worst};
use crate::threads::on_ranks;
use crate::{own_rows, share, solve_by_rows};

const CUTS: [usize; 5] = [0, 50, 50, 99, 144];

fn poisson() -> BsrMatrix<f64> {
    gallery::poisson(&[12, 12]).unwrap()
}

#[test]
fn every_method_takes_the_steps_of_the_serial_solve() {
    let (a, b) = (poisson(), Random(3).values::<f64>(144 * 2));
    for method in ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg"] {
        let options = options(&[("method", method)]);
        let serial = Solver::new(&a, None, &options).unwrap().solve_dense(&b, 2, None).unwrap();
        let (x, report) = solve_by_rows(&a, (&b, 2), &CUTS, &options);
        assert!(report.converged && worst(&dense_residuals(&a, &x, &b, 2)) <= 1e-8, "{method}");
        // Only the order of the sums differs, so the early steps agree closely.
        assert!((report.history[5] / serial.history[5] - 1.0).abs() < 1e-6, "{method}");
        assert!(x.iter().zip(&serial.x).all(|(x, serial)| (x - serial).abs() < 1e-5), "{method}");
    }
}

#[test]
fn schwarz_gains_from_overlap_and_suits_every_kind_of_method() {
    let (a, b) = (poisson(), Random(4).values::<f64>(144));
    let steps = |settings: &[(&str, &str)]| {
        let (x, report) = solve_by_rows(&a, (&b, 1), &CUTS, &options(settings));
        assert!(report.converged && worst(&dense_residuals(&a, &x, &b, 1)) <= 1e-8, "{settings:?}");
        report.iterations
    };
    // With a border, multigrid too keeps to a rank's subdomain.
    for local in
        [&[("preconditioner", "ilu")][..], &[("preconditioner", "amg"), ("preconditioner.border", "0")]]
    {
        let with = |overlap| steps(&[local, &[("method", "gmres"), ("overlap", overlap)]].concat());
        assert!(with("3") < with("0") && with("0") < steps(&[("method", "gmres")]), "{local:?}");
        assert!(steps(&[local, &[("method", "cg")]].concat()) < steps(&[("method", "cg")]), "{local:?}");
    }
    assert!(steps(&[("method", "qmr"), ("preconditioner", "ilu")]) < steps(&[("method", "qmr")]));
    for local in ["jacobi", "neumann", "chebyshev", "ilut", "schur"] {
        steps(&[("preconditioner", local)]);
    }
    // Each subdomain is then the whole, and its factors are exact.
    assert_eq!(steps(&[("preconditioner", "ilu"), ("preconditioner.level", "99"), ("overlap", "30")]), 1);
}

#[test]
fn robin_coupling_takes_the_steps_of_the_serial_subdomains() {
    let (a, b, cuts) = (poisson(), Random(4).values::<f64>(144), [0, 48, 48, 96, 144]);
    let exact = [("method", "gmres"), ("preconditioner", "ilu"), ("preconditioner.level", "99")];
    let with = |settings: &[(&str, &str)]| options(&[&exact, settings].concat());
    for (layers, shared) in [("0", "0"), ("1", "24")] {
        let (x, report) = solve_by_rows(&a, (&b, 1), &cuts, &with(&[("overlap", layers), ("robin", "0.7")]));
        assert!(worst(&dense_residuals(&a, &x, &b, 1)) <= 1e-8);
        assert!(
            report.iterations < solve_by_rows(&a, (&b, 1), &cuts, &with(&[("overlap", layers)])).1.iterations
        );
        let serial = with(&[
            ("preconditioner.subdomains", "2"),
            ("preconditioner.overlap", shared),
            ("preconditioner.robin", "0.7"),
        ]);
        let serial = Solver::new(&a, None, &serial).unwrap().solve_dense(&b, 1, None).unwrap();
        let halves =
            solve_by_rows(&a, (&b, 1), &[0, 72, 144], &with(&[("overlap", layers), ("robin", "0.7")])).1;
        assert!((halves.history[3] / serial.history[3] - 1.0).abs() < 1e-6, "{layers}");
    }
    on_ranks(4, |ranks, _| {
        let options = with(&[("method", "cg"), ("robin", "0.7")]);
        let refusal = Solver::distributed(ranks, &own_rows(&a, &cuts, ranks), None, &options).err().unwrap();
        assert!(refusal.to_string().contains("unsymmetric"));
    });
}

#[test]
fn gmres_takes_one_all_reduce_a_step() {
    let a = poisson();
    on_ranks(4, |ranks, counts| {
        let b = vec![1.0; share(&CUTS, ranks).len()];
        let [short, long] = ["5", "15"].map(|steps| {
            let settings =
                [("method", "gmres"), ("preconditioner", "ilu"), ("rtol", "0"), ("maxiter", steps)];
            let solver = Solver::distributed(ranks, &own_rows(&a, &CUTS, ranks), None, &options(&settings));
            counts.all_reduces.store(0, Relaxed);
            assert_eq!(solver.unwrap().solve_dense(&b, 1, None).unwrap().iterations.to_string(), steps);
            counts.all_reduces.load(Relaxed)
        });
        assert_eq!(long - short, 10);
    });
}

#[test]
fn an_update_reaches_the_halo_the_transpose_and_the_preconditioner() {
    let (a, cuts) = (Random(5).system::<Complex64>(20, 3, 0.15), [0, 7, 20]);
    let options = options(&[("method", "qmr"), ("preconditioner", "ilu"), ("rtol", "1e-10")]);
    on_ranks(2, |ranks, _| {
        let (own, b) =
            (own_rows(&a, &cuts, ranks), Random(6).values::<Complex64>(3 * share(&cuts, ranks).len()));
        let other = own_rows(&Random(7).on(a.pattern(), (3, 3)), &cuts, ranks);
        let mut solver = Solver::distributed(ranks, &own, None, &options).unwrap();
        let first = solver.solve_dense(&b, 1, None).unwrap();
        solver.update(&other).unwrap();
        assert_ne!(solver.solve_dense(&b, 1, None).unwrap().x, first.x);
        solver.update(&own).unwrap();
        assert_eq!(solver.solve_dense(&b, 1, None).unwrap().x, first.x);
        assert_eq!(solver.solve_dense(&b, 1, Some(&first.x)).unwrap().iterations, 0);
    });
}

#[test]
fn many_columns_go_in_panels_and_a_zero_one_gives_zero() {
    let (a, mut b) = (Random(8).system::<f64>(12, 2, 0.2), Random(9).values::<f64>(24 * 41));
    b.iter_mut().step_by(41).for_each(|value| *value = 0.0);
    b.iter_mut().skip(1).step_by(41).for_each(|value| *value *= 1e20);
    let (x, report) = solve_by_rows(&a, (&b, 41), &[0, 0, 5, 12], &options(&[]));
    assert!(report.converged && worst(&dense_residuals(&a, &x, &b, 41)) <= 1e-8);
}

#[test]
fn auto_does_without_a_preconditioner_that_one_rank_cannot_have() {
    let (a, b) =
        (support::csr(4, |i, j| f64::from(if i < 2 { i == j } else { i + j == 5 })), [1.0, 2.0, 3.0, 4.0]);
    let (x, report) = solve_by_rows(&a, (&b, 1), &[0, 2, 4], &options(&[]));
    assert!(worst(&dense_residuals(&a, &x, &b, 1)) <= 1e-8);
    assert_eq!((report.method, report.preconditioner), (Method::Gmres, None));
}

#[test]
fn one_rank_interrupts_all() {
    let a = poisson();
    let ends = on_ranks(4, |ranks, _| {
        let options = options(&[("method", "cg")]);
        let mut solver = Solver::distributed(ranks, &own_rows(&a, &CUTS, ranks), None, &options).unwrap();
        let stops = ranks.rank() == 2;
        solver.observe(move |progress| {
            if stops && progress.iteration == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let solution = solver.solve_dense(&vec![1.0; share(&CUTS, ranks).len()], 1, None).unwrap();
        (solution.status[0], solution.iterations)
    });
    assert_eq!(ends, [(Status::Interrupted, 4); 4]);
}

fn check_any_split<T: Scalar>(seed: u64, n: usize, cuts: &[usize], method: &str, tolerance: f64) {
    let (mut random, rows) = (Random(seed), cuts[cuts.len() - 1]);
    let (a, b) = (random.system::<T>(rows, n, 0.2), random.values::<T>(rows * n * 3));
    let options = options(&[("method", method), ("preconditioner", "ilu")]);
    let (x, report) = solve_by_rows(&a, (&b, 3), cuts, &options);
    assert!(report.converged && worst(&dense_residuals(&a, &x, &b, 3)) <= tolerance);
    let products = on_ranks(cuts.len() - 1, |ranks, _| {
        let mut solver = Solver::distributed(ranks, &own_rows(&a, cuts, ranks), None, &options).unwrap();
        let own = share(cuts, ranks);
        solver.multiply_dense(&b[own.start * n * 3..own.end * n * 3], 3).unwrap()
    });
    let errors = support::relative_errors(&support::product(&a, &b, 3), &products.concat(), 3);
    assert!(worst(&errors) <= tolerance / 10.0);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(10), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_of_any_type_solves_and_multiplies(
        seed: u64,
        n in 1..5usize,
        counts in prop::collection::vec(0..7usize, 1..5),
        method in prop::sample::select(vec!["gmres", "bicg", "tfqmr"]),
    ) {
        let cuts: Vec<usize> = (0..=counts.len()).map(|rank| counts[..rank].iter().sum()).collect();
        match seed % 4 {
            0 => check_any_split::<f32>(seed, n, &cuts, method, 1e-5),
            1 => check_any_split::<f64>(seed, n, &cuts, method, 1e-8),
            2 => check_any_split::<Complex32>(seed, n, &cuts, method, 1e-5),
            _ => check_any_split::<Complex64>(seed, n, &cuts, method, 1e-8),
        }
    }
}
