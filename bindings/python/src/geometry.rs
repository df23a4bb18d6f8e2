//! What follows from where the atoms are.

use bsrsolve::internal;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::interpreter::detached;
use crate::sparse::Pattern;

/// The arrays are row-major.
#[pyfunction]
pub fn pattern_from_positions(
    positions: PyReadonlyArray2<'_, f64>,
    sources: PyReadonlyArray1<'_, usize>,
    radius: f64,
    cell: PyReadonlyArray2<'_, f64>,
) -> PyResult<Pattern> {
    let py = positions.py();
    let dimensions = positions.as_array().ncols();
    let [positions, cell] = [positions.as_slice()?, cell.as_slice()?];
    let sources = sources.as_slice()?;
    detached(py, || internal::pattern_from_positions(positions, dimensions, sources, radius, cell))
        .map(Pattern)
}

#[pyfunction]
pub fn cells_from_positions<'py>(
    positions: PyReadonlyArray2<'py, f64>,
    lattice: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (py, dimensions) = (positions.py(), positions.as_array().ncols());
    let [positions, lattice] = [positions.as_slice()?, lattice.as_slice()?];
    let cells = detached(py, || bsrsolve::precond::cells_from_positions(positions, dimensions, lattice))?;
    Ok(PyArray1::from_vec(py, cells.into_flattened()))
}
