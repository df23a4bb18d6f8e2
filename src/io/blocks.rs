//! Cuts a matrix into blocks of another size, and finds the size that suits it.

use super::assemble::check_shape;
use super::matrix::{Layout, Matrix, add};
use crate::error::require;
use crate::{Pattern, Result, memory};

const LARGEST_NATURAL: usize = 128;
/// The share of nonzeros from which blocks count as natural.
const NATURAL_FILL: f64 = 0.8;
const PURPOSE: &str = "the matrix in blocks";

impl Matrix {
    /// The same matrix, sparse, in blocks of `n` rows and `m` columns. Rows come sorted and free of repeats.
    pub fn reblocked(&self, (n, m): (usize, usize)) -> Result<Self> {
        let ((rows, columns), parts) = (self.shape(), self.scalar.parts());
        let divides = n > 0 && m > 0 && rows % n == 0 && columns % m == 0;
        require!(divides, "block size", "{n}×{m} does not divide a matrix of {rows}×{columns}");
        let (mut starts, mut indices, mut found) =
            (memory::reserved(rows / n + 1, PURPOSE)?, Vec::new(), Vec::new());
        starts.push(0);
        for block_row in 0..rows / n {
            self.find_blocks(block_row, (n, m), &mut found);
            indices.extend(found.iter().map(|&column| column as u32));
            starts.push(indices.len());
        }
        check_shape((rows / n, columns / m), indices.len(), None)?;
        let pattern = Pattern::from_parts(columns / m, starts, indices);
        let count = pattern.blocks().saturating_mul(n).saturating_mul(m).saturating_mul(parts);
        let mut values = memory::zeroed(count, PURPOSE)?;
        for row in 0..rows {
            self.visit_row(row, |column, value| {
                if let Some(block) = pattern.find(row / n, column / m) {
                    add(&mut values[((block * n + row % n) * m + column % m) * parts..], value);
                }
            });
        }
        Ok(Self { layout: Layout::Sparse(pattern, (n, m)), scalar: self.scalar, values })
    }

    /// The largest size up to 128 whose square blocks the entries fill to 80% or more; 1 if there is none.
    ///
    /// A matrix that is stored in square blocks keeps their size.
    pub fn natural_block_size(&self) -> usize {
        let ((rows, columns), (own, own_columns)) = (self.shape(), self.block_shape());
        if own > 1 && own == own_columns {
            return own;
        }
        let mut entries = 0;
        (0..rows).for_each(|row| self.visit_row(row, |_, _| entries += 1));
        let (room, mut found) = ((entries as f64 / NATURAL_FILL) as usize, Vec::new());
        let mut is_filled = |n: usize| {
            let mut stored = 0;
            (0..rows / n).all(|block_row| {
                self.find_blocks(block_row, (n, n), &mut found);
                stored += found.len() * n * n;
                stored <= room
            })
        };
        let divisors = (2..=LARGEST_NATURAL).rev().filter(|&n| rows % n == 0 && columns % n == 0);
        divisors.filter(|n| n * n <= room).find(|&n| is_filled(n)).unwrap_or(1)
    }

    /// Lists the block columns that one block row touches, in order.
    fn find_blocks(&self, block_row: usize, (n, m): (usize, usize), found: &mut Vec<usize>) {
        found.clear();
        for row in block_row * n..(block_row + 1) * n {
            self.visit_row(row, |column, _| {
                if found.last() != Some(&(column / m)) {
                    found.push(column / m);
                }
            });
        }
        found.sort_unstable();
        found.dedup();
    }
}
