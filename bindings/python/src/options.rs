//! Options, set by name.

use bsrsolve::{BsrMatrix, Complex64, Error, Preconditioner, Value};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::callback::Callback;
use crate::interpreter::exception;
use crate::memory::collect;
use crate::sparse::Pattern;

#[pyclass(module = "bsrsolve._native")]
#[derive(Default)]
pub struct Options(pub bsrsolve::Options);

#[derive(FromPyObject)]
enum Setting<'py> {
    Text(String),
    Integers(PyReadonlyArray1<'py, i64>),
    Dense(PyReadonlyArray2<'py, Complex64>),
    Sparse(PyReadonlyArray3<'py, Complex64>, Bound<'py, Pattern>),
}

#[pymethods]
impl Options {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn set(&mut self, name: &str, setting: Setting<'_>) -> PyResult<()> {
        let value = match setting {
            Setting::Text(text) => Value::Text(text),
            Setting::Integers(values) => Value::Integers(collect(values.as_array().iter().copied())?),
            Setting::Dense(values) => {
                let values = values.as_array();
                Value::Dense { columns: values.ncols(), values: collect(values.iter().copied())? }
            }
            Setting::Sparse(blocks, pattern) => {
                let (blocks, pattern) = (blocks.as_array(), &pattern.get().0);
                let pattern = bsrsolve::Pattern::new(pattern.columns(), pattern.starts(), pattern.indices())
                    .map_err(exception)?;
                let (_, rows, columns) = blocks.dim();
                let values = collect(blocks.iter().copied())?;
                Value::Sparse(BsrMatrix::new(pattern, (rows, columns), values).map_err(exception)?.into())
            }
        };
        match self.0.set(name, value) {
            Ok(_) => Ok(()),
            // An unknown keyword is a TypeError everywhere in Python.
            Err(error @ Error::Invalid { is_unknown_option: true, .. }) => {
                Err(PyTypeError::new_err(error.to_string()))
            }
            Err(error) => Err(exception(error)),
        }
    }

    /// The name and the description of each option of a preconditioner, and whether it has a matrix a level.
    #[staticmethod]
    fn of_preconditioner(name: &str) -> PyResult<Vec<(&'static str, &'static str, bool)>> {
        let entries = name.parse::<Preconditioner>().map_err(exception)?.entries();
        Ok(entries.iter().map(|entry| (entry.name, entry.description.trim(), entry.by_level)).collect())
    }

    fn set_preconditioner(&mut self, callback: &Callback) {
        self.0.preconditioner = Some(Preconditioner::Custom(callback.0.clone()));
    }

    #[getter]
    fn device(&self) -> String {
        self.0.device.to_string()
    }

    #[getter]
    fn diagonal_only(&self) -> bool {
        self.0.diagonal_only
    }
}
