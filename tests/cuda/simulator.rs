//! The GPU simulator's counters and settings, for any test binary:
//!
//! ```ignore
//! #[path = "../cuda/simulator.rs"]
//! mod simulator;
//!
//! simulator::alone(&[("GPU_SIM_DEVICES", "V100")], || {
//!     let (solution, counts) = simulator::count(|| solver.solve(&b, None).unwrap());
//!     assert!(counts.total("host_synchronisations") <= 2 * solution.iterations + 6);
//! });
//! ```
//!
//! The counters are listed in docs/gpu-simulator.md.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::ffi::{CStr, CString, c_char};
use std::io::Write;
use std::process::Command;
use std::sync::OnceLock;

use libloading::Library;
use serde_json::Value;

/// Set in the process that `alone` starts.
const CHILD: &str = "BSRSOLVE_TEST_ALONE";

/// Whether this process runs under `tests/gpu-sim/run`.
pub fn is_present() -> bool {
    std::env::var_os("GPU_SIM_VIOLATIONS").is_some()
}

/// Runs the test's body with these environment variables in a process of its own, since counters and
/// settings belong to a process. Without the simulator it says that the test was skipped.
/// A test calls this once, on its own thread.
pub fn alone(environment: &[(&str, &str)], body: impl FnOnce()) {
    let thread = std::thread::current();
    let test = thread.name().expect("a test's thread has its name");
    if std::env::var_os(CHILD).is_some() {
        return body();
    }
    if !is_present() {
        // Written past the harness, which hides what a passing test prints.
        let notice = format!("skipped: {test} needs tests/gpu-sim/run\n");
        return std::io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([test, "--exact", "--include-ignored", "--nocapture"]).env(CHILD, "1");
    let output = child.envs(environment.iter().copied()).output().unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && out.contains(" 1 passed"), "{}\n{out}{errors}", output.status);
    if errors.starts_with("skipped: ") {
        return std::io::stderr().write_all(errors.as_bytes()).unwrap();
    }
    eprint!("{errors}");
}

pub fn library() -> &'static Library {
    static LIBRARY: OnceLock<Library> = OnceLock::new();
    assert!(std::env::var_os(CHILD).is_some(), "the simulator's state is for tests inside `alone`");
    // SAFETY: the simulator runs no code when it is loaded.
    LIBRARY.get_or_init(|| unsafe { Library::new("libcuda.so.1") }.unwrap())
}

/// Changes a setting, such as `GPU_SIM_FAIL_LAUNCH`.
pub fn set(variable: &str, value: &str) {
    type Set = unsafe extern "C" fn(*const c_char, *const c_char) -> u32;
    let [variable, value] = [variable, value].map(|text| CString::new(text).unwrap());
    // SAFETY: the function has this type, and the strings outlive the call.
    let status = unsafe { library().get::<Set>(b"gpu_sim_set").unwrap()(variable.as_ptr(), value.as_ptr()) };
    assert_eq!(status, 0);
}

/// What the driver and the kernels have done.
#[derive(Debug)]
pub struct Counts(Value);

impl Counts {
    pub fn total(&self, counter: &str) -> usize {
        self.0["total"][counter].as_u64().unwrap_or_else(|| panic!("no counter is called {counter}")) as usize
    }

    /// Summed over the kernels whose names start with `prefix`, such as `product` or `fused`.
    pub fn of(&self, prefix: &str, counter: &str) -> usize {
        let kernels = self.0["kernels"].as_object().unwrap().iter();
        let chosen = kernels.filter(|(name, _)| name.starts_with(prefix));
        chosen.map(|(_, counts)| counts[counter].as_u64().unwrap() as usize).sum()
    }
}

/// Sets the counters to zero.
pub fn reset() {
    // SAFETY: the function has this type.
    let status =
        unsafe { library().get::<unsafe extern "C" fn() -> u32>(b"gpu_sim_reset_counters").unwrap()() };
    assert_eq!(status, 0);
}

/// The counts since the last `reset`.
pub fn counts() -> Counts {
    type Read = unsafe extern "C" fn(*mut u8, usize) -> u32;
    let mut text = vec![0; 1 << 16];
    // SAFETY: the function has this type, and the buffer this size.
    let status =
        unsafe { library().get::<Read>(b"gpu_sim_counters").unwrap()(text.as_mut_ptr(), text.len()) };
    assert_eq!(status, 0);
    Counts(serde_json::from_slice(CStr::from_bytes_until_nul(&text).unwrap().to_bytes()).unwrap())
}

pub fn count<T>(work: impl FnOnce() -> T) -> (T, Counts) {
    reset();
    (work(), counts())
}
