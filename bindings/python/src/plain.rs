//! The commonest call, a matrix in compressed rows and a dense B, in one step. On a small system the general
//! way through the package takes longer than the solve.

use bsrsolve::internal::{Array, ArrayMut, Coefficients, Engine, Operand, Request, Session};
use bsrsolve::{Complex64, Pattern, Scalar};
use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::interpreter::detached;
use crate::options::Options;
use crate::report::{Watcher, fields};

type Solved<'py> = Option<(Bound<'py, PyAny>, Bound<'py, PyDict>)>;

/// Takes the row pointers, the column indices, the values and B. Returns X and the report, or `None` unless all
/// are contiguous arrays of the usual types that fit each other.
#[pyfunction]
pub fn solve_plain<'py>(arrays: [Bound<'py, PyAny>; 4], options: &Options) -> PyResult<Solved<'py>> {
    let solved = typed::<f64>(&arrays, options)?;
    if solved.is_some() { Ok(solved) } else { typed::<Complex64>(&arrays, options) }
}

fn typed<'py, T: Scalar + Element>(
    [starts, indices, a, b]: &[Bound<'py, PyAny>; 4],
    options: &Options,
) -> PyResult<Solved<'py>> {
    let borrow = || {
        let [starts, indices] =
            [starts, indices].map(|array| array.cast::<PyArray1<i32>>().ok()?.try_readonly().ok());
        let b = b.cast::<PyArrayDyn<T>>().ok().filter(|b| b.is_c_contiguous())?.try_readonly().ok()?;
        Some((starts?, indices?, a.cast::<PyArray1<T>>().ok()?.try_readonly().ok()?, b))
    };
    let (py, Some((starts, indices, a, b))) = (b.py(), borrow()) else { return Ok(None) };
    let (Ok(starts), Ok(indices), Ok(a), Ok(sides)) =
        (starts.as_slice(), indices.as_slice(), a.as_slice(), b.as_slice())
    else {
        return Ok(None);
    };
    let shape @ (rows, columns) = match *b.shape() {
        [rows] => (rows, 1),
        [rows, columns] => (rows, columns),
        _ => return Ok(None),
    };
    let pattern = Pattern::new(rows, starts, indices).ok();
    let Some(pattern) = pattern.filter(|pattern| (pattern.rows(), pattern.blocks()) == (rows, a.len()))
    else {
        return Ok(None);
    };
    let (mut x, mut watcher) =
        (crate::memory::collect(std::iter::repeat_n(T::ZERO, sides.len()))?, Watcher::new(None, None));
    let report = detached(py, || {
        let a = Coefficients {
            pattern: &pattern,
            block_size: 1,
            values: Array::of(a, (1, 1)),
            indirection: None,
        };
        let b = Operand::Dense { values: Array::of(sides, shape), columns };
        let x = Operand::Dense { values: ArrayMut::of(&mut x, shape), columns };
        Session::new(a, T::TYPE, None, &options.0)?
            .solve(Request { b, x0: None, x, shows_x: false }, &mut |progress| watcher.observe(progress))
    })?;
    Ok(Some((PyArray1::from_vec(py, x).reshape(b.shape())?.into_any(), fields(py, report)?)))
}
