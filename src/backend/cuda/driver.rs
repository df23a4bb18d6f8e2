//! NVIDIA's driver: loading it without a panic, its errors, and what it tells of the devices.

use std::ffi::{CStr, c_char, c_int};
use std::sync::OnceLock;

use cudarc::driver::sys::{self, CUdevice_attribute, CUresult};

use crate::{Error, Result};

/// Exports the functions in use, and lists them: cudarc panics on one that a driver lacks.
macro_rules! functions {
    ($($name:ident),+ $(,)?) => {
        pub(super) use sys::{$($name),+};
        const FUNCTIONS: &[&str] = &[$(stringify!($name)),+];
    };
}

functions! {
    cuCtxPopCurrent_v2, cuCtxPushCurrent_v2, cuCtxSynchronize, cuDeviceGet, cuDeviceGetAttribute,
    cuDeviceGetCount, cuDeviceGetName, cuDevicePrimaryCtxRetain, cuDeviceTotalMem_v2, cuDriverGetVersion,
    cuGetErrorName, cuGetErrorString, cuInit, cuLaunchKernel, cuMemAlloc_v2, cuMemFree_v2, cuMemFreeHost,
    cuMemGetInfo_v2, cuMemHostAlloc, cuMemcpyDtoDAsync_v2, cuMemcpyDtoHAsync_v2, cuMemcpyHtoDAsync_v2,
    cuMemsetD8Async, cuModuleGetFunction, cuModuleLoadData, cuPointerGetAttribute, cuStreamCreate,
    cuStreamDestroy_v2, cuStreamGetCtx, cuStreamSynchronize,
}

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
    // SAFETY: this loads NVIDIA's driver, and only looks its functions up before calling them.
    unsafe {
        if !sys::is_culib_present() {
            return Err("no NVIDIA driver: libcuda.so.1 cannot be loaded".into());
        }
        let is_missing = |name: &&&str| sys::culib().get::<*const ()>(name.as_bytes()).is_err();
        if let Some(name) = FUNCTIONS.iter().find(is_missing) {
            return Err(format!("the NVIDIA driver is too old: it has no {name}"));
        }
        match cuInit(0) {
            CUresult::CUDA_SUCCESS => Ok(()),
            status => Err(format!("the NVIDIA driver finds no usable GPU: {}", explain(status))),
        }
    }
}

/// The driver's words for a status.
pub(super) fn explain(status: CUresult) -> String {
    let [name, text] = [cuGetErrorName, cuGetErrorString].map(|describe| {
        let mut text = std::ptr::null();
        // SAFETY: the driver leaves null or a string that lives for ever.
        unsafe {
            describe(status, &mut text);
            (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy())
        }
    });
    name.zip(text)
        .map_or_else(|| format!("CUDA error {}", status as u32), |(name, text)| format!("{text} ({name})"))
}

/// `action` completes "cannot ...".
pub(super) fn check(status: CUresult, action: impl std::fmt::Display) -> Result<()> {
    match status {
        CUresult::CUDA_SUCCESS => Ok(()),
        CUresult::CUDA_ERROR_OUT_OF_MEMORY => Err(Error::OutOfMemory(format!("CUDA cannot {action}"))),
        // The driver reports these at whichever call comes next.
        CUresult::CUDA_ERROR_LAUNCH_FAILED
        | CUresult::CUDA_ERROR_LAUNCH_TIMEOUT
        | CUresult::CUDA_ERROR_ILLEGAL_ADDRESS
        | CUresult::CUDA_ERROR_MISALIGNED_ADDRESS => Err(Error::Device(format!(
            "a kernel launch has failed, and this process cannot use the GPU again: {}",
            explain(status)
        ))),
        _ => Err(Error::Device(format!("CUDA cannot {action}: {}", explain(status)))),
    }
}

/// The result of a call that writes it through a pointer.
pub(super) fn ask<T: Default>(action: &str, call: impl FnOnce(&mut T) -> CUresult) -> Result<T> {
    let mut answer = T::default();
    check(call(&mut answer), action).map(|()| answer)
}

/// The newest CUDA that the driver supports, as major and minor version.
pub(crate) fn version() -> Result<(u32, u32)> {
    start()?;
    // SAFETY: the pointer is to a local.
    let version: c_int = ask("tell its version", |version| unsafe { cuDriverGetVersion(version) })?;
    Ok((version as u32 / 1000, version as u32 % 1000 / 10))
}

pub(crate) fn device_count() -> Result<usize> {
    start()?;
    // SAFETY: the pointer is to a local.
    ask("count the GPUs", |count| unsafe { cuDeviceGetCount(count) }).map(|count: c_int| count as usize)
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
            let device = ask(ACTION, |device| cuDeviceGet(device, ordinal as c_int))?;
            let attribute = |which| ask::<c_int>(ACTION, |value| cuDeviceGetAttribute(value, which, device));
            check(cuDeviceGetName(name.as_mut_ptr(), name.len() as c_int - 1, device), ACTION)?;
            let major = attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?;
            let minor = attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
            Ok(Self {
                ordinal,
                device,
                name: CStr::from_ptr(name.as_ptr()).to_string_lossy().into(),
                architecture: (10 * major + minor) as u32,
                multiprocessors: attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?
                    as usize,
                memory: ask(ACTION, |bytes| cuDeviceTotalMem_v2(bytes, device))?,
            })
        }
    }

    /// Times measured on such a device say nothing about a GPU.
    pub fn is_simulated(&self) -> bool {
        self.name.contains("simulated")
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
