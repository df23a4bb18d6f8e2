//! The finite-difference stencil.

use super::kernel::{Family, Kernel, WARP};
use super::queue::{Queue, Tasks, argument};
use crate::Result;
use crate::backend::StencilProduct;
use crate::scalar::ScalarType;

/// Through a cube, along one axis.
const LINES: usize = 16;
/// The most columns that a thread block takes, of one cube or of several.
const WIDEST_STRIP: usize = 16;

/// The twin of `Stencil` in `stencil.cu`.
#[repr(C)]
struct Parameters {
    cubes: Tasks,
    neighbours: usize,
    x: usize,
    y: usize,
    diagonal: [f64; 2],
    weights: [f64; 8],
}

/// The columns of a team, and the teams in a thread block.
fn teams(width: usize) -> (usize, usize) {
    let strip = width.div_ceil(width.div_ceil(WIDEST_STRIP));
    (strip, WIDEST_STRIP / strip)
}

pub(super) fn kernel(scalar: ScalarType, width: usize, radius: usize) -> Kernel {
    let (strip, teams) = teams(width);
    // Rounding up never makes room for another team, so the kernel counts as many.
    let threads = (teams * LINES * strip).next_multiple_of(WARP);
    Kernel::new(Family::Stencil, threads).on(scalar).with(&[
        ("RADIUS", radius),
        ("WIDTH", width),
        ("STRIP", strip),
    ])
}

pub(super) fn run(queue: &mut Queue, product: &StencilProduct) -> Result<()> {
    let &StencilProduct { neighbours, cubes, diagonal, weights, scalar, width, x, y } = product;
    let function = queue.gpu.function(&kernel(scalar, width, weights.len()), c"stencil")?;
    let parameters = Parameters {
        cubes: queue.tasks(cubes)?,
        neighbours: neighbours.address(),
        x: x.address(),
        y: y.address(),
        diagonal: [diagonal.re, diagonal.im],
        weights: std::array::from_fn(|index| weights.get(index).copied().unwrap_or(0.0)),
    };
    let (strip, teams) = teams(width);
    let blocks = (parameters.cubes.count as usize * width.div_ceil(strip)).div_ceil(teams);
    // SAFETY: the executor has checked the bounds.
    unsafe { queue.launch(function, blocks * function.threads, 0, &[argument(&parameters)]) }
}
