//! What a solve tells Python, while it runs and at its end.

use std::time::{Duration, Instant};

use bsrsolve::{Progress, Report};
use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::interpreter::{carried, flush_log};

/// How often a solve takes the interpreter's lock to look for Ctrl-C and to move a progress bar.
const TICK: Duration = Duration::from_millis(100);

pub struct Watcher {
    /// Called after each iteration; it answers whether to go on.
    callback: Option<Py<PyAny>>,
    /// Called at each tick.
    ticker: Option<Py<PyAny>>,
    last_tick: Instant,
}

impl Watcher {
    pub fn new(callback: Option<Py<PyAny>>, ticker: Option<Py<PyAny>>) -> Self {
        Self { callback, ticker, last_tick: Instant::now() }
    }

    pub fn observe(&mut self, progress: &Progress) -> bsrsolve::Result<bool> {
        let (callback, due) =
            (self.callback.as_ref().filter(|_| progress.advanced), self.last_tick.elapsed() >= TICK);
        if callback.is_none() && !due {
            return Ok(true);
        }
        let state = (progress.iteration, progress.residual, progress.columns_done, progress.columns);
        Python::attach(|py| {
            if due {
                py.check_signals()?;
                flush_log(py)?;
                let tick =
                    |ticker: &Py<PyAny>| ticker.call1(py, (progress.columns_done, progress.to_string()));
                self.ticker.as_ref().map(tick).transpose()?;
                self.last_tick = Instant::now();
            }
            callback.map_or(Ok(true), |callback| callback.call1(py, state)?.is_truthy(py))
        })
        .map_err(carried)
    }
}

pub fn fields(py: Python<'_>, report: Report) -> PyResult<Bound<'_, PyDict>> {
    let (fields, timings) = (PyDict::new(py), PyDict::new(py));
    timings.set_item(intern!(py, "setup"), report.timings.setup.as_secs_f64())?;
    timings.set_item(intern!(py, "solve"), report.timings.solve.as_secs_f64())?;
    fields.set_item(intern!(py, "failure"), report.failure())?;
    fields.set_item(intern!(py, "accepted"), report.accepted())?;
    fields.set_item(intern!(py, "warning"), report.warning)?;
    fields.set_item(intern!(py, "rounding_limited"), report.rounding_limited)?;
    fields.set_item(intern!(py, "condition"), report.condition)?;
    fields.set_item(intern!(py, "converged"), report.converged)?;
    fields.set_item(intern!(py, "iterations"), report.iterations)?;
    fields.set_item(intern!(py, "residuals"), PyArray1::from_vec(py, report.residuals))?;
    // A batch can have millions of columns.
    let names = || Vec::from_iter(report.status.iter().map(|status| status.name()));
    fields.set_item(intern!(py, "status"), (!report.converged).then(names))?;
    fields.set_item(intern!(py, "history"), PyArray1::from_vec(py, report.history))?;
    fields.set_item(
        intern!(py, "backward_errors"),
        report.backward_errors.map(|errors| PyArray1::from_vec(py, errors)),
    )?;
    fields.set_item(intern!(py, "method"), report.method.name())?;
    fields.set_item(intern!(py, "preconditioner"), report.preconditioner)?;
    fields.set_item(intern!(py, "device"), report.device.to_string())?;
    fields.set_item(intern!(py, "timings"), timings)?;
    fields.set_item(intern!(py, "flops"), report.flops)?;
    fields.set_item(intern!(py, "workspace"), report.workspace)?;
    Ok(fields)
}
