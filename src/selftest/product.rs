//! Products: plain, with every indirection, in mixed precision, and as sweeps.

use std::sync::Arc;

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Executor, Product, Shape};
use crate::scalar::ScalarType;
use crate::sparse::Plan;
use crate::{Complex64, Pattern, Precision, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    /// y = A x on a matrix's own pattern.
    Plain,
    /// y += α A x, with lists of blocks and only some tasks.
    Listed,
    /// y = b − A x, in double precision.
    Residual,
    Stored(Precision),
    Sweep,
}

/// Rows, inner size and columns.
#[rustfmt::skip]
const SHAPES: [[usize; 3]; 28] = [
    [16, 16, 16], [1, 1, 1], [32, 32, 32], [3, 3, 1], [1, 1, 1], [4, 4, 4], [9, 9, 9], [1, 1, 16],
    [8, 8, 32], [25, 25, 25], [1, 1, 3], [3, 6, 1], [18, 18, 18], [6, 3, 2], [8, 8, 8], [5, 5, 7],
    [1, 1, 37], [6, 6, 1], [16, 16, 1], [1, 1, 1], [64, 64, 64], [2, 2, 1], [4, 4, 32], [6, 3, 1],
    [50, 50, 50], [11, 13, 21], [7, 7, 12], [1, 3, 1],
];
const FORM_SHAPES: [[usize; 3]; 4] = [[16, 16, 16], [1, 1, 1], [1, 1, 5], [3, 3, 1]];
const TASKS: usize = 6;
const X_BLOCKS: usize = 6;

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let forms = [Form::Residual, Form::Sweep, Form::Stored(Precision::Half), Form::Stored(Precision::Single)];
    let usual = coverage.cross(&SHAPES).flat_map(|case| [Form::Plain, Form::Listed].map(|form| (case, form)));
    let special = coverage.cross(&FORM_SHAPES).flat_map(|case| forms.map(|form| (case, form)));
    let check = |(([rows, inner, columns], scalar), form): (([usize; 3], _), _)| Check {
        name: format!("product {rows}×{inner} by {inner}×{columns}, {scalar}, {form:?}"),
        run: Box::new(move |executor| run(executor, Shape { rows, inner, columns }, scalar, form)),
    };
    usual.chain(special).map(check).collect()
}

fn plan(shape: Shape, form: Form) -> Plan {
    // One task is empty and, if blocks are small, one is longer than any batch.
    let longest = if shape.rows * shape.columns <= 256 { 40 } else { 3 };
    let (mut starts, mut x_blocks) = (vec![0], Vec::new());
    for (task, length) in (0..TASKS).zip([2, 0, 1, longest, 2, 1]) {
        // The two chains of a sweep each stay among three blocks, and no task reads its own.
        let swept = |pair: usize| task / 3 * 3 + (task + 1 + pair % 2) % 3;
        let block =
            |pair: usize| if form == Form::Sweep { swept(pair) } else { (3 * task + 5 * pair) % X_BLOCKS };
        x_blocks.extend((0..length).map(|pair| block(pair) as u32));
        starts.push(x_blocks.len());
    }
    let mut plan = Plan::new(Arc::new(Pattern::from_parts(X_BLOCKS, starts, x_blocks)));
    if form == Form::Listed {
        plan.a_blocks = Some((0..plan.pairs.blocks() as u32).map(|pair| (3 * pair + 2) % 7).collect());
        plan.results = Some(vec![4, 2, 0, 5, 1, 3]);
    }
    plan.chains = (form == Form::Sweep).then(|| vec![0, 3, TASKS]);
    plan
}

fn run(executor: &Executor, shape: Shape, scalar: ScalarType, form: Form) -> Result<()> {
    let Shape { rows, inner, columns } = shape;
    let plan = executor.prepare(plan(shape, form))?;
    let a_precision = if let Form::Stored(precision) = form { precision } else { scalar.precision };
    let a = values(plan.extents()[0] * rows * inner, 1, scalar);
    let (x, b) = (values(X_BLOCKS * inner * columns, 2, scalar), values(TASKS * rows * columns, 3, scalar));
    let mut y = values(TASKS * rows * columns, 4, scalar);
    let a_buffer = executor.upload(&a, (rows, inner), scalar.with(a_precision))?;
    let x_buffer = executor.upload(&x, (inner, columns), scalar)?;
    let b_buffer = executor.upload(&b, (rows, columns), scalar)?;
    let y_buffer = executor.upload(&y, (rows, columns), scalar)?;

    let tasks = if form == Form::Listed { [0..2, 3..TASKS] } else { [0..TASKS, TASKS..TASKS] };
    let (alpha, base) = match form {
        Form::Plain => (1.0, None),
        Form::Listed => (0.5, Some(&y_buffer)),
        _ => (-1.0, Some(&b_buffer)),
    };
    executor.multiply(&Product {
        plan: &plan,
        tasks: &tasks,
        shape,
        scalar,
        a_precision,
        arithmetic: if form == Form::Residual { Precision::Double } else { scalar.precision },
        alpha,
        a: &a_buffer,
        x: if form == Form::Sweep { &y_buffer } else { &x_buffer },
        y: &y_buffer,
        base,
    })?;

    for task in tasks.into_iter().flatten() {
        for (i, j) in (0..rows).flat_map(|i| (0..columns).map(move |j| (i, j))) {
            let x = if form == Form::Sweep { &y } else { &x };
            let mut sum = Complex64::ZERO;
            for (pair, &block) in plan.pairs.span(task).zip(plan.pairs.row(task)) {
                for k in 0..inner {
                    sum += a[(plan.a_block(pair) * rows + i) * inner + k]
                        * x[(block as usize * inner + k) * columns + j];
                }
            }
            let place = (plan.result(task) * rows + i) * columns + j;
            let start = match form {
                Form::Plain => Complex64::ZERO,
                Form::Listed => y[place],
                _ => b[place],
            };
            y[place] = start + alpha * sum;
        }
    }
    // A residual is rounded once, however long its sums.
    let roundings = if form == Form::Residual { 0.75 } else { 40.0 };
    compare(&fetch(executor, &y_buffer, scalar, (rows, columns))?, &y, scalar.precision, roundings)
}
