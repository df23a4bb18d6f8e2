//! Whether a problem is worth a GPU, where the options leave the device open.

use super::cost::{SECOND, host_step};
use super::gpu_cost::{GpuCosts, ProductSize};
use super::structure::Structure;
use crate::backend::cuda;
use crate::scalar::ScalarType;
use crate::{Method, Options, Pattern, Preconditioner};

/// The CPU that a GPU has to beat. It is not this machine's, since no result may depend on the number of threads.
const CORES: f64 = 8.0;
/// The least work, of one step, that keeps a further core busy.
const WORK_PER_CORE: f64 = 1e6;
/// By how much, to repay its context, its kernels and the transfers.
const MARGIN: f64 = 1.5;
/// No GPU does a step in less, so for quicker ones the driver is not even loaded.
const QUICKEST_STEP: f64 = 25e-6;
/// In scalars. The CPU factors a narrower band in the time that it takes to cut it up for a GPU.
const NARROW_BAND: usize = 32;
/// The entries in a row of a stored matrix that cost as much as a point of the stencil.
const STENCIL_ENTRIES: f64 = 25.0;

/// Why the problem is better off on the CPU, if it is. `width` is that of the columns that are solved together.
/// A is stored, or else the stencil.
pub(super) fn reason_for_cpu(
    structure: &Structure,
    scalar: ScalarType,
    options: &Options,
    width: usize,
) -> Option<String> {
    let stored = structure.stored.as_ref().map(|(plan, _)| &*plan.pairs);
    let (n, block_rows) =
        (structure.block_size, structure.truncated().map_or(structure.block_rows, Pattern::blocks) as f64);
    let size = match stored {
        Some(a) => {
            let pairs = block_rows * a.blocks() as f64 / a.rows().max(1) as f64;
            ProductSize { scalar, block_size: n, width, block_rows, pairs }
        }
        None => {
            let points = block_rows * n as f64;
            ProductSize { scalar, block_size: 1, width, block_rows: points, pairs: STENCIL_ENTRIES * points }
        }
    };
    let work = host_step(size);
    let on_cpu = work / SECOND / (work / WORK_PER_CORE).clamp(1.0, CORES);
    if on_cpu <= MARGIN * QUICKEST_STEP {
        return Some("the problem is too small for a GPU".into());
    }
    let eliminates = matches!(
        (options.method, &options.preconditioner),
        (Method::Auto | Method::Direct, None) | (_, Some(Preconditioner::Ilu(_)))
    );
    if eliminates && structure.truncated().is_none() && stored.is_some_and(|a| is_narrow_band(a, n)) {
        return Some("A is a narrow band, whose elimination is serial".into());
    }
    match cuda::rates(0).map(|rates| GpuCosts { rates, size }.step()) {
        Ok(on_gpu) if MARGIN * on_gpu < on_cpu => None,
        Ok(_) => Some("the problem is too small for this GPU to gain".into()),
        Err(reason) => Some(reason.to_string()),
    }
}

fn is_narrow_band(a: &Pattern, n: usize) -> bool {
    let reach =
        |row: usize| a.row(row).iter().map(|&column| row.abs_diff(column as usize)).max().unwrap_or(0);
    (0..a.rows()).map(reach).sum::<usize>().saturating_mul(n) <= NARROW_BAND * a.rows()
}
