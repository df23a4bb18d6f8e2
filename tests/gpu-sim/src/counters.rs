//! Counts of what the driver and each kernel did.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

macro_rules! counts {
    ($($variant:ident $name:literal)*) => {
        #[derive(Clone, Copy)]
        pub enum Count { $($variant),* }
        const NAMES: &[&str] = &[$($name),*];
    };
}

counts! {
    Launches "launches" Blocks "blocks" WarpInstructions "warp_instructions" Barriers "barriers"
    GlobalBytesRead "global_bytes_read" GlobalBytesWritten "global_bytes_written"
    GlobalSectorsRead "global_sectors_read" GlobalSectorsWritten "global_sectors_written"
    SharedLoads "shared_loads" SharedStores "shared_stores"
    SharedLoadConflicts "shared_load_conflicts" SharedStoreConflicts "shared_store_conflicts"
    F32Fma "f32_fma" F32Mul "f32_mul" F32Add "f32_add" F32Special "f32_special"
    F64Fma "f64_fma" F64Mul "f64_mul" F64Add "f64_add" F64Special "f64_special"
    Mma "mma" MmaFma "mma_fma"
    Flops "flops" FullLaunches "full_launches" FlopsInFullLaunches "flops_in_full_launches"
    SerialFmas "serial_fmas" SerialCycles "serial_cycles" EstimatedNanoseconds "estimated_nanoseconds"
    // From here on, counts that belong to no kernel.
    HostSynchronisations "host_synchronisations" Allocations "allocations" Frees "frees"
    Contexts "contexts" Streams "streams"
    ModuleLoads "module_loads" CubinsRefused "cubins_refused" Copies "copies" Memsets "memsets"
    BytesHostToDevice "bytes_host_to_device" BytesDeviceToHost "bytes_device_to_host"
    BytesDeviceToDevice "bytes_device_to_device" BytesSet "bytes_set" Violations "violations"
}

#[derive(Clone)]
pub struct Counts([u64; NAMES.len()]);

impl Default for Counts {
    fn default() -> Self {
        Self([0; NAMES.len()])
    }
}

impl Index<Count> for Counts {
    type Output = u64;
    fn index(&self, count: Count) -> &u64 {
        &self.0[count as usize]
    }
}

impl IndexMut<Count> for Counts {
    fn index_mut(&mut self, count: Count) -> &mut u64 {
        &mut self.0[count as usize]
    }
}

impl Counts {
    fn json(&self, names: &[&str]) -> String {
        let fields: Vec<_> =
            names.iter().zip(self.0).map(|(name, value)| format!("\"{name}\": {value}")).collect();
        format!("{{{}}}", fields.join(", "))
    }
}

#[derive(Default)]
pub struct Counters {
    pub total: Counts,
    kernels: BTreeMap<String, Counts>,
}

impl Counters {
    pub fn add_launch(&mut self, kernel: &str, counts: &Counts) {
        for sums in [&mut self.total, self.kernels.entry(kernel.into()).or_default()] {
            sums.0.iter_mut().zip(counts.0).for_each(|(sum, count)| *sum += count);
        }
    }

    pub fn json(&self) -> String {
        let names = &NAMES[..Count::HostSynchronisations as usize];
        let kernels: Vec<_> = self
            .kernels
            .iter()
            .map(|(name, counts)| format!("\n  \"{name}\": {}", counts.json(names)))
            .collect();
        format!("{{\"total\": {},\n \"kernels\": {{{}}}}}\n", self.total.json(NAMES), kernels.join(","))
    }
}
