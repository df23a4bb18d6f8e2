//! A few eigenpairs.

use bsrsolve::Complex64;
use bsrsolve::internal::{self, EigenProblem, Given};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::callback::Callback;
use crate::interpreter::{detached, exception};
use crate::memory::{Memory, scalar_type};
use crate::operands::{GivenMatrix, Matrix};
use crate::options::Options;
use crate::report::Watcher;

enum Term {
    Stored(Matrix),
    Applied(bsrsolve::operator::Callback),
}

impl Term {
    fn new(term: Bound<'_, PyAny>) -> PyResult<Self> {
        match term.cast::<Callback>() {
            Ok(callback) => Ok(Self::Applied(callback.get().0.clone())),
            Err(_) => Matrix::new(term.extract::<GivenMatrix>()?).map(Self::Stored),
        }
    }

    fn given(&self) -> Given<'_> {
        match self {
            Self::Stored(matrix) => Given::Stored(matrix.coefficients()),
            Self::Applied(callback) => Given::Applied(callback),
        }
    }
}

/// A dictionary with the fields of an [`EigenProblem`].
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Arguments<'py> {
    a: Bound<'py, PyAny>,
    m: Option<Bound<'py, PyAny>>,
    inverse: Option<Bound<'py, PyAny>>,
    scalar: String,
    is_hermitian: bool,
    count: usize,
    which: String,
    shift: Option<(f64, f64)>,
    mode: String,
    method: String,
    start: Option<Bound<'py, PyAny>>,
    seed: u32,
    basis_size: usize,
    maxiter: usize,
    tolerance: f64,
}

/// The values, the parts of the vectors' entries, the failure and the warning.
type Found<'py> =
    (Bound<'py, PyArray1<Complex64>>, Bound<'py, PyArray1<f64>>, Option<String>, Option<String>);

#[pyfunction]
pub fn eigenpairs<'py>(
    py: Python<'py>,
    arguments: Arguments<'py>,
    options: &Options,
    ticker: Option<Py<PyAny>>,
) -> PyResult<Found<'py>> {
    let Arguments { a, m, inverse, start, is_hermitian, count, seed, basis_size, maxiter, tolerance, .. } =
        arguments;
    let (a, m, inverse) = (Term::new(a)?, m.map(Term::new).transpose()?, inverse.map(Term::new).transpose()?);
    let start = start.as_ref().map(Memory::dense).transpose()?;
    let problem = EigenProblem {
        a: a.given(),
        m: m.as_ref().map(Term::given),
        inverse: inverse.as_ref().map(Term::given),
        scalar: scalar_type(&arguments.scalar)?,
        is_hermitian,
        count,
        which: arguments.which.parse().map_err(exception)?,
        shift: arguments.shift.map(|(re, im)| Complex64::new(re, im)),
        mode: arguments.mode.parse().map_err(exception)?,
        method: arguments.method.parse().map_err(exception)?,
        start: start.as_ref().map(Memory::array),
        seed,
        basis_size,
        maxiter,
        tolerance,
    };
    let mut watcher = Watcher::new(None, ticker);
    let found = detached(py, || {
        internal::eigenpairs(&problem, &options.0, &mut |progress| watcher.observe(progress))
    })?;
    Ok((
        PyArray1::from_vec(py, found.values),
        PyArray1::from_vec(py, found.vectors),
        found.failure,
        found.warning,
    ))
}
