//! Keeps the locale from NVRTC. Before 12.6.2 it leaves "C" behind, in which Python reads files as ASCII.

use std::ffi::{CStr, CString};

/// Puts back the locales of the process and of this thread when it is dropped.
pub(super) struct KeptLocale {
    process: Option<CString>,
    thread: libc::locale_t,
}

fn of_process() -> Option<CString> {
    // SAFETY: with a null pointer this only asks, and the answer is copied at once.
    unsafe {
        let name = libc::setlocale(libc::LC_ALL, std::ptr::null());
        (!name.is_null()).then(|| CStr::from_ptr(name).to_owned())
    }
}

impl KeptLocale {
    pub fn new() -> Self {
        // SAFETY: with a null pointer this only asks.
        Self { process: of_process(), thread: unsafe { libc::uselocale(std::ptr::null_mut()) } }
    }
}

impl Drop for KeptLocale {
    fn drop(&mut self) {
        // SAFETY: both were in use before. The process's is set only if NVRTC has just done the same.
        unsafe {
            libc::uselocale(self.thread);
            if let Some(name) = self.process.as_ref().filter(|_| self.process != of_process()) {
                libc::setlocale(libc::LC_ALL, name.as_ptr());
            }
        }
    }
}
