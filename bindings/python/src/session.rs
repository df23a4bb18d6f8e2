//! The solver.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use bsrsolve::internal::{self, Coefficients, Engine, Operand, Operation, Output, Request};
use bsrsolve::{Progress, Report};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::callback::Callback;
use crate::interpreter::{carried, detached, flush_log};
use crate::memory::{Memory, collect, scalar_type};
use crate::options::Options;
use crate::sparse::Pattern;
use crate::stencil::Helmholtz;

/// How often a solve takes the interpreter's lock to look for Ctrl-C and to move a progress bar.
const TICK: Duration = Duration::from_millis(100);

/// Values, with their pattern unless they are dense.
type Given<'py> = (Bound<'py, PyAny>, Option<Py<Pattern>>);

struct Vectors(Memory, Option<Py<Pattern>>);

impl Vectors {
    fn new((values, pattern): Given<'_>) -> PyResult<Self> {
        Ok(Self(if pattern.is_some() { Memory::blocks(&values)? } else { Memory::dense(&values)? }, pattern))
    }

    fn operand(&self) -> Operand<'_> {
        shaped(self.0.shape[2], &self.1, self.0.array())
    }

    fn output(&mut self) -> Output<'_> {
        shaped(self.0.shape[2], &self.1, self.0.array_mut())
    }
}

fn shaped<V>(columns: usize, pattern: &Option<Py<Pattern>>, values: V) -> Operand<'_, V> {
    match pattern {
        Some(pattern) => Operand::Sparse { values, pattern: &pattern.get().0, width: columns },
        None => Operand::Dense { values, columns },
    }
}

/// A's blocks, their pattern, and which block stands where if some repeat.
pub type GivenMatrix<'py> = (Bound<'py, PyAny>, Py<Pattern>, Option<PyReadonlyArray1<'py, u32>>);

pub struct Matrix(Memory, Py<Pattern>, Option<Vec<u32>>);

impl Matrix {
    pub fn new((values, pattern, indirection): GivenMatrix<'_>) -> PyResult<Self> {
        let indirection = indirection.map(|list| collect(list.as_array().iter().copied())).transpose()?;
        Ok(Self(Memory::blocks(&values)?, pattern, indirection))
    }

    pub fn coefficients(&self) -> Coefficients<'_> {
        let [stored, block_size, _] = self.0.shape;
        let indirection = self.2.as_deref().map(|list| (list, stored));
        Coefficients { pattern: &self.1.get().0, block_size, values: self.0.array(), indirection }
    }
}

#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Session(pub Mutex<Box<dyn Engine>>);

impl Session {
    fn apply(&self, py: Python<'_>, operation: Operation, x: Given<'_>, y: Given<'_>) -> PyResult<()> {
        let (x, mut y) = (Vectors::new(x)?, Vectors::new(y)?);
        self.with(py, |engine| engine.apply(operation, x.operand(), y.output()))
    }

    pub fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut dyn Engine) -> bsrsolve::Result<T> + Send,
    ) -> PyResult<T> {
        let poisoned =
            |_| carried(PyRuntimeError::new_err("this solver has had an internal error: make a new one"));
        detached(py, || work(&mut **self.0.lock().map_err(poisoned)?))
    }
}

impl From<internal::Session> for Session {
    fn from(session: internal::Session) -> Self {
        Self(Mutex::new(Box::new(session)))
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python<'_>,
        a: GivenMatrix<'_>,
        scalar: &str,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> PyResult<Self> {
        let (a, scalar, pattern) = (Matrix::new(a)?, scalar_type(scalar)?, pattern.map(|pattern| &pattern.0));
        detached(py, || internal::Session::new(a.coefficients(), scalar, pattern, &options.0)).map(Self::from)
    }

    #[staticmethod]
    fn from_callback(
        py: Python<'_>,
        a: &Callback,
        block_size: usize,
        scalar: &str,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> PyResult<Self> {
        let (a, scalar, pattern) = (a.0.clone(), scalar_type(scalar)?, pattern.map(|pattern| &pattern.0));
        detached(py, || internal::Session::from_callback(a, block_size, scalar, pattern, &options.0))
            .map(Self::from)
    }

    #[staticmethod]
    fn from_helmholtz(
        py: Python<'_>,
        a: &Helmholtz,
        scalar: &str,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> PyResult<Self> {
        let (scalar, pattern) = (scalar_type(scalar)?, pattern.map(|pattern| &pattern.0));
        detached(py, || internal::Session::from_helmholtz(&a.0, scalar, pattern, &options.0)).map(Self::from)
    }

    /// The same solver in a wider scalar type.
    fn converted(&self, py: Python<'_>, scalar: &str) -> PyResult<Self> {
        let scalar = scalar_type(scalar)?;
        self.with(py, |engine| engine.session().converted(scalar)).map(Self::from)
    }

    fn device(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |engine| Ok(engine.session().device().to_string()))
    }

    fn update(&self, py: Python<'_>, a: GivenMatrix<'_>) -> PyResult<()> {
        let a = Matrix::new(a)?;
        self.with(py, |engine| engine.update(a.coefficients()))
    }

    fn multiply(&self, py: Python<'_>, x: Given<'_>, y: Given<'_>) -> PyResult<()> {
        self.apply(py, Operation::Multiply, x, y)
    }

    fn precondition(&self, py: Python<'_>, r: Given<'_>, z: Given<'_>) -> PyResult<()> {
        self.apply(py, Operation::Precondition, r, z)
    }

    fn precondition_transposed(&self, py: Python<'_>, r: Given<'_>, z: Given<'_>) -> PyResult<()> {
        self.apply(py, Operation::PreconditionTransposed, r, z)
    }

    fn describe_preconditioner(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.with(py, |engine| Ok(engine.session().describe_preconditioner()))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        operands: (Given<'_>, Option<Given<'_>>, Given<'_>),
        hooks: (Option<Py<PyAny>>, Option<Py<PyAny>>, bool),
    ) -> PyResult<Bound<'py, PyDict>> {
        let ((b, x0, x), (callback, ticker, shows_x)) = (operands, hooks);
        let (b, x0, mut x) = (Vectors::new(b)?, x0.map(Vectors::new).transpose()?, Vectors::new(x)?);
        let request =
            Request { b: b.operand(), x0: x0.as_ref().map(Vectors::operand), x: x.output(), shows_x };
        let mut watcher = Watcher { callback, ticker, last_tick: Instant::now() };
        let report =
            self.with(py, |engine| engine.solve(request, &mut |progress| watcher.observe(progress)))?;
        fields(py, report)
    }

    /// Takes B, G, X and Y, and returns both reports and the functionals.
    fn solve_dual<'py>(
        &self,
        py: Python<'py>,
        operands: [Given<'_>; 4],
        callback: Option<Py<PyAny>>,
        ticker: Option<Py<PyAny>>,
    ) -> PyResult<(Bound<'py, PyDict>, Bound<'py, PyDict>, Bound<'py, PyAny>)> {
        let [b, g, x, y] = operands.map(Vectors::new);
        let (sides, mut results) = ([b?, g?], [x?, y?]);
        let (sides, results) =
            (sides.each_ref().map(Vectors::operand), results.each_mut().map(Vectors::output));
        let mut watcher = Watcher { callback, ticker, last_tick: Instant::now() };
        let ([primal, dual], functionals) = self.with(py, |engine| {
            engine.solve_dual(sides, results, &mut |progress| watcher.observe(progress))
        })?;
        Ok((fields(py, primal)?, fields(py, dual)?, PyArray1::from_vec(py, functionals).into_any()))
    }
}

pub struct Watcher {
    /// Called after each iteration; it answers whether to go on.
    pub callback: Option<Py<PyAny>>,
    /// Called at each tick.
    pub ticker: Option<Py<PyAny>>,
    pub last_tick: Instant,
}

impl Watcher {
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
    timings.set_item("setup", report.timings.setup.as_secs_f64())?;
    timings.set_item("solve", report.timings.solve.as_secs_f64())?;
    fields.set_item("failure", report.failure())?;
    fields.set_item("accepted", report.accepted())?;
    fields.set_item("warning", report.warning)?;
    fields.set_item("rounding_limited", report.rounding_limited)?;
    fields.set_item("condition", report.condition)?;
    fields.set_item("converged", report.converged)?;
    fields.set_item("iterations", report.iterations)?;
    fields.set_item("residuals", PyArray1::from_vec(py, report.residuals))?;
    fields.set_item("status", Vec::from_iter(report.status.iter().map(|status| status.name())))?;
    fields.set_item("history", PyArray1::from_vec(py, report.history))?;
    fields
        .set_item("backward_errors", report.backward_errors.map(|errors| PyArray1::from_vec(py, errors)))?;
    fields.set_item("method", report.method.name())?;
    fields.set_item("preconditioner", report.preconditioner)?;
    fields.set_item("device", report.device.to_string())?;
    fields.set_item("timings", timings)?;
    fields.set_item("flops", report.flops)?;
    fields.set_item("workspace", report.workspace)?;
    Ok(fields)
}
