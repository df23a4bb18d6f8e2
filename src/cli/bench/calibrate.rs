//! Measures the rates of a GPU that `auto` goes by, and records them.

use std::sync::Arc;

use super::measure::Meter;
use crate::backend::cuda::calibration;
use crate::backend::cuda::driver::Properties;
use crate::backend::{Product, Rates, Shape};
use crate::space::Space;
use crate::sparse::Plan;
use crate::{Pattern, Precision, Result, Scalar, memory};

/// Of a vector that is larger than any cache, and of the part of it that crosses the bus.
const LARGE_BYTES: usize = 512 << 20;
const BUS_SHARE: usize = 8;
const CHAIN: usize = 500;

/// `None` on the CPU, and on a simulator, where each probe runs once on little data.
pub(super) fn run(meter: &Meter) -> Result<Option<Rates>> {
    let executor = &meter.executor;
    let (Some(ordinal), Some(known)) = (executor.gpu(), executor.rates()) else { return Ok(None) };
    let space = |rows: usize| Space::new(executor.clone(), f64::TYPE, 1, vec![0, rows]);
    let scaling = |space: &Space| {
        let (x, y) = (&space.zeros()?, &space.zeros()?);
        meter.time(&mut || space.set(y, 2.0 * x))
    };
    let small = &space(32);
    let (launch, vector) = (scaling(small)?, &small.zeros()?);
    let round_trip = meter.time(&mut || small.norms(vector).map(drop))?;

    let bytes = if meter.is_simulated() { 1 << 16 } else { LARGE_BYTES.min(executor.free_bytes()? / 4) };
    let streaming = scaling(&space(bytes / size_of::<f64>()))?;
    let host = memory::filled(bytes / BUS_SHARE / size_of::<f64>(), 1.0, "the benchmark's values")?;
    let there = &executor.allocate(size_of_val(&host[..]))?;
    let upload = meter.time(&mut || executor.fill(there, &host, (1, 1), f64::TYPE))?;
    let (chain, single, double) =
        (chain(meter)?, meter.peak(Precision::Single)?, meter.peak(Precision::Double)?);
    executor.release_workspace();

    let measured = || {
        Some(Rates {
            launch: launch?,
            // Noise must not make it negative.
            synchronisation: (round_trip? - launch?).max(round_trip? / 4.0),
            serial_step: chain? / CHAIN as f64,
            bus: there.bytes() as f64 / upload?,
            memory: 2.0 * bytes as f64 / streaming?,
            flops: [1e9 * single?, 1e9 * double?],
            ..known
        })
    };
    measured().map(|rates| calibration::record(&Properties::of(ordinal)?, &rates).map(|()| rates)).transpose()
}

/// The time of a sweep in which each task needs the one before.
fn chain(meter: &Meter) -> Result<Option<f64>> {
    let executor = &meter.executor;
    let pairs = Arc::new(Pattern::one_a_row(CHAIN + 1, (0..CHAIN as u32).collect())?);
    let results = Some((1..=CHAIN as u32).collect());
    let plan = &executor.prepare(Plan { results, chains: Some(vec![0, CHAIN]), ..Plan::new(pairs) })?;
    let zeros = || executor.allocate((CHAIN + 1) * size_of::<f64>());
    let (a, y) = (&zeros()?, &zeros()?);
    let sweep = Product {
        plan,
        tasks: &[],
        shape: Shape { rows: 1, inner: 1, columns: 1 },
        scalar: f64::TYPE,
        a_precision: Precision::Double,
        arithmetic: Precision::Double,
        alpha: 1.0,
        a,
        x: y,
        y,
        base: Some(y),
    };
    meter.time(&mut || executor.multiply(&sweep))
}
