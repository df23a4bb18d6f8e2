//! The part of NVIDIA's driver API that is used, as `cuda.h` declares it, loaded at run time.
#![allow(non_snake_case, clippy::too_many_arguments, reason = "the functions are NVIDIA's")]

use std::ffi::{c_char, c_int, c_uint, c_void};
use std::sync::OnceLock;

use libloading::Library;

/// The versioned name comes first: the bare one is often a toolkit's stub, which is only for linking.
const LIBRARIES: [&str; 3] = ["libcuda.so.1", "libcuda.so", "nvcuda.dll"];

/// A `CUresult`. It is no enum, since every release of the driver brings new codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct Code(pub u32);

impl Code {
    pub const SUCCESS: Self = Self(0);
    pub const OUT_OF_MEMORY: Self = Self(2);
    pub const NOT_INITIALIZED: Self = Self(3);
    pub const STUB_LIBRARY: Self = Self(34);
    pub const INVALID_IMAGE: Self = Self(200);
    pub const NO_BINARY_FOR_GPU: Self = Self(209);
    pub const UNSUPPORTED_PTX_VERSION: Self = Self(222);
    pub const INVALID_SOURCE: Self = Self(300);
    pub const ILLEGAL_ADDRESS: Self = Self(700);
    pub const LAUNCH_TIMEOUT: Self = Self(702);
    pub const MISALIGNED_ADDRESS: Self = Self(716);
    pub const LAUNCH_FAILED: Self = Self(719);
    pub const NOT_SUPPORTED: Self = Self(801);
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub(super) enum DeviceAttribute {
    ClockKilohertz = 13,
    Multiprocessors = 16,
    MemoryClockKilohertz = 36,
    MemoryBusBits = 37,
    Major = 75,
    Minor = 76,
    SingleToDoubleRatio = 87,
}

#[derive(Clone, Copy)]
#[repr(u32)]
pub(super) enum PointerAttribute {
    MemoryType = 2,
    IsManaged = 8,
    DeviceOrdinal = 9,
}

/// A context, stream, module or function.
type Handle = usize;

static LOADED: OnceLock<Functions> = OnceLock::new();

macro_rules! functions {
    ($(fn $name:ident($($argument:ident: $type:ty),*);)+) => {
        struct Functions {
            $($name: unsafe extern "C" fn($($type),*) -> Code,)+
        }

        impl Functions {
            /// Fails with the name of one that is missing.
            unsafe fn of(library: &Library) -> Result<Self, &'static str> {
                // SAFETY: the caller promises a driver, whose functions have these types.
                unsafe {
                    Ok(Self { $($name: *library.get(stringify!($name)).map_err(|_| stringify!($name))?,)+ })
                }
            }
        }

        $(pub(super) unsafe fn $name($($argument: $type),*) -> Code {
            // SAFETY: the caller keeps the rules of this function.
            LOADED.get().map_or(Code::NOT_INITIALIZED, |loaded| unsafe { (loaded.$name)($($argument),*) })
        })+
    };
}

functions! {
    fn cuCtxPopCurrent_v2(context: *mut Handle);
    fn cuCtxPushCurrent_v2(context: Handle);
    fn cuCtxSynchronize();
    fn cuDeviceGet(device: *mut c_int, ordinal: c_int);
    fn cuDeviceGetAttribute(value: *mut c_int, which: DeviceAttribute, device: c_int);
    fn cuDeviceGetCount(count: *mut c_int);
    fn cuDeviceGetName(name: *mut c_char, capacity: c_int, device: c_int);
    fn cuDevicePrimaryCtxRetain(context: *mut Handle, device: c_int);
    fn cuDeviceTotalMem_v2(bytes: *mut usize, device: c_int);
    fn cuDriverGetVersion(version: *mut c_int);
    fn cuGetErrorName(code: Code, name: *mut *const c_char);
    fn cuGetErrorString(code: Code, text: *mut *const c_char);
    fn cuInit(flags: c_uint);
    fn cuLaunchKernel(
        function: Handle, grid_x: c_uint, grid_y: c_uint, grid_z: c_uint, block_x: c_uint, block_y: c_uint,
        block_z: c_uint, shared_bytes: c_uint, stream: Handle, arguments: *mut *mut c_void, extra: *mut *mut c_void
    );
    fn cuMemAlloc_v2(address: *mut u64, bytes: usize);
    fn cuMemFree_v2(address: u64);
    fn cuMemFreeHost(address: *mut c_void);
    fn cuMemGetInfo_v2(free: *mut usize, total: *mut usize);
    fn cuMemHostAlloc(address: *mut *mut c_void, bytes: usize, flags: c_uint);
    fn cuMemcpyDtoDAsync_v2(to: u64, from: u64, bytes: usize, stream: Handle);
    fn cuMemcpyDtoHAsync_v2(to: *mut c_void, from: u64, bytes: usize, stream: Handle);
    fn cuMemcpyHtoDAsync_v2(to: u64, from: *const c_void, bytes: usize, stream: Handle);
    fn cuMemsetD8Async(address: u64, value: u8, bytes: usize, stream: Handle);
    fn cuModuleGetFunction(function: *mut Handle, module: Handle, name: *const c_char);
    fn cuModuleLoadData(module: *mut Handle, image: *const c_void);
    fn cuPointerGetAttribute(value: *mut c_void, which: PointerAttribute, address: u64);
    fn cuStreamCreate(stream: *mut Handle, flags: c_uint);
    fn cuStreamDestroy_v2(stream: Handle);
    fn cuStreamGetCtx(stream: Handle, context: *mut Handle);
    fn cuStreamSynchronize(stream: Handle);
}

/// Finds the driver and its functions, which then stay loaded.
pub(super) fn load() -> Result<(), String> {
    // SAFETY: a library of this name is NVIDIA's driver.
    let library = LIBRARIES.iter().find_map(|name| unsafe { Library::new(*name) }.ok());
    let library =
        std::mem::ManuallyDrop::new(library.ok_or("no NVIDIA driver: libcuda.so.1 cannot be loaded")?);
    // SAFETY: as above.
    let functions = unsafe { Functions::of(&library) }
        .map_err(|name| format!("the NVIDIA driver is too old: it has no {name}"))?;
    LOADED.get_or_init(|| functions);
    Ok(())
}
