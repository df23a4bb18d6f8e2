//! A solver's own copy of A, for pickles.

use numpy::PyArray1;
use pyo3::prelude::*;

use crate::memory::{Memory, collect};
use crate::session::Session;

/// How many blocks are stored, and the indirection if there is one.
#[pyfunction]
pub fn stored_blocks<'py>(
    py: Python<'py>,
    session: &Session,
) -> PyResult<(usize, Option<Bound<'py, PyArray1<u32>>>)> {
    let (count, indirection) = session.with(py, |engine| {
        let (count, indirection) = engine.session().stored_blocks()?;
        Ok((count, indirection.map(|list| collect(list.iter().copied()))))
    })?;
    Ok((count, indirection.transpose()?.map(|list| PyArray1::from_vec(py, list))))
}

#[pyfunction]
pub fn copy_blocks(session: &Session, to: Bound<'_, PyAny>) -> PyResult<()> {
    let (py, mut to) = (to.py(), Memory::blocks(&to)?);
    session.with(py, |engine| engine.session().copy_blocks(to.array_mut()))
}
