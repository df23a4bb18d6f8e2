//! The solves that only SciPy's interface has.

use bsrsolve::Error;
use bsrsolve::internal::LeastSquares;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::interpreter::exception;
use crate::operands::{Given, Vectors};
use crate::report::Watcher;
use crate::session::Session;

/// The reason to stop, the iterations, the norms in SciPy's order, and the variances.
type Fit<'py> = (u8, usize, [f64; 6], Bound<'py, PyArray1<f64>>);

/// `numbers` are damp, atol, btol, conlim and the norm of an A that is not stored.
#[pyfunction]
pub fn lsqr<'py>(
    session: &Session,
    operands: (Given<'py>, Option<Given<'py>>, Given<'py>),
    shape: (usize, usize),
    numbers: [f64; 5],
    maxiter: usize,
    variances: bool,
) -> PyResult<Fit<'py>> {
    let ((b, x0, x), [damp, atol, btol, conlim, frobenius]) = (operands, numbers);
    let (py, problem) =
        (b.0.py(), LeastSquares { shape, frobenius, damp, atol, btol, conlim, maxiter, variances });
    let (b, x0, mut x) = (Vectors::new(b)?, x0.map(Vectors::new).transpose()?, Vectors::new(x)?);
    let (operands, mut watcher) =
        ((b.operand(), x0.as_ref().map(Vectors::operand), x.output()), Watcher::new(None, None));
    let fit = session.with(py, |engine| {
        engine.session_mut().least_squares(&problem, operands, &mut |progress| watcher.observe(progress))
    })?;
    let norms =
        [fit.residual, fit.damped_residual, fit.a_norm, fit.condition, fit.normal_residual, fit.x_norm];
    Ok((fit.stop as u8, fit.iterations, norms, PyArray1::from_vec(py, fit.variances)))
}

/// Returns whether the recomputed residuals vouch for x.
#[pyfunction]
pub fn substitute(session: &Session, transpose: &str, b: Given<'_>, x: Given<'_>) -> PyResult<bool> {
    let (py, transpose) = (b.0.py(), transpose.parse().map_err(exception)?);
    let (b, mut x, mut watcher) = (Vectors::new(b)?, Vectors::new(x)?, Watcher::new(None, None));
    session.with(py, |engine| {
        let operands = (b.operand(), x.output());
        engine.session_mut().substitute(transpose, operands, &mut |progress| watcher.observe(progress))
    })
}

/// Returns what is wrong with A, if anything is, since SciPy has an exception of its own for that.
#[pyfunction]
pub fn solve_triangular(
    session: &Session,
    is_lower: bool,
    is_unit: bool,
    b: Given<'_>,
    x: Given<'_>,
) -> PyResult<Option<String>> {
    let (py, b, mut x) = (b.0.py(), Vectors::new(b)?, Vectors::new(x)?);
    session.with(py, |engine| {
        match engine.session_mut().solve_triangular(is_lower, is_unit, (b.operand(), x.output())) {
            Err(Error::Invalid { argument, reason, .. }) if argument == "A" => {
                Ok(Some(format!("A: {reason}")))
            }
            outcome => outcome.map(|()| None),
        }
    })
}

#[pyfunction]
pub fn preconditioner_entries(py: Python<'_>, session: &Session) -> PyResult<Option<usize>> {
    session.with(py, |engine| Ok(engine.session().preconditioner_entries()))
}
