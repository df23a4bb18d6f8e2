//! Numbers as plain text or CSV: a vector, a dense matrix, or the triplets of a sparse one.
//!
//! Such a file does not say what it is. Where two readings make sense, it is refused with the line that
//! would settle the matter.

mod cells;
mod csv;
mod dialect;
mod grid;
mod lines;
mod triplets;

pub(super) use self::csv::write;
use self::grid::Grid;
use self::lines::{Declared, Lines, tokens};
use self::triplets::Triplets;
use super::matrix::{Matrix, Sparsity, double, interleaved};
use super::text::Text;
use crate::Result;

/// Whether one of the first rows starts with a number. The others may be faulty, which reading will report.
pub(super) fn recognises(head: &[u8]) -> bool {
    let starts_with_number =
        |row| tokens(row).next().is_some_and(|first| cells::number(first, false).is_ok());
    !head.contains(&0) && Lines::new(head).rows().take(3).any(starts_with_number)
}

pub(super) fn read(bytes: &[u8], expected_rows: Option<usize>) -> Result<Matrix> {
    let (text, lines) = (Text(bytes), Lines::new(bytes));
    let grid = Grid::read(text, &lines)?;
    if let Some(triplets) = Triplets::find(text, &lines, &grid, expected_rows)? {
        return triplets.into_matrix();
    }
    let parts = grid.parts().filter(|_| grid.width == 2 && grid.imaginary.is_empty());
    let Grid { rows, width, mut real, imaginary, .. } = grid;
    if let Some([re, _]) = parts {
        real.chunks_exact_mut(2).for_each(|pair| pair.swap(0, re));
        return Ok(Matrix { layout: Sparsity::Vector(rows), scalar: double(true), values: real });
    }
    let is_line = rows == 1 && lines.declared != Some(Declared::Table) && expected_rows != Some(1);
    let layout =
        if width == 1 || is_line { Sparsity::Vector(rows * width) } else { Sparsity::Dense(rows, width) };
    let scalar = double(!imaginary.is_empty());
    Ok(Matrix { layout, scalar, values: if scalar.complex { interleaved(&real, &imaginary)? } else { real } })
}
