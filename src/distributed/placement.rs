//! Each rank's share of its node: a GPU, and some of the cores.

use super::ranks::Ranks;
use crate::backend::{self, cuda};
use crate::{Device, Options};

impl Ranks {
    /// The options with this rank's own GPU and threads, where they leave the choice open.
    #[doc(hidden)]
    pub fn localise(&self, options: &Options) -> Options {
        let (place, mut own) = (self.place(), options.clone());
        let in_turn = || cuda::device_count().ok().and_then(|gpus| place.node_rank.checked_rem(gpus));
        own.device = match &options.device {
            Device::Auto => in_turn()
                .map(|gpu| Device::Cuda(vec![gpu]))
                .filter(|gpu| {
                    let opened = backend::open(gpu, 1, options.stream);
                    opened.inspect_err(|reason| log::info!("using the CPU: {reason}")).is_ok()
                })
                .unwrap_or(Device::Cpu),
            Device::Cuda(_) if options.takes_any_gpu() => Device::Cuda(vec![in_turn().unwrap_or(0)]),
            Device::Cuda(gpus) if gpus.len() > 1 => Device::Cuda(vec![gpus[place.node_rank % gpus.len()]]),
            named => named.clone(),
        };
        let allowed = options.thread_count();
        let fair_share = || (node_cores().unwrap_or(allowed) / place.node_size).clamp(1, allowed);
        own.threads = Some(options.threads.unwrap_or_else(fair_share));
        own
    }
}

/// All of them, even where the launcher has bound this process to a few.
fn node_cores() -> Option<usize> {
    let cpus = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    Some(cpus.lines().filter(|line| line.starts_with("processor")).count()).filter(|&cores| cores > 0)
}
