//! A penalty or a refusal that only one rank meets.

use bsrsolve::distributed::Ranks;
use bsrsolve::{BsrMatrix, Pattern, Solver, gallery};

use crate::support::{self, options};
use crate::threads::on_ranks;
use crate::{own_rows, share, solve_by_rows};

const CUTS: [usize; 4] = [0, 50, 99, 144];
const ORDER: usize = 144;
/// In the rows and in the view of rank 1 alone.
const ODD_ROW: usize = 70;

/// A Laplacian times `factor`, with one diagonal entry replaced.
fn laplacian(factor: f64, odd_entry: f64) -> BsrMatrix<f64> {
    let a = gallery::poisson(&[12, 12]).unwrap();
    let value =
        |(i, j, value): (_, _, f64)| if (i, j) == (ODD_ROW, ODD_ROW) { odd_entry } else { factor * value };
    BsrMatrix::new(a.pattern().clone(), (1, 1), a.entries().map(value).collect()).unwrap()
}

/// It reaches into the rows of the neighbours.
fn view(ranks: &Ranks) -> Pattern {
    let own = share(&CUTS, ranks);
    support::pattern_where(ORDER, 1, |row, _| (own.start..own.end + 20).contains(&(row + 10)))
}

/// The B for which X is all ones on `view`.
fn side(a: &BsrMatrix<f64>, view: &Pattern) -> BsrMatrix<f64> {
    let ones = BsrMatrix::new(view.clone(), (1, 1), vec![1.0; view.blocks()]).unwrap();
    let product = support::truncated_product(a, &ones);
    BsrMatrix::new(view.clone(), (1, 1), view.positions().map(|(row, _)| product[row].re).collect()).unwrap()
}

fn dense_side(a: &BsrMatrix<f64>) -> Vec<f64> {
    side(a, &Pattern::full(ORDER, 1).unwrap()).into_parts().1
}

fn is_ones(x: &[f64]) -> bool {
    x.iter().all(|x| (x - 1.0).abs() < 1e-5)
}

#[test]
fn a_penalty_by_rows() {
    for penalty in [1e10, 1e30] {
        let a = laplacian(1.0, penalty);
        let solve = |method| solve_by_rows(&a, (&dense_side(&a), 1), &CUTS, &options(&[("method", method)]));
        let (x, report) = solve("auto");
        assert!(report.converged && report.warning.is_none() && is_ones(&x), "{report:?}");
        // This is the report of rank 0, whose own rows are even.
        let (x, report) = solve("gmres");
        assert!(report.converged && report.warning.is_some() && !is_ones(&x), "{report:?}");
    }
}

#[test]
fn a_penalty_by_columns() {
    let a = laplacian(1.0, 1e30);
    on_ranks(3, |ranks, _| {
        let view = view(ranks);
        let solve = |method| {
            let options = options(&[("method", method)]);
            let solver = Solver::distributed(ranks, &own_rows(&a, &CUTS, ranks), Some(&view), &options);
            solver.unwrap().solve(&side(&a, &view), None).unwrap()
        };
        let [auto, named] = ["auto", "gmres"].map(solve);
        assert!(auto.converged && auto.warning.is_none() && is_ones(auto.x.values()), "{:?}", auto.report);
        assert!(named.converged && named.warning.as_ref().unwrap().starts_with("rank 1: x may be wrong"));
        assert_eq!(is_ones(named.x.values()), ranks.rank() != 1);
    });
}

#[test]
fn an_update_that_one_rank_refuses_changes_none() {
    let a = laplacian(1.0, 4.0);
    // The first check refuses a NaN; only the preconditioner refuses a zero on the diagonal.
    for (preconditioner, odd_entry) in [("none", f64::NAN), ("jacobi", 0.0)] {
        let options = options(&[("method", "gmres"), ("preconditioner", preconditioner)]);
        on_ranks(3, |ranks, _| {
            let after_refusal = |pattern| {
                let mut solver =
                    Solver::distributed(ranks, &own_rows(&a, &CUTS, ranks), pattern, &options).unwrap();
                let error = solver.update(&own_rows(&laplacian(2.0, odd_entry), &CUTS, ranks)).unwrap_err();
                assert!(error.to_string().contains("rank 1"), "{error}");
                solver
            };
            let view = view(ranks);
            let by_rows =
                after_refusal(None).solve_dense(&dense_side(&a)[share(&CUTS, ranks)], 1, None).unwrap();
            let by_columns = after_refusal(Some(&view)).solve(&side(&a, &view), None).unwrap();
            assert!(is_ones(&by_rows.x) && is_ones(by_columns.x.values()), "{preconditioner}");
        });
    }
}
