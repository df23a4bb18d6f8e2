//! Python's arrays, on the host or a GPU, as the library sees them.

use bsrsolve::Precision;
use bsrsolve::internal::{Array, ArrayMut, Location, ScalarType};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::interpreter::exception;

/// The scalar type of an array interface's `typestr`.
pub fn scalar_type(code: &str) -> PyResult<ScalarType> {
    let native = if cfg!(target_endian = "little") { '<' } else { '>' };
    let (precision, complex) = match code.trim_start_matches([native, '=']) {
        "f4" => (Precision::Single, false),
        "f8" => (Precision::Double, false),
        "c8" => (Precision::Single, true),
        "c16" => (Precision::Double, true),
        _ => return Err(PyTypeError::new_err(format!("cannot compute with values of type {code}"))),
    };
    Ok(ScalarType { precision, complex })
}

/// An array of up to three axes, kept alive.
pub struct Memory {
    address: usize,
    /// Blocks, rows and columns.
    pub shape: [usize; 3],
    /// Counted in real numbers.
    strides: [usize; 3],
    scalar: ScalarType,
    location: Location,
    writable: bool,
    _owner: Py<PyAny>,
}

impl Memory {
    /// A stack of blocks, or of scalars.
    pub fn blocks(array: &Bound<'_, PyAny>) -> PyResult<Self> {
        Self::new(array, 0)
    }

    /// A matrix or a vector, as one block.
    pub fn dense(array: &Bound<'_, PyAny>) -> PyResult<Self> {
        Self::new(array, 1)
    }

    fn new(array: &Bound<'_, PyAny>, first_axis: usize) -> PyResult<Self> {
        let (interface, location) = match array.getattr_opt("__cuda_array_interface__")? {
            Some(interface) => (interface, Location::Gpu),
            None => (array.getattr("__array_interface__")?, Location::Host),
        };
        let interface = interface.cast_into::<PyDict>()?;
        let item = |key: &str| interface.as_any().get_item(key);
        let scalar = scalar_type(&item("typestr")?.extract::<String>()?)?;
        let (address, read_only): (usize, bool) = item("data")?.extract()?;
        let lengths: Vec<usize> = item("shape")?.extract()?;
        let steps: Option<Vec<isize>> =
            interface.get_item("strides")?.map_or(Ok(None), |steps| steps.extract())?;
        let real = scalar.bytes() / scalar.parts();
        let unusable =
            || PyValueError::new_err("an array is misaligned or has negative strides: pass a copy");
        if first_axis + lengths.len() > 3 || steps.as_ref().is_some_and(|steps| steps.len() != lengths.len())
        {
            return Err(PyValueError::new_err("an array has too many axes"));
        }
        let (mut shape, mut strides, mut packed) = ([1; 3], [0; 3], scalar.bytes());
        for (axis, &length) in lengths.iter().enumerate().rev() {
            let step =
                steps.as_ref().filter(|_| length > 1).map_or(Ok(packed), |steps| steps[axis].try_into());
            let step = step.ok().filter(|step| step % real == 0).ok_or_else(unusable)?;
            (shape[first_axis + axis], strides[first_axis + axis]) = (length, step / real);
            packed = packed.saturating_mul(length);
        }
        if address % real != 0 {
            return Err(unusable());
        }
        // An axis that the array lacks gets the stride it would have in a packed one.
        strides[first_axis + lengths.len()..].fill(scalar.parts());
        strides[..first_axis].fill(packed / real);
        let _owner = array.clone().unbind();
        Ok(Self { address, shape, strides, scalar, location, writable: !read_only, _owner })
    }

    pub fn array(&self) -> Array<'_> {
        let last: usize = (0..3).map(|axis| self.shape[axis].saturating_sub(1) * self.strides[axis]).sum();
        let scalars = if self.shape.contains(&0) { 0 } else { last.div_ceil(self.scalar.parts()) + 1 };
        // SAFETY: the array's interface promises aligned memory up to its last entry for as long as the owner
        // lives, and only entries are touched. As with NumPy's own functions that release the interpreter's
        // lock, it is up to the user not to write to it meanwhile.
        unsafe { Array::from_raw(self.address, scalars, self.scalar, (1, 1), self.location) }
            .with_layout(self.strides, 1)
    }

    pub fn array_mut(&mut self) -> ArrayMut<'_> {
        // SAFETY: the interface allows writing, and the package passes results that it has made itself.
        if self.writable { unsafe { self.array().assume_writable() } } else { self.array().into() }
    }
}

/// Raises MemoryError unless the host has this many bytes to spare.
#[pyfunction]
pub fn require_memory(bytes: u128, purpose: &str) -> PyResult<()> {
    bsrsolve::internal::require_memory(bytes.try_into().unwrap_or(usize::MAX), purpose).map_err(exception)
}

/// A vector of the items, or `MemoryError`.
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> PyResult<Vec<T>> {
    bsrsolve::internal::collect_in_memory(items, "a copy of an array").map_err(crate::interpreter::exception)
}
