//! Block-sparse matrices on the host.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use bsrsolve_simd::prefetch;

use super::Pattern;
use super::storage::Storage;
use crate::error::require;
use crate::{Result, Scalar, memory};

/// A matrix in block compressed rows: A, or the block vectors X and B. CSR has 1×1 blocks.
///
/// Blocks are row-major and follow the order of the pattern. Repeated blocks add up.
#[derive(Clone, Debug, PartialEq)]
pub struct BsrMatrix<T = f64> {
    /// Shared with the plan on a device, and with matrices of other values.
    pub(crate) pattern: Arc<Pattern>,
    pub(crate) block_shape: (usize, usize),
    pub(crate) values: Storage<T>,
}

impl<T: Scalar> BsrMatrix<T> {
    /// Puts `values` on `pattern`, in blocks of `block_shape` rows and columns.
    pub fn new(pattern: Pattern, block_shape: (usize, usize), values: Vec<T>) -> Result<Self> {
        let (needed, given) = (value_count(&pattern, block_shape)?, values.len());
        let (blocks, (rows, columns)) = (pattern.blocks(), block_shape);
        require!(given == needed, "values", "{blocks} blocks of {rows}×{columns} need {needed}, not {given}");
        Ok(Self::from_parts(pattern, block_shape, values))
    }

    /// Zeros on `pattern`.
    pub fn zeros(pattern: Pattern, block_shape: (usize, usize)) -> Result<Self> {
        let values = memory::zeroed(value_count(&pattern, block_shape)?, "a block-sparse matrix")?;
        Ok(Self::from_parts(pattern, block_shape, values))
    }

    /// For arrays that the library built itself.
    pub(crate) fn from_parts(
        pattern: impl Into<Arc<Pattern>>,
        block_shape: (usize, usize),
        values: Vec<T>,
    ) -> Self {
        Self { pattern: pattern.into(), block_shape, values: Storage::Owned(values) }
    }

    /// Where the blocks are.
    #[inline]
    pub fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    /// The rows and columns of one block.
    #[inline]
    pub fn block_shape(&self) -> (usize, usize) {
        self.block_shape
    }

    /// The rows and columns of the matrix, counted in scalars.
    pub fn shape(&self) -> (usize, usize) {
        (self.pattern.rows() * self.block_shape.0, self.pattern.columns() * self.block_shape.1)
    }

    /// All blocks, one after the other.
    #[inline]
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// All blocks, to change them.
    #[inline]
    pub fn values_mut(&mut self) -> &mut [T] {
        self.values.owned()
    }

    pub(crate) fn pattern_and_values_mut(&mut self) -> (&Pattern, &mut [T]) {
        (&self.pattern, self.values.owned())
    }

    /// Gives up the pattern and the values.
    pub fn into_parts(mut self) -> (Pattern, Vec<T>) {
        (Arc::unwrap_or_clone(self.pattern), std::mem::take(self.values.owned()))
    }

    /// The row, column and value of every stored scalar.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> {
        let (n, m) = self.block_shape;
        self.pattern.positions().zip(self.values.chunks_exact(n * m)).flat_map(
            move |((row, column), block)| {
                block.iter().enumerate().map(move |(k, &value)| (row * n + k / m, column * m + k % m, value))
            },
        )
    }

    /// The same matrix in another scalar type. A real type drops imaginary parts.
    pub fn cast<U: Scalar>(&self) -> BsrMatrix<U> {
        let values = self.values.iter().map(|value| U::narrow(value.widen())).collect();
        BsrMatrix::from_parts(self.pattern.clone(), self.block_shape, values)
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.pattern.rows()
    }

    #[inline]
    pub(crate) fn columns(&self) -> usize {
        self.pattern.columns()
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.rows() * self.block_shape.0
    }

    /// The columns and values of a row of 1×1 blocks.
    #[inline]
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> + Clone {
        let span = self.pattern.span(row);
        let columns = self.pattern.indices()[span.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[span].iter().copied())
    }

    /// Asks for a row of 1×1 blocks that will soon be read out of order.
    #[inline]
    pub(crate) fn prefetch_row(&self, row: usize) {
        let span = self.pattern.span(row);
        for place in [span.start, span.end] {
            prefetch(self.pattern.indices().as_ptr().wrapping_add(place));
            prefetch(self.values.as_ptr().wrapping_add(place));
        }
        prefetch(self.values.as_ptr().wrapping_add(span.start.midpoint(span.end)));
    }

    /// The same for the start of a short row.
    #[inline]
    pub(crate) fn prefetch_short_row(&self, row: usize) {
        let start = self.pattern.starts()[row];
        prefetch(self.pattern.indices().as_ptr().wrapping_add(start));
        prefetch(self.values.as_ptr().wrapping_add(start));
    }

    /// The blocks of a row, one after the other.
    #[inline]
    pub(crate) fn row_values(&self, row: usize) -> &[T] {
        let (span, area) = (self.pattern.span(row), self.block_shape.0 * self.block_shape.1);
        &self.values[span.start * area..span.end * area]
    }

    /// The columns and blocks of a row.
    #[inline]
    pub(crate) fn blocks(&self, row: usize) -> impl Iterator<Item = (usize, &[T])> + Clone {
        self.pattern.span(row).map(|block| (self.pattern.indices()[block] as usize, self.block(block)))
    }

    /// The columns and values of a row of scalars, whatever the blocks.
    pub(crate) fn scalars(&self, row: usize) -> impl Iterator<Item = (usize, T)> {
        let (n, m) = self.block_shape;
        self.blocks(row / n)
            .flat_map(move |(column, block)| (column * m..).zip(block[row % n * m..][..m].iter().copied()))
    }

    /// An entry of a matrix of 1×1 blocks with sorted rows.
    #[inline]
    pub(crate) fn get(&self, row: usize, column: usize) -> T {
        self.pattern.find(row, column).map_or(T::ZERO, |place| self.values[place])
    }

    #[inline]
    pub(crate) fn block(&self, block: usize) -> &[T] {
        let size = self.block_shape.0 * self.block_shape.1;
        &self.values[block * size..][..size]
    }
}

/// A matrix that can only be read, and whose values may be borrowed for `'a`.
pub(crate) struct MatrixRef<'a, T>(Arc<BsrMatrix<T>>, PhantomData<&'a [T]>);

impl<'a, T: Scalar> MatrixRef<'a, T> {
    pub fn borrowing(pattern: Arc<Pattern>, block_shape: (usize, usize), values: &'a [T]) -> Self {
        Self(Arc::new(BsrMatrix { pattern, block_shape, values: Storage::Lent(values) }), PhantomData)
    }

    pub fn new(matrix: impl Into<Arc<BsrMatrix<T>>>) -> Self {
        Self(matrix.into(), PhantomData)
    }
}

impl<T> Deref for MatrixRef<'_, T> {
    type Target = BsrMatrix<T>;

    fn deref(&self) -> &BsrMatrix<T> {
        &self.0
    }
}

/// Calls a function that is generic over the host's scalar: the given type, in double precision.
macro_rules! on_host {
    ($scalar:expr, $($function:ident)::+($($argument:expr),*)) => {
        if $scalar.complex {
            $($function)::+::<$crate::Complex64>($($argument),*)
        } else {
            $($function)::+::<f64>($($argument),*)
        }
    };
}
pub(crate) use on_host;

/// The number of scalars that blocks of this shape on this pattern hold.
pub(crate) fn value_count(pattern: &Pattern, (rows, columns): (usize, usize)) -> Result<usize> {
    require!(rows > 0 && columns > 0, "block size", "{rows}×{columns} is empty");
    // Leaves room for byte offsets in the widest scalar type, in the matrix and in a dense vector.
    let extent = pattern.blocks().max(pattern.rows()).max(pattern.columns()).max(1);
    let fits = rows.saturating_mul(columns).saturating_mul(extent) <= isize::MAX as usize / 16;
    require!(fits, "block size", "{rows}×{columns} is too large to address");
    Ok(pattern.blocks() * rows * columns)
}
