//! The distributed solvers, on ranks made of threads. `tests/mpi/run` tests them under MPI.

mod allocator;
mod columns;
mod conformance;
mod dealing;
mod errors;
mod multigrid;
#[allow(dead_code, reason = "the tests of serial multigrid use the rest")]
#[path = "../amg/problems.rs"]
mod problems;
mod rows;
#[path = "../support/mod.rs"]
mod support;
mod threads;
mod verdicts;

use std::ops::Range;

use bsrsolve::distributed::Ranks;
use bsrsolve::{BsrMatrix, Options, Pattern, Report, Scalar, Solver};

/// This rank's share, where rank `r` has `cuts[r]..cuts[r + 1]`.
fn share(cuts: &[usize], ranks: &Ranks) -> Range<usize> {
    cuts[ranks.rank()]..cuts[ranks.rank() + 1]
}

/// These block rows and columns, each counted from 0 again.
fn part<T: Scalar>(matrix: &BsrMatrix<T>, rows: Range<usize>, columns: Range<usize>) -> BsrMatrix<T> {
    let blocks = support::blocks(matrix);
    let block = |row: usize, column: usize| blocks.get(&(rows.start + row, columns.start + column));
    let pattern =
        support::pattern_where(rows.len(), columns.len(), |row, column| block(row, column).is_some());
    let values = pattern.positions().flat_map(|(row, column)| block(row, column).unwrap().to_vec()).collect();
    BsrMatrix::new(pattern, matrix.block_shape(), values).unwrap()
}

fn own_rows<T: Scalar>(a: &BsrMatrix<T>, cuts: &[usize], ranks: &Ranks) -> BsrMatrix<T> {
    let (own, area) = (share(cuts, ranks), a.block_shape().0 * a.block_shape().1);
    let starts = &a.pattern().starts()[own.start..=own.end];
    let blocks = starts[0]..starts[own.len()];
    let starts: Vec<_> = starts.iter().map(|start| start - blocks.start).collect();
    let pattern =
        Pattern::new(a.pattern().columns(), &starts, &a.pattern().indices()[blocks.clone()]).unwrap();
    BsrMatrix::new(pattern, a.block_shape(), a.values()[blocks.start * area..blocks.end * area].to_vec())
        .unwrap()
}

fn own_columns(pattern: &Pattern, columns: Range<usize>) -> Pattern {
    let marks = BsrMatrix::<f32>::zeros(pattern.clone(), (1, 1)).unwrap();
    part(&marks, 0..pattern.rows(), columns).into_parts().0
}

/// Solves by rows, and returns the whole X and the report, which must be the same on all ranks.
fn solve_by_rows<T: Scalar>(
    a: &BsrMatrix<T>,
    (b, columns): (&[T], usize),
    cuts: &[usize],
    options: &Options,
) -> (Vec<T>, Report) {
    let row = a.block_shape().0 * columns;
    let solutions = threads::on_ranks(cuts.len() - 1, |ranks, _| {
        let (own, mut solver) = (
            share(cuts, ranks),
            Solver::distributed(ranks, &own_rows(a, cuts, ranks), None, options).unwrap(),
        );
        solver.solve_dense(&b[own.start * row..own.end * row], columns, None).unwrap()
    });
    let first = &solutions[0];
    for other in &solutions {
        assert_eq!(
            (&other.history, &other.status, other.method),
            (&first.history, &first.status, first.method)
        );
    }
    (solutions.iter().flat_map(|solution| solution.x.clone()).collect(), first.report.clone())
}
