//! tfQMRgpu's status codes and their texts.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::io::Write;

use crate::entry::contain;
use crate::status::{self as native, Failure, c_string};

pub const TFQMRGPU_STATUS_SUCCESS: i32 = 0;
pub const TFQMRGPU_STATUS_LAUNCH_FAILED: i32 = 2;
pub const TFQMRGPU_STATUS_NO_INFO_PASSED: i32 = 3;
pub const TFQMRGPU_STATUS_ALLOCATION_FAILED: i32 = 4;
pub const TFQMRGPU_STATUS_RANDOM_GEN_FAILED: i32 = 5;
pub const TFQMRGPU_STATUS_BREAKDOWN: i32 = 6;
pub const TFQMRGPU_POINTER_INVALID: i32 = 7;
pub const TFQMRGPU_STATUS_MAX_ITERATIONS: i32 = 9;
pub const TFQMRGPU_B_HAS_A_ZERO_COLUMN: i32 = 11;
pub const TFQMRGPU_BLOCKSIZE_MISSING: i32 = 12;
pub const TFQMRGPU_B_IS_NOT_SUBSET_OF_X: i32 = 13;
pub const TFQMRGPU_UNDOCUMENTED_ERROR: i32 = 14;
pub const TFQMRGPU_DATALAYOUT_UNKNOWN: i32 = 15;
pub const TFQMRGPU_PRECISION_MISSMATCH: i32 = 16;
pub const TFQMRGPU_TANSPOSITION_UNKNOWN: i32 = 17;
pub const TFQMRGPU_VARIABLENAME_UNKNOWN: i32 = 18;
pub const TFQMRGPU_NO_IMPLEMENTATION: i32 = 19;
pub const TFQMRGPU_CODE_LINE: i32 = 1000;

pub type Result<T = ()> = std::result::Result<T, Fault>;

/// A [`Failure`] in tfQMRgpu's numbering.
pub struct Fault {
    code: i32,
    message: String,
}

impl Fault {
    pub fn new(code: i32, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// Bad input or a call out of order, for which tfQMRgpu has no code of its own.
    pub fn misuse(message: impl Into<String>) -> Self {
        Self::new(TFQMRGPU_UNDOCUMENTED_ERROR, message)
    }
}

impl From<Failure> for Fault {
    fn from(Failure { code, message }: Failure) -> Self {
        let code = match code {
            native::BSRSOLVE_ITERATION_LIMIT | native::BSRSOLVE_STAGNATION => TFQMRGPU_STATUS_MAX_ITERATIONS,
            native::BSRSOLVE_BREAKDOWN | native::BSRSOLVE_SINGULAR => TFQMRGPU_STATUS_BREAKDOWN,
            native::BSRSOLVE_ERROR_POINTER => TFQMRGPU_POINTER_INVALID,
            native::BSRSOLVE_ERROR_UNSUPPORTED => TFQMRGPU_NO_IMPLEMENTATION,
            native::BSRSOLVE_ERROR_MEMORY => TFQMRGPU_STATUS_ALLOCATION_FAILED,
            native::BSRSOLVE_ERROR_DEVICE => TFQMRGPU_STATUS_LAUNCH_FAILED,
            _ => TFQMRGPU_UNDOCUMENTED_ERROR,
        };
        Self { code, message }
    }
}

impl From<bsrsolve::Error> for Fault {
    fn from(error: bsrsolve::Error) -> Self {
        Failure::from(error).into()
    }
}

/// As the native verdict, but in the words of tfQMRgpu's arguments.
pub fn verdict(report: &bsrsolve::Report) -> Result {
    native::verdict(report).map_err(|Failure { code, message }| {
        let words = [
            ("rtol", "the threshold"),
            ("the tolerance", "the threshold"),
            ("maxiter", "the limit of iterations"),
        ];
        let message = words.iter().fold(message, |message, (own, callers)| message.replace(own, callers));
        Failure { code, message }.into()
    })
}

thread_local! {
    static LAST_FAULT: RefCell<Option<Fault>> = const { RefCell::new(None) };
    static ERROR_STRING: RefCell<CString> = RefCell::default();
}

/// The body of every function of `tfqmrgpu.h` that can fail.
pub fn guard(work: impl FnOnce() -> Result) -> i32 {
    let Err(fault) = contain(work) else { return TFQMRGPU_STATUS_SUCCESS };
    let code = fault.code;
    // In an exit handler the thread's storage is gone, and the code alone has to do.
    let _ = LAST_FAULT.try_with(|last| last.replace(Some(fault)));
    code
}

/// Prints what the caller asked to see. A closed standard output is no reason to fail a solve.
pub fn say(line: &str) {
    let _ = writeln!(std::io::stdout(), "# tfQMRgpu (bsrsolve): {line}");
}

/// What the status means, and its cause if this thread's last failure returned it. Success gives way to the
/// warning of the thread's last solve.
pub fn describe(status: i32) -> String {
    let meaning = match status % TFQMRGPU_CODE_LINE {
        TFQMRGPU_STATUS_SUCCESS => match native::last_warning().as_str() {
            "" => "success",
            warning => return format!("warning: {warning}"),
        },
        TFQMRGPU_STATUS_LAUNCH_FAILED => "the device failed",
        TFQMRGPU_STATUS_NO_INFO_PASSED => "nothing was asked for",
        TFQMRGPU_STATUS_ALLOCATION_FAILED => "an allocation failed",
        TFQMRGPU_STATUS_RANDOM_GEN_FAILED => "the random number generator failed",
        TFQMRGPU_STATUS_BREAKDOWN => "the solver broke down",
        TFQMRGPU_POINTER_INVALID => "invalid pointer",
        TFQMRGPU_STATUS_MAX_ITERATIONS => "the threshold was not reached",
        TFQMRGPU_B_HAS_A_ZERO_COLUMN => "B has a zero column",
        TFQMRGPU_BLOCKSIZE_MISSING => "invalid block size",
        TFQMRGPU_B_IS_NOT_SUBSET_OF_X => "B is not a subset of X",
        TFQMRGPU_UNDOCUMENTED_ERROR => "invalid call",
        TFQMRGPU_DATALAYOUT_UNKNOWN => "unknown data layout",
        TFQMRGPU_PRECISION_MISSMATCH => "wrong precision",
        TFQMRGPU_TANSPOSITION_UNKNOWN => "unknown transposition",
        TFQMRGPU_VARIABLENAME_UNKNOWN => "unknown variable",
        TFQMRGPU_NO_IMPLEMENTATION => "not supported",
        _ => return format!("unknown status {status}"),
    };
    let cause = LAST_FAULT.try_with(|last| {
        last.borrow().as_ref().filter(|fault| fault.code == status).map(|fault| fault.message.clone())
    });
    cause.ok().flatten().map_or(meaning.into(), |cause| format!("{meaning}: {cause}"))
}

#[unsafe(no_mangle)]
extern "C" fn tfqmrgpuGetErrorString(status: i32) -> *const c_char {
    let keep = |text: &RefCell<CString>| {
        text.replace(c_string(&describe(status)));
        text.borrow().as_ptr()
    };
    ERROR_STRING.try_with(keep).unwrap_or(c"".as_ptr())
}

#[unsafe(no_mangle)]
pub extern "C" fn tfqmrgpuPrintError(status: i32) -> i32 {
    if status != TFQMRGPU_STATUS_SUCCESS {
        say(&format!("error {status}: {}", describe(status)));
    }
    TFQMRGPU_STATUS_SUCCESS
}
