//! The inverses of a matrix's diagonal blocks.

use super::kernel::{Family, Kernel};
use super::product::DevicePlan;
use super::queue::{Queue, Scratch, argument};
use crate::Result;
use crate::backend::{DiagonalFindings, DiagonalInverse};
use crate::scalar::ScalarType;

/// The twin of `Diagonal` in `diagonal.cu`.
#[repr(C)]
struct Parameters {
    starts: usize,
    columns: usize,
    a: usize,
    row_sums: usize,
    work: usize,
    inverses: usize,
    findings: usize,
    factor: f64,
    rows: u32,
    n: u32,
    weighting: u32,
}

pub(super) fn kernel(scalar: ScalarType) -> Kernel {
    Kernel::new(Family::Diagonal, 128).on(scalar)
}

pub(super) fn run(queue: &mut Queue, inverse: &DiagonalInverse) -> Result<DiagonalFindings> {
    let &DiagonalInverse { matrix, weighting, factor, work, inverses } = inverse;
    let (plan, mut findings) = (DevicePlan::of(matrix.plan)?, [0u64; 3]);
    let parameters = Parameters {
        starts: plan.starts,
        columns: plan.x_blocks,
        a: matrix.a.address(),
        row_sums: matrix.sums.address(),
        work: work.address(),
        inverses: inverses.address(),
        findings: queue.scratch(Scratch::Work, size_of_val(&findings))?,
        factor,
        rows: matrix.plan.tasks() as u32,
        n: matrix.n as u32,
        weighting: weighting as u32,
    };
    let function = queue.gpu.function(&kernel(matrix.scalar), c"invert_diagonal")?;
    // SAFETY: the executor has checked the bounds, and the scratch has room for the findings.
    unsafe {
        queue.clear(parameters.findings, size_of_val(&findings))?;
        queue.launch(function, matrix.plan.tasks(), 0, &[argument(&parameters)])?;
        queue.download(findings.as_mut_ptr() as usize, parameters.findings, size_of_val(&findings))?;
    }
    let [most, least, singular] = findings;
    Ok(DiagonalFindings { moduli: [!least, most].map(f64::from_bits), is_regular: singular == 0 })
}
