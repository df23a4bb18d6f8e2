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
    a: usize,
    sums: usize,
    tasks: u32,
    n: u32,
}

pub(super) fn kernel(scalar: ScalarType) -> Kernel {
    Kernel::new(Family::RowSums, 128).on(scalar)
}

pub(super) fn run(queue: &mut Queue, &RowSums { plan, n, scalar, a, sums }: &RowSums) -> Result<()> {
    let function = queue.gpu.function(&kernel(scalar), c"row_sums")?;
    let &DevicePlan { starts, a_blocks, .. } = DevicePlan::of(plan)?;
    let (a, sums) = (a.address(), sums.address());
    let parameters = Parameters { starts, a_blocks, a, sums, tasks: plan.tasks() as u32, n: n as u32 };
    // SAFETY: the executor has checked the bounds.
    unsafe { queue.launch(function, plan.tasks() * n, 0, &[argument(&parameters)]) }
}
