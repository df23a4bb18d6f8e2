//! Driver error codes, and the difference between a refusal and a broken rule.

macro_rules! codes {
    ($($variant:ident = $value:literal, $name:literal, $text:literal;)*) => {
        #[derive(Clone, Copy)]
        pub enum Code { $($variant = $value),* }

        /// The name and the description of a code, each ending in a NUL.
        pub fn describe(code: u32) -> Option<[&'static str; 2]> {
            match code {
                $($value => Some([concat!("CUDA_", $name, "\0"), concat!($text, "\0")]),)*
                _ => None,
            }
        }
    };
}

codes! {
    Success = 0, "SUCCESS", "no error";
    InvalidValue = 1, "ERROR_INVALID_VALUE", "invalid argument";
    OutOfMemory = 2, "ERROR_OUT_OF_MEMORY", "out of memory";
    NotInitialized = 3, "ERROR_NOT_INITIALIZED", "initialization error";
    NoDevice = 100, "ERROR_NO_DEVICE", "no CUDA-capable device is detected";
    InvalidDevice = 101, "ERROR_INVALID_DEVICE", "invalid device ordinal";
    InvalidContext = 201, "ERROR_INVALID_CONTEXT", "invalid device context";
    NoBinaryForGpu = 209, "ERROR_NO_BINARY_FOR_GPU", "no kernel image is available for execution on the device";
    InvalidPtx = 218, "ERROR_INVALID_PTX", "a PTX JIT compilation failed";
    UnsupportedPtxVersion = 222, "ERROR_UNSUPPORTED_PTX_VERSION", "the provided PTX was compiled with an unsupported toolchain.";
    InvalidHandle = 400, "ERROR_INVALID_HANDLE", "invalid resource handle";
    NotFound = 500, "ERROR_NOT_FOUND", "named symbol not found";
    IllegalAddress = 700, "ERROR_ILLEGAL_ADDRESS", "an illegal memory access was encountered";
    LaunchTimeout = 702, "ERROR_LAUNCH_TIMEOUT", "the launch timed out and was terminated";
    MisalignedAddress = 716, "ERROR_MISALIGNED_ADDRESS", "misaligned address";
    LaunchFailed = 719, "ERROR_LAUNCH_FAILED", "unspecified launch failure";
    NotSupported = 801, "ERROR_NOT_SUPPORTED", "operation not supported";
}

pub enum Error {
    /// An answer that a correct program may get and handle.
    Refused(Code),
    /// A defect of the program: printed, recorded for `run`, and sticky.
    Violation(Code, String),
}

pub type Result<T = ()> = std::result::Result<T, Error>;

impl Error {
    /// Says where a violation happened.
    #[cold]
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Violation(code, message) => Self::Violation(code, format!("{place}: {message}")),
            refused => refused,
        }
    }
}

macro_rules! violation {
    ($code:ident, $($message:tt)*) => {
        $crate::error::Error::Violation($crate::error::Code::$code, format!($($message)*))
    };
}

/// Returns a violation unless the condition holds.
macro_rules! require {
    ($condition:expr, $($violation:tt)*) => {
        if !$condition {
            return Err($crate::error::violation!($($violation)*));
        }
    };
}

pub(crate) use {require, violation};
