//! Batches.

use bsrsolve::internal::{self, DenseBatch, Member};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::interpreter::detached;
use crate::memory::{Memory, scalar_type};
use crate::operands::{Given, GivenMatrix, Matrix, Vectors};
use crate::options::Options;
use crate::report::{Watcher, fields};
use crate::sparse::Pattern;

/// The callback and the ticker.
type Hooks = (Option<Py<PyAny>>, Option<Py<PyAny>>);

/// Takes A, B and X, each with a first axis for the batch.
#[pyfunction]
pub fn solve_dense_batch<'py>(
    py: Python<'py>,
    arrays: [Bound<'_, PyAny>; 3],
    scalar: &str,
    options: &Options,
    hooks: Hooks,
) -> PyResult<Bound<'py, PyDict>> {
    let [a, b, x] = arrays.each_ref().map(Memory::blocks);
    let (a, b, mut x) = (a?, b?, x?);
    let ([count, rows, columns], scalar, mut watcher) =
        (x.shape, scalar_type(scalar)?, Watcher::new(hooks.0, hooks.1));
    let batch = DenseBatch { count, shape: (rows, columns), a: a.array(), b: b.array(), x: x.array_mut() };
    fields(py, detached(py, || batch.solve(scalar, &options.0, &mut |progress| watcher.observe(progress)))?)
}

/// Takes A, B and X of each member.
#[pyfunction]
pub fn solve_batch<'py>(
    py: Python<'py>,
    members: Vec<(GivenMatrix<'_>, Given<'_>, Given<'_>)>,
    scalar: &str,
    pattern: Option<&Pattern>,
    options: &Options,
    hooks: Hooks,
) -> PyResult<Bound<'py, PyDict>> {
    let held = members.into_iter().map(|(a, b, x)| Ok((Matrix::new(a)?, Vectors::new(b)?, Vectors::new(x)?)));
    let (mut held, scalar) = (held.collect::<PyResult<Vec<_>>>()?, scalar_type(scalar)?);
    let members = held
        .iter_mut()
        .map(|(a, b, x)| Member { a: a.coefficients(), b: b.operand(), x: x.output() })
        .collect();
    let (pattern, mut watcher) = (pattern.map(|pattern| &pattern.0), Watcher::new(hooks.0, hooks.1));
    fields(
        py,
        detached(py, || {
            internal::solve_members(members, scalar, pattern, &options.0, &mut |progress| {
                watcher.observe(progress)
            })
        })?,
    )
}
