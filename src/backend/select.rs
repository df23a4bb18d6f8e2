//! The choice of device.

use std::sync::Arc;

use super::cpu::Cpu;
use super::{Executor, cuda};
use crate::error::require;
use crate::threads::ThreadPool;
use crate::{Device, Error, Result};

/// One executor for each GPU named, or one for the CPU.
pub(crate) fn open(device: &Device, threads: usize, stream: Option<usize>) -> Result<Vec<Executor>> {
    let gpu =
        |ordinal: usize| Ok(Executor::new(cuda::open(ordinal, stream)?, Arc::new(ThreadPool::new(threads))));
    match device {
        Device::Cpu => Ok(vec![Cpu::executor(threads)?]),
        Device::Cuda(ordinals) => {
            require!(!ordinals.is_empty(), "device", "names no GPU");
            require!(
                stream.is_none() || ordinals.len() == 1,
                "stream",
                "belongs to one GPU, but several are named"
            );
            ordinals.iter().copied().map(gpu).collect()
        }
        Device::Auto => gpu(0).map(|executor| vec![executor]).or_else(|reason: Error| {
            log::info!("using the CPU: {reason}");
            open(&Device::Cpu, threads, None)
        }),
    }
}
