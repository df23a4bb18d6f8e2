//! The devices that the simulator can pose as, and the failures that it can inject.

use crate::error::{Result, require, violation};

pub const MAX_DEVICES: usize = 8;
pub const MAX_THREADS: u32 = 1024;
pub const MAX_BLOCK: [u32; 3] = [1024, 1024, 64];
pub const MAX_GRID: [u32; 3] = [i32::MAX as u32, 65535, 65535];
pub const MAX_PARAMETER_BYTES: usize = 4096;
/// Shared memory that a block gets without opting in to more.
pub const DEFAULT_SHARED_BYTES: usize = 48 << 10;

#[derive(Clone, Copy)]
pub struct Model {
    pub name: &'static str,
    /// Compute capability, times ten.
    pub sm: u32,
    pub multiprocessors: u32,
    pub multiprocessor_threads: u32,
    pub multiprocessor_blocks: u32,
    /// The FMAs in single precision that a multiprocessor starts in a cycle.
    pub single_lanes: u64,
    pub single_to_double: u64,
    pub memory_gib: usize,
    pub block_shared_kib: u32,
    pub multiprocessor_shared_kib: u32,
    pub l2_mib: u32,
    pub clock_mhz: u32,
    pub memory_clock_mhz: u32,
    pub bus_bits: u32,
}

impl Model {
    pub fn bytes_per_nanosecond(&self) -> f64 {
        2e-3 * f64::from(self.memory_clock_mhz) * f64::from(self.bus_bits / 8)
    }
}

#[rustfmt::skip]
const MODELS: [Model; 5] = [
    Model { name: "V100", sm: 70, multiprocessors: 80, multiprocessor_threads: 2048, multiprocessor_blocks: 32,
            single_lanes: 64, single_to_double: 2, memory_gib: 16, block_shared_kib: 96, multiprocessor_shared_kib: 96,
            l2_mib: 6, clock_mhz: 1530, memory_clock_mhz: 877, bus_bits: 4096 },
    Model { name: "A100", sm: 80, multiprocessors: 108, multiprocessor_threads: 2048, multiprocessor_blocks: 32,
            single_lanes: 64, single_to_double: 2, memory_gib: 40, block_shared_kib: 163, multiprocessor_shared_kib: 164,
            l2_mib: 40, clock_mhz: 1410, memory_clock_mhz: 1215, bus_bits: 5120 },
    Model { name: "RTX4090", sm: 89, multiprocessors: 128, multiprocessor_threads: 1536, multiprocessor_blocks: 24,
            single_lanes: 128, single_to_double: 64, memory_gib: 24, block_shared_kib: 99, multiprocessor_shared_kib: 100,
            l2_mib: 72, clock_mhz: 2520, memory_clock_mhz: 10501, bus_bits: 384 },
    Model { name: "H100", sm: 90, multiprocessors: 132, multiprocessor_threads: 2048, multiprocessor_blocks: 32,
            single_lanes: 128, single_to_double: 2, memory_gib: 80, block_shared_kib: 227, multiprocessor_shared_kib: 228,
            l2_mib: 50, clock_mhz: 1980, memory_clock_mhz: 2619, bus_bits: 5120 },
    Model { name: "RTX5090", sm: 120, multiprocessors: 170, multiprocessor_threads: 1536, multiprocessor_blocks: 24,
            single_lanes: 128, single_to_double: 64, memory_gib: 32, block_shared_kib: 99, multiprocessor_shared_kib: 100,
            l2_mib: 96, clock_mhz: 2407, memory_clock_mhz: 14001, bus_bits: 512 },
];

/// Which estimates go to standard error.
#[derive(Clone, Copy, PartialEq)]
pub enum Estimates {
    None,
    Total,
    Launches,
}

pub struct Settings {
    pub devices: Vec<Model>,
    /// Of each device; zero for the model's own.
    pub multiprocessors: usize,
    /// Bytes on each device; zero for the model's own.
    pub memory: usize,
    /// Counts down to the launch that fails; zero for none.
    pub fail_launch: usize,
    pub driver_version: usize,
    /// Branches that one block may take.
    pub watchdog: usize,
    /// Whether blocks, and the warps of each, run from the last to the first.
    pub is_reversed: bool,
    pub estimates: Estimates,
}

impl Settings {
    pub fn new() -> Self {
        Self {
            devices: vec![MODELS[1]],
            multiprocessors: 0,
            memory: 0,
            fail_launch: 0,
            driver_version: 13000,
            watchdog: 100_000_000,
            is_reversed: false,
            estimates: Estimates::None,
        }
    }

    pub fn read_environment(&mut self) -> Result {
        for name in [
            "DEVICES",
            "MEMORY",
            "FAIL_LAUNCH",
            "DRIVER_VERSION",
            "WATCHDOG",
            "MULTIPROCESSORS",
            "ORDER",
            "ESTIMATE",
        ] {
            let name = format!("GPU_SIM_{name}");
            if let Ok(value) = std::env::var(&name) {
                self.set(&name, &value)?;
            }
        }
        Ok(())
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result {
        let number =
            || value.parse().map_err(|_| violation!(InvalidValue, "{name}={value} is not a whole number"));
        match name {
            "GPU_SIM_DEVICES" if value == "none" => self.devices.clear(),
            "GPU_SIM_DEVICES" => {
                let devices: Vec<_> = value.split(',').map(model).collect::<Result<_>>()?;
                require!(
                    devices.len() <= MAX_DEVICES,
                    InvalidValue,
                    "{name} names more than {MAX_DEVICES} devices"
                );
                self.devices = devices;
            }
            "GPU_SIM_MEMORY" => self.memory = number()?,
            "GPU_SIM_FAIL_LAUNCH" => self.fail_launch = number()?,
            "GPU_SIM_DRIVER_VERSION" => self.driver_version = number()?,
            "GPU_SIM_WATCHDOG" => self.watchdog = number()?,
            "GPU_SIM_MULTIPROCESSORS" => self.multiprocessors = number()?,
            "GPU_SIM_ORDER" => {
                require!(
                    matches!(value, "forward" | "reverse"),
                    InvalidValue,
                    "{name} is forward or reverse"
                );
                self.is_reversed = value == "reverse";
            }
            "GPU_SIM_ESTIMATE" => {
                self.estimates = match value {
                    "none" => Estimates::None,
                    "total" => Estimates::Total,
                    "launches" => Estimates::Launches,
                    _ => return Err(violation!(InvalidValue, "{name} is none, total or launches")),
                }
            }
            _ => return Err(violation!(InvalidValue, "unknown setting {name}")),
        }
        Ok(())
    }

    pub fn model(&self, device: usize) -> Option<Model> {
        let model = *self.devices.get(device)?;
        let multiprocessors =
            if self.multiprocessors == 0 { model.multiprocessors } else { self.multiprocessors as u32 };
        Some(Model { multiprocessors, ..model })
    }

    /// The newest PTX version that the driver reads, times ten.
    pub fn newest_ptx(&self) -> usize {
        let (major, minor) = (self.driver_version / 1000, self.driver_version % 1000 / 10);
        // CUDA 12.6 brought no new PTX version.
        major.saturating_sub(4) * 10 + minor - usize::from(major == 12 && minor >= 6)
    }
}

fn model(name: &str) -> Result<Model> {
    let found = MODELS.into_iter().find(|model| model.name.eq_ignore_ascii_case(name));
    let known = MODELS.map(|model| model.name).join(", ");
    found.ok_or_else(|| violation!(InvalidValue, "unknown device `{name}`: choose from {known}"))
}
