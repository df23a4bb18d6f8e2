//! NVIDIA's driver: starting it, its errors, and what it tells of the devices.

use std::ffi::{CStr, c_char, c_int};
use std::sync::OnceLock;

use super::api::{self, Code, DeviceAttribute};
use crate::{Error, Result};

/// Compute capability times ten. Older GPUs cannot schedule the lanes of a warp independently.
const OLDEST_ARCHITECTURE: u32 = 70;

/// The process that initialised the driver, or why none could.
static STARTED: OnceLock<Result<u32, String>> = OnceLock::new();

/// Loads and initialises the driver, once.
pub(super) fn start() -> Result<()> {
    match STARTED.get_or_init(|| load().map(|()| std::process::id())) {
        Ok(process) if *process == std::process::id() => Ok(()),
        Ok(_) => Err(Error::Device(
            "CUDA cannot be used in a process forked after its first use: spawn the process instead".into(),
        )),
        Err(reason) => Err(Error::Device(reason.clone())),
    }
}

fn load() -> Result<(), String> {
    api::load()?;
    // SAFETY: it takes no pointer.
    match unsafe { api::cuInit(0) } {
        Code::SUCCESS => Ok(()),
        Code::STUB_LIBRARY => Err("no NVIDIA driver: the libcuda that was found is a CUDA toolkit's stub. \
                                   Install the driver, or take the folder `stubs` off the library path"
            .into()),
        status => Err(format!("the NVIDIA driver finds no usable GPU: {}", explain(status))),
    }
}

/// The driver's words for a status.
pub(super) fn explain(status: Code) -> String {
    let [name, text] = [api::cuGetErrorName, api::cuGetErrorString].map(|describe| {
        let mut text = std::ptr::null();
        // SAFETY: the driver leaves null or a string that lives for ever.
        unsafe {
            describe(status, &mut text);
            (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy())
        }
    });
    name.zip(text)
        .map_or_else(|| format!("CUDA error {}", status.0), |(name, text)| format!("{text} ({name})"))
}

/// `action` completes "cannot ...".
pub(super) fn check(status: Code, action: impl std::fmt::Display) -> Result<()> {
    match status {
        Code::SUCCESS => Ok(()),
        Code::OUT_OF_MEMORY => Err(Error::OutOfMemory(format!("CUDA cannot {action}"))),
        // The driver reports these at whichever call comes next.
        Code::LAUNCH_FAILED | Code::LAUNCH_TIMEOUT | Code::ILLEGAL_ADDRESS | Code::MISALIGNED_ADDRESS => {
            Err(Error::Device(format!(
                "a kernel launch has failed, and this process cannot use the GPU again: {}",
                explain(status)
            )))
        }
        _ => Err(Error::Device(format!("CUDA cannot {action}: {}", explain(status)))),
    }
}

/// The result of a call that writes it through a pointer.
pub(super) fn ask<T: Default>(action: &str, call: impl FnOnce(&mut T) -> Code) -> Result<T> {
    let mut answer = T::default();
    check(call(&mut answer), action).map(|()| answer)
}

/// The newest CUDA that the driver supports, as major and minor version.
pub(crate) fn version() -> Result<(u32, u32)> {
    start()?;
    // SAFETY: the pointer is to a local.
    let version: c_int = ask("tell its version", |version| unsafe { api::cuDriverGetVersion(version) })?;
    Ok((version as u32 / 1000, version as u32 % 1000 / 10))
}

pub(crate) fn device_count() -> Result<usize> {
    start()?;
    // SAFETY: the pointer is to a local.
    ask("count the GPUs", |count| unsafe { api::cuDeviceGetCount(count) }).map(|count: c_int| count as usize)
}

/// What can be known of a GPU without making a context on it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Properties {
    pub ordinal: usize,
    pub(super) device: c_int,
    pub name: String,
    /// Compute capability times ten.
    pub architecture: u32,
    pub multiprocessors: usize,
    pub memory: usize,
    pub(super) hertz: u64,
    /// Of its memory, in bytes a second.
    pub(super) bandwidth: u64,
    /// How many times slower it is in double precision.
    pub(super) single_to_double: u32,
}

impl Properties {
    pub fn of(ordinal: usize) -> Result<Self> {
        const ACTION: &str = "describe the GPU";
        let count = device_count()?;
        if ordinal >= count {
            return Err(Error::Device(format!("there is no GPU {ordinal}: the driver sees {count}")));
        }
        let mut name = [0 as c_char; 256];
        // SAFETY: the pointers are to locals, and the name keeps its last NUL.
        unsafe {
            let device = ask(ACTION, |device| api::cuDeviceGet(device, ordinal as c_int))?;
            let attribute =
                |which| ask::<c_int>(ACTION, |value| api::cuDeviceGetAttribute(value, which, device));
            check(api::cuDeviceGetName(name.as_mut_ptr(), name.len() as c_int - 1, device), ACTION)?;
            let major = attribute(DeviceAttribute::Major)?;
            let minor = attribute(DeviceAttribute::Minor)?;
            // Only estimates rest on these, so a driver that does not tell them gets those of a modest card.
            let figure =
                |which, usual| attribute(which).ok().filter(|&value| value > 0).unwrap_or(usual) as u64;
            let memory_hertz = 1000 * figure(DeviceAttribute::MemoryClockKilohertz, 7_000_000);
            Ok(Self {
                hertz: 1000 * figure(DeviceAttribute::ClockKilohertz, 1_500_000),
                bandwidth: 2 * memory_hertz * figure(DeviceAttribute::MemoryBusBits, 256) / 8,
                single_to_double: figure(DeviceAttribute::SingleToDoubleRatio, 32) as u32,
                ordinal,
                device,
                name: CStr::from_ptr(name.as_ptr()).to_string_lossy().into(),
                architecture: (10 * major + minor) as u32,
                multiprocessors: attribute(DeviceAttribute::Multiprocessors)? as usize,
                memory: ask(ACTION, |bytes| api::cuDeviceTotalMem_v2(bytes, device))?,
            })
        }
    }

    /// Times measured on such a device say nothing about a GPU.
    pub fn is_simulated(&self) -> bool {
        self.name.contains("simulated")
    }

    /// Whether it has tensor cores for double precision that beat its FMAs.
    pub(super) fn has_fast_tensor_cores(&self) -> bool {
        self.architecture >= 80 && self.single_to_double <= 2
    }

    pub(super) fn require_supported(&self) -> Result<()> {
        if self.architecture >= OLDEST_ARCHITECTURE {
            return Ok(());
        }
        Err(Error::Device(format!("{self} is too old: the kernels need sm_{OLDEST_ARCHITECTURE} or later")))
    }
}

impl std::fmt::Display for Properties {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} (cuda:{}, sm_{})", self.name, self.ordinal, self.architecture)
    }
}
