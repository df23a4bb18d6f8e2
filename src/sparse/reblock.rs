//! Cuts a matrix into blocks of another size, and finds the size that suits it.

use super::context::SetupContext;
use super::{BsrMatrix, PURPOSE, check_size};
use crate::{Result, Scalar, memory};

const LARGEST_NATURAL: usize = 128;
/// The share of entries from which blocks count as natural.
const NATURAL_FILL: f64 = 0.8;

/// Whether a stored zero counts as an entry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Zeros {
    Keep,
    Drop,
}

impl<T: Scalar> BsrMatrix<T> {
    /// The same matrix in blocks of a shape that divides it. Rows come sorted and free of repeats. The work
    /// does not grow with the number of columns, which a file is free to declare.
    pub(crate) fn reblocked(
        &self,
        context: &SetupContext,
        (n, m): (usize, usize),
        zeros: Zeros,
    ) -> Result<Self> {
        let (rows, columns) = (self.unknowns() / n, self.shape().1 / m);
        check_size(rows, columns, 0)?;
        let longest = self.pattern.starts().windows(2).map(|span| span[1] - span[0]).max().unwrap_or(0);
        let most = longest.saturating_mul(self.block_shape.1).saturating_mul(n).min(self.values.len());
        let scratch = || memory::reserved(most, PURPOSE);
        let marked = context.rows_with::<f64, _>((rows, columns), (0, 0), scratch, |i, found, row| {
            self.block_columns(i, (n, m), zeros, found);
            found.iter().for_each(|&j| row.mark(j));
        });
        let pattern = marked?.pattern;

        let mut values = memory::zeroed(pattern.blocks().saturating_mul(n).saturating_mul(m), PURPOSE)?;
        let (share, starts, mut left) = (context.share(rows), pattern.starts(), &mut values[..]);
        let pieces = (0..rows).step_by(share).filter_map(|first| {
            let end = rows.min(first + share);
            Some((first..end, left.split_off_mut(..(starts[end] - starts[first]) * n * m)?))
        });
        context.pool.map(pieces, |(rows, values)| {
            for row in rows.start * n..rows.end * n {
                let (found, first) = (pattern.row(row / n), starts[row / n] - starts[rows.start]);
                let (line, mut place) = (row % n, 0);
                self.counted(row, zeros).for_each(|(column, value)| {
                    let j = (column / m) as u32;
                    // In a sorted row it is the same block as before, or the next.
                    place += usize::from(found[place] < j);
                    if found.get(place) != Some(&j) {
                        place = found.partition_point(|&other| other < j);
                    }
                    values[((first + place) * n + line) * m + column % m] += value;
                });
            }
        });
        Ok(Self::from_parts(pattern, (n, m), values))
    }

    /// The largest size whose square blocks the entries nearly fill; 1 if there is none.
    pub(crate) fn natural_block_size(&self, zeros: Zeros) -> Result<usize> {
        let (rows, columns) = self.shape();
        let lengths = (0..rows).map(|row| self.counted(row, zeros).count());
        let (entries, longest) = lengths.fold((0, 0), |(sum, most), length| (sum + length, length.max(most)));
        let room = (entries as f64 / NATURAL_FILL) as usize;
        let mut found = memory::reserved(entries.min(longest * LARGEST_NATURAL), PURPOSE)?;
        let mut is_filled = |n: usize| {
            let mut stored = 0;
            (0..rows / n).all(|block_row| {
                self.block_columns(block_row, (n, n), zeros, &mut found);
                stored += found.len() * n * n;
                stored <= room
            })
        };
        let divisors = (2..=LARGEST_NATURAL).rev().filter(|&n| rows % n == 0 && columns % n == 0);
        Ok(divisors.filter(|n| n * n <= room).find(|&n| is_filled(n)).unwrap_or(1))
    }

    #[inline]
    fn counted(&self, row: usize, zeros: Zeros) -> impl Iterator<Item = (usize, T)> {
        self.scalars(row).filter(move |&(_, value)| zeros == Zeros::Keep || value != T::ZERO)
    }

    /// Lists those that one block row touches, in order.
    fn block_columns(&self, block_row: usize, (n, m): (usize, usize), zeros: Zeros, found: &mut Vec<u32>) {
        found.clear();
        (block_row * n..(block_row + 1) * n).flat_map(|row| self.counted(row, zeros)).for_each(
            |(column, _)| {
                if found.last() != Some(&((column / m) as u32)) {
                    found.push((column / m) as u32);
                }
            },
        );
        found.sort_unstable();
        found.dedup();
    }
}
