//! Matrices and vectors as the package hands them over.

use bsrsolve::internal::{Coefficients, Operand, Output};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::memory::{Memory, collect};
use crate::sparse::Pattern;

/// Values, with their pattern unless they are dense.
pub type Given<'py> = (Bound<'py, PyAny>, Option<Py<Pattern>>);

pub struct Vectors(Memory, Option<Py<Pattern>>);

impl Vectors {
    pub fn new((values, pattern): Given<'_>) -> PyResult<Self> {
        Ok(Self(if pattern.is_some() { Memory::blocks(&values)? } else { Memory::dense(&values)? }, pattern))
    }

    pub fn operand(&self) -> Operand<'_> {
        shaped(self.0.shape[2], &self.1, self.0.array())
    }

    pub fn output(&mut self) -> Output<'_> {
        shaped(self.0.shape[2], &self.1, self.0.array_mut())
    }
}

fn shaped<V>(columns: usize, pattern: &Option<Py<Pattern>>, values: V) -> Operand<'_, V> {
    match pattern {
        Some(pattern) => Operand::Sparse { values, pattern: &pattern.get().0, width: columns },
        None => Operand::Dense { values, columns },
    }
}

/// A's blocks, their pattern, and which block stands where if some repeat.
pub type GivenMatrix<'py> = (Bound<'py, PyAny>, Py<Pattern>, Option<PyReadonlyArray1<'py, u32>>);

pub struct Matrix(Memory, Py<Pattern>, Option<Vec<u32>>);

impl Matrix {
    pub fn new((values, pattern, indirection): GivenMatrix<'_>) -> PyResult<Self> {
        let indirection = indirection.map(|list| collect(list.as_array().iter().copied())).transpose()?;
        Ok(Self(Memory::blocks(&values)?, pattern, indirection))
    }

    pub fn coefficients(&self) -> Coefficients<'_> {
        let [stored, block_size, _] = self.0.shape;
        let indirection = self.2.as_deref().map(|list| (list, stored));
        Coefficients { pattern: &self.1.get().0, block_size, values: self.0.array(), indirection }
    }
}
