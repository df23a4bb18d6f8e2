//! Nonlinear solves.

use std::ffi::c_void;

use bsrsolve::internal::{self, Derivative, Jacobian, Nonlinear};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::callback::Callback;
use crate::interpreter::{carried, detached, exception};
use crate::memory::Memory;
use crate::operands::Matrix;
use crate::options::Options;
use crate::report::{Watcher, fields};

/// A function from the address of x to a matrix or a callback, and the last matrix, which the library borrows.
struct Function(Py<PyAny>, Option<Matrix>);

impl Derivative for Function {
    fn at(&mut self, x: *const c_void) -> bsrsolve::Result<Jacobian<'_>> {
        let Self(function, matrix) = self;
        Python::attach(move |py| {
            *matrix = None;
            let answer = function.bind(py).call1((x as usize,))?;
            Ok(match answer.cast::<Callback>() {
                Ok(operator) => Jacobian::Operator(operator.get().0.clone()),
                Err(_) => Jacobian::Stored(matrix.insert(Matrix::new(answer.extract()?)?).coefficients()),
            })
        })
        .map_err(carried)
    }
}

/// Overwrites the vector `x`, which is the start, and has the order and the type of `f`.
#[pyfunction]
pub fn newton_krylov<'py>(
    functions: (PyRef<'py, Callback>, Option<Py<PyAny>>),
    x: Bound<'py, PyAny>,
    options: &Options,
    settings: Vec<(String, String)>,
    callback: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let ((f, jacobian), mut nonlinear) = (functions, Nonlinear::default());
    settings.into_iter().try_for_each(|(name, value)| nonlinear.set(&name, value)).map_err(exception)?;
    let (py, f, start, mut result) = (x.py(), &f.0, Memory::dense(&x)?, Memory::dense(&x)?);
    let (mut jacobian, mut watcher) = (jacobian.map(|own| Function(own, None)), Watcher::new(callback, None));
    let outcome = detached(py, || {
        internal::newton_krylov(
            (f, jacobian.as_mut().map(|own| own as _)),
            (start.array(), result.array_mut()),
            (&options.0, &nonlinear),
            &mut |progress| watcher.observe(progress),
        )
    })?;
    let fields = fields(py, outcome.report)?;
    fields.set_item("evaluations", outcome.evaluations)?;
    fields.set_item("linear_iterations", outcome.linear_iterations)?;
    Ok(fields)
}
