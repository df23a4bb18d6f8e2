//! FMAs and nothing else, to measure the peak rate.

use super::kernel::{Family, Kernel};
use super::queue::{Queue, argument};
use crate::{Precision, Result};

const THREADS: usize = 256;
const THREADS_PER_MULTIPROCESSOR: usize = 1024;
const CHAINS: usize = 8;
const STEPS: usize = 32;

pub(super) fn kernel(precision: Precision) -> Kernel {
    let bytes = precision.max(Precision::Single).bytes();
    Kernel::new(Family::Burn, THREADS).with(&[("X_BYTES", bytes), ("CHAINS", CHAINS), ("STEPS", STEPS)])
}

pub(super) fn run(queue: &Queue, precision: Precision, rounds: usize) -> Result<f64> {
    let function = queue.gpu.function(&kernel(precision), c"burn")?;
    let threads = queue.gpu.properties.multiprocessors * THREADS_PER_MULTIPROCESSOR;
    // SAFETY: with a null pointer the kernel touches no memory.
    unsafe {
        queue.launch(function, threads, 0, &[argument(&0usize), argument(&0.5f64), argument(&rounds)])
    }?;
    Ok((2 * CHAINS * STEPS * threads) as f64 * rounds as f64)
}
