//! An error on one rank is the same error on all, and leaves the ranks in step.

use bsrsolve::distributed::Ranks;
use bsrsolve::{BsrMatrix, Pattern, Result, Solver, gallery};

use crate::support::{self, Random, options};
use crate::threads::on_ranks;
use crate::{own_rows, share};

const CUTS: [usize; 4] = [0, 10, 25, 36];

/// `call` gets the rank's rows of A, and whether it is the one to go wrong.
#[track_caller]
fn fails_on_all(words: &str, call: impl Fn(&Ranks, BsrMatrix<f64>, bool) -> Result<()> + Sync) {
    let a = gallery::poisson(&[6, 6]).unwrap();
    let messages = on_ranks(3, |ranks, _| {
        let message = call(ranks, own_rows(&a, &CUTS, ranks), ranks.rank() == 1).unwrap_err().to_string();
        ranks.agree(Ok(message)).unwrap()
    });
    assert!(
        messages.iter().all(|message| *message == messages[0] && message.contains(words)),
        "{messages:?}"
    );
}

fn spoilt(mut matrix: BsrMatrix<f64>, bad: bool) -> BsrMatrix<f64> {
    matrix.values_mut()[0] = if bad { f64::NAN } else { matrix.values()[0] };
    matrix
}

fn view() -> Pattern {
    support::pattern_where(36, 1, |row, _| row < 30)
}

#[test]
fn in_the_set_up() {
    for pattern in [None, Some(&view())] {
        let set_up = |ranks: &Ranks, a: &BsrMatrix<f64>, settings: &[_]| {
            Solver::distributed(ranks, a, pattern, &options(settings)).map(drop)
        };
        fails_on_all("rank 1: A: entry (0, 4) is NaN", |ranks, a, bad| set_up(ranks, &spoilt(a, bad), &[]));
        fails_on_all("rank 1: A: must have square blocks", |ranks, a, bad| {
            set_up(ranks, &if bad { Random(0).on(a.pattern(), (1, 2)) } else { a }, &[])
        });
        fails_on_all("block size is 1 on one rank and 2 on another", |ranks, a, bad| {
            set_up(ranks, &if bad { Random(0).on(a.pattern(), (2, 2)) } else { a }, &[])
        });
        fails_on_all("the ranks have 22×36 blocks in all", |ranks, a, bad| {
            set_up(ranks, &if bad { crate::part(&a, 0..1, 0..36) } else { a }, &[])
        });
        fails_on_all("row", |ranks, a, bad| {
            let a = if bad { BsrMatrix::zeros(a.pattern().clone(), (1, 1))? } else { a };
            set_up(ranks, &a, &[("method", "gmres"), ("preconditioner", "jacobi")])
        });
    }
    fails_on_all("pattern: the ranks differ", |ranks, a, bad| {
        Solver::distributed(ranks, &a, bad.then(view).as_ref(), &options(&[])).map(drop)
    });
    fails_on_all("options: the ranks differ", |ranks, a, bad| {
        Solver::distributed(ranks, &a, None, &options(&[("rtol", if bad { "1e-3" } else { "1e-4" })]))
            .map(drop)
    });
    fails_on_all("cannot span ranks", |ranks, a, _| {
        Solver::distributed(ranks, &a, None, &options(&[("method", "direct")])).map(drop)
    });
}

#[test]
fn in_a_solve_by_rows() {
    let solve = |words, call: fn(&mut Solver<f64>, Vec<f64>, bool) -> Result<()>| {
        fails_on_all(words, |ranks, a, bad| {
            let mut solver = Solver::distributed(ranks, &a, None, &options(&[]))?;
            let b = vec![1.0; share(&CUTS, ranks).len()];
            let outcome = call(&mut solver, b.clone(), bad);
            assert!(solver.update(&spoilt(a, bad)).unwrap_err().to_string().contains("rank 1: A"));
            assert!(solver.solve_dense(&b, 1, None).unwrap().converged);
            outcome
        })
    };
    solve("rank 1: B: entry (2, 0) is infinite", |solver, mut b, bad| {
        b[2] = if bad { f64::INFINITY } else { 0.0 };
        solver.solve_dense(&b, 1, None).map(drop)
    });
    solve("rank 1: B: has 14 values", |solver, b, bad| {
        solver.solve_dense(&b[bad.into()..], 1, None).map(drop)
    });
    solve("columns is 1 on one rank and 2", |solver, b, bad| {
        solver.solve_dense(&b.repeat(1 + usize::from(bad)), 1 + usize::from(bad), None).map(drop)
    });
    solve("whether they give x0", |solver, b, bad| solver.solve_dense(&b, 1, bad.then_some(&b)).map(drop));
}

#[test]
fn in_a_solve_by_block_columns() {
    fails_on_all("rank 1: B: entry (0, 0) is NaN", |ranks, a, bad| {
        let mut solver = Solver::distributed(ranks, &a, Some(&view()), &options(&[]))?;
        solver.solve(&spoilt(Random(0).on(&view(), (1, 1)), bad), None).map(drop)
    });
    fails_on_all("rank 1: A: block (0, 0) is outside", |ranks, a, bad| {
        let mut solver = Solver::distributed(ranks, &a, Some(&view()), &options(&[]))?;
        solver.update(&if bad { Random(0).on(&Pattern::full(15, 36)?, (1, 1)) } else { a })
    });
}
