//! What every call from a foreign program is wrapped in.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::status::{BSRSOLVE_ERROR_INTERNAL, Failure};

/// Room for any platform's `fenv_t`.
#[derive(Default)]
#[repr(C, align(16))]
struct FloatingPointEnvironment([u64; 16]);

unsafe extern "C" {
    fn feholdexcept(saved: &mut FloatingPointEnvironment) -> c_int;
    fn fesetenv(saved: &FloatingPointEnvironment) -> c_int;
}

/// The standard library never frees its record of a C program's main thread, and points only into the
/// middle of it, which valgrind reports as a leak. A pointer to its start shows that it is in use.
#[cfg(target_os = "linux")]
fn hold_main_thread() {
    static MAIN: std::sync::OnceLock<std::thread::Thread> = std::sync::OnceLock::new();
    // SAFETY: the system call takes no arguments and cannot fail.
    if MAIN.get().is_none() && unsafe { libc::syscall(libc::SYS_gettid) } as u32 == std::process::id() {
        MAIN.get_or_init(std::thread::current);
    }
}

/// Runs `work`, and turns a panic into an error. The caller's floating-point traps are off meanwhile, since
/// the solver finds a breakdown by its infinities and NaNs.
pub fn contain<E: From<Failure>>(work: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
    #[cfg(target_os = "linux")]
    hold_main_thread();
    let mut callers = FloatingPointEnvironment::default();
    // SAFETY: there is room for the environment, and Rust assumes that traps are off.
    let saved = unsafe { feholdexcept(&mut callers) } == 0;
    let outcome = catch_unwind(AssertUnwindSafe(work));
    if saved {
        // SAFETY: this is the environment that the call began in.
        unsafe { fesetenv(&callers) };
    }
    outcome.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        let message = format!("internal error: {}", text.unwrap_or("unknown"));
        Err(Failure::new(BSRSOLVE_ERROR_INTERNAL, message).into())
    })
}
