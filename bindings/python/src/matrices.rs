//! Matrices that the library reads or builds, handed to NumPy without a copy.

use std::path::PathBuf;

use bsrsolve::gallery::{self, Kkr};
use bsrsolve::io::{self, Matrix};
use bsrsolve::{BsrMatrix, Complex32, Complex64, Precision, Scalar};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;

use crate::interpreter::detached;
use crate::sparse::Pattern;

/// Values, with their pattern unless they are dense.
pub type Exported<'py> = (Bound<'py, PyAny>, Option<Pattern>);
/// A, B, the pattern and the tolerance.
type Problem<'py> = (Exported<'py>, Option<Exported<'py>>, Option<Pattern>, Option<f64>);

fn array<'py, T: Element>(py: Python<'py>, values: Vec<T>, shape: &[usize]) -> PyResult<Bound<'py, PyAny>> {
    PyArray1::from_vec(py, values).call_method1("reshape", (shape,))
}

pub fn blocks<T: Scalar + Element>(py: Python<'_>, matrix: BsrMatrix<T>) -> PyResult<Exported<'_>> {
    let (rows, columns) = matrix.block_shape();
    let (pattern, values) = matrix.into_parts();
    Ok((array(py, values, &[pattern.blocks(), rows, columns])?, Some(Pattern(pattern))))
}

fn export(py: Python<'_>, matrix: Matrix) -> PyResult<Exported<'_>> {
    fn typed<T: Scalar + Element>(py: Python<'_>, matrix: Matrix) -> PyResult<Exported<'_>> {
        if matrix.pattern().is_some() {
            return blocks(py, detached(py, || matrix.into_bsr::<T>())?);
        }
        let (shape, axes) = (<[usize; 2]>::from(matrix.shape()), if matrix.is_vector() { 1 } else { 2 });
        Ok((array(py, detached(py, || matrix.into_dense::<T>())?, &shape[..axes])?, None))
    }
    match (matrix.precision() == Precision::Double, matrix.is_complex()) {
        (true, true) => typed::<Complex64>(py, matrix),
        (true, false) => typed::<f64>(py, matrix),
        (false, true) => typed::<Complex32>(py, matrix),
        (false, false) => typed::<f32>(py, matrix),
    }
}

#[pyfunction]
pub fn read_problem(py: Python<'_>, path: PathBuf) -> PyResult<Problem<'_>> {
    let problem = detached(py, || io::read_problem(path))?;
    let b = problem.b.map(|b| export(py, b)).transpose()?;
    Ok((export(py, problem.a)?, b, problem.pattern.map(Pattern), problem.tolerance))
}

/// A, B, the pattern and the positions.
#[pyfunction]
pub fn kkr(
    py: Python<'_>,
    counts: (usize, usize, usize, u64, usize),
    spin: bool,
    energy: (f64, f64),
) -> PyResult<(Exported<'_>, Exported<'_>, Pattern, Bound<'_, PyAny>)> {
    let mut kkr = Kkr::default();
    ((kkr.sources, kkr.atoms, kkr.lmax, kkr.seed, kkr.cluster), kkr.spin, kkr.energy) =
        (counts, spin, Complex64::new(energy.0, energy.1));
    let problem = detached(py, || kkr.build())?;
    let shape = [problem.positions.len(), 3];
    let positions = array(py, problem.positions.into_flattened(), &shape)?;
    Ok((blocks(py, problem.a)?, blocks(py, problem.b)?, Pattern(problem.pattern), positions))
}

#[pyfunction]
pub fn poisson(py: Python<'_>, grid: Vec<usize>) -> PyResult<Exported<'_>> {
    blocks(py, detached(py, || gallery::poisson(&grid))?)
}
