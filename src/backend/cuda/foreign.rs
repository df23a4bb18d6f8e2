//! For bindings that take and return other libraries' GPU arrays.

pub use super::context::Allocation;
use super::context::{Context, Kind, Pointer};
use super::driver::{self, check};
pub use super::nvrtc::search_packages;
use super::{api, pool};
use crate::{Error, Result};

/// The default stream that takes turns with all blocking ones.
const LEGACY_STREAM: usize = 1;

/// The GPU that an address belongs to.
pub fn ordinal_of(address: usize) -> Result<usize> {
    driver::start()?;
    Pointer::at(address).map(|pointer| pointer.ordinal).ok_or_else(|| not_on_gpu(address))
}

pub(super) fn not_on_gpu(address: usize) -> Error {
    Error::invalid(
        "array",
        format!("is said to be in GPU memory, but CUDA does not know its address {address:#x}"),
    )
}

/// Waits for a stream of the GPU's primary context, or with 0 for all of them.
pub fn wait_for(ordinal: usize, stream: usize) -> Result<()> {
    let _entered = Context::of(ordinal)?.enter()?;
    // SAFETY: the caller vouches for the handle.
    let status =
        unsafe { if stream == 0 { api::cuCtxSynchronize() } else { api::cuStreamSynchronize(stream) } };
    check(status, "wait for the GPU")
}

/// Fills `to` from GPU memory.
pub fn download(ordinal: usize, address: usize, to: &mut [u8]) -> Result<()> {
    if to.is_empty() {
        return Ok(());
    }
    let _entered = Context::of(ordinal)?.enter()?;
    // SAFETY: the slice has room, and the driver checks the source.
    let status =
        unsafe { api::cuMemcpyDtoHAsync_v2(to.as_mut_ptr().cast(), address as u64, to.len(), LEGACY_STREAM) };
    check(status, "copy from the GPU").and_then(|()| wait_for(ordinal, LEGACY_STREAM))
}

/// Zeroed GPU memory that any stream may use at once.
pub fn allocate(ordinal: usize, bytes: usize) -> Result<Allocation> {
    let context = Context::of(ordinal)?;
    let (_entered, allocation) = (context.enter()?, pool::allocate(context, bytes, Kind::Device)?);
    // SAFETY: the memory has just been allocated.
    let status = unsafe { api::cuMemsetD8Async(allocation.address() as u64, 0, bytes.max(1), LEGACY_STREAM) };
    check(status, "clear memory").and_then(|()| wait_for(ordinal, LEGACY_STREAM)).map(|()| allocation)
}
