//! Library handles, workspaces and block sizes. The solver needs none of them, but callers expect them.

use std::collections::BTreeSet;
use std::ffi::{c_char, c_void};
use std::sync::Mutex;

use super::problem::block_shape;
use super::status::*;
use crate::handle::{Handle, Registry, lock};
use crate::pointer::Out;

/// Any size works; these are offered to callers that pick from a list.
const LISTED_SIZES: [[i32; 2]; 18] = [
    [4, 4],
    [4, 5],
    [4, 8],
    [4, 32],
    [8, 8],
    [8, 9],
    [8, 10],
    [8, 32],
    [8, 64],
    [9, 9],
    [16, 16],
    [16, 32],
    [16, 64],
    [18, 18],
    [25, 25],
    [32, 32],
    [32, 64],
    [64, 64],
];

pub static LIBRARIES: Registry<Library> = Registry::new();

static WORKSPACES: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());

/// The stream is only kept: every array is on the host, and every call has finished when it returns.
pub struct Library {
    stream: Stream,
}

/// A `cudaStream_t`, which callers define as a pointer or as a 64-bit integer.
pub type Stream = usize;

/// Creating a handle over one that is not null would leak it.
pub fn require_null<T>(name: &str, handle: Out<Handle<T>>) -> Result {
    if handle.read(name)?.is_null() {
        return Ok(());
    }
    Err(Fault::new(TFQMRGPU_POINTER_INVALID, format!("{name}: must be null on entry")))
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuCreateHandle(handle: Out<Handle<Library>>) -> i32 {
    guard(|| {
        require_null("handle", handle)?;
        Ok(handle.write("handle", LIBRARIES.insert(Library { stream: 0 }))?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuDestroyHandle(handle: Handle<Library>) -> i32 {
    guard(|| Ok(LIBRARIES.remove("handle", handle)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuSetStream(handle: Handle<Library>, stream: Stream) -> i32 {
    guard(|| {
        lock(&*LIBRARIES.find("handle", handle)?).stream = stream;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuGetStream(handle: Handle<Library>, stream: Out<Stream>) -> i32 {
    guard(|| Ok(stream.write("stream", lock(&*LIBRARIES.find("handle", handle)?).stream)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuCreateWorkspace(buffer: Out<*mut c_void>, bytes: usize, _kind: c_char) -> i32 {
    guard(|| {
        buffer.write("buffer", std::ptr::null_mut())?;
        // SAFETY: any size may be asked for.
        let memory = unsafe { libc::malloc(bytes.max(1)) };
        if memory.is_null() {
            return Err(Fault::new(
                TFQMRGPU_STATUS_ALLOCATION_FAILED,
                format!("a workspace of {bytes} bytes"),
            ));
        }
        lock(&WORKSPACES).insert(memory as usize);
        Ok(buffer.write("buffer", memory)?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuDestroyWorkspace(buffer: *mut c_void) -> i32 {
    guard(|| {
        if !buffer.is_null() && !lock(&WORKSPACES).remove(&(buffer as usize)) {
            return Err(Fault::new(
                TFQMRGPU_POINTER_INVALID,
                "buffer: is no workspace of tfqmrgpuCreateWorkspace",
            ));
        }
        // SAFETY: it is null, or came from `malloc` and has just left the list.
        unsafe { libc::free(buffer) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn tfqmrgpu_bsrsv_allowedBlockSizes(number: Out<i32>, pairs: Out<i32>, length: i32) -> i32 {
    guard(|| {
        let sizes = LISTED_SIZES.as_flattened();
        let fitting = sizes.len().min(length.max(0) as usize / 2 * 2);
        number.write("number", LISTED_SIZES.len() as i32)?;
        // SAFETY: the header asks for room for `length` values.
        unsafe { pairs.write_all("pairs", &sizes[..fitting]) }?;
        if fitting < sizes.len() {
            return Err(Fault::misuse(format!("pairs: has length {length}, but needs {}", sizes.len())));
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn tfqmrgpu_bsrsv_blockSizeMissing(n: i32, m: i32) -> i32 {
    guard(|| block_shape(n, m).map(drop))
}
