//! Canonical patterns, from their rows or their positions.

use crate::sparse::{NONE, check_size};
use crate::{Pattern, Result, memory};

const PURPOSE: &str = "a pattern";

/// One row in the making, which takes its columns in any order and any number of times.
pub(super) struct Row {
    number: u32,
    /// The last row that had each column.
    seen: Vec<u32>,
    found: Vec<u32>,
}

impl Row {
    #[inline]
    pub fn mark(&mut self, column: usize) {
        if std::mem::replace(&mut self.seen[column], self.number) != self.number {
            self.found.push(column as u32);
        }
    }

    pub fn mark_all(&mut self, columns: &[u32]) {
        columns.iter().for_each(|&column| self.mark(column as usize));
    }
}

pub(super) fn by_rows(rows: usize, columns: usize, mut fill: impl FnMut(usize, &mut Row)) -> Result<Pattern> {
    check_size(rows, columns, 0)?;
    let (seen, found) = (memory::filled(columns, NONE, PURPOSE)?, memory::reserved(columns, PURPOSE)?);
    let (mut row, mut starts, mut indices) =
        (Row { number: 0, seen, found }, memory::zeroed(rows + 1, PURPOSE)?, Vec::new());
    for number in 0..rows {
        row.number = number as u32;
        fill(number, &mut row);
        row.found.sort_unstable();
        memory::extend(&mut indices, row.found.drain(..), PURPOSE)?;
        starts[number + 1] = indices.len();
    }
    check_size(rows, columns, indices.len())?;
    Ok(Pattern::from_parts(columns, starts, indices))
}

pub(super) fn with_transpose(pattern: Pattern) -> Result<Pattern> {
    let transpose = pattern.transposed()?.0;
    if transpose == pattern {
        return Ok(pattern);
    }
    by_rows(pattern.rows(), pattern.rows(), |i, row| {
        [&pattern, &transpose].iter().for_each(|half| row.mark_all(half.row(i)))
    })
}
