//! A plan with seeded values on a device, to be timed and then checked.

use std::path::Path;
use std::sync::Arc;

use super::measure::Meter;
use crate::backend::{Array, Blocks, Buffer, Executor, PreparedPlan, Product, Shape, Transfer};
use crate::scalar::ScalarType;
use crate::selftest;
use crate::sparse::{Plan, Stack};
use crate::{Complex64, Pattern, Result, io};

/// The blocks repeat after this many, so that the host need not hold them all.
const DISTINCT: usize = 61;

pub(super) fn plan_from_file(path: &Path) -> Result<Plan> {
    let io::ProductPlan { x_blocks, results, starts, pairs, .. } = io::read_product_plan(path)?;
    let (a_blocks, indices): (Vec<_>, Vec<_>) = pairs.into_iter().map(|[a, x]| (a, x)).unzip();
    let pairs = Arc::new(Pattern::new(x_blocks, &starts, &indices)?);
    Ok(Plan { a_blocks: Some(a_blocks), results: Some(results), ..Plan::new(pairs) })
}

/// The product of a matrix on the pattern `a` with an X on the pattern `x`, as the solver orders it.
pub(super) fn plan_of(a: &Pattern, x: &Pattern) -> Result<Plan> {
    Stack::of(&x.transposed()?.0, 0..x.columns())?.plan(&Plan::new(Arc::new(a.try_clone()?)))
}

pub(super) struct Measurement {
    pub gflops: Option<f64>,
    /// The kernel that tuning chose.
    pub kernel: Option<String>,
}

pub(super) fn measure(
    meter: &Meter,
    plan: &PreparedPlan,
    shape: Shape,
    scalar: ScalarType,
    tune: bool,
) -> Result<Measurement> {
    let (executor, Shape { rows, inner, columns }) = (&meter.executor, shape);
    let [a_blocks, x_blocks, y_blocks] = plan.extents();
    crate::sparse::value_count(&plan.pairs, (rows.max(inner), columns.max(inner)))?;
    let (a, a_values) = filled(executor, a_blocks, (rows, inner), scalar, 1)?;
    let (x, x_values) = filled(executor, x_blocks, (inner, columns), scalar, 2)?;
    let y = executor.allocate(y_blocks.saturating_mul(rows * columns * scalar.bytes()))?;
    let (all, precision) = (0..plan.tasks(), scalar.precision);
    let product = Product {
        plan,
        tasks: std::slice::from_ref(&all),
        shape,
        scalar,
        a_precision: precision,
        arithmetic: precision,
        alpha: 1.0,
        a: &a,
        x: &x,
        y: &y,
        base: None,
    };
    let kernel = if tune && !meter.is_simulated() { executor.tune(&product)? } else { None };
    let seconds = meter.time(&mut || executor.multiply(&product))?;

    // A fast product that is wrong is worth nothing, so the first row of some result blocks is recomputed.
    for task in all.step_by(plan.tasks() / 8 + 1) {
        let mut expected = vec![Complex64::ZERO; columns];
        for (pair, &block) in plan.pairs.span(task).zip(plan.pairs.row(task)) {
            let a_row = &a_values[plan.a_block(pair) % DISTINCT * rows * inner..][..inner];
            let x_rows = x_values[block as usize % DISTINCT * inner * columns..].chunks(columns);
            for (a, x_row) in a_row.iter().zip(x_rows) {
                expected.iter_mut().zip(x_row).for_each(|(sum, x)| *sum += a * x);
            }
        }
        let block = Array::native(&y, scalar, (rows, columns)).skipping([plan.result(task), 0, 0]);
        selftest::compare(
            &executor.download(block, (1, columns), Blocks::First(1))?,
            &expected,
            precision,
            1000.0,
        )?;
    }
    let flops = plan.pairs.blocks() as f64 * shape.flops(scalar) as f64;
    Ok(Measurement { gflops: seconds.map(|seconds| flops / seconds / 1e9), kernel })
}

fn filled(
    executor: &Executor,
    blocks: usize,
    shape: (usize, usize),
    scalar: ScalarType,
    seed: u32,
) -> Result<(Buffer, Vec<Complex64>)> {
    let buffer = executor.allocate(blocks.saturating_mul(shape.0 * shape.1 * scalar.bytes()))?;
    crate::memory::require(DISTINCT * shape.0 * shape.1 * size_of::<Complex64>(), "the benchmark's values")?;
    let values = selftest::values(DISTINCT * shape.0 * shape.1, seed, scalar);
    let distinct = executor.upload(&values, shape, scalar)?;
    let list: Vec<_> = (0..blocks as u32).map(|block| [block % DISTINCT as u32, block]).collect();
    let [from, to] = [&distinct, &buffer].map(|buffer| Array::native(buffer, scalar, shape));
    executor.copy(&Transfer::new(from, to, shape, Blocks::Listed(&list)))?;
    executor.synchronise().map(|()| (buffer, values))
}
