//! Harwell-Boeing (Duff, Grimes and Lewis 1992) and its successor Rutherford-Boeing: compressed columns or
//! finite elements, in Fortran's fixed-width fields.

use super::assemble::{Entries, Symmetry, assemble, positions};
use super::fortran::{Cards, FieldFormat};
use super::limits::check_shape;
use super::matrix::{Matrix, double, from_columns};
use super::text::{quoted, whole, words};
use super::{PURPOSE, Problem, ensure, fault};
use crate::{Pattern, Result, memory};

/// The third line starts with three letters, such as RUA for real, unsymmetric and assembled.
fn kind(line: &[u8]) -> Option<[u8; 3]> {
    let kind = <[u8; 3]>::try_from(words(line).next()?).ok()?.map(|letter| letter.to_ascii_uppercase());
    (b"RCIPQ".contains(&kind[0]) && b"SUHZR".contains(&kind[1]) && b"AE".contains(&kind[2])).then_some(kind)
}

/// The lines of card counts, of kind and size, and of formats. The title before them may be blank.
fn header_lines<'a>(cards: &mut Cards<'a>) -> Option<([u8; 3], [&'a [u8]; 3])> {
    let mut counts = cards.next_filled_line()?;
    for _ in 0..2 {
        let sizes = cards.next_filled_line()?;
        if let Some(kind) = kind(sizes) {
            let formats = cards.next_filled_line().filter(|formats| formats.contains(&b'('))?;
            return Some((kind, [counts, sizes, formats]));
        }
        counts = sizes;
    }
    None
}

pub(super) fn recognises(head: &[u8]) -> bool {
    header_lines(&mut Cards::new(head)).is_some()
}

struct Deck<'a> {
    cards: Cards<'a>,
    /// For pointers, indices, values and right-hand sides, as far as the file has them.
    formats: Vec<&'a [u8]>,
    format_line: usize,
    complex: bool,
}

pub(super) fn read(bytes: &[u8]) -> Result<Problem> {
    let mut cards = Cards::new(bytes);
    let text = cards.text;
    let (kind, [counts, sizes, formats]) =
        header_lines(&mut cards).ok_or_else(|| fault(1, "the header is short"))?;
    let numbers =
        |line, skip| words(line).skip(skip).take(5).map(|word| text.whole(word)).collect::<Result<Vec<_>>>();
    let &[rows, columns, entries, ..] = &numbers(sizes, 1)?[..] else {
        return Err(text.fault(sizes, "the kind of matrix must be followed by its rows, columns and entries"));
    };
    check_shape((rows, columns), entries, Some(text.line(sizes)))?;
    let has_sides = numbers(counts, 0)?.get(4).is_some_and(|&cards| cards > 0);
    let sides = if has_sides { cards.next_filled_line() } else { None };
    let (elemental, has_values) = (kind[2] == b'E', !b"PQ".contains(&kind[0]));
    let symmetry = match kind[1] {
        b'S' => Symmetry::Symmetric,
        b'H' => Symmetry::Hermitian,
        b'Z' => Symmetry::Skew,
        _ => Symmetry::General,
    };
    let shape = (rows, if elemental { rows } else { columns });
    let (square, line) = (shape.0 == shape.1, text.line(sizes));
    ensure!(
        square || symmetry == Symmetry::General,
        line,
        "a matrix of {rows}×{columns} cannot have a symmetry"
    );
    ensure!(
        !elemental || kind[1] != b'R',
        line,
        "rectangular elements are not supported; assemble the matrix"
    );

    let mut reader =
        Deck { cards, formats: groups(formats), format_line: text.line(formats), complex: kind[0] == b'C' };
    let lists = reader.lists(rows, columns, entries)?;
    let count = if elemental { element_entries(&lists, symmetry) } else { entries };
    ensure!(
        count <= 1000 * bytes.len(),
        line,
        "the elements have {count} entries, too many for so short a file"
    );
    let values = if has_values { reader.values(2, count)? } else { memory::filled(count, 1.0, PURPOSE)? };
    let scalar = double(reader.complex);
    let list = if elemental {
        scatter_elements(&lists, symmetry, values, scalar.parts())?
    } else {
        Entries { positions: positions(&lists, true)?, values }
    };
    let mut problem = Problem::from(assemble(shape, scalar, symmetry, &[list], 1)?);
    if let Some(sides) = sides.filter(|_| has_values) {
        problem.b = reader.right_hand_sides(sides, &numbers(sides, 1)?, rows, elemental)?;
    }
    Ok(problem)
}

/// The outermost bracketed groups of a line.
fn groups(line: &[u8]) -> Vec<&[u8]> {
    let mut depth = 0;
    let closes = |byte: &u8| {
        depth += i64::from(*byte == b'(') - i64::from(*byte == b')');
        *byte == b')' && depth == 0
    };
    line.split_inclusive(closes).map(<[u8]>::trim_ascii).take(4).collect()
}

impl Deck<'_> {
    fn format(&self, which: usize) -> Result<FieldFormat> {
        let format = self.formats.get(which).copied().unwrap_or_default();
        FieldFormat::parse(format).ok_or_else(|| {
            let what = ["pointers", "indices", "values", "right-hand sides"][which];
            fault(self.format_line, format!("{} is no Fortran format for the {what}", quoted(format)))
        })
    }

    /// The rows of each column, or the variables of each element.
    fn lists(&mut self, extent: usize, lists: usize, entries: usize) -> Result<Pattern> {
        let starts = self.cards.read((lists + 1, "pointers"), self.format(0)?, &whole)?;
        let index = |word: &[u8]| match whole(word)? {
            index if (1..=extent).contains(&index) => Ok(index),
            index => Err(format!("{index} is out of the range 1 to {extent}")),
        };
        let indices = self.cards.read((entries, "indices"), self.format(1)?, &index)?;
        let valid = starts[0] == 1 && starts.is_sorted() && starts[lists] == entries + 1;
        ensure!(
            valid,
            None,
            "the pointers must rise from 1 to {}, one past the number of entries",
            entries + 1
        );
        Pattern::with_base(extent, &starts, &indices, 1)
    }

    fn values(&mut self, which: usize, count: usize) -> Result<Vec<f64>> {
        let (format, numbers) = (self.format(which)?, count.saturating_mul(1 + usize::from(self.complex)));
        self.cards.read((numbers, "values"), format, &|field| format.value(field))
    }

    /// Full ones (F) or sparse ones (M). Start vectors and solutions, which may follow, are not read.
    fn right_hand_sides(
        &mut self,
        line: &[u8],
        sizes: &[usize],
        rows: usize,
        elemental: bool,
    ) -> Result<Option<Matrix>> {
        let scalar = double(self.complex);
        match (line.trim_ascii_start()[0].to_ascii_uppercase(), sizes) {
            (b'F', &[sides @ 1..=usize::MAX, ..]) => {
                from_columns((rows, sides), scalar, &self.values(3, rows.saturating_mul(sides))?).map(Some)
            }
            (b'M', &[sides @ 1..=usize::MAX, entries, ..]) if !elemental => {
                check_shape((rows, sides), entries, Some(self.cards.text.line(line)))?;
                let positions = positions(&self.lists(rows, sides, entries)?, true)?;
                let list = Entries { positions, values: self.values(3, entries)? };
                assemble((rows, sides), scalar, Symmetry::General, &[list], 1).map(Some)
            }
            _ => {
                log::warn!("ignoring right-hand sides of the kind {}", quoted(line.trim_ascii()));
                Ok(None)
            }
        }
    }
}

fn element_entries(elements: &Pattern, symmetry: Symmetry) -> usize {
    let sizes = (0..elements.rows()).map(|element| elements.row(element).len());
    sizes.flat_map(|size| (0..size).map(move |column| size - symmetry.first_row(column))).sum()
}

/// The entries of the elements in the assembled matrix. With a symmetry, those that fall above the diagonal
/// are replaced by their mirror images, since two elements may list the same variables in either order.
fn scatter_elements(
    elements: &Pattern,
    symmetry: Symmetry,
    mut values: Vec<f64>,
    parts: usize,
) -> Result<Entries> {
    let mut positions = memory::reserved(values.len() / parts, PURPOSE)?;
    for variables in (0..elements.rows()).map(|element| elements.row(element)) {
        for (place, &column) in variables.iter().enumerate() {
            positions.extend(variables[symmetry.first_row(place)..].iter().map(|&row| [row, column]));
        }
    }
    for (position, value) in positions.iter_mut().zip(values.chunks_exact_mut(parts)) {
        if let Some(signs) = symmetry.signs().filter(|_| position[0] < position[1]) {
            position.reverse();
            value.iter_mut().zip(signs).for_each(|(part, sign)| *part *= sign);
        }
    }
    Ok(Entries { positions, values })
}
