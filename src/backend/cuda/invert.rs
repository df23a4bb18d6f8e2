//! Inversion of blocks: a thread, a warp or a thread block for each, by its size.

use super::kernel::{Family, Kernel, SHARED_BYTES, WARP};
use super::queue::{Queue, Scratch, argument};
use crate::Result;
use crate::backend::Inversion;
use crate::scalar::ScalarType;

/// The twin of `Inversion` in `invert.cu`.
#[repr(C)]
struct Parameters {
    values: usize,
    workspaces: usize,
    floor: f64,
    count: u32,
}

/// The threads for one block, and in a thread block.
fn team(n: usize) -> (usize, usize) {
    match n {
        ..=3 => (1, 128),
        4..=12 => (WARP, 128),
        13..=24 => (128, 128),
        25..=64 => (256, 256),
        _ => (512, 512),
    }
}

/// At least the size of a `Workspace`.
fn workspace_bytes(n: usize, scalar: ScalarType) -> usize {
    (n * (scalar.bytes() + size_of::<u32>())).next_multiple_of(8)
}

fn is_staged(n: usize, scalar: ScalarType) -> bool {
    let (team, threads) = team(n);
    threads / team * (n * n * scalar.bytes() + workspace_bytes(n, scalar)) <= SHARED_BYTES
}

pub(super) fn kernel(n: usize, scalar: ScalarType) -> Kernel {
    let (team, threads) = team(n);
    let constants = [("N", n), ("TEAM", team), ("STAGED", is_staged(n, scalar).into())];
    Kernel::new(Family::Invert, threads).on(scalar).with(&constants)
}

pub(super) fn run(queue: &mut Queue, inversion: &Inversion) -> Result<()> {
    let &Inversion { values, ref blocks, n, scalar, floor } = inversion;
    let function = queue.gpu.function(&kernel(n, scalar), c"invert")?;
    let workspace = if is_staged(n, scalar) { 0 } else { workspace_bytes(n, scalar) };
    let parameters = Parameters {
        values: values.address() + blocks.start * n * n * scalar.bytes(),
        workspaces: queue.scratch(Scratch::Work, blocks.len() * workspace)?,
        floor,
        count: blocks.len() as u32,
    };
    // SAFETY: the executor has checked the bounds.
    unsafe { queue.launch(function, blocks.len() * team(n).0, 0, &[argument(&parameters)]) }
}
