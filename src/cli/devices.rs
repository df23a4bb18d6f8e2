//! `bsrsolve devices`

use serde_json::json;

use super::SUCCESS;
use super::console::{print, row};
use crate::backend::cuda::driver::{self, Properties};
use crate::backend::cuda::{Cuda, cache};
use crate::backend::{self, Backend};
use crate::{Device, Options, Result, memory};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// A GPU's compiler and free memory, found by opening it as a solve would.
fn try_out(ordinal: usize) -> Result<(String, usize)> {
    let cuda = Cuda::new(ordinal, None)?;
    Ok((cuda.compiler(), cuda.free_bytes()?))
}

pub(super) fn run(arguments: &Arguments) -> Result<u8> {
    let cpu = backend::open(&Device::Cpu, Options::default().thread_count(), None)?[0].description();
    let version = driver::version().map(|(major, minor)| format!("{major}.{minor}"));
    let gpus = (0..driver::device_count().unwrap_or(0))
        .map(|ordinal| Ok((Properties::of(ordinal)?, try_out(ordinal))));
    let gpus = gpus.collect::<Result<Vec<_>>>()?;
    let auto = if gpus.first().is_some_and(|(_, outcome)| outcome.is_ok()) { "cuda:0" } else { "cpu" };
    let cache = cache::folder().map(|folder| folder.display().to_string());

    if arguments.json {
        let gpus = gpus.iter().map(|(gpu, outcome)| {
            let (compiler, free) = outcome.as_ref().ok().cloned().unzip();
            json!({
                "device": format!("cuda:{}", gpu.ordinal), "name": gpu.name, "architecture": gpu.architecture,
                "multiprocessors": gpu.multiprocessors, "memory": gpu.memory, "free_memory": free,
                "compiler": compiler, "error": outcome.as_ref().err().map(ToString::to_string),
            })
        });
        let summary = json!({
            "cpu": cpu, "driver": version.as_ref().ok(), "driver_error": version.as_ref().err().map(ToString::to_string),
            "gpus": gpus.collect::<Vec<_>>(), "cache": cache, "auto": auto,
        });
        return print(&summary.to_string()).map(|()| SUCCESS);
    }

    row("cpu", &cpu)?;
    row("driver", &version.map_or_else(|reason| reason.to_string(), |version| format!("CUDA {version}")))?;
    for (gpu, outcome) in &gpus {
        let Properties { ordinal, name, architecture, multiprocessors, .. } = gpu;
        let total = memory::describe(gpu.memory);
        row(
            &format!("cuda:{ordinal}"),
            &format!("{name}, sm_{architecture}, {multiprocessors} multiprocessors, {total}"),
        )?;
        match outcome {
            Ok((compiler, free)) => {
                row("", &format!("usable, with {} free and {compiler}", memory::describe(*free)))?
            }
            Err(reason) => row("", &format!("not usable: {reason}"))?,
        }
    }
    if !gpus.is_empty() {
        row("cache", cache.as_deref().unwrap_or("none, since neither BSRSOLVE_CACHE nor HOME is set"))?;
    }
    row("auto", auto).map(|()| SUCCESS)
}
