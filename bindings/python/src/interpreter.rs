//! Running the library beside the interpreter: without its lock, with its exceptions and its log.

use std::sync::{Mutex, PoisonError};

use bsrsolve::Error;
use log::{Level, LevelFilter};
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

/// Runs `work` while other Python threads go on.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> bsrsolve::Result<T> + Send) -> PyResult<T> {
    let threshold: u8 =
        logger(py)?.call_method0(pyo3::intern!(py, "getEffectiveLevel"))?.extract().unwrap_or(u8::MAX);
    let finest = Level::iter().filter(|&level| number(level) >= threshold).last();
    log::set_max_level(finest.map_or(LevelFilter::Off, |level| level.to_level_filter()));
    let outcome = py.detach(work).map_err(exception);
    flush_log(py).and(outcome)
}

/// Carries an exception through the library.
pub fn carried(exception: PyErr) -> Error {
    Error::Callback(Box::new(exception))
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Callback(cause) => {
            cause.downcast().map_or_else(|_| PyRuntimeError::new_err(message), |own| *own)
        }
        Error::Invalid { .. } | Error::Unsupported(_) | Error::Format { .. } => {
            PyValueError::new_err(message)
        }
        Error::OutOfMemory(_) => PyMemoryError::new_err(message),
        // With a number, Python picks the subclass, such as FileNotFoundError.
        Error::Io { path, source, .. } => match source.raw_os_error() {
            Some(number) => PyOSError::new_err((number, source.to_string(), path.into_os_string())),
            None => PyOSError::new_err(message),
        },
        _ => PyRuntimeError::new_err(message),
    }
}

/// Records wait here for a calling thread, so that workers never need the interpreter, and a
/// KeyboardInterrupt inside a log handler is not lost.
struct Backlog(Mutex<Vec<(Level, String)>>);

static BACKLOG: Backlog = Backlog(Mutex::new(Vec::new()));

impl log::Log for Backlog {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let entry = (record.level(), record.args().to_string());
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(entry);
    }

    fn flush(&self) {}
}

pub fn flush_log(py: Python<'_>) -> PyResult<()> {
    let records = std::mem::take(&mut *BACKLOG.0.lock().unwrap_or_else(PoisonError::into_inner));
    for (level, message) in records {
        logger(py)?.call_method1("log", (number(level), message))?;
    }
    Ok(())
}

fn logger(py: Python<'_>) -> PyResult<&Bound<'_, PyAny>> {
    static LOGGER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let find = || {
        // Not at import, since the command sets its own. If it has, that one stays.
        log::set_logger(&BACKLOG).ok();
        py.import("logging")?.call_method1("getLogger", ("bsrsolve",)).map(Bound::unbind)
    };
    Ok(LOGGER.get_or_try_init(py, find)?.bind(py))
}

fn number(level: Level) -> u8 {
    match level {
        Level::Error => 40,
        Level::Warn => 30,
        Level::Info => 20,
        Level::Debug => 10,
        Level::Trace => 5,
    }
}
