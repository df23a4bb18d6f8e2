//! A matrix that grows row by row.

use super::block::add_product;
use super::{BsrMatrix, PURPOSE, Pattern, check_size};
use crate::{Error, Result, Scalar, memory};

/// Takes the blocks of one row after another. A block that finds no memory is dropped, and the end of its row
/// says so, which keeps errors out of the inner loops.
pub(crate) struct RowBuilder<T = f64> {
    /// 0×0 for a pattern without values.
    block_shape: (usize, usize),
    pub(super) starts: Vec<usize>,
    pub(super) indices: Vec<u32>,
    pub(super) values: Vec<T>,
    failure: Option<Error>,
}

impl<T: Scalar> RowBuilder<T> {
    pub fn new(block_shape: (usize, usize)) -> Self {
        Self { block_shape, starts: vec![0], indices: Vec::new(), values: Vec::new(), failure: None }
    }

    /// An empty builder in this one's memory.
    pub(super) fn recycled<U: Scalar>(mut self, block_shape: (usize, usize)) -> RowBuilder<U> {
        self.starts.truncate(1);
        self.indices.clear();
        self.values.clear();
        let values = bytemuck::try_cast_vec(self.values).unwrap_or_default();
        RowBuilder { block_shape, starts: self.starts, indices: self.indices, values, failure: None }
    }

    #[inline]
    pub(super) fn has_room(&mut self, blocks: usize, values: usize) -> bool {
        let fits = self.indices.capacity() - self.indices.len() >= blocks
            && self.values.capacity() - self.values.len() >= values;
        fits || self.grow(blocks, values)
    }

    /// Makes room for this many more blocks at once.
    pub fn reserve(&mut self, blocks: usize) {
        self.has_room(blocks, blocks * self.block_shape.0 * self.block_shape.1);
    }

    #[cold]
    fn grow(&mut self, blocks: usize, values: usize) -> bool {
        if self.failure.is_none() {
            let grown = memory::grow(&mut self.indices, blocks, PURPOSE);
            self.failure = grown.and_then(|()| memory::grow(&mut self.values, values, PURPOSE)).err();
        }
        self.failure.is_none()
    }

    /// For a pattern.
    #[inline]
    pub fn mark(&mut self, column: u32) {
        if self.has_room(1, 0) {
            self.indices.push(column);
        }
    }

    /// For 1×1 blocks.
    #[inline]
    pub fn push(&mut self, column: u32, value: T) {
        if self.has_room(1, 1) {
            self.indices.push(column);
            self.values.push(value);
        }
    }

    /// Takes no branch, for a condition that cannot be predicted. Without a value it only marks.
    #[inline]
    pub fn push_if(&mut self, condition: bool, column: u32, value: Option<T>) {
        if self.has_room(1, usize::from(value.is_some())) {
            let len = self.indices.len() + usize::from(condition);
            self.indices.push(column);
            self.indices.truncate(len);
            if let Some(value) = value {
                self.values.push(value);
                self.values.truncate(len);
            }
        }
    }

    #[inline]
    pub fn push_block(&mut self, column: u32, block: &[T]) {
        if let [value] = block {
            self.push(column, *value);
        } else if self.has_room(1, block.len()) {
            self.indices.push(column);
            self.values.extend_from_slice(block);
        }
    }

    /// Pushes a block for each of the columns.
    #[inline]
    pub fn push_blocks(&mut self, columns: impl ExactSizeIterator<Item = u32>, blocks: &[T]) {
        if self.has_room(columns.len(), blocks.len()) {
            self.indices.extend(columns);
            self.values.extend_from_slice(blocks);
        }
    }

    /// Pushes the block that `fill` gets as zeros.
    #[inline]
    pub fn push_with(&mut self, column: u32, fill: impl FnOnce(&mut [T])) {
        let (start, area) = (self.values.len(), self.block_shape.0 * self.block_shape.1);
        if self.has_room(1, area) {
            self.indices.push(column);
            self.values.resize(start + area, T::ZERO);
            fill(&mut self.values[start..]);
        }
    }

    /// Pushes sign · left · right, all square.
    #[inline]
    pub fn push_product(&mut self, column: u32, sign: f64, left: &[T], right: &[T]) {
        let n = self.block_shape.0;
        self.push_with(column, |block| add_product(block, sign, left, right, (n, n, n)));
    }

    #[inline]
    pub fn end_row(&mut self) -> Result<()> {
        if self.failure.is_some() {
            return self.failure.take().map_or(Ok(()), Err);
        }
        memory::push(&mut self.starts, self.indices.len(), PURPOSE)
    }

    /// The number of finished rows.
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The columns and blocks of a finished row.
    #[inline]
    pub fn blocks(&self, row: usize) -> impl Iterator<Item = (usize, &[T])> {
        let area = self.block_shape.0 * self.block_shape.1;
        let block = move |block: usize| (self.indices[block] as usize, &self.values[block * area..][..area]);
        (self.starts[row]..self.starts[row + 1]).map(block)
    }

    /// Continues a block-diagonal matrix with a square one.
    pub fn append(&mut self, other: Self) -> Result<()> {
        let (rows, blocks) = (self.rows(), self.indices.len());
        if rows == 0 {
            *self = other;
            return Ok(());
        }
        memory::extend(&mut self.values, other.values, PURPOSE)?;
        memory::extend(
            &mut self.indices,
            other.indices.iter().map(|j| j.wrapping_add(rows as u32)),
            PURPOSE,
        )?;
        memory::extend(&mut self.starts, other.starts[1..].iter().map(|start| start + blocks), PURPOSE)
    }

    pub fn finish(self, columns: usize) -> Result<BsrMatrix<T>> {
        check_size(self.rows(), columns, self.indices.len())?;
        let pattern = Pattern::from_parts(columns, self.starts, self.indices);
        Ok(BsrMatrix::from_parts(pattern, self.block_shape, self.values))
    }
}
