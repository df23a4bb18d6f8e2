//! Green functions along a contour, and their patterns.

use bsrsolve::{BsrMatrix, Complex32, Complex64, Precision, Scalar, Solution, internal};
use numpy::{Element, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::interpreter::{carried, detached, exception, flush_log};
use crate::matrices::blocks;
use crate::memory::scalar_type;
use crate::options::Options;
use crate::report::{Watcher, fields};
use crate::sparse::Pattern;

/// Blocks in the solver's type, and their pattern.
type Term<'py> = (Bound<'py, PyAny>, Bound<'py, Pattern>);
/// The callback, the ticker, and what takes each energy's X and report.
type Hooks = (Option<Py<PyAny>>, Option<Py<PyAny>>, Py<PyAny>);

/// A `bsrsolve._green.Contour`.
#[derive(FromPyObject)]
pub struct Contour<'py> {
    energies: PyReadonlyArray1<'py, Complex64>,
    orbitals: PyReadonlyArray1<'py, usize>,
    sources: PyReadonlyArray1<'py, usize>,
    pattern: Option<Bound<'py, Pattern>>,
}

impl Contour<'_> {
    fn borrowed(&self) -> PyResult<internal::Contour<'_>> {
        Ok(internal::Contour {
            energies: self.energies.as_slice()?,
            orbitals: self.orbitals.as_slice()?,
            sources: self.sources.as_slice()?,
            pattern: self.pattern.as_ref().map(|pattern| &pattern.get().0),
        })
    }

    fn solve<'py, T: Scalar + Element>(
        &self,
        h: Term<'py>,
        s: Option<Term<'py>>,
        options: &Options,
        (callback, ticker, solved): Hooks,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = h.0.py();
        let contour = self.borrowed()?;
        let h = matrix::<T>(h)?;
        let s = s.map(matrix).transpose()?;
        let mut watcher = Watcher::new(callback, ticker);
        let mut solved = |Solution { x, report, .. }| {
            let tell = |py: Python<'_>| {
                flush_log(py).and_then(|()| solved.call1(py, (blocks(py, x)?, fields(py, report)?)))
            };
            Python::attach(tell).map(drop).map_err(carried)
        };
        let diagonal =
            detached(py, || contour.solve(h, s, &options.0, &mut |at| watcher.observe(at), &mut solved))?;
        Ok(PyArray1::from_vec(py, diagonal).into_any())
    }
}

fn matrix<T: Scalar + Element>((values, pattern): Term<'_>) -> PyResult<BsrMatrix<T>> {
    let values: PyReadonlyArray3<T> = values.extract()?;
    let (_, rows, columns) = values.as_array().dim();
    let mut matrix = BsrMatrix::zeros(pattern.get().0.clone(), (rows, columns)).map_err(exception)?;
    matrix.values_mut().iter_mut().zip(values.as_array()).for_each(|(to, from)| *to = *from);
    Ok(matrix)
}

#[pyfunction]
pub fn check_contour(contour: Contour<'_>, rows: usize) -> PyResult<()> {
    contour.borrowed()?.check(rows).map_err(exception)
}

/// The diagonal blocks, in one vector.
#[pyfunction]
pub fn solve_contour<'py>(
    contour: Contour<'py>,
    h: Term<'py>,
    s: Option<Term<'py>>,
    scalar: &str,
    options: &Options,
    hooks: Hooks,
) -> PyResult<Bound<'py, PyAny>> {
    match scalar_type(scalar)?.precision {
        Precision::Double => contour.solve::<Complex64>(h, s, options, hooks),
        _ => contour.solve::<Complex32>(h, s, options, hooks),
    }
}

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
