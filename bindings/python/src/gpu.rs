//! GPU memory that is not a solver's: the caller's arrays, and results.

use std::path::PathBuf;

use bsrsolve::internal::gpu;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::interpreter::detached;

/// Zeroed memory, freed with this object.
#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Allocation(gpu::Allocation);

#[pymethods]
impl Allocation {
    #[new]
    fn new(py: Python<'_>, gpu: usize, bytes: usize) -> PyResult<Self> {
        detached(py, || gpu::allocate(gpu, bytes)).map(Self)
    }

    #[getter]
    fn address(&self) -> usize {
        self.0.address()
    }
}

/// The ordinal of the GPU that holds this address.
#[pyfunction]
pub fn gpu_at(py: Python<'_>, address: usize) -> PyResult<usize> {
    detached(py, || gpu::ordinal_of(address))
}

#[pyfunction]
pub fn wait_for(py: Python<'_>, gpu: usize, stream: usize) -> PyResult<()> {
    detached(py, || gpu::wait_for(gpu, stream))
}

#[pyfunction]
pub fn download(
    py: Python<'_>,
    gpu: usize,
    address: usize,
    bytes: usize,
) -> PyResult<Bound<'_, PyArray1<u8>>> {
    let mut copy = crate::memory::collect(std::iter::repeat_n(0, bytes))?;
    detached(py, || gpu::download(gpu, address, &mut copy))?;
    Ok(PyArray1::from_vec(py, copy))
}

#[pyfunction]
pub fn search_packages(folders: Vec<PathBuf>) {
    gpu::search_packages(folders);
}
