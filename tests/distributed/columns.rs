//! Block columns, dealt to ranks.

use std::sync::atomic::Ordering::Relaxed;

use bsrsolve::gallery::Kkr;
use bsrsolve::{Solver, Status};

use crate::support::{self, Random, options, worst};
use crate::threads::on_ranks;
use crate::{own_columns, own_rows, part, share};

#[test]
fn each_rank_gets_the_serial_solution_of_its_columns_before_and_after_an_update() {
    let [first, second] =
        [Kkr::EASY_ENERGY, Kkr::EASY_ENERGY * 1.1].map(|energy| support::kkr(5, 19, 1, energy));
    let rows = first.pattern.rows();
    // One rank has no sources, and another no rows.
    let (row_cuts, source_cuts) = ([0, 9, 20, 20, rows], [0, 2, 2, 3, 5]);
    for settings in [&[("method", "auto")][..], &[("method", "direct")], &[("preconditioner", "ilu")]] {
        let options = options(settings);
        let serial = [&first, &second].map(|problem| {
            Solver::new(&problem.a, Some(&problem.pattern), &options)
                .unwrap()
                .solve(&problem.b, None)
                .unwrap()
        });
        on_ranks(4, |ranks, _| {
            let sources = share(&source_cuts, ranks);
            let (pattern, b) =
                (own_columns(&first.pattern, sources.clone()), part(&first.b, 0..rows, sources.clone()));
            let solver =
                Solver::distributed(ranks, &own_rows(&first.a, &row_cuts, ranks), Some(&pattern), &options);
            let mut solver = solver.unwrap();
            for (problem, serial) in [&first, &second].into_iter().zip(&serial) {
                let solution = solver.solve(&b, None).unwrap();
                assert!(
                    solution.converged && worst(&support::residuals(&problem.a, &solution.x, &b)) <= 1e-8
                );
                let expected = part(&serial.x, 0..rows, sources.clone());
                assert_eq!(solution.x.pattern(), expected.pattern());
                assert!(
                    solution.x.values().iter().zip(expected.values()).all(|(x, y)| (x - y).norm() < 1e-6)
                );
                solver.update(&own_rows(&second.a, &row_cuts, ranks)).unwrap();
            }
        });
    }
}

#[test]
fn an_update_fetches_only_the_blocks_in_view_and_a_solve_sends_only_its_outcome() {
    let (a, cuts) = (Random(1).system::<f64>(30, 2, 0.3), [0, 15, 30]);
    let view = support::pattern_where(30, 1, |row, _| (10..20).contains(&row));
    for independent in [false, true] {
        let options = options(&[("method", "gmres"), ("independent", &independent.to_string())]);
        on_ranks(2, |ranks, counts| {
            let own = own_rows(&a, &cuts, ranks);
            let mut solver = Solver::distributed(ranks, &own, Some(&view), &options).unwrap();
            counts.bytes_received.store(0, Relaxed);
            solver.update(&own).unwrap();
            let foreign = part(&a, if ranks.rank() == 0 { 15..20 } else { 10..15 }, 10..20);
            assert_eq!(counts.bytes_received.load(Relaxed), size_of_val(foreign.values()));
            counts.calls.store(0, Relaxed);
            assert!(solver.solve(&Random(2).on(&view, (2, 2)), None).unwrap().iterations > 5);
            assert_eq!(counts.calls.load(Relaxed), usize::from(!independent));
        });
    }
}

#[test]
fn a_failure_to_converge_on_one_rank_is_known_to_all() {
    let (a, view) = (Random(1).system::<f64>(10, 2, 0.3), support::pattern_where(10, 1, |row, _| row > 0));
    let reports = on_ranks(2, |ranks, _| {
        let options = options(&[("method", "gmres"), ("maxiter", ["100", "1"][ranks.rank()])]);
        let solver = Solver::distributed(ranks, &own_rows(&a, &[0, 5, 10], ranks), Some(&view), &options);
        solver.unwrap().solve(&Random(2).on(&view, (2, 1)), None).unwrap().report
    });
    assert_eq!([reports[0].status[0], reports[1].status[0]], [Status::Converged, Status::IterationLimit]);
    assert!(!reports[0].converged && reports[0].failure() == reports[1].failure());
    assert!(reports[0].failure().unwrap().starts_with("rank 1: gmres did not converge"));
}
