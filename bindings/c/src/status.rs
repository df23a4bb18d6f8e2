//! Status codes, and the last error and warning of each thread.

use std::cell::RefCell;
use std::ffi::{CString, c_char};

use bsrsolve::{Error, Report, Status};

use crate::entry::contain;
use crate::pointer::In;

pub const BSRSOLVE_SUCCESS: i32 = 0;
pub const BSRSOLVE_ITERATION_LIMIT: i32 = 1;
pub const BSRSOLVE_STAGNATION: i32 = 2;
pub const BSRSOLVE_BREAKDOWN: i32 = 3;
pub const BSRSOLVE_SINGULAR: i32 = 4;
pub const BSRSOLVE_INTERRUPTED: i32 = 5;
pub const BSRSOLVE_ERROR_INVALID: i32 = -1;
pub const BSRSOLVE_ERROR_POINTER: i32 = -2;
pub const BSRSOLVE_ERROR_ORDER: i32 = -3;
pub const BSRSOLVE_ERROR_UNSUPPORTED: i32 = -4;
pub const BSRSOLVE_ERROR_MEMORY: i32 = -5;
pub const BSRSOLVE_ERROR_DEVICE: i32 = -6;
pub const BSRSOLVE_ERROR_CALLBACK: i32 = -7;
pub const BSRSOLVE_ERROR_INTERNAL: i32 = -8;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// Any status but success, with its explanation.
pub struct Failure {
    pub code: i32,
    pub message: String,
}

impl Failure {
    pub fn new(code: i32, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn invalid(argument: &str, reason: impl Into<String>) -> Self {
        Error::invalid(argument, reason).into()
    }

    /// Says that the faulty argument is a part of `whole`.
    pub fn within(self, whole: &str) -> Self {
        Self { message: format!("{whole}: {}", self.message), ..self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let code = match error {
            Error::Unsupported(_) => BSRSOLVE_ERROR_UNSUPPORTED,
            Error::OutOfMemory(_) => BSRSOLVE_ERROR_MEMORY,
            Error::Device(_) => BSRSOLVE_ERROR_DEVICE,
            Error::Callback(_) => BSRSOLVE_ERROR_CALLBACK,
            _ => BSRSOLVE_ERROR_INVALID,
        };
        Self::new(code, error.to_string())
    }
}

pub fn code_of(status: Status) -> i32 {
    match status {
        Status::Converged => BSRSOLVE_SUCCESS,
        Status::IterationLimit => BSRSOLVE_ITERATION_LIMIT,
        Status::Stagnation => BSRSOLVE_STAGNATION,
        Status::Singular => BSRSOLVE_SINGULAR,
        Status::Interrupted => BSRSOLVE_INTERRUPTED,
        _ => BSRSOLVE_BREAKDOWN,
    }
}

/// Success if x is accepted, or else the status of the unconverged column with the largest residual.
pub fn verdict(report: &Report) -> Result {
    report
        .shortfall()
        .filter(|_| !report.accepted())
        .map_or(Ok(()), |(status, reason)| Err(Failure::new(code_of(status), reason)))
}

pub fn worst_residual(report: &Report) -> f64 {
    report.residuals.iter().copied().fold(0.0, f64::max)
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
    static LAST_WARNING: RefCell<CString> = RefCell::default();
}

pub fn set_last_warning(warning: Option<&str>) {
    let _ = LAST_WARNING.try_with(|last| last.replace(c_string(warning.unwrap_or_default())));
}

pub fn last_warning() -> String {
    LAST_WARNING.try_with(|last| last.borrow().to_string_lossy().into_owned()).unwrap_or_default()
}

pub fn last_error() -> String {
    LAST_ERROR.try_with(|last| last.borrow().to_string_lossy().into_owned()).unwrap_or_default()
}

/// The body of every function of `bsrsolve.h` that returns a status.
pub fn guard(work: impl FnOnce() -> Result) -> i32 {
    let Err(failure) = contain(work) else { return BSRSOLVE_SUCCESS };
    // In an exit handler the thread's storage is gone, and the code alone has to do.
    let _ = LAST_ERROR.try_with(|last| last.replace(c_string(&failure.message)));
    failure.code
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_last_warning() -> *const c_char {
    LAST_WARNING.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_last_error(status: i32, message: In<c_char>) -> i32 {
    guard(|| Err(Failure::new(status, message.text("message")?)))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
