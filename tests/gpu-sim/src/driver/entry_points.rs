//! `cuGetProcAddress`, through which the CUDA runtime and NVIDIA's Python bindings reach every function.

use super::{Out, Text, api};
use crate::error::{Code, Error, Result};
use std::ffi::CString;

/// Values of `CUdriverProcAddressQueryResult`.
const FOUND: u32 = 0;
const NOT_FOUND: u32 = 1;
const PER_THREAD_DEFAULT_STREAM: u64 = 2;

/// The CUDA version from which a name means its `_v2`, where that is not 3.2.
const SECOND_VERSIONS: [(&str, usize); 11] = [
    ("cuCtxGetDevice", 13000),
    ("cuCtxPopCurrent", 4000),
    ("cuCtxPushCurrent", 4000),
    ("cuCtxSynchronize", 13000),
    ("cuDeviceGetUuid", 11040),
    ("cuDevicePrimaryCtxRelease", 11000),
    ("cuEventDestroy", 4000),
    ("cuEventElapsedTime", 12080),
    ("cuGetProcAddress", 12000),
    ("cuStreamDestroy", 4000),
    ("cuStreamGetCtx", 12050),
];

/// The address of one of this library's own driver functions, or 0.
fn exported(name: &str) -> usize {
    let Some(name) = CString::new(name).ok().filter(|name| name.as_bytes().starts_with(b"cu")) else {
        return 0;
    };
    // SAFETY: the address is in this library, which is loaded, and `dladdr` fills the local.
    unsafe {
        let mut own: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(exported as *const libc::c_void, &mut own);
        libc::dlsym(libc::dlopen(own.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD), name.as_ptr()) as usize
    }
}

fn look_up(name: &str, version: usize, flags: u64, driver_version: usize) -> Result<usize> {
    if version > driver_version {
        return Err(Error::Refused(Code::InvalidValue));
    }
    if flags & PER_THREAD_DEFAULT_STREAM != 0 {
        return Err(Error::Refused(Code::NotSupported));
    }
    let second = exported(&format!("{name}_v2"));
    let listed = SECOND_VERSIONS.iter().find(|(known, _)| *known == name).map(|&(_, since)| since);
    let since = listed.unwrap_or(if second == 0 { usize::MAX } else { 3020 });
    Ok(if version >= since { second } else { exported(name) })
}

api! {
    fn cuGetProcAddress(driver, name: Text, function: Out<usize>, version: u32, flags: u64) {
        let address = look_up(&name.get()?, version as usize, flags, driver.settings.driver_version)?;
        function.put(address)?;
        if address == 0 {
            return Err(Error::Refused(Code::NotFound));
        }
    }

    fn cuGetProcAddress_v2(driver, name: Text, function: Out<usize>, version: u32, flags: u64, status: Out<u32>) {
        function.put(0)?;
        let address = look_up(&name.get()?, version as usize, flags, driver.settings.driver_version)?;
        function.put(address)?;
        if !status.0.is_null() {
            status.put(if address == 0 { NOT_FOUND } else { FOUND })?;
        }
    }
}
