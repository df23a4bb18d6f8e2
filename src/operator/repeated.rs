//! A matrix whose equal blocks are stored once.

use std::collections::HashMap;

use crate::error::require;
use crate::sparse::value_count;
use crate::{BsrMatrix, Error, Pattern, Result, Scalar, memory};

const PURPOSE: &str = "the different blocks";

/// A block-sparse A that stores each different block once, on the host and on the device.
#[derive(Clone, Debug, PartialEq)]
pub struct RepeatedBlocks<T> {
    pub(crate) pattern: Pattern,
    pub(crate) block_size: usize,
    pub(crate) values: Vec<T>,
    pub(crate) indirection: Vec<u32>,
}

impl<T: Scalar> RepeatedBlocks<T> {
    /// `values` holds the different blocks, row-major. Block `p` of the pattern is the one numbered
    /// `indirection[p]` among them. The pattern must not repeat a position.
    pub fn new(pattern: Pattern, block_size: usize, values: Vec<T>, indirection: Vec<u32>) -> Result<Self> {
        value_count(&pattern, (block_size, block_size))?;
        let (count, area) = (values.len(), block_size * block_size);
        require!(count.is_multiple_of(area), "values", "are {count}, which make no whole blocks of {area}");
        let matrix = Self { pattern, block_size, values, indirection };
        let (given, blocks, stored) = (matrix.indirection.len(), matrix.pattern.blocks(), matrix.stored());
        require!(given == blocks, "indirection", "has {given} entries, but the pattern has {blocks} blocks");
        for (place, &block) in matrix.indirection.iter().enumerate() {
            require!(
                (block as usize) < stored,
                "indirection",
                "entry {place} is {block}, past the {stored} stored blocks"
            );
        }
        Ok(matrix)
    }

    /// Finds the blocks of a matrix that are equal bit for bit.
    pub fn of(matrix: &BsrMatrix<T>) -> Result<Self> {
        let (rows, columns) = matrix.block_shape();
        require!(rows == columns, "A", "must have square blocks, not {rows}×{columns}");
        let (mut numbers, mut values) = (HashMap::new(), Vec::new());
        let number = |block| {
            let next = numbers.len() as u32;
            numbers.try_reserve(1).map_err(|_| Error::OutOfMemory(format!("{PURPOSE} need more")))?;
            let number = *numbers.entry(bytemuck::cast_slice::<T, u8>(block)).or_insert(next);
            memory::extend(
                &mut values,
                block.iter().copied().take(if number == next { block.len() } else { 0 }),
                PURPOSE,
            )
            .map(|()| number)
        };
        let indirection =
            memory::try_collect(matrix.values().chunks_exact(rows * rows).map(number), PURPOSE)?;
        Self::new(matrix.pattern().try_clone()?, rows, values, indirection)
    }

    /// The number of different blocks.
    pub fn stored(&self) -> usize {
        self.values.len() / (self.block_size * self.block_size)
    }

    /// The different blocks, to change them.
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The matrix with a block of its own at each position.
    pub fn to_matrix(&self) -> Result<BsrMatrix<T>> {
        let (n, area) = (self.block_size, self.block_size * self.block_size);
        let mut matrix = BsrMatrix::zeros(self.pattern.try_clone()?, (n, n))?;
        for (block, &stored) in matrix.values_mut().chunks_exact_mut(area).zip(&self.indirection) {
            block.copy_from_slice(&self.values[stored as usize * area..][..area]);
        }
        Ok(matrix)
    }
}
