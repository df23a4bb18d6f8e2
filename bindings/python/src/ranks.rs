//! Ranks whose messages go through Python, so that the extension needs no MPI library of its own.

use std::ffi::CString;

use bsrsolve::Error;
use bsrsolve::distributed;
use bsrsolve::internal::{self, Communicator, Place, Reduce};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::interpreter::{carried, detached, exception};
use crate::memory::scalar_type;
use crate::operands::{GivenMatrix, Matrix};
use crate::options::Options;
use crate::session::Session;
use crate::sparse::Pattern;

/// A `bsrsolve._link.Link`, which takes memory by its address and its length in bytes.
struct Link(Py<PyAny>, Place);

fn memory<T>(values: &[T]) -> (usize, usize) {
    (values.as_ptr() as usize, size_of_val(values))
}

fn writable<T>(values: &mut [T]) -> (usize, usize) {
    (values.as_mut_ptr() as usize, size_of_val(values))
}

impl Communicator for Link {
    fn place(&self) -> Place {
        self.1
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) -> bsrsolve::Result<()> {
        let arguments = (writable(values), how == Reduce::Sum);
        Python::attach(|py| self.0.call_method1(py, "all_reduce", arguments).map(drop)).map_err(carried)
    }

    fn all_to_all(&self, counts: &[u64]) -> bsrsolve::Result<Vec<u64>> {
        let mut received = vec![0; counts.len()];
        let arguments = (memory(counts), writable(&mut received));
        Python::attach(|py| self.0.call_method1(py, "all_to_all", arguments).map(drop)).map_err(carried)?;
        Ok(received)
    }

    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
        meanwhile: &mut dyn FnMut(),
    ) -> bsrsolve::Result<()> {
        let sends: Vec<_> = sends.iter().map(|(rank, bytes)| (*rank, memory(bytes))).collect();
        let receives: Vec<_> = receives.iter_mut().map(|(rank, bytes)| (*rank, writable(bytes))).collect();
        // SAFETY: the borrows last until it returns.
        unsafe { self.exchange_at(&sends, &receives, meanwhile) }
    }

    fn mpi_file(&self) -> Option<CString> {
        let name = Python::attach(|py| self.0.getattr(py, "mpi_file")?.extract::<Vec<u8>>(py));
        CString::new(name.ok()?).ok()
    }

    unsafe fn exchange_at(
        &self,
        sends: &[(usize, (usize, usize))],
        receives: &[(usize, (usize, usize))],
        meanwhile: &mut dyn FnMut(),
    ) -> bsrsolve::Result<()> {
        let wait =
            Python::attach(|py| self.0.call_method1(py, "start", (sends, receives))).map_err(carried)?;
        meanwhile();
        // The callable is not Python code, so no signal handler can end it while MPI holds the memory.
        Python::attach(|py| wait.into_bound(py).call0().map(drop)).map_err(carried)
    }
}

#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Ranks(distributed::Ranks);

#[pymethods]
impl Ranks {
    #[new]
    fn new(link: Py<PyAny>, place: [usize; 4]) -> Self {
        let [rank, size, node_rank, node_size] = place;
        Self(distributed::Ranks::new(Box::new(Link(link, Place { rank, size, node_rank, node_size }))))
    }

    #[getter]
    fn agreements(&self) -> usize {
        self.0.agreements()
    }

    /// Raises on all ranks if one gives a failure: the kind of exception, and its text.
    fn agree(&self, py: Python<'_>, failure: Option<(String, String)>) -> PyResult<()> {
        let error = failure.map(|(kind, text)| match &*kind {
            // Of all that become a ValueError, this one adds nothing to its text.
            "value" => Error::Unsupported(text),
            "memory" => Error::OutOfMemory(text),
            _ => Error::Device(text),
        });
        detached(py, || self.0.agree(error.map_or(Ok(()), Err)))
    }

    /// This rank's device and threads.
    fn localise(&self, py: Python<'_>, options: &Options) -> PyResult<(String, Option<usize>)> {
        let own = detached(py, || Ok(self.0.localise(&options.0)))?;
        Ok((own.device.to_string(), own.threads))
    }

    /// The session, the scalar type that the ranks have settled on, and whether it solves alone.
    fn session(
        &self,
        py: Python<'_>,
        a: GivenMatrix<'_>,
        scalar: &str,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> PyResult<(Session, String, bool)> {
        let (a, scalar, pattern) = (Matrix::new(a)?, scalar_type(scalar)?, pattern.map(|pattern| &pattern.0));
        let engine =
            detached(py, || internal::distribute(&self.0, a.coefficients(), scalar, pattern, &options.0))?;
        let (scalar, alone) = (engine.session().scalar(), engine.solves_alone());
        Ok((
            Session(engine.into()),
            format!("{}{}", if scalar.complex { 'c' } else { 'f' }, scalar.bytes()),
            alone,
        ))
    }
}

#[pyfunction]
pub fn deal_sources(
    positions: PyReadonlyArray1<'_, f64>,
    dimensions: usize,
    costs: Option<PyReadonlyArray1<'_, f64>>,
    ranks: usize,
) -> PyResult<Vec<usize>> {
    let costs = costs.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
    distributed::deal_sources(positions.as_slice()?, dimensions, costs, ranks).map_err(exception)
}
