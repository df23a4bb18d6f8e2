//! No launch is long or narrow without need, and none depends on the order in which its warps run.

use bsrsolve::gallery::{Kkr, poisson};
use bsrsolve::{BsrMatrix, Pattern, Solver};

use crate::simulator;
use crate::support::*;

#[test]
fn ilu_iterates_its_triangular_solves_unless_told_otherwise() {
    simulator::alone(&[], || {
        let (a, b) = (poisson(&[30, 30]).unwrap(), Random(1).values::<f64>(900));
        let [usual, exact] = ["false", "true"].map(|exact| {
            let settings = [
                ("device", "cuda"),
                ("method", "cg"),
                ("preconditioner", "ilu"),
                ("preconditioner.exact", exact),
            ];
            let mut solver = Solver::new(&a, None, &options(&settings)).unwrap();
            let (solution, counts) = simulator::count(|| solver.solve_dense(&b, 1, None).unwrap());
            assert!(worst(&dense_residuals(&a, &solution.x, &b, 1)) <= 1e-8);
            let (iterations, launches) =
                (solution.iterations, counts.total("launches") / solution.iterations);
            eprintln!("ILU, exact {exact}: {iterations} iterations of {launches} launches");
            (iterations, launches, counts.of("sweep", "launches"))
        });
        assert!(usual.2 == 0 && exact.2 > 0);
        assert!(usual.1 <= 20 && 4 * usual.0 <= 5 * exact.0);
    });
}

/// Jacobi steps would carry information only one row a step along this chain.
#[test]
fn ilu_stays_exact_where_jacobi_steps_are_slow() {
    simulator::alone(&[], || {
        let (a, b) = (poisson(&[300]).unwrap(), Random(1).values::<f64>(300));
        let options = options(&[("device", "cuda"), ("method", "cg"), ("preconditioner", "ilu")]);
        let solution = Solver::new(&a, None, &options).unwrap().solve_dense(&b, 1, None).unwrap();
        assert!(solution.iterations == 1 && worst(&dense_residuals(&a, &solution.x, &b, 1)) <= 1e-8);
    });
}

#[test]
fn a_dense_row_is_shared_among_warps() {
    simulator::alone(&[], || {
        const ROWS: usize = 20_000;
        let starts = Vec::from_iter([0].into_iter().chain(ROWS..2 * ROWS));
        let columns = Vec::from_iter((0..ROWS as u32).chain(1..ROWS as u32));
        let a: BsrMatrix<f64> = Random(1).on(&Pattern::new(ROWS, &starts, &columns).unwrap(), (1, 1));
        let x = Random(2).values::<f64>(ROWS);
        let mut solver = Solver::new(&a, None, &options(&[("device", "cuda"), ("method", "tfqmr")])).unwrap();
        let (y, counts) = simulator::count(|| solver.multiply_dense(&x, 1).unwrap());
        assert!(worst(&relative_errors(&product(&a, &x, 1), &y, 1)) < 1e-14);
        let chain = counts.of("product", "serial_fmas");
        eprintln!(
            "a row of {ROWS} entries: a chain of {chain} FMAs in {} launches",
            counts.of("product", "launches")
        );
        assert!(chain <= 20);
    });
}

#[test]
fn the_order_of_blocks_and_warps_changes_no_bit() {
    simulator::alone(&[], || {
        let (problem, grid) = (kkr(2, 19, 1, Kkr::EASY_ENERGY), poisson(&[14, 14]).unwrap());
        let b = Random(1).values::<f64>(196);
        let [forward, reverse] = ["forward", "reverse"].map(|order| {
            simulator::set("GPU_SIM_ORDER", order);
            let views = [("tfqmr", "N"), ("direct", "N"), ("direct", "T")].map(|(method, transpose)| {
                let options = options(&[("device", "cuda"), ("method", method), ("transpose", transpose)]);
                let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &options).unwrap();
                let solution = solver.solve(&problem.b, None).unwrap();
                assert!(solution.converged);
                solution.x.values().to_vec()
            });
            let scalars = ["ilu", "amg"].map(|preconditioner| {
                let options =
                    options(&[("device", "cuda"), ("method", "gmres"), ("preconditioner", preconditioner)]);
                let x = Solver::new(&grid, None, &options).unwrap().solve_dense(&b, 1, None).unwrap().x;
                assert!(worst(&dense_residuals(&grid, &x, &b, 1)) <= 1e-8);
                x
            });
            (views, scalars)
        });
        assert!(forward == reverse);
    });
}
