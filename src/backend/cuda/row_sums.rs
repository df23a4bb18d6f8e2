//! The sums of a matrix's rows.

use super::kernel::{Family, Kernel};
use super::product::DevicePlan;
use super::queue::{Queue, argument};
use crate::Result;
use crate::backend::RowSums;
use crate::scalar::ScalarType;

/// The twin of `RowSums` in `row_sums.cu`.
#[repr(C)]
struct Parameters {
    starts: usize,
    a_blocks: usize,
    long_tasks: usize,
    a: usize,
    sums: usize,
    tasks: u32,
    n: u32,
    most_pairs: u32,
}

pub(super) fn kernel(scalar: ScalarType) -> Kernel {
    Kernel::new(Family::RowSums, 128).on(scalar)
}

pub(super) fn run(queue: &mut Queue, &RowSums { plan, n, scalar, a, sums }: &RowSums) -> Result<()> {
    let &DevicePlan { starts, a_blocks, ref long, long_lists: [long_tasks, ..], .. } = DevicePlan::of(plan)?;
    let parameters = Parameters {
        starts,
        a_blocks,
        long_tasks,
        a: a.address(),
        sums: sums.address(),
        tasks: plan.tasks() as u32,
        n: n as u32,
        most_pairs: long.most_pairs,
    };
    let kernel = kernel(scalar);
    let launches =
        [(c"row_sums", plan.tasks() * n), (c"row_sums_long", long.tasks.len() * n * kernel.threads)];
    launches.into_iter().try_for_each(|(name, threads)| {
        // SAFETY: the executor has checked the bounds.
        unsafe { queue.launch(queue.gpu.function(&kernel, name)?, threads, 0, &[argument(&parameters)]) }
    })
}
