//! The solver.

use std::sync::Mutex;

use bsrsolve::internal::{self, Engine, Operation, Request};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::callback::Callback;
use crate::interpreter::{carried, detached};
use crate::memory::{Memory, scalar_type};
use crate::operands::{Given, GivenMatrix, Matrix, Vectors};
use crate::options::Options;
use crate::report::{Watcher, fields};
use crate::sparse::Pattern;
use crate::stencil::Helmholtz;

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
        let mut watcher = Watcher::new(callback, ticker);
        let report =
            self.with(py, |engine| engine.solve(request, &mut |progress| watcher.observe(progress)))?;
        fields(py, report)
    }

    fn set_transpose(&self, py: Python<'_>, options: &Options) -> PyResult<()> {
        self.with(py, |engine| {
            engine.session_mut().set_transpose(options.0.transpose);
            Ok(())
        })
    }

    fn set_symmetriser(&self, py: Python<'_>, options: &Options) -> PyResult<()> {
        self.with(py, |engine| engine.session_mut().set_symmetriser(options.0.symmetriser.clone()))
    }

    fn pattern(&self, py: Python<'_>) -> PyResult<Pattern> {
        self.with(py, |engine| engine.session().pattern().cloned().map(Pattern))
    }

    fn estimate(&self, py: Python<'_>) -> PyResult<(f64, u64, u64)> {
        let estimate = self.with(py, |engine| engine.session_mut().estimate())?;
        Ok((estimate.flops, estimate.entries, estimate.memory))
    }

    /// The two parts of each sign, and the logarithm.
    fn slogdet(&self, py: Python<'_>, ticker: Option<Py<PyAny>>) -> PyResult<Vec<[f64; 3]>> {
        let mut watcher = Watcher::new(None, ticker);
        let found =
            self.with(py, |engine| engine.session_mut().slogdet(&mut |progress| watcher.observe(progress)))?;
        Ok(found.into_iter().map(|(sign, logarithm)| [sign.re, sign.im, logarithm]).collect())
    }

    fn schur(
        &self,
        indices: PyReadonlyArray1<'_, usize>,
        s: Bound<'_, PyAny>,
        ticker: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let (py, indices, mut s, mut watcher) =
            (s.py(), indices.as_slice()?, Memory::dense(&s)?, Watcher::new(None, ticker));
        self.with(py, |engine| {
            engine.session_mut().schur(indices, s.array_mut(), &mut |progress| watcher.observe(progress))
        })
    }

    fn selected_inverse(
        &self,
        pattern: &Pattern,
        g: Bound<'_, PyAny>,
        ticker: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let (py, mut g, mut watcher) = (g.py(), Memory::blocks(&g)?, Watcher::new(None, ticker));
        self.with(py, |engine| {
            engine
                .session_mut()
                .selected_inverse(&pattern.0, g.array_mut(), &mut |progress| watcher.observe(progress))
        })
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
        let mut watcher = Watcher::new(callback, ticker);
        let ([primal, dual], functionals) = self.with(py, |engine| {
            engine.solve_dual(sides, results, &mut |progress| watcher.observe(progress))
        })?;
        Ok((fields(py, primal)?, fields(py, dual)?, PyArray1::from_vec(py, functionals).into_any()))
    }
}
