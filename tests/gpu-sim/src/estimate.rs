//! What a GPU might take for the counted work. The latencies are round figures, so this is an estimate.

use crate::counters::{Count, Counts};
use crate::ptx::{Collective, Op, Space};
use crate::settings::Model;

/// Between the end of one kernel and the start of the next on a stream.
const LAUNCH_NANOSECONDS: f64 = 4000.0;
const SYNCHRONISATION_NANOSECONDS: u64 = 8000;
/// Of a copy or a memset, whatever its size.
const COPY_NANOSECONDS: u64 = 3000;
const ALLOCATION_NANOSECONDS: u64 = 50_000;
const BUS_BYTES_PER_NANOSECOND: u64 = 20;
/// Each issues one instruction of one warp a cycle.
const SCHEDULERS: u64 = 4;
/// The warps on a multiprocessor, of a kernel with 128 registers a thread.
const RESIDENT_WARPS: u64 = 16;
pub const BARRIER_CYCLES: u64 = 30;

/// The cycles for which an instruction occupies its scheduler, and those until its result can be used.
pub fn cycles(op: &Op, model: &Model) -> (u64, u64) {
    use Count::*;
    let single = 32 * SCHEDULERS / model.single_lanes;
    let double = single * model.single_to_double;
    match op {
        Op::Alu(_, Some(F32Special)) => (8 * single, 60),
        Op::Alu(_, Some(F64Special)) => (8 * double, 60 + 16 * double),
        Op::Alu(_, Some(F32Fma | F32Mul | F32Add)) => (single, 4),
        Op::Alu(_, Some(_)) => (double, 4 + double),
        Op::Load(access) | Op::Atomic(access, _) => match access.space {
            // Between a hit in the second cache and a miss.
            Space::Global | Space::Generic => (1, 400),
            Space::Shared | Space::Local => (1, 30),
            Space::Const | Space::Param => (1, 4),
        },
        Op::AwaitCopies(0) => (400, 0),
        &Op::Collective(Collective::Mma { m, k }) => {
            let fmas = u64::from(m) * u64::from(k) / 4;
            (fmas * double / if model.single_to_double == 2 { 2 } else { 1 }, 30)
        }
        Op::Collective(_) => (1, 25),
        _ => (1, 4),
    }
}

/// A launch as a whole.
#[derive(Default)]
pub struct Load {
    pub threads: u64,
    pub warps_per_block: u64,
    /// Summed over the blocks: each one's serial depth, and the cycles that its warps occupy schedulers.
    pub block_cycles: u64,
    pub issue_cycles: u64,
    /// From the first to the last byte that it touches in each allocation.
    pub footprint: u64,
}

impl Load {
    /// Its threads over those that the card can hold at once.
    pub fn share(&self, model: &Model) -> f64 {
        self.threads as f64 / f64::from(model.multiprocessors * model.multiprocessor_threads)
    }

    /// Adds the counts that follow from the others.
    pub fn settle(&self, counts: &mut Counts, model: &Model) {
        use Count::*;
        let plain = [F32Mul, F32Add, F32Special, F64Mul, F64Add, F64Special].map(|count| counts[count]);
        counts[Flops] = 2 * (counts[F32Fma] + counts[F64Fma] + counts[MmaFma]) + plain.iter().sum::<u64>();
        if self.share(model) >= 1.0 {
            (counts[FullLaunches], counts[FlopsInFullLaunches]) = (1, counts[Flops]);
        }
        let busy = counts[Blocks].min(model.multiprocessors.into());
        let resident = busy * (RESIDENT_WARPS / self.warps_per_block).max(1);
        let cycles = counts[SerialCycles]
            .max(self.block_cycles / resident)
            .max(self.issue_cycles / (busy * SCHEDULERS));
        let bytes = self.footprint.min(32 * (counts[GlobalSectorsRead] + counts[GlobalSectorsWritten]));
        let nanoseconds = (cycles as f64 * 1e3 / f64::from(model.clock_mhz))
            .max(bytes as f64 / model.bytes_per_nanosecond());
        counts[EstimatedNanoseconds] = (LAUNCH_NANOSECONDS + nanoseconds) as u64;
    }
}

/// Of what the driver does besides launches.
pub fn nanoseconds(count: Count, amount: u64, model: &Model) -> u64 {
    match count {
        Count::HostSynchronisations => amount * SYNCHRONISATION_NANOSECONDS,
        Count::Allocations | Count::Frees => amount * ALLOCATION_NANOSECONDS,
        Count::Copies | Count::Memsets => amount * COPY_NANOSECONDS,
        Count::BytesHostToDevice | Count::BytesDeviceToHost => amount / BUS_BYTES_PER_NANOSECOND,
        Count::BytesDeviceToDevice => (2.0 * amount as f64 / model.bytes_per_nanosecond()) as u64,
        Count::BytesSet => (amount as f64 / model.bytes_per_nanosecond()) as u64,
        _ => 0,
    }
}

/// The serial depth and the time, for people.
pub fn describe(counts: &Counts) -> String {
    format!(
        "serial depth {} FMAs or {} cycles; estimated {:.1} µs (from counts, not measured)",
        counts[Count::SerialFmas],
        counts[Count::SerialCycles],
        counts[Count::EstimatedNanoseconds] as f64 / 1e3
    )
}
