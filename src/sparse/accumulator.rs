//! The sparse accumulator of Gustavson's product.

use bsrsolve_simd::prefetch;

use super::builder::RowBuilder;
use super::{BsrMatrix, PURPOSE};
use crate::{Result, Scalar, memory};

/// Sums the entries of one row in a dense array. Adding takes no branch, since none could be predicted.
pub(crate) struct Accumulator<T> {
    size: usize,
    sums: Vec<T>,
    seen: Vec<bool>,
    /// The first `count` are the columns met so far.
    columns: Vec<u32>,
    count: usize,
}

impl<T: Scalar> Accumulator<T> {
    /// For this many blocks of `size` entries.
    pub fn new(columns: usize, size: usize) -> Result<Self> {
        let sums = memory::zeroed(columns.saturating_mul(size), PURPOSE)?;
        let seen = memory::zeroed(columns, PURPOSE)?;
        Ok(Self { size, sums, seen, columns: memory::zeroed(columns + 1, PURPOSE)?, count: 0 })
    }

    #[inline]
    pub fn touch(&mut self, column: usize) {
        self.columns[self.count] = column as u32;
        self.count += usize::from(!std::mem::replace(&mut self.seen[column], true));
    }

    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        self.touch(column);
        self.sums[column] += value;
    }

    /// Adds a multiple of a row of 1×1 blocks.
    #[inline(always)]
    pub fn add_row(&mut self, factor: T, matrix: &BsrMatrix<T>, row: usize) {
        let sums = &mut self.sums[..];
        let (seen, columns, mut count) = (&mut self.seen[..sums.len()], &mut self.columns[..], self.count);
        for (column, value) in matrix.row(row) {
            sums[column] += factor * value;
            columns[count] = column as u32;
            count += usize::from(!std::mem::replace(&mut seen[column], true));
        }
        self.count = count;
    }

    /// Adds a row of the product of two matrices of 1×1 blocks. Fetching the rows of `right` takes longer than
    /// summing them, so it asks ahead for those of this row and the next.
    #[inline]
    pub fn add_product(&mut self, left: &BsrMatrix<T>, row: usize, right: &BsrMatrix<T>) {
        const AHEAD: usize = 12;
        let wanted = left.pattern.indices();
        for (place, (k, factor)) in left.pattern.span(row).zip(left.row(row)) {
            if let Some(&later) = wanted.get(place + 3 * AHEAD) {
                prefetch(&right.pattern.starts()[later as usize]);
                right.prefetch_row(wanted[place + AHEAD] as usize);
            }
            self.add_row(factor, right, k);
        }
    }

    #[inline]
    pub fn block(&mut self, column: usize) -> &mut [T] {
        self.touch(column);
        &mut self.sums[column * self.size..][..self.size]
    }

    /// Those met so far.
    pub fn columns(&self) -> &[u32] {
        &self.columns[..self.count]
    }

    pub fn sort(&mut self) {
        self.columns[..self.count].sort_unstable();
    }

    /// Hands out the sums of 1×1 blocks, and starts afresh.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = (u32, T)> {
        let (sums, seen) = (&mut self.sums[..], &mut self.seen[..]);
        self.columns[..std::mem::take(&mut self.count)].iter().map(move |&column| {
            seen[column as usize] = false;
            (column, std::mem::take(&mut sums[column as usize]))
        })
    }

    /// Makes the sums a row, and starts afresh.
    #[inline]
    pub fn move_to(&mut self, row: &mut RowBuilder<T>) {
        if !row.has_room(self.count, self.count * self.size) {
            return;
        }
        row.indices.extend_from_slice(&self.columns[..self.count]);
        if self.size == 1 {
            return row.values.extend(self.drain().map(|(_, sum)| sum));
        }
        for &column in &self.columns[..std::mem::take(&mut self.count)] {
            let block = &mut self.sums[column as usize * self.size..][..self.size];
            row.values.extend_from_slice(block);
            block.fill(T::ZERO);
            self.seen[column as usize] = false;
        }
    }
}
