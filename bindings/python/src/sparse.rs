//! Validated patterns.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::interpreter::detached;
use crate::memory::collect;

#[pyclass(frozen, eq, module = "bsrsolve._native")]
#[derive(PartialEq)]
pub struct Pattern(pub bsrsolve::Pattern);

#[derive(FromPyObject)]
enum Indices<'py> {
    Narrow(PyReadonlyArray1<'py, i32>),
    Wide(PyReadonlyArray1<'py, i64>),
}

#[pymethods]
impl Pattern {
    /// Errors call the matrix `name`.
    #[new]
    fn new(
        name: &str,
        columns: usize,
        starts: PyReadonlyArray1<'_, i64>,
        indices: Indices<'_>,
    ) -> PyResult<Self> {
        fn check<I: Copy + Sync + TryInto<i64>>(
            py: Python<'_>,
            (name, columns): (&str, usize),
            starts: &[i64],
            indices: &[I],
        ) -> PyResult<Pattern> {
            let pattern =
                || bsrsolve::Pattern::new(columns, starts, indices).map_err(|error| error.within(name));
            detached(py, pattern).map(Pattern)
        }
        let (py, starts) = (starts.py(), starts.as_slice()?);
        match indices {
            Indices::Narrow(indices) => check(py, (name, columns), starts, indices.as_slice()?),
            Indices::Wide(indices) => check(py, (name, columns), starts, indices.as_slice()?),
        }
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.columns())
    }

    #[getter]
    fn blocks(&self) -> usize {
        self.0.blocks()
    }

    /// New arrays of the column indices and the row pointers, in the integer type that SciPy would choose.
    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let narrow = self.0.blocks().max(self.0.columns()) <= i32::MAX as usize;
        fn convert(
            py: Python<'_>,
            narrow: bool,
            values: impl Iterator<Item = usize>,
        ) -> PyResult<Bound<'_, PyAny>> {
            Ok(if narrow {
                PyArray1::from_vec(py, collect(values.map(|value| value as i32))?).into_any()
            } else {
                PyArray1::from_vec(py, collect(values.map(|value| value as i64))?).into_any()
            })
        }
        let indices = self.0.indices().iter().map(|&index| index as usize);
        Ok((convert(py, narrow, indices)?, convert(py, narrow, self.0.starts().iter().copied())?))
    }
}
