//! A GPU's rates: as `bench --tune` has measured them, or else from what the driver says of the card.

use super::cache::Entry;
use super::driver::Properties;
use crate::backend::Rates;
use crate::{Error, Result};

/// Users keep these records, so neither the key nor the order of the numbers may change.
fn entry(gpu: &Properties) -> Entry {
    let multiprocessors = (gpu.multiprocessors as u64).to_le_bytes();
    Entry::lasting("rates", &[gpu.name.as_bytes(), b"\xff", &multiprocessors].concat())
}

/// Round figures for the latencies, and the peaks of the data sheet.
fn nominal(gpu: &Properties) -> Rates {
    let lanes = if gpu.architecture <= 80 { 64 } else { 128 };
    let single = 2.0 * (lanes * gpu.multiprocessors) as f64 * gpu.hertz as f64;
    Rates {
        launch: 4e-6,
        synchronisation: 8e-6,
        serial_step: 1.5e-6,
        bus: 1e10,
        memory: 0.8 * gpu.bandwidth as f64,
        flops: [single, single / f64::from(gpu.single_to_double)],
        multiprocessors: gpu.multiprocessors,
    }
}

fn are_valid(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.is_normal() && *number > 0.0)
}

pub(crate) fn recorded(gpu: &Properties) -> Option<Rates> {
    let text = String::from_utf8(entry(gpu).read()?).ok()?;
    let numbers: Vec<f64> = text.split(' ').map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let &[launch, synchronisation, serial_step, bus, memory, single, double] = numbers.first_chunk()?;
    let (flops, multiprocessors) = ([single, double], gpu.multiprocessors);
    are_valid(&numbers).then_some(Rates {
        launch,
        synchronisation,
        serial_step,
        bus,
        memory,
        flops,
        multiprocessors,
    })
}

pub(crate) fn record(gpu: &Properties, rates: &Rates) -> Result<()> {
    let &Rates { launch, synchronisation, serial_step, bus, memory, flops: [single, double], .. } = rates;
    let numbers = [launch, synchronisation, serial_step, bus, memory, single, double];
    let failure = |reason| Error::Device(format!("the rates of {gpu} are not recorded: {reason}"));
    if !are_valid(&numbers) {
        return Err(failure(format!("{numbers:?} are not all positive")));
    }
    entry(gpu).write(numbers.map(|number| format!("{number:e}")).join(" ").as_bytes()).map_err(failure)
}

pub(super) fn rates_of(gpu: &Properties) -> Rates {
    recorded(gpu).unwrap_or_else(|| nominal(gpu))
}

/// It makes no context.
pub(crate) fn rates(ordinal: usize) -> Result<Rates> {
    Properties::of(ordinal).map(|gpu| rates_of(&gpu))
}
