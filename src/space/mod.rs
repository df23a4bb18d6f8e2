//! Block vectors on a device, and the fused passes over them in which methods are written.

mod pass;
mod scalars;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use pass::{Combination, Pass};
pub(crate) use scalars::Scalars;

use crate::backend::{Array, Blocks, Buffer, Executor, Segment, Transfer};
use crate::scalar::ScalarType;
use crate::{Result, Scalar};

/// The shape of the vectors of one solve: block columns of `width` columns, one below the other.
///
/// Operations skip the block columns that are not active.
#[derive(Clone)]
pub(crate) struct Space {
    pub executor: Executor,
    pub scalar: ScalarType,
    pub width: usize,
    /// Where each block column starts among the scalar rows, and at the end their number.
    bounds: Vec<usize>,
    /// Rows to allocate for each vector, so that spaces of different sizes can share their workspace.
    capacity: usize,
    /// Of the first row in the shadow vector, where processes share a system by rows.
    pub first_position: u32,
    active: RefCell<Vec<bool>>,
}

/// A work vector. Its memory returns to the executor when it and all parts of it have been dropped.
pub(crate) struct Vector {
    buffer: Buffer,
    _loan: Option<Arc<Loan>>,
}

struct Loan {
    buffer: Buffer,
    home: Executor,
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.home.give_back(self.buffer.clone());
    }
}

impl Vector {
    pub fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    /// The same memory from `row` on, as a vector of a smaller space.
    pub fn skipping(&self, space: &Space, row: usize) -> Self {
        let start = row * space.width * space.scalar.bytes();
        Self { buffer: self.buffer.slice(start..self.buffer.bytes()), _loan: self._loan.clone() }
    }
}

impl From<Buffer> for Vector {
    fn from(buffer: Buffer) -> Self {
        Self { buffer, _loan: None }
    }
}

impl Space {
    pub fn new(executor: Executor, scalar: ScalarType, width: usize, bounds: Vec<usize>) -> Self {
        let (capacity, active) = (bounds[bounds.len() - 1], RefCell::new(vec![true; bounds.len() - 1]));
        Self { executor, scalar, width, bounds, capacity, first_position: 0, active }
    }

    pub fn reserving(self, rows: usize) -> Self {
        Self { capacity: self.capacity.max(rows), ..self }
    }

    /// The same columns, active as these are, on other rows: a coarse level, say.
    pub fn with_bounds(&self, bounds: Vec<usize>) -> Self {
        debug_assert_eq!(bounds.len(), self.bounds.len());
        Self { capacity: bounds[bounds.len() - 1], bounds, ..self.clone() }
    }

    pub fn with_scalar(&self, scalar: ScalarType) -> Self {
        Self { scalar, ..self.clone() }
    }

    pub fn bounds(&self) -> &[usize] {
        &self.bounds
    }

    pub fn rows(&self) -> usize {
        self.bounds[self.bounds.len() - 1]
    }

    pub fn block_columns(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn columns(&self) -> usize {
        self.block_columns() * self.width
    }

    /// Keeps at work the block columns in which some column is wanted.
    pub fn activate(&self, wanted: impl Fn(usize) -> bool) {
        for (block_column, active) in self.active.borrow_mut().iter_mut().enumerate() {
            *active = (block_column * self.width..(block_column + 1) * self.width).any(&wanted);
        }
    }

    /// The active block columns.
    pub fn segments(&self) -> Vec<Segment> {
        let active = self.active.borrow();
        let segment = |index: usize| Segment {
            rows: self.bounds[index]..self.bounds[index + 1],
            first_column: index * self.width,
            first_position: self.first_position,
        };
        (0..active.len()).filter(|&index| active[index]).map(segment).collect()
    }

    /// The active rows, counted in blocks of `n`, with neighbours joined.
    pub fn active_blocks(&self, n: usize) -> Vec<Range<usize>> {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for Segment { rows, .. } in self.segments() {
            match ranges.last_mut() {
                Some(last) if last.end * n == rows.start => last.end = rows.end / n,
                _ => ranges.push(rows.start / n..rows.end / n),
            }
        }
        ranges
    }

    /// A vector with any content.
    pub fn vector(&self) -> Result<Vector> {
        let buffer = self.executor.borrow(self.capacity.saturating_mul(self.width * self.scalar.bytes()))?;
        let loan = Loan { buffer: buffer.clone(), home: self.executor.clone() };
        Ok(Vector { buffer, _loan: Some(Arc::new(loan)) })
    }

    /// Several vectors with any content.
    pub fn vectors<const COUNT: usize>(&self) -> Result<[Vector; COUNT]> {
        let vectors = (0..COUNT).map(|_| self.vector()).collect::<Result<Vec<_>>>()?;
        Ok(vectors.try_into().unwrap_or_else(|_| unreachable!("as many were made")))
    }

    /// A vector that is zero in every block column, active or not.
    pub fn zeros(&self) -> Result<Vector> {
        let vector = self.vector()?;
        self.executor.clear(vector.buffer())?;
        Ok(vector)
    }

    pub fn pass(&self) -> Pass<'_> {
        Pass::new(self)
    }

    /// A pass of one step.
    pub fn set<'a>(&'a self, target: &'a Vector, value: impl Into<Combination<'a>>) -> Result<()> {
        self.pass().set(target, value).run().map(|[]| ())
    }

    pub fn norms(&self, vector: &Vector) -> Result<Scalars> {
        self.pass().norm_squared(vector).run().map(|[squares]| squares.sqrt())
    }

    /// A vector as blocks of `n` rows, for a [`Transfer`].
    pub fn array<'a>(&self, vector: &'a Vector, n: usize) -> Array<'a> {
        Array::native(vector.buffer(), self.scalar, (n, self.width))
    }

    /// All rows of a vector, row-major.
    pub fn download<T: Scalar>(&self, vector: &Vector) -> Result<Vec<T>> {
        self.executor.download(self.array(vector, self.rows()), (self.rows(), self.width), Blocks::First(1))
    }

    /// Fills all rows of a vector from row-major values.
    pub fn upload<T: Scalar>(&self, values: &[T], vector: &Vector) -> Result<()> {
        let shape = (self.rows(), self.width);
        self.executor.copy(&Transfer::new(
            Array::of(values, shape),
            self.array(vector, shape.0),
            shape,
            Blocks::First(1),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::Cpu;

    #[test]
    fn memory_is_not_lent_again_while_a_part_of_it_is_in_use() {
        let space = Space::new(Cpu::executor(1).unwrap(), f64::TYPE, 1, vec![0, 8]);
        let part = space.vector().unwrap().skipping(&space, 0);
        let address = part.buffer().address();
        let other = space.vector().unwrap();
        assert_ne!(other.buffer().address(), address);
        drop(part);
        assert_eq!(space.vector().unwrap().buffer().address(), address);
    }
}
