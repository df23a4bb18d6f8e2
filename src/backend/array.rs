//! Blocks of numbers in anybody's layout.

use std::marker::PhantomData;

use super::{Buffer, Location};
use crate::scalar::ScalarType;
use crate::{Precision, Scalar};

/// Borrowed blocks. The real part of entry (i, j) of block b is real number
/// `b * strides[0] + i * strides[1] + j * strides[2]`. A dense matrix is one block.
#[derive(Clone, Copy, Debug)]
pub struct Array<'a> {
    pub(crate) address: usize,
    /// The real numbers that may be touched.
    pub(crate) len: usize,
    pub(crate) location: Location,
    pub(crate) precision: Precision,
    pub(crate) strides: [usize; 3],
    /// From a real part to its imaginary part; `None` in a real array.
    pub(crate) imaginary: Option<usize>,
    /// The array holds the conjugates of what it stands for.
    pub(crate) conjugate: bool,
    pub(crate) writable: bool,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> Array<'a> {
    /// Row-major blocks of interleaved scalars.
    ///
    /// # Safety
    /// `address` must be aligned for `scalar`'s parts and hold `scalars` of them for `'a`, which nobody
    /// else writes (or, if `writable`, reads) during a call that takes the array.
    pub unsafe fn from_raw(
        address: usize,
        scalars: usize,
        scalar: ScalarType,
        (rows, columns): (usize, usize),
        location: Location,
        writable: bool,
    ) -> Self {
        let parts = scalar.parts();
        Self {
            address,
            len: scalars * parts,
            location,
            precision: scalar.precision,
            strides: [rows * columns * parts, columns * parts, parts],
            imaginary: scalar.complex.then_some(1),
            conjugate: false,
            writable,
            memory: PhantomData,
        }
    }

    /// Row-major blocks of this shape.
    pub fn of<T: Scalar>(values: &'a [T], shape: (usize, usize)) -> Self {
        // SAFETY: the borrow guarantees all of it.
        unsafe {
            Self::from_raw(values.as_ptr() as usize, values.len(), T::TYPE, shape, Location::Host, false)
        }
    }

    /// Row-major blocks of this shape, to be written.
    pub fn of_mut<T: Scalar>(values: &'a mut [T], shape: (usize, usize)) -> Self {
        // SAFETY: the borrow guarantees all of it.
        unsafe {
            Self::from_raw(values.as_mut_ptr() as usize, values.len(), T::TYPE, shape, Location::Host, true)
        }
    }

    /// Blocks in the device's own layout.
    pub(crate) fn native(buffer: &'a Buffer, scalar: ScalarType, shape: (usize, usize)) -> Self {
        let (scalars, row) = (buffer.bytes() / scalar.bytes(), shape.1 * scalar.parts());
        // SAFETY: the buffer owns the memory.
        unsafe { Self::from_raw(buffer.address(), scalars, scalar, shape, buffer.location(), true) }
            .with_layout([shape.0 * row, row, 1], shape.1)
    }

    /// Another layout of the same memory, counted in real numbers. A real array ignores `imaginary`.
    pub fn with_layout(self, strides: [usize; 3], imaginary: usize) -> Self {
        Self { strides, imaginary: self.imaginary.map(|_| imaginary), ..self }
    }

    /// Exchanges rows and columns inside each block.
    pub fn transposed(self) -> Self {
        Self { strides: [self.strides[0], self.strides[2], self.strides[1]], ..self }
    }

    pub fn conjugated(self) -> Self {
        Self { conjugate: !self.conjugate, ..self }
    }

    pub fn scalar(&self) -> ScalarType {
        ScalarType { precision: self.precision, complex: self.imaginary.is_some() }
    }

    /// Starts at this block, row and column.
    pub(crate) fn skipping(self, index: [usize; 3]) -> Self {
        let skipped = self.offset(index).min(self.len);
        Self { address: self.address + skipped * self.precision.bytes(), len: self.len - skipped, ..self }
    }

    pub(crate) fn offset(&self, index: [usize; 3]) -> usize {
        (0..3).fold(0, |sum: usize, axis| sum.saturating_add(index[axis].saturating_mul(self.strides[axis])))
    }

    /// The real numbers from the array's start to the end of this many blocks of this shape.
    pub(crate) fn span(&self, blocks: usize, (rows, columns): (usize, usize)) -> usize {
        if blocks == 0 || rows == 0 || columns == 0 {
            return 0;
        }
        self.offset([blocks - 1, rows - 1, columns - 1])
            .saturating_add(self.imaginary.unwrap_or(0))
            .saturating_add(1)
    }

    pub(crate) fn holds(&self, blocks: usize, shape: (usize, usize)) -> bool {
        self.span(blocks, shape) <= self.len
    }
}
