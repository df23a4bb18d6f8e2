//! Blocks of numbers in anybody's layout.

use std::cell::Cell;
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
    /// Only in a [`Buffer`], and inside an [`ArrayMut`].
    pub(super) writable: bool,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> Array<'a> {
    /// Row-major blocks of interleaved scalars.
    ///
    /// # Safety
    /// `address` must be aligned for `scalar`'s parts and hold `scalars` of them for `'a`, which nobody
    /// else writes during a call that takes the array.
    pub unsafe fn from_raw(
        address: usize,
        scalars: usize,
        scalar: ScalarType,
        (rows, columns): (usize, usize),
        location: Location,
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
            writable: false,
            memory: PhantomData,
        }
    }

    /// Row-major blocks of this shape.
    pub fn of<T: Scalar>(values: &'a [T], shape: (usize, usize)) -> Self {
        // SAFETY: the borrow guarantees all of it.
        unsafe { Self::from_raw(values.as_ptr() as usize, values.len(), T::TYPE, shape, Location::Host) }
    }

    /// Blocks in the device's own layout.
    pub(crate) fn native(buffer: &'a Buffer, scalar: ScalarType, shape: (usize, usize)) -> Self {
        let (scalars, row) = (buffer.bytes() / scalar.bytes(), shape.1 * scalar.parts());
        // SAFETY: the buffer owns the memory.
        let array = unsafe { Self::from_raw(buffer.address(), scalars, scalar, shape, buffer.location()) };
        Self { writable: true, ..array.with_layout([shape.0 * row, row, 1], shape.1) }
    }

    /// # Safety
    /// The memory must be writable, and nobody else may touch the entries that a call writes meanwhile.
    pub unsafe fn assume_writable(self) -> ArrayMut<'a> {
        Self { writable: true, ..self }.into()
    }

    /// Another layout of the same memory, counted in real numbers. A real array ignores `imaginary`.
    pub fn with_layout(self, strides: [usize; 3], imaginary: usize) -> Self {
        Self { strides, imaginary: self.imaginary.map(|_| imaginary), ..self }
    }

    /// Exchanges rows and columns inside each block.
    pub fn transposed(self) -> Self {
        Self { strides: [self.strides[0], self.strides[2], self.strides[1]], ..self }
    }

    /// The same memory, standing for its conjugates.
    pub fn conjugated(self) -> Self {
        Self { conjugate: !self.conjugate, ..self }
    }

    /// The type of its entries.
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

    /// Whether each axis steps over all that the shorter ones cover, so that no two numbers share a place.
    pub(crate) fn keeps_apart(&self, blocks: usize, (rows, columns): (usize, usize)) -> bool {
        let [block, row, column] = self.strides;
        let parts = (self.imaginary.unwrap_or(0), self.scalar().parts());
        let mut axes = [(block, blocks), (row, rows), (column, columns), parts];
        axes.sort_unstable();
        let cover = |covered: usize, &(stride, count): &(usize, usize)| {
            (stride >= covered).then(|| covered.saturating_add(stride.saturating_mul(count - 1)))
        };
        blocks.min(rows).min(columns) == 0
            || axes.iter().filter(|axis| axis.1 > 1).try_fold(1, cover).is_some()
    }
}

/// Blocks to be written. Like a `&Cell` it cannot be shared between threads, and unlike one not be copied.
pub struct ArrayMut<'a>(pub(super) Array<'a>, PhantomData<Cell<()>>);

impl<'a> ArrayMut<'a> {
    /// For a look at where it is.
    pub(crate) fn as_array(&self) -> Array<'_> {
        self.0
    }

    /// Row-major blocks of this shape.
    pub fn of<T: Scalar>(values: &'a mut [T], shape: (usize, usize)) -> Self {
        let address = values.as_mut_ptr() as usize;
        // SAFETY: the borrow guarantees all of it.
        unsafe { Array::from_raw(address, values.len(), T::TYPE, shape, Location::Host).assume_writable() }
    }

    pub(crate) fn reborrow(&mut self) -> ArrayMut<'_> {
        self.0.into()
    }

    pub(crate) fn with_layout(self, strides: [usize; 3], imaginary: usize) -> Self {
        self.0.with_layout(strides, imaginary).into()
    }

    pub(crate) fn transposed(self) -> Self {
        self.0.transposed().into()
    }

    pub(crate) fn conjugated(self) -> Self {
        self.0.conjugated().into()
    }

    pub(crate) fn skipping(self, index: [usize; 3]) -> Self {
        self.0.skipping(index).into()
    }

    /// Gives up the right to write, if it had it.
    pub(crate) fn into_read_only(self) -> Option<Array<'a>> {
        self.0.writable.then_some(Array { writable: false, ..self.0 })
    }
}

/// For an array in a [`Buffer`]. Any other stays read-only, and is refused as a destination.
impl<'a> From<Array<'a>> for ArrayMut<'a> {
    fn from(array: Array<'a>) -> Self {
        Self(array, PhantomData)
    }
}
