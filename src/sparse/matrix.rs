//! Block-sparse matrices on the host.

use super::Pattern;
use crate::error::require;
use crate::{Result, Scalar, memory};

/// A matrix in block compressed rows: A, or the block vectors X and B. CSR has 1×1 blocks.
///
/// Blocks are row-major and follow the order of the pattern. Repeated blocks add up.
#[derive(Clone, Debug, PartialEq)]
pub struct BsrMatrix<T> {
    pattern: Pattern,
    block_shape: (usize, usize),
    values: Vec<T>,
}

impl<T: Scalar> BsrMatrix<T> {
    /// Puts `values` on `pattern`, in blocks of `block_shape` rows and columns.
    pub fn new(pattern: Pattern, block_shape: (usize, usize), values: Vec<T>) -> Result<Self> {
        let (needed, given) = (value_count(&pattern, block_shape)?, values.len());
        let (blocks, (rows, columns)) = (pattern.blocks(), block_shape);
        require!(given == needed, "values", "{blocks} blocks of {rows}×{columns} need {needed}, not {given}");
        Ok(Self { pattern, block_shape, values })
    }

    /// Zeros on `pattern`.
    pub fn zeros(pattern: Pattern, block_shape: (usize, usize)) -> Result<Self> {
        let values = memory::zeroed(value_count(&pattern, block_shape)?, "a block-sparse matrix")?;
        Ok(Self { pattern, block_shape, values })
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
        &mut self.values
    }

    pub(crate) fn pattern_and_values_mut(&mut self) -> (&Pattern, &mut [T]) {
        (&self.pattern, &mut self.values)
    }

    /// Gives up the pattern and the values.
    pub fn into_parts(self) -> (Pattern, Vec<T>) {
        (self.pattern, self.values)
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
        BsrMatrix { pattern: self.pattern.clone(), block_shape: self.block_shape, values }
    }

    #[inline]
    pub(crate) fn block(&self, block: usize) -> &[T] {
        let size = self.block_shape.0 * self.block_shape.1;
        &self.values[block * size..][..size]
    }
}

/// The number of scalars that blocks of this shape on this pattern hold.
pub(crate) fn value_count(pattern: &Pattern, (rows, columns): (usize, usize)) -> Result<usize> {
    require!(rows > 0 && columns > 0, "block size", "{rows}×{columns} is empty");
    // Leaves room for byte offsets in the widest scalar type, in the matrix and in a dense vector.
    let extent = pattern.blocks().max(pattern.rows()).max(pattern.columns()).max(1);
    let fits = rows.saturating_mul(columns).saturating_mul(extent) <= isize::MAX as usize / 16;
    require!(fits, "block size", "{rows}×{columns} is too large to address");
    Ok(pattern.blocks() * rows * columns)
}
