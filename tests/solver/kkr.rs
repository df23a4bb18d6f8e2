use std::ops::ControlFlow;

use bsrsolve::gallery::Kkr;
use bsrsolve::{Complex64, Status};

use crate::support::*;
use crate::{solved_kkr, solver};

#[test]
fn tfqmr_needs_at_most_1600_iterations_at_the_hard_energy() {
    let solution = solved_kkr(&kkr(1, 249, 3, Kkr::HARD_ENERGY), 1e-6, &[("method", "tfqmr")]);
    assert!((1000..=1600).contains(&solution.iterations), "{}", solution.iterations);
}

#[test]
fn each_column_is_the_dense_solution_of_its_view() {
    let problem = kkr(3, 19, 1, Kkr::HARD_ENERGY);
    let (a, b, (size, columns)) = (dense(&problem.a), dense(&problem.b), problem.b.shape());
    for method in ["tfqmr", "direct"] {
        let x = dense(&solved_kkr(&problem, 1e-11, &[("method", method)]).x);
        for column in 0..columns {
            let atoms = problem.pattern.positions().filter(|&(_, source)| source == column / 4);
            let rows: Vec<_> = atoms.flat_map(|(atom, _)| 4 * atom..4 * atom + 4).collect();
            let view: Vec<_> =
                rows.iter().flat_map(|i| rows.iter().map(|j| a[i * size + j]).collect::<Vec<_>>()).collect();
            let mut expected: Vec<_> = rows.iter().map(|row| b[row * columns + column]).collect();
            bsrsolve_linalg::solve_dense(rows.len(), &view, &mut expected);
            let found: Vec<_> = rows.iter().map(|row| x[row * columns + column]).collect();
            assert!(relative_errors(&found, &expected, 1)[0] < 1e-8, "{method}, column {column}");
        }
    }
}

#[test]
fn the_bits_do_not_depend_on_threads_or_earlier_solves() {
    // One view that threads share, and several that they deal out.
    for (sources, method) in [(1, "tfqmr"), (5, "tfqmr"), (1, "direct"), (5, "direct"), (5, "auto")] {
        let problem = kkr(sources, 55, 3, Kkr::EASY_ENERGY);
        let expected = solved_kkr(&problem, 1e-8, &[("method", method), ("threads", "1")]);
        for threads in ["2", "3"] {
            let mut solver =
                solver(&problem.a, Some(&problem.pattern), &[("method", method), ("threads", threads)]);
            for _ in 0..2 {
                let found = solver.solve(&problem.b, None).unwrap();
                assert!(
                    found.x == expected.x && found.history == expected.history,
                    "{method} on {threads} threads"
                );
            }
        }
    }
}

#[test]
fn the_workspace_is_eight_times_x_at_most_and_does_not_grow() {
    let workspace = |sources: usize, method: &str| {
        let problem = kkr(sources, 43, 3, Kkr::EASY_ENERGY);
        let mut solver = solver(&problem.a, Some(&problem.pattern), &[("method", method), ("threads", "1")]);
        let [first, second] = [(); 2].map(|()| solver.solve(&problem.b, None).unwrap());
        assert_eq!(first.workspace, second.workspace);
        first.workspace
    };
    let x = 43 * 16 * 16 * size_of::<Complex64>();
    assert!(workspace(1, "tfqmr") <= x + 8 * x, "X itself, and eight more");
    assert_eq!(workspace(2, "tfqmr"), workspace(12, "tfqmr"));
    assert_eq!(workspace(2, "direct"), workspace(12, "direct"));
}

#[test]
fn a_finished_block_column_costs_no_more_work() {
    let mut problem = kkr(2, 19, 1, Kkr::HARD_ENERGY);
    let both = solved_kkr(&problem, 1e-8, &[("method", "tfqmr")]);
    problem.b.values_mut()[..16].fill(Complex64::ZERO);
    let one = solved_kkr(&problem, 1e-8, &[("method", "tfqmr")]);
    assert!((one.flops as f64) < 0.6 * both.flops as f64);
}

#[test]
fn an_interrupted_solve_can_be_taken_up_again() {
    let problem = kkr(6, 43, 3, Kkr::EASY_ENERGY);
    let mut solver = solver(&problem.a, Some(&problem.pattern), &[("method", "tfqmr"), ("threads", "1")]);
    solver.observe(
        |progress| if progress.iteration < 8 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) },
    );
    let stopped = solver.solve(&problem.b, None).unwrap();
    assert_eq!((stopped.iterations, &stopped.status[..]), (8, &[Status::Interrupted; 96][..]));
    let reference = residuals(&problem.a, &stopped.x, &problem.b);
    assert!(
        stopped
            .residuals
            .iter()
            .zip(&reference)
            .all(|(reported, true_one)| (reported / true_one - 1.0).abs() < 1e-6)
    );
    assert!(reference[0] < 0.01 && worst(&reference) <= 1.0);

    solver.observe(|_| ControlFlow::Continue(()));
    let finished = solver.solve(&problem.b, Some(&stopped.x)).unwrap();
    assert!(worst(&residuals(&problem.a, &finished.x, &problem.b)) <= 1e-8);
}

#[test]
fn diagonal_only_returns_the_blocks_at_the_sources() {
    let problem = kkr(4, 19, 2, Kkr::EASY_ENERGY);
    let whole = solved_kkr(&problem, 1e-8, &[]).x;
    let part = solver(&problem.a, Some(&problem.pattern), &[("diagonal_only", "true")])
        .solve(&problem.b, None)
        .unwrap()
        .x;
    assert_eq!(part.pattern(), problem.b.pattern());
    assert!(blocks(&part).into_iter().all(|(position, block)| blocks(&whole)[&position] == block));
}
