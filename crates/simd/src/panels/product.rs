//! What a dense product is asked to do.

/// Strides count real numbers.
pub(super) struct Matrix<T> {
    pub at: *mut T,
    pub row: usize,
    /// In B, from one chunk to the next.
    pub column: usize,
    pub imaginary: usize,
}

impl<T> Clone for Matrix<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Matrix<T> {}

impl<T> Matrix<T> {
    /// Each row is its real parts followed by its imaginary parts.
    pub fn packed(at: *mut T, width: usize, parts: usize) -> Self {
        Self { at, row: parts * width, column: 1, imaginary: width }
    }

    pub fn skip_rows(self, row: usize) -> Self {
        Self { at: self.at.wrapping_add(row * self.row), ..self }
    }

    pub fn transposed(self) -> Self {
        Self { row: self.column, column: self.row, ..self }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Store,
    Add,
    Subtract,
}

pub(super) struct Gemm<T> {
    pub rows: usize,
    pub inner: usize,
    pub a: Matrix<T>,
    pub b: Matrix<T>,
    pub c: Matrix<T>,
    /// The row of C for each row of A; null if it is the same.
    pub targets: *const u32,
    /// Where each chunk starts in a row of C. Chunks may overlap, unless they are stored.
    pub chunks: *const [u32],
    /// In use in every chunk.
    pub lanes: usize,
    pub mode: Mode,
}

/// The start of a vector's spare room, aligned to a cache line. That skips up to 64 bytes.
pub(super) fn aligned<T>(memory: &mut Vec<T>) -> *mut T {
    memory.as_mut_ptr().wrapping_add(memory.as_ptr().align_offset(64))
}
