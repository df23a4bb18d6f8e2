//! Which blocks of a matrix are stored.

use std::ops::Range;

use crate::error::require;
use crate::{Error, Result, memory};

/// The positions of a matrix's blocks, in compressed rows.
///
/// The columns of a row may come in any order and may repeat. Rows, columns and blocks each number
/// fewer than 2³².
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
}

/// Indices are stored in 32 bits, and the largest value is kept free to mean "none".
pub(crate) const MOST: usize = u32::MAX as usize - 1;
const PURPOSE: &str = "a pattern";

impl Pattern {
    /// Checks and copies compressed rows: row `i` holds the blocks `starts[i]..starts[i + 1]`, in the
    /// block columns that `indices` gives. Any integer type will do.
    ///
    /// ```
    /// let pattern = bsrsolve::Pattern::new(2, &[0, 2, 3], &[0, 1, 1])?;
    /// assert_eq!((pattern.rows(), pattern.blocks()), (2, 3));
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn new<S, I>(columns: usize, starts: &[S], indices: &[I]) -> Result<Self>
    where
        S: Copy + TryInto<i64>,
        I: Copy + TryInto<i64>,
    {
        Self::with_base(columns, starts, indices, 0)
    }

    /// As [`Pattern::new`], for arrays that count from `base`, such as Fortran's from 1.
    pub fn with_base<S, I>(columns: usize, starts: &[S], indices: &[I], base: i64) -> Result<Self>
    where
        S: Copy + TryInto<i64>,
        I: Copy + TryInto<i64>,
    {
        require!(
            !starts.is_empty(),
            "row pointers",
            "are empty; they need one entry more than there are rows"
        );
        check_size(starts.len() - 1, columns, indices.len())?;
        let mut own_starts = memory::reserved(starts.len(), "the row pointers")?;
        let mut previous = base;
        for (row, &start) in starts.iter().enumerate() {
            let (start, row) = (start.try_into().unwrap_or(i64::MAX), (row as i64).saturating_add(base));
            require!(row > base || start == base, "row pointers", "start at {start}, not at {base}");
            require!(start >= previous, "row pointers", "fall from {previous} to {start} at row {row}");
            own_starts.push(start.abs_diff(base) as usize);
            previous = start;
        }
        let (end, count) = (own_starts[starts.len() - 1], indices.len());
        require!(end == count, "row pointers", "cover {end} entries, but there are {count} column indices");
        let mut own_indices = memory::reserved(count, "the column indices")?;
        for (place, &index) in indices.iter().enumerate() {
            let index = index.try_into().unwrap_or(i64::MAX);
            if index < base || index.abs_diff(base) >= columns as u64 {
                let row = own_starts.partition_point(|&start| start <= place) as i64 - 1;
                let (row, last) = (row.saturating_add(base), base.saturating_add(columns as i64 - 1));
                let reason = format!("index {index} in row {row} is out of the range {base} to {last}");
                return Err(Error::invalid("column indices", reason));
            }
            own_indices.push(index.abs_diff(base) as u32);
        }
        Ok(Self { columns, starts: own_starts, indices: own_indices })
    }

    /// The pattern in which every block is stored.
    pub fn full(rows: usize, columns: usize) -> Result<Self> {
        check_size(rows, columns, rows.saturating_mul(columns))?;
        let mut indices = memory::reserved(rows * columns, "a full pattern")?;
        let mut starts = memory::reserved(rows + 1, "a full pattern")?;
        indices.extend((0..rows).flat_map(|_| 0..columns as u32));
        starts.extend((0..=rows).map(|row| row * columns));
        Ok(Self { columns, starts, indices })
    }

    /// For arrays that the library built itself.
    pub(crate) fn from_parts(columns: usize, starts: Vec<usize>, indices: Vec<u32>) -> Self {
        debug_assert!(starts[0] == 0 && starts.is_sorted() && starts.last() == Some(&indices.len()));
        debug_assert!(indices.iter().all(|&index| (index as usize) < columns));
        Self { columns, starts, indices }
    }

    /// As `clone`, but on huge pages, and an error if there is no room.
    pub(crate) fn try_clone(&self) -> Result<Self> {
        let (starts, indices) =
            (memory::copied(&self.starts, PURPOSE)?, memory::copied(&self.indices, PURPOSE)?);
        Ok(Self { columns: self.columns, starts, indices })
    }

    /// With each column replaced by its number among so many.
    pub(crate) fn into_renumbered(mut self, columns: usize, number: impl Fn(usize) -> usize) -> Self {
        self.indices.iter_mut().for_each(|j| *j = number(*j as usize) as u32);
        Self { columns, ..self }
    }

    pub(crate) fn diagonal(rows: usize) -> Result<Self> {
        check_size(rows, rows, rows)?;
        Self::one_a_row(rows, memory::collect(0..rows as u32, PURPOSE)?)
    }

    /// Row `i` has a single block, in column `indices[i]`.
    pub(crate) fn one_a_row(columns: usize, indices: Vec<u32>) -> Result<Self> {
        Ok(Self::from_parts(columns, memory::collect(0..indices.len() + 1, PURPOSE)?, indices))
    }

    /// The number of block rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of block columns.
    #[inline]
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored blocks.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.indices.len()
    }

    /// Where each row starts among the blocks, and at the end their number.
    #[inline]
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The block column of each block.
    #[inline]
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// The row and column of each block, in storage order.
    pub fn positions(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.rows()).flat_map(|row| self.row(row).iter().map(move |&column| (row, column as usize)))
    }

    #[inline]
    pub(crate) fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline]
    pub(crate) fn row(&self, row: usize) -> &[u32] {
        &self.indices[self.span(row)]
    }

    /// The block at a position, in a canonical pattern.
    #[inline]
    pub(crate) fn find(&self, row: usize, column: usize) -> Option<usize> {
        self.row(row).binary_search(&(column as u32)).ok().map(|place| self.starts[row] + place)
    }

    /// These rows and the same columns.
    pub(crate) fn principal(&self, rows: Range<usize>) -> Result<Self> {
        let mut starts = memory::reserved(rows.len() + 1, PURPOSE)?;
        let mut indices = memory::reserved(self.starts[rows.end] - self.starts[rows.start], PURPOSE)?;
        starts.push(0);
        for row in rows.clone() {
            let inside = self.row(row).iter().filter(|&&column| rows.contains(&(column as usize)));
            indices.extend(inside.map(|column| column - rows.start as u32));
            starts.push(indices.len());
        }
        Ok(Self::from_parts(rows.len(), starts, indices))
    }

    /// Whether every row is sorted and free of repeats.
    pub(crate) fn is_canonical(&self) -> bool {
        (0..self.rows()).all(|row| self.row(row).is_sorted_by(|a, b| a < b))
    }

    /// The canonical pattern with the same positions, and where each block goes in it.
    pub(crate) fn canonical(&self) -> Result<(Self, Vec<u32>)> {
        let mut starts = memory::zeroed(self.starts.len(), PURPOSE)?;
        let mut indices = memory::reserved(self.blocks(), PURPOSE)?;
        let mut places = memory::zeroed(self.blocks(), PURPOSE)?;
        let mut order = Vec::new();
        for row in 0..self.rows() {
            order.clear();
            memory::extend(&mut order, self.span(row), PURPOSE)?;
            order.sort_unstable_by_key(|&block| self.indices[block]);
            for repeats in order.chunk_by(|&a, &b| self.indices[a] == self.indices[b]) {
                repeats.iter().for_each(|&block| places[block] = indices.len() as u32);
                indices.push(self.indices[repeats[0]]);
            }
            starts[row + 1] = indices.len();
        }
        Ok((Self::from_parts(self.columns, starts, indices), places))
    }
}

pub(crate) fn check_size(rows: usize, columns: usize, blocks: usize) -> Result<()> {
    for (count, what) in [(rows, "rows"), (columns, "columns"), (blocks, "stored blocks")] {
        require!(count <= MOST, "size", "{count} {what} are past the limit of {MOST}");
    }
    Ok(())
}
