//! The device under measurement, and its stopwatch.

use std::time::Instant;

use crate::backend::{self, Executor};
use crate::error::require;
use crate::options::Table;
use crate::{Device, Options, Precision, Result};

#[derive(clap::Args)]
pub(super) struct Setting {
    /// auto, cpu, cuda or cuda:N
    #[arg(long, default_value = "auto")]
    pub device: Device,
    /// CPU threads [default: OMP_NUM_THREADS, or all cores]
    #[arg(long)]
    threads: Option<usize>,
    /// How long to repeat each measurement; the best time counts
    #[arg(long, default_value_t = 0.5)]
    seconds: f64,
}

pub(super) struct Meter {
    pub executor: Executor,
    seconds: f64,
}

impl Setting {
    pub fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        (options.device, options.threads) = (self.device.clone(), self.threads);
        options.validate().map(|()| options)
    }

    pub fn meter(&self) -> Result<Meter> {
        require!((0.0..=3600.0).contains(&self.seconds), "--seconds", "must be from 0 to 3600");
        let mut executors = backend::open(&self.device, self.options()?.thread_count(), None)?;
        require!(executors.len() == 1, "--device", "must name one device for a benchmark");
        Ok(Meter { executor: executors.remove(0), seconds: self.seconds })
    }
}

impl Meter {
    /// The one that `auto` has become, whatever the size of a problem.
    pub fn device(&self) -> Device {
        self.executor.gpu().map_or(Device::Cpu, |ordinal| Device::Cuda(vec![ordinal]))
    }

    /// A simulator's times say nothing about a GPU, so none is taken.
    pub fn is_simulated(&self) -> bool {
        self.executor.description().contains("simulated")
    }

    /// The best time of `work`, in seconds.
    pub fn time(&self, work: &mut dyn FnMut() -> Result<()>) -> Result<Option<f64>> {
        let (begun, mut best, mut batch) = (Instant::now(), f64::INFINITY, 1);
        // The first run pays for compilation and fresh pages, so it counts only if it is long enough to hide them.
        for round in 0.. {
            self.executor.synchronise()?;
            let started = Instant::now();
            (0..batch).try_for_each(|_| work())?;
            self.executor.synchronise()?;
            let elapsed = started.elapsed().as_secs_f64();
            if self.is_simulated() {
                return Ok(None);
            }
            best = best.min(elapsed / batch as f64);
            // Short runs go in batches, which hides the wait for the device.
            batch *= if elapsed < 2e-3 { 2 } else { 1 };
            if begun.elapsed().as_secs_f64() >= self.seconds && (round > 0 || elapsed > 4.0) {
                break;
            }
        }
        Ok(Some(best))
    }

    /// The rate of bare multiply-adds, in GFlop/s.
    pub fn peak(&self, precision: Precision) -> Result<Option<f64>> {
        if self.is_simulated() {
            return Ok(None);
        }
        let (brief, mut flops) =
            (Self { executor: self.executor.clone(), seconds: self.seconds.min(0.2) }, 0.0);
        let rounds = if self.executor.gpu().is_some() { 10 } else { 1000 };
        let seconds = brief.time(&mut || self.executor.burn(precision, rounds).map(|done| flops = done))?;
        Ok(seconds.map(|seconds| flops / seconds / 1e9))
    }
}
