//! The sums of a matrix's rows: plain, through a list of blocks, and of values whose squares are out of range.

use std::sync::Arc;

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Executor, RowSums};
use crate::scalar::ScalarType;
use crate::sparse::Plan;
use crate::{Complex64, Pattern, Precision, Result, Scalar};

/// One block row is empty.
const STARTS: [usize; 6] = [0, 2, 2, 3, 12, 14];
const TASKS: usize = STARTS.len() - 1;
const PAIRS: usize = STARTS[TASKS];

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(n, scalar): (usize, ScalarType)| Check {
        name: format!("row sums of {n}×{n} blocks, {scalar}"),
        run: Box::new(move |executor| {
            let huge = 2f64.powi(if scalar.precision == Precision::Double { 600 } else { 100 });
            [1.0, huge, huge.recip()].into_iter().try_for_each(|scale| {
                run(executor, n, scalar, scale, None)?;
                run(
                    executor,
                    n,
                    scalar,
                    scale,
                    Some((0..PAIRS as u32).map(|pair| (3 * pair + 2) % 7).collect()),
                )
            })
        }),
    };
    coverage.cross(&[9, 1, 3, 30, 1, 4]).map(check).collect()
}

fn run(
    executor: &Executor,
    n: usize,
    scalar: ScalarType,
    scale: f64,
    a_blocks: Option<Vec<u32>>,
) -> Result<()> {
    let pairs = Pattern::from_parts(PAIRS, STARTS.into(), (0..PAIRS as u32).collect());
    let plan = executor.prepare(Plan { a_blocks, ..Plan::new(Arc::new(pairs)) })?;
    let a = values(plan.extents()[0] * n * n, 1, scalar);
    let scaled: Vec<_> = a.iter().map(|value| value * scale).collect();
    let sums = executor.upload(&vec![f64::NAN; TASKS * n], (1, 1), f64::TYPE)?;
    executor.row_sums(&RowSums {
        plan: &plan,
        n,
        scalar,
        a: &executor.upload(&scaled, (n, n), scalar)?,
        sums: &sums,
    })?;

    let mut expected = vec![Complex64::ZERO; TASKS * n];
    for (row, sum) in expected.iter_mut().enumerate() {
        for pair in plan.pairs.span(row / n) {
            for entry in &a[(plan.a_block(pair) * n + row % n) * n..][..n] {
                *sum += entry.norm() * scale;
            }
        }
    }
    compare(&fetch(executor, &sums, f64::TYPE, (1, 1))?, &expected, Precision::Double, 100.0)
}
