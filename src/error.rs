//! The library's error type.

use std::path::PathBuf;

/// The result of a fallible call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A solve that merely does not converge is no error: see [`crate::Status`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument holds a bad value.
    #[error("{argument}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The argument or option at fault.
        argument: String,
        /// What is wrong with it, and where.
        reason: String,
        /// Whether the fault is that no option has this name.
        is_unknown_option: bool,
    },
    /// The arguments are valid each by itself, but the library cannot do what they ask together.
    #[error("{0}")]
    Unsupported(String),
    /// The host or the device has too little memory.
    #[error("out of memory: {0}")]
    OutOfMemory(String),
    /// The device is missing or has failed.
    #[error("{0}")]
    Device(String),
    /// A file breaks the rules of its format.
    #[error("{}{}: {reason}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
    #[non_exhaustive]
    Format {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1, in a text format.
        line: Option<usize>,
        /// What is wrong there.
        reason: String,
    },
    /// A file cannot be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        source: std::io::Error,
    },
    /// A user's operator, preconditioner or observer failed; its error comes back unchanged.
    #[error(transparent)]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    #[doc(hidden)]
    pub fn invalid(argument: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::Invalid { argument: argument.into(), reason: reason.into(), is_unknown_option: false }
    }

    /// For work that has no status by which to say so.
    pub(crate) fn interrupted() -> Self {
        Self::Callback("the observer interrupted the work".into())
    }

    pub(crate) fn unknown_option(name: &str, reason: String) -> Self {
        Self::Invalid { argument: name.into(), reason, is_unknown_option: true }
    }

    /// Gives the faulty argument the name by which the caller knows it.
    pub(crate) fn renamed(mut self, name: &str) -> Self {
        if let Self::Invalid { argument, .. } = &mut self {
            *argument = name.into();
        }
        self
    }

    /// Says that the faulty argument is a part of `whole`.
    #[doc(hidden)]
    pub fn within(self, whole: &str) -> Self {
        match self {
            Self::Invalid { argument, reason, is_unknown_option } => {
                Self::Invalid { argument: format!("{whole}: {argument}"), reason, is_unknown_option }
            }
            other => other,
        }
    }
}

/// Returns [`Error::Invalid`] for the named argument unless the condition holds.
macro_rules! require {
    ($condition:expr, $argument:expr, $($reason:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::invalid($argument, format!($($reason)+)));
        }
    }};
}
pub(crate) use require;
