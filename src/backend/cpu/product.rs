//! Partitions a product's tasks among threads. Each result block is summed by one thread, in the plan's order.

use std::ops::Range;

use super::{Cpu, float};
use crate::backend::{Buffer, Product};

/// Multiply-adds under which a piece of work does not repay handing it to another thread.
pub(super) const LEAST_SHARE: usize = 1 << 17;
/// More pieces than threads, so that a thread that is held up gets help.
const SHARES_PER_THREAD: usize = 32;

pub(super) fn run(cpu: &Cpu, product: &Product) {
    let &Product { plan, shape, scalar, .. } = product;
    let kernel = bsrsolve_simd::product::Product {
        starts: plan.pairs.starts(),
        x_blocks: plan.pairs.indices(),
        a_blocks: plan.a_blocks.as_deref(),
        results: plan.results.as_deref(),
        rows: shape.rows,
        inner: shape.inner,
        columns: shape.columns,
        complex: scalar.complex,
        float: float(scalar.precision),
        a_float: float(product.a_precision),
        arithmetic: float(product.arithmetic),
        alpha: product.alpha,
        a: product.a.address(),
        x: product.x.address(),
        y: product.y.address(),
        base: product.base.map(Buffer::address),
    };
    let shares = match &plan.chains {
        Some(bounds) => bounds.windows(2).map(|bounds| bounds[0]..bounds[1]).collect(),
        None if cpu.pool.threads() == 1 => product.tasks.to_vec(),
        None => share_out(product, cpu.pool.threads()),
    };
    // SAFETY: the executor has checked the bounds, and tasks in different shares write different blocks.
    let work = |share: usize| unsafe { kernel.run(cpu.isa, shares[share].clone()) };
    if shares.iter().map(|tasks| pairs(product, tasks)).sum::<usize>() < 2 * least_pairs(product) {
        (0..shares.len()).for_each(work);
    } else {
        cpu.pool.for_each(shares.len(), &work);
    }
}

fn pairs(product: &Product, tasks: &Range<usize>) -> usize {
    let starts = product.plan.pairs.starts();
    starts[tasks.end] - starts[tasks.start]
}

fn least_pairs(&Product { shape, scalar, .. }: &Product) -> usize {
    // However small a pair, fetching it costs about as much as this many vectorised multiply-adds.
    const FETCH: usize = 16;
    LEAST_SHARE.div_ceil(FETCH + shape.rows * shape.inner * shape.columns * scalar.parts())
}

/// Cuts the tasks into pieces with about the same number of pairs.
fn share_out(product: &Product, threads: usize) -> Vec<Range<usize>> {
    let starts = product.plan.pairs.starts();
    let total: usize = product.tasks.iter().map(|tasks| pairs(product, tasks)).sum();
    let size = (total / (threads * SHARES_PER_THREAD)).max(least_pairs(product));
    let mut shares = Vec::new();
    for tasks in product.tasks {
        let mut first = tasks.start;
        while first < tasks.end {
            let count = starts[first..tasks.end].partition_point(|&start| start < starts[first] + size);
            shares.push(first..first + count);
            first += count;
        }
    }
    shares
}
