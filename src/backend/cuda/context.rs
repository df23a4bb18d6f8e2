//! A GPU's primary context, which the CUDA runtime and other libraries use too, and its memory.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::sync::Mutex;

use super::api::{self, Code, PointerAttribute};
use super::driver::{self, Properties, ask, check};
use crate::sync::lock;
use crate::{Error, Result, memory};

/// `CU_MEMORYTYPE_DEVICE`
const DEVICE_MEMORY: u32 = 2;
/// `CU_MEMHOSTALLOC_DEVICEMAP`
const MAPPED: u32 = 2;

/// Retained for the life of the process, since making one takes longer than many a solve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Context {
    pub ordinal: usize,
    handle: usize,
}

/// Keeps a context current on this thread, and then puts the caller's own back.
pub(super) struct Entered(PhantomData<*const ()>);

impl Context {
    pub fn of(ordinal: usize) -> Result<Self> {
        static RETAINED: Mutex<Vec<Context>> = Mutex::new(Vec::new());
        driver::start()?;
        let mut retained = lock(&RETAINED);
        if let Some(&context) = retained.iter().find(|context| context.ordinal == ordinal) {
            return Ok(context);
        }
        let device = Properties::of(ordinal)?.device;
        // SAFETY: the pointer is to a local.
        let handle: usize =
            ask("make a context", |handle| unsafe { api::cuDevicePrimaryCtxRetain(handle, device) })?;
        let context = Self { ordinal, handle };
        retained.push(context);
        Ok(context)
    }

    /// Fails in a forked child, which must not touch its parent's driver.
    pub fn enter(self) -> Result<Entered> {
        driver::start()?;
        // SAFETY: the context is never released.
        check(unsafe { api::cuCtxPushCurrent_v2(self.handle) }, "enter its context")?;
        Ok(Entered(PhantomData))
    }

    /// Checks a stream that the caller gave.
    pub fn require_stream(self, stream: usize) -> Result<()> {
        let _entered = self.enter()?;
        // SAFETY: the caller vouches for the handle, and the pointer is to a local.
        let owner: usize =
            ask("use the given stream", |owner| unsafe { api::cuStreamGetCtx(stream, owner) })?;
        if owner == self.handle {
            return Ok(());
        }
        Err(Error::invalid(
            "stream",
            format!("does not belong to the primary context of GPU {}", self.ordinal),
        ))
    }

    /// Waits for the work of all streams. The context must be current.
    pub fn synchronise(self) -> Result<()> {
        // SAFETY: it takes no pointer.
        check(unsafe { api::cuCtxSynchronize() }, "wait for the GPU")
    }

    pub fn free_bytes(self) -> Result<usize> {
        let (_entered, mut total) = (self.enter()?, 0);
        // SAFETY: the pointers are to locals.
        ask("tell the free memory", |free| unsafe { api::cuMemGetInfo_v2(free, &mut total) })
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        // SAFETY: `enter` has pushed a context on this thread.
        unsafe { api::cuCtxPopCurrent_v2(&mut 0) };
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Device,
    /// Host memory that kernels reach at the same address, and that copies need not stage.
    Pinned,
}

/// Memory with any content, freed on drop.
pub struct Allocation {
    address: usize,
    bytes: usize,
    kind: Kind,
    pub(super) context: Context,
}

impl Allocation {
    pub(super) fn new(context: Context, bytes: usize, kind: Kind) -> Result<Self> {
        let (_entered, mut device, mut host) = (context.enter()?, 0, std::ptr::null_mut());
        // SAFETY: the pointers are to locals. The driver refuses an empty allocation.
        let status = unsafe {
            match kind {
                Kind::Device => api::cuMemAlloc_v2(&mut device, bytes.max(1)),
                Kind::Pinned => api::cuMemHostAlloc(&mut host, bytes.max(1), MAPPED),
            }
        };
        if status == Code::OUT_OF_MEMORY && kind == Kind::Device {
            let [wanted, free] = [bytes, context.free_bytes()?].map(memory::describe);
            return Err(Error::OutOfMemory(format!(
                "{wanted} are needed on GPU {}, which has {free} free",
                context.ordinal
            )));
        }
        check(status, format_args!("allocate {bytes} bytes"))?;
        Ok(Self {
            address: if kind == Kind::Device { device as usize } else { host as usize },
            bytes,
            kind,
            context,
        })
    }

    /// Where it starts.
    pub fn address(&self) -> usize {
        self.address
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        let Ok(_entered) = self.context.enter() else { return };
        // The driver need not wait for work that uses the memory. If waiting fails, no work runs any more.
        let _ = self.context.synchronise();
        // SAFETY: the memory is ours, and idle.
        unsafe {
            match self.kind {
                Kind::Device => api::cuMemFree_v2(self.address as u64),
                Kind::Pinned => api::cuMemFreeHost(self.address as *mut c_void),
            }
        };
    }
}

/// What the driver knows of an address.
pub(super) struct Pointer {
    pub ordinal: usize,
    /// Whether every GPU can reach it, as pinned and managed memory.
    pub shared: bool,
}

impl Pointer {
    /// `None` for ordinary host memory. The driver must have been started.
    pub fn at(address: usize) -> Option<Self> {
        let attribute = |which| {
            let mut value = 0u64;
            // SAFETY: each of these attributes fits the local.
            let status =
                unsafe { api::cuPointerGetAttribute((&raw mut value).cast(), which, address as u64) };
            (status == Code::SUCCESS).then_some(value as u32)
        };
        let shared = attribute(PointerAttribute::MemoryType)? != DEVICE_MEMORY
            || attribute(PointerAttribute::IsManaged)? != 0;
        Some(Self { ordinal: attribute(PointerAttribute::DeviceOrdinal)? as usize, shared })
    }
}
