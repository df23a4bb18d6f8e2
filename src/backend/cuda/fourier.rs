//! A stage of a Fourier transform, in one launch.

use super::kernel::{Family, Kernel};
use super::queue::{Queue, argument};
use crate::backend::Butterflies;
use crate::{Precision, Result};

/// The twin of `Butterflies` in `fourier.cu`.
#[repr(C)]
struct Parameters {
    lines: usize,
    roots: usize,
    from: usize,
    to: usize,
    count: u32,
    span: u32,
    shape: [u32; 2],
    adjoint: u32,
    conjugate: u32,
}

pub(super) fn kernel(radix: usize, precision: Precision) -> Kernel {
    Kernel::new(Family::Fourier, 128).with(&[("RADIX", radix), ("X_BYTES", precision.bytes())])
}

pub(super) fn run(queue: &mut Queue, butterflies: &Butterflies) -> Result<()> {
    let &Butterflies { lines, ref range, adjoint, conjugate, shape, precision, from, to } = butterflies;
    let function = queue.gpu.function(&kernel(lines.radix, precision), c"butterflies")?;
    let parameters = Parameters {
        lines: lines.table.address() + range.start * (2 * lines.radix + 1) * size_of::<u32>(),
        roots: lines.roots.address(),
        from: from.address(),
        to: to.address(),
        count: range.len() as u32,
        span: (lines.roots.bytes() / size_of::<[f64; 2]>()) as u32,
        shape: [shape.0 as u32, shape.1 as u32],
        adjoint: adjoint.into(),
        conjugate: conjugate.into(),
    };
    // SAFETY: the executor has checked the bounds.
    unsafe { queue.launch(function, range.len() * shape.0 * shape.1, 0, &[argument(&parameters)]) }
}
