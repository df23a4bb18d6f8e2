//! Partitions the sums of a matrix's rows among threads.

use super::product::LEAST_SHARE;
use super::{Cpu, float};
use crate::backend::RowSums;

pub(super) fn run(cpu: &Cpu, &RowSums { plan, n, scalar, a, sums }: &RowSums) {
    let share = (LEAST_SHARE * plan.tasks()).div_ceil(1 + plan.pairs.blocks() * n * n);
    cpu.pool.for_each(plan.tasks().div_ceil(share), &|number| {
        let first = number * share;
        let kernel = bsrsolve_simd::row_sums::RowSums {
            starts: &plan.pairs.starts()[first..=plan.tasks().min(first + share)],
            a_blocks: plan.a_blocks.as_deref(),
            n,
            complex: scalar.complex,
            float: float(scalar.precision),
            a: a.address(),
            sums: sums.address() + first * n * size_of::<f64>(),
        };
        // SAFETY: the executor has checked the bounds, and each row goes to one thread.
        unsafe { kernel.run(cpu.isa) }
    });
}
