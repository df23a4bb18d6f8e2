//! A matrix from its entries.

use super::matrix::BsrMatrix;
use super::pattern::{Pattern, check_size};
use crate::error::require;
use crate::{Result, Scalar, memory};

impl<T: Scalar> BsrMatrix<T> {
    /// A matrix of `shape` scalar rows and columns, from the row, column and value of each entry, in any order.
    ///
    /// Repeats add up in the order given. Each block that an entry falls into is stored, even for a zero.
    ///
    /// ```
    /// let a = bsrsolve::BsrMatrix::from_triplets((4, 4), (2, 2), [(3, 2, 1.0), (2, 2, 5.0), (3, 2, 2.0)])?;
    /// assert_eq!(a.values(), [5.0, 0.0, 3.0, 0.0]);
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn from_triplets(
        shape: (usize, usize),
        block_shape: (usize, usize),
        triplets: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        let ((rows, columns), (n, m)) = (shape, block_shape);
        let divides = n > 0 && m > 0 && rows.is_multiple_of(n) && columns.is_multiple_of(m);
        require!(divides, "block size", "{n}×{m} does not divide the shape {rows}×{columns}");
        check_size(rows / n, columns / m, 0)?;
        let mut entries = Vec::new();
        for (place, (i, j, value)) in triplets.into_iter().enumerate() {
            require!(
                i < rows && j < columns,
                "triplets",
                "entry {place} is at ({i}, {j}), outside the shape {rows}×{columns}"
            );
            memory::push(&mut entries, (i, j, value), "the triplets")?;
        }
        let mut blocks = memory::reserved(entries.len(), "the triplets")?;
        blocks.extend(entries.iter().map(|&(i, j, _)| ((i / n) as u32, (j / m) as u32)));
        let (pattern, mut values) =
            Self::zeros(pattern_of(rows / n, columns / m, blocks)?, block_shape)?.into_parts();
        for (i, j, value) in entries {
            let earlier = pattern.row(i / n).partition_point(|&column| (column as usize) < j / m);
            values[((pattern.starts()[i / n] + earlier) * n + i % n) * m + j % m] += value;
        }
        Self::new(pattern, block_shape, values)
    }
}

fn pattern_of(rows: usize, columns: usize, mut blocks: Vec<(u32, u32)>) -> Result<Pattern> {
    blocks.sort_unstable();
    blocks.dedup();
    check_size(rows, columns, blocks.len())?;
    let mut starts = memory::reserved(rows + 1, "the row pointers")?;
    starts.extend((0..=rows).map(|row| blocks.partition_point(|block| (block.0 as usize) < row)));
    let mut indices = memory::reserved(blocks.len(), "the column indices")?;
    indices.extend(blocks.iter().map(|block| block.1));
    Ok(Pattern::from_parts(columns, starts, indices))
}
