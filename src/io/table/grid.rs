//! The numbers of a table, and the names of its columns.

use super::cells::{BLANKS, cells, is_integer, number};
use super::dialect::Dialect;
use super::lines::{Lines, is_numbered, is_text, tokens};
use crate::io::limits::check_shape;
use crate::io::text::{Text, whole};
use crate::io::{PURPOSE, ensure};
use crate::{Result, memory};

/// Among this many columns, one with a name and nothing but text is passed over.
const MOST_NAMES: usize = 64;

pub(super) struct Grid<'a> {
    pub rows: usize,
    pub width: usize,
    /// Row after row.
    pub real: Vec<f64>,
    /// Empty if no number has an imaginary part.
    pub imaginary: Vec<f64>,
    /// For each of the first columns, how many of its cells are written as integers.
    pub integers: [usize; 4],
    /// One for each of up to four columns, or none. The meaning of wider tables is never in doubt.
    pub names: Vec<&'a [u8]>,
}

impl<'a> Grid<'a> {
    pub fn read(text: Text<'a>, lines: &Lines<'a>) -> Result<Self> {
        let dialect @ Dialect { separator, decimal_comma } = Dialect::of(text, lines)?;
        let first =
            lines.rows().next().ok_or_else(|| text.fault(lines.body, "no line starts with a number"))?;
        let count = cells(first, separator).count();
        let labels = usize::from(has_labels(text, lines, dialect, first)?);
        let is_named = !lines.headings.is_empty() && lines.rows().nth(1).is_some();
        let is_remark = |(column, cell)| {
            let holds_text = |row| cells(row, separator).nth(column).is_some_and(is_text);
            is_named && is_text(cell) && lines.rows().all(holds_text)
        };
        let remarks = Vec::from_iter(cells(first, separator).enumerate().take(MOST_NAMES).map(is_remark));
        let is_kept = |column: usize| column >= labels && remarks.get(column) != Some(&true);
        let width = (0..count).filter(|&column| is_kept(column)).count();
        ensure!(width > 0, text.line(first), "no column holds numbers");
        let names_in = |line: &'a [u8]| {
            let all = cells(line, separator).filter(|name| !name.is_empty()).take(MOST_NAMES);
            let names = Vec::from_iter(
                all.zip(labels..).filter(|&(_, column)| is_kept(column)).map(|(name, _)| name),
            );
            (names.len() == width && width <= 4).then_some(names)
        };
        let names =
            lines.headings.iter().copied().chain(lines.comment).find_map(names_in).unwrap_or_default();
        let mut grid =
            Self { rows: 0, width, real: Vec::new(), imaginary: Vec::new(), integers: [0; 4], names };
        let plural = if width == 1 { "" } else { "s" };
        for row in lines.rows() {
            let before = grid.real.len();
            let kept = cells(row, separator).enumerate().filter(|&(column, _)| is_kept(column));
            for (column, (_, cell)) in kept.enumerate() {
                let (re, im) = number(cell, decimal_comma).map_err(|reason| text.fault(row, reason))?;
                memory::push(&mut grid.real, re, PURPOSE)?;
                if let Some(im) = im {
                    grid.pad_imaginary()?;
                    grid.imaginary[grid.real.len() - 1] = im;
                }
                grid.integers
                    .get_mut(column)
                    .into_iter()
                    .for_each(|sum| *sum += usize::from(is_integer(cell)));
            }
            let found = grid.real.len() - before;
            ensure!(
                found == width,
                text.line(row),
                "the rows above have {width} column{plural}, but this one has {found}"
            );
            grid.rows += 1;
        }
        if !grid.imaginary.is_empty() {
            grid.pad_imaginary()?;
        }
        check_shape((grid.rows, width), grid.real.len(), None)?;
        let others_are_integers = grid.integers.iter().any(|&count| count > 1);
        ensure!(
            separator != b','
                || width < 2
                || grid.rows < 3
                || others_are_integers
                || !is_numbered(first)
                || !lines.headings.is_empty()
                || lines.declared.is_some(),
            text.line(first),
            "this may be numbers or the names that pandas gives columns; remove it, or add a first line \"# table\""
        );
        Ok(grid)
    }

    fn pad_imaginary(&mut self) -> Result<()> {
        let missing = self.real.len() - self.imaginary.len();
        memory::extend(&mut self.imaginary, std::iter::repeat_n(0.0, missing), PURPOSE)
    }

    /// The column that has one of these names.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        self.names.iter().position(|own| names.iter().any(|name| own.eq_ignore_ascii_case(name.as_bytes())))
    }

    /// The columns that are named as the real and the imaginary part of one number.
    pub fn parts(&self) -> Option<[usize; 2]> {
        Some([self.column(&["re", "real"])?, self.column(&["im", "imag", "imaginary"])?])
    }
}

/// Whether the first column labels the rows, as in the files of pandas and R: it is the one without a name.
/// Refuses headings that are faulty rows, or that name a column which is not there.
fn has_labels(text: Text, lines: &Lines, dialect: Dialect, first: &[u8]) -> Result<bool> {
    let Some(&last) = lines.headings.last() else { return Ok(false) };
    let (separator, count) = (dialect.separator, cells(first, dialect.separator).count());
    let named = |line| cells(line, separator).filter(|name| !name.is_empty()).count();
    let counts_up = || {
        let labels = lines.rows().map(|row| cells(row, separator).next().and_then(|cell| whole(cell).ok()));
        labels.enumerate().all(|(place, label)| label == Some(place))
    };
    let has_corner = cells(last, separator).next().is_some_and(<[u8]>::is_empty)
        || separator == BLANKS && last.starts_with(b"\t") && !first.starts_with(b"\t")
        || separator == BLANKS && last.starts_with(b" ") && lines.rows().nth(1).is_some() && counts_up()
        || first.starts_with(b"\"") && !first.trim_ascii_end().ends_with(b"\"");
    if has_corner && count > 1 && named(last) == count - 1 {
        return Ok(true);
    }
    for &line in &lines.headings {
        let numbers = || cells(line, separator).map(|cell| number(cell, dialect.decimal_comma));
        let is_row = cells(line, separator).count() == count && numbers().any(|number| number.is_ok())
            || tokens(line).last().is_some_and(|last| !is_integer(last) && number(last, false).is_ok());
        if let Some(reason) = numbers().find_map(Result::err).filter(|_| is_row) {
            return Err(text.fault(line, reason));
        }
    }
    let names = named(last);
    let fits = separator == BLANKS || names <= count;
    ensure!(fits, text.line(first), "the header names {names} columns, but this row has {count}");
    Ok(false)
}
