//! Rows of `i j value` or `i j re im`, and how they are told from a dense table of that width.

use super::grid::Grid;
use super::lines::{Declared, Lines};
use crate::io::assemble::{Entries, Symmetry, assemble};
use crate::io::limits::check_shape;
use crate::io::matrix::{Matrix, double};
use crate::io::text::Text;
use crate::io::{PURPOSE, ensure};
use crate::sparse::MOST;
use crate::{Result, memory};

const ROW_NAMES: [&str; 5] = ["i", "row", "rows", "irow", "row_index"];
const COLUMN_NAMES: [&str; 7] = ["j", "col", "cols", "column", "columns", "jcol", "col_index"];

pub(super) struct Triplets<'a> {
    text: Text<'a>,
    lines: &'a Lines<'a>,
    grid: &'a Grid<'a>,
    /// The columns of the table that hold i and j.
    indices: [usize; 2],
}

fn is_index(number: f64) -> bool {
    number >= 0.0 && number.fract() == 0.0
}

impl<'a> Triplets<'a> {
    /// None for a dense table. A right-hand side is known to have `expected_rows`, which may settle a doubt.
    pub fn find(
        text: Text<'a>,
        lines: &'a Lines<'a>,
        grid: &'a Grid<'a>,
        expected_rows: Option<usize>,
    ) -> Result<Option<Self>> {
        let named = grid.column(&ROW_NAMES).zip(grid.column(&COLUMN_NAMES)).map(<[usize; 2]>::from);
        let triplets = Self { text, lines, grid, indices: named.unwrap_or([0, 1]) };
        let width = grid.width;
        let has_width = width == 3 || width == 4 && grid.imaginary.is_empty();
        let are_triplets = match lines.declared {
            Some(Declared::Table) => false,
            None if named.is_none() => has_width && triplets.look_the_part(expected_rows)?,
            _ => {
                let fits = has_width && (width == 3 || grid.names.is_empty() || grid.parts().is_some());
                let wanted = "triplets have the columns i, j and value, or i, j, re and im";
                ensure!(fits, triplets.line(0), "{wanted}, but this table has {width} others");
                true
            }
        };
        Ok(are_triplets.then_some(triplets))
    }

    fn line(&self, row: usize) -> Option<usize> {
        self.lines.rows().nth(row).map(|row| self.text.line(row))
    }

    fn rows(&self) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        self.grid.real.chunks_exact(self.grid.width)
    }

    /// The imaginary part of a cell.
    fn imaginary(&self, row: usize, column: usize) -> f64 {
        self.grid.imaginary.get(row * self.grid.width + column).copied().unwrap_or(0.0)
    }

    /// Judges by how the numbers are written, and by whether they leave rows and columns of a matrix empty.
    fn look_the_part(&self, expected_rows: Option<usize>) -> Result<bool> {
        let Grid { rows: count, width, integers, .. } = *self.grid;
        let has_indices = |(place, row): (usize, &[f64])| {
            (0..2).all(|axis| is_index(row[axis]) && self.imaginary(place, axis) == 0.0)
        };
        if !self.rows().enumerate().all(has_indices) {
            return Ok(false);
        }
        self.refuse_size_line()?;
        let (bare_indices, bare_values) = (integers[..2] == [count; 2], integers[2] + integers[3]);
        if bare_indices && bare_values == 0 {
            return Ok(true);
        }

        let is_zero = |(place, row): &(usize, &[f64])| {
            row[2..].iter().all(|&part| part == 0.0) && self.imaginary(*place, 2) == 0.0
        };
        let mut positions = memory::collect(self.rows().map(|row| [row[0] as u32, row[1] as u32]), PURPOSE)?;
        let [i, j] = [0, 1].map(|axis| Span::of(&mut positions, axis));
        positions.sort_unstable();
        positions.dedup();
        let is_filler =
            2 * self.rows().enumerate().filter(is_zero).count() >= count || positions.len() == 1 && count > 1;
        let only_table_fits =
            expected_rows.is_some_and(|rows| rows == count && !(rows - 1..=rows).contains(&i.highest));
        if is_filler || only_table_fits {
            return Ok(false);
        }

        let (is_distinct, has_names) = (positions.len() == count, !self.lines.headings.is_empty());
        let has_fractions = !self.grid.imaginary.is_empty()
            || self.rows().any(|row| row[2..].iter().any(|x| x.fract() != 0.0));
        let fills = i.lowest == j.lowest && i.is_full() && j.is_full();
        let both_fit = expected_rows == Some(count) && j.highest != i.highest;
        if fills && count > width && (has_fractions || is_distinct) && !has_names && !both_fit {
            return Ok(true);
        }
        let hints = fills
            || bare_indices && bare_values < count * (width - 2)
            || count >= 16 && is_distinct && [i, j].iter().all(|span| 2 * span.taken > span.highest);
        ensure!(
            !hints || has_names && !(fills && is_distinct),
            self.line(0),
            "this may be a dense table or \"i j value\" triplets; add a first line \"# table\", or for triplets \
             \"# base 0\" or \"# base 1\" by where their indices start"
        );
        Ok(false)
    }

    /// Matrix Market without its banner would otherwise gain an entry in the last corner, and lose its symmetry.
    fn refuse_size_line(&self) -> Result<()> {
        let (first, count) = (&self.grid.real[..self.grid.width], self.grid.rows);
        let is_size = self.grid.width == 3
            && count > 1
            && (first[2] == (count - 1) as f64
                || count > 3 && self.grid.integers[2] == 1 && first[2] >= first[0])
            && first[2].fract() == 0.0
            && self.rows().all(|row| row[0] <= first[0] && row[1] <= first[1])
            && self.rows().any(|row| row[..2] != first[..2]);
        ensure!(
            !is_size,
            self.line(0),
            "this looks like the size of a matrix; put a line like \"%%MatrixMarket matrix coordinate real general\" \
             above it, or if it is data, \"# table\", \"# base 0\" or \"# base 1\""
        );
        Ok(())
    }

    /// The largest indices give the shape.
    pub fn into_matrix(self) -> Result<Matrix> {
        let (grid, mut lowest, mut highest) = (self.grid, [usize::MAX; 2], [0; 2]);
        let declared =
            if let Some(Declared::Triplets { base }) = self.lines.declared { Some(base) } else { None };
        let least = declared.unwrap_or(0);
        for (place, row) in self.rows().enumerate() {
            for (axis, column) in self.indices.into_iter().enumerate() {
                let index = row[column];
                let is_sound =
                    is_index(index) && index >= least as f64 && self.imaginary(place, column) == 0.0;
                ensure!(
                    is_sound,
                    self.line(place),
                    "the index {index} is not a whole number from {least} up"
                );
                ensure!(
                    index <= MOST as f64,
                    self.line(place),
                    "the index {index:e} is past the limit of {MOST}"
                );
                lowest[axis] = lowest[axis].min(index as usize);
                highest[axis] = highest[axis].max(index as usize);
            }
        }
        let [i, j] = lowest;
        ensure!(
            declared.is_some() || i == 0 || j == 0 || lowest == [1, 1],
            self.line(0),
            "the indices may count from 0 or from 1, since the rows start at {i} and the columns at {j}; add a first \
             line \"# base 0\" or \"# base 1\""
        );
        let base = declared.unwrap_or(i.min(j));
        let shape = (highest[0] + 1 - base, highest[1] + 1 - base);
        check_shape(shape, grid.rows, None)?;

        let mut others = (0..grid.width).filter(|column| !self.indices.contains(column));
        let (re, im) = grid
            .parts()
            .map_or_else(|| (others.next().unwrap_or(2), others.next()), |[re, im]| (re, Some(im)));
        let scalar = double(im.is_some() || !grid.imaginary.is_empty());
        let position = |row: &[f64]| self.indices.map(|column| (row[column] as usize - base) as u32);
        let positions = memory::collect(self.rows().map(position), PURPOSE)?;
        let mut values = memory::reserved(grid.rows * scalar.parts(), PURPOSE)?;
        for (place, row) in self.rows().enumerate() {
            let parts = [row[re], im.map_or_else(|| self.imaginary(place, re), |im| row[im])];
            values.extend(&parts[..scalar.parts()]);
        }
        assemble(shape, scalar, Symmetry::General, &[Entries { positions, values }], 1)
    }
}

/// The values that one index takes.
struct Span {
    lowest: usize,
    highest: usize,
    taken: usize,
}

impl Span {
    /// There must be a position.
    fn of(positions: &mut [[u32; 2]], axis: usize) -> Self {
        positions.sort_unstable_by_key(|position| position[axis]);
        let [lowest, highest] = [0, positions.len() - 1].map(|place| positions[place][axis] as usize);
        Self { lowest, highest, taken: positions.chunk_by(|a, b| a[axis] == b[axis]).count() }
    }

    fn is_full(&self) -> bool {
        self.taken == self.highest - self.lowest + 1
    }
}
