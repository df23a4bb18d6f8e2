//! Python functions as operators.

use bsrsolve::internal::Location;
use bsrsolve::operator::{self, Application};
use pyo3::prelude::*;

use crate::memory::scalar_type;

#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Callback(pub operator::Callback);

#[pymethods]
impl Callback {
    /// `function` gets the addresses of x and y, their shape, whether to transpose, the GPU and its stream.
    #[new]
    fn new(function: Py<PyAny>, size: usize, scalar: &str, traits: (bool, bool, bool)) -> PyResult<Self> {
        let (transposes, varies, on_gpu) = traits;
        let location = if on_gpu { Location::Gpu } else { Location::Host };
        let callback =
            operator::Callback::untyped(size, scalar_type(scalar)?, location, move |call: &Application| {
                let (x, y, shape) = (call.x as usize, call.y as usize, (call.rows, call.columns));
                let arguments = (x, y, shape, call.transpose, call.gpu, call.stream as usize);
                Python::attach(|py| function.call1(py, arguments).map(drop)).map_err(Into::into)
            });
        let callback = if transposes { callback } else { callback.without_transpose() };
        Ok(Self(if varies { callback.varying() } else { callback }))
    }
}
