//! The Helmholtz stencil and its model problem.

use bsrsolve::operator::{self, GreenFunction};
use bsrsolve::{Complex32, Complex64, Precision};
use pyo3::prelude::*;

use crate::interpreter::detached;
use crate::matrices::{Exported, blocks};
use crate::memory::scalar_type;
use crate::sparse::Pattern;

#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Helmholtz(pub operator::Helmholtz);

#[pymethods]
impl Helmholtz {
    #[new]
    fn new(
        py: Python<'_>,
        cubes: Vec<[i32; 3]>,
        spacing: f64,
        energy: (f64, f64),
        order: usize,
    ) -> PyResult<Self> {
        let energy = Complex64::new(energy.0, energy.1);
        detached(py, || operator::Helmholtz::new(cubes, spacing, energy, order)).map(Self)
    }

    fn matrix<'py>(&self, py: Python<'py>, scalar: &str) -> PyResult<Exported<'py>> {
        let scalar = scalar_type(scalar)?;
        match (scalar.precision == Precision::Double, scalar.complex) {
            (true, true) => blocks(py, detached(py, || self.0.matrix::<Complex64>())?),
            (true, false) => blocks(py, detached(py, || self.0.matrix::<f64>())?),
            (false, true) => blocks(py, detached(py, || self.0.matrix::<Complex32>())?),
            (false, false) => blocks(py, detached(py, || self.0.matrix::<f32>())?),
        }
    }
}

/// The cubes, B and the pattern, none of which depends on the energy or the order.
#[pyfunction]
pub fn helmholtz(
    py: Python<'_>,
    radius: f64,
    sources: usize,
    spacing: f64,
) -> PyResult<(Vec<[i32; 3]>, Exported<'_>, Pattern)> {
    let mut green = GreenFunction::default();
    (green.radius, green.sources, green.spacing) = (radius, sources, spacing);
    let problem = detached(py, || green.build::<f64>())?;
    Ok((problem.operator.cubes().to_vec(), blocks(py, problem.b)?, Pattern(problem.pattern)))
}
