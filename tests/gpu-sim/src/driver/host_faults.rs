//! Catches the host touching pinned or managed memory that the device may still be using.

use super::{INSIDE_DRIVER, enter};
use crate::memory::Kind;
use std::sync::OnceLock;

static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

pub fn install() {
    // SAFETY: zeros are a valid `sigaction`, and the handler has the signature that `SA_SIGINFO` needs.
    PREVIOUS.get_or_init(|| unsafe {
        let [mut action, mut previous]: [libc::sigaction; 2] = std::mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(libc::SIGSEGV, &action, &mut previous);
        previous
    });
}

extern "C" fn handle(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the system passes a valid description of the fault.
    let address = unsafe { (*info).si_addr() } as u64;
    let mut ours = false;
    if !INSIDE_DRIVER.get() {
        enter("host code", &mut |driver| {
            let Some(index) = driver.memory.find(address) else { return Ok(()) };
            let allocation = &driver.memory.allocations[index];
            ours = allocation.kind != Kind::Device;
            crate::error::require!(ours, IllegalAddress, "host access to device memory at {address:#x}");
            allocation.host_fault(address)
        });
    }
    if !ours {
        // SAFETY: restores what `install` replaced; the access then faults again, into that handler.
        unsafe { libc::sigaction(signal, PREVIOUS.wait(), std::ptr::null_mut()) };
    }
}
