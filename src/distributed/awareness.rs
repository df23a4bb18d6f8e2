//! Whether an MPI library takes addresses in GPU memory. One that does not crashes on them, so doubt means no.

use std::ffi::{CStr, c_char, c_int};

use crate::{Error, Result};

const VARIABLE: &str = "BSRSOLVE_CUDA_AWARE_MPI";
/// The largest `MPI_MAX_LIBRARY_VERSION_STRING`, which is MPICH's.
const VERSION_BYTES: usize = 8192;
/// MPICH's `MPIX_GPU_SUPPORT_CUDA`.
const CUDA: c_int = 0;

/// What the user says, if anything.
pub(super) fn setting() -> Result<Option<bool>> {
    match &*std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy() {
        "" => Ok(None),
        "0" => Ok(Some(false)),
        "1" => Ok(Some(true)),
        other => Err(Error::invalid(VARIABLE, format!("is {other:?}, but must be 0 or 1"))),
    }
}

/// What the library says, which must be running. `file` is a loaded one that links it, or empty.
pub(super) fn ask(file: &CStr) -> bool {
    type Version = unsafe extern "C" fn(*mut c_char, *mut c_int) -> c_int;
    type OfKind = unsafe extern "C" fn(c_int, *mut c_int) -> c_int;
    type OfCuda = unsafe extern "C" fn() -> c_int;
    let (mut text, mut answer) = (vec![0u8; VERSION_BYTES], 0);
    // SAFETY: the functions of these names have these types, and the text has room.
    unsafe {
        if let Some(version) = symbol::<Version>(file, c"MPI_Get_library_version") {
            version(text.as_mut_ptr().cast(), &mut 0);
        }
        let version = String::from_utf8_lossy(&text);
        if version.contains("CRAY MPICH") && std::env::var_os("MPICH_GPU_SUPPORT_ENABLED") != Some("1".into())
        {
            return false;
        }
        // MPICH has `MPIX_Query_cuda_support` too, but before version 4 that may abort.
        if let Some(query) = symbol::<OfKind>(file, c"MPIX_GPU_query_support") {
            return query(CUDA, &mut answer) == 0 && answer != 0;
        }
        // Before version 5, Open MPI only tells how it was built, not whether the transport in use can.
        let major = version.strip_prefix("Open MPI v").and_then(|rest| rest.split('.').next()?.parse().ok());
        major >= Some(5u32)
            && symbol::<OfCuda>(file, c"MPIX_Query_cuda_support").is_some_and(|query| query() != 0)
    }
}

/// # Safety
/// `F` must be the pointer type of the function of this name.
#[cfg(target_os = "linux")]
unsafe fn symbol<F>(file: &CStr, name: &CStr) -> Option<F> {
    // SAFETY: the strings end in NUL, nothing is loaded, and what was loaded stays so.
    unsafe {
        let mut address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        let handle = libc::dlopen(file.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if !handle.is_null() {
            address = if address.is_null() { libc::dlsym(handle, name.as_ptr()) } else { address };
            libc::dlclose(handle);
        }
        (!address.is_null()).then(|| std::mem::transmute_copy(&address))
    }
}

#[cfg(not(target_os = "linux"))]
unsafe fn symbol<F>(_file: &CStr, _name: &CStr) -> Option<F> {
    None
}
