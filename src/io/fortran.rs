//! Rows of numbers under a Fortran format such as `(16I5)` or `(1P,4D20.12)`.

use super::text::{Text, quoted, real, words};
use super::{PURPOSE, ensure, fault};
use crate::{Result, memory};

/// A format that repeats one field.
#[derive(Clone, Copy)]
pub(super) struct FieldFormat {
    per_line: usize,
    width: usize,
    decimals: usize,
    /// The power of ten that a `P` takes off numbers without an exponent.
    scale: i32,
}

impl FieldFormat {
    pub fn parse(format: &[u8]) -> Option<Self> {
        let format = String::from_utf8(format.to_ascii_uppercase()).ok()?.replace(' ', "");
        let letter = format.find(['I', 'E', 'D', 'F', 'G'])?;
        let (mut per_line, mut padding, mut scale) = (1usize, 0usize, 0);
        // Before the letter, a number is a scale if P follows, blanks if X does, and otherwise a repeat count.
        for item in format[..letter].split_inclusive(['(', ',', 'P', 'X']) {
            match item.trim_end_matches(['(', ',']) {
                "" => {}
                item if item.ends_with('P') => scale = item.trim_end_matches('P').parse::<i8>().ok()?.into(),
                item if item.ends_with('X') => {
                    padding = item.trim_end_matches('X').parse::<u8>().ok()?.into()
                }
                item => per_line = per_line.checked_mul(item.parse().ok()?)?,
            }
        }
        let size = format[letter..].trim_start_matches(char::is_alphabetic).split([')', ',', 'E']).next()?;
        let (width, decimals) = size.split_once('.').unwrap_or((size, "0"));
        let width = usize::from(width.parse::<u16>().ok()?) + padding;
        let decimals = if format[letter..].starts_with('I') { 0 } else { decimals.parse().ok()? };
        (per_line > 0 && width > 0).then_some(Self { per_line, width, decimals, scale })
    }

    /// The value of a real field.
    pub fn value(self, field: &[u8]) -> Result<f64, String> {
        // Fortran takes the blank in "1.0E 05" for a plus sign.
        let packed: Vec<u8>;
        let field = match field.windows(2).position(|pair| pair[0].is_ascii_alphabetic() && pair[1] == b' ') {
            Some(letter) => {
                packed = [&field[..=letter], &field[letter + 2..]].concat();
                &packed
            }
            None => field,
        };
        let value = real(field)?;
        if self.decimals > 0 && value.is_normal() && !field.contains(&b'.') {
            let (field, decimals) = (quoted(field), self.decimals);
            return Err(format!(
                "{field} has no decimal point, so Fortran would shift it {decimals} places; add one"
            ));
        }
        let has_exponent = || field[1..].iter().any(|byte| !matches!(byte, b'0'..=b'9' | b'.'));
        Ok(if self.scale == 0 || has_exponent() { value } else { value / 10f64.powi(self.scale) })
    }
}

/// The lines of a file that are still to be read.
pub(super) struct Cards<'a> {
    pub text: Text<'a>,
    rest: &'a [u8],
}

impl<'a> Cards<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { text: Text(bytes), rest: bytes }
    }

    pub fn next_line(&mut self) -> Option<&'a [u8]> {
        let end = memchr::memchr(b'\n', self.rest).map_or(self.rest.len(), |end| end + 1);
        self.rest.split_off(..end).filter(|line| !line.is_empty())
    }

    pub fn next_filled_line(&mut self) -> Option<&'a [u8]> {
        std::iter::from_fn(|| self.next_line()).find(|line| words(line).next().is_some())
    }

    /// Reads `count` fields, from the start of a line.
    pub fn read<T>(
        &mut self,
        (count, what): (usize, &str),
        format: FieldFormat,
        parse: &dyn Fn(&[u8]) -> Result<T, String>,
    ) -> Result<Vec<T>> {
        let (mut values, text) = (Vec::new(), self.text);
        while values.len() < count {
            let read = values.len();
            let ended =
                || fault(text.last_line(), format!("the file ends after {read} of its {count} {what}"));
            let line = self.next_filled_line().ok_or_else(ended)?.trim_ascii_end();
            let room = format.per_line.min(count - read);
            let mut take = |field| {
                let value =
                    parse(field).map_err(|reason| text.fault(line, format!("in the {what}, {reason}")))?;
                memory::push(&mut values, value, PURPOSE)
            };
            // Writers in other languages, SciPy's among them, miss the widths but keep the numbers apart.
            // Fields that touch make a word wider than one field, and only then do the columns matter.
            if words(line).count() <= room && words(line).all(|word| word.len() <= format.width) {
                words(line).try_for_each(&mut take)
            } else {
                let full = room == format.per_line || line.len() <= room.saturating_mul(format.width);
                let padding =
                    || words(&line[room * format.width..]).all(|word| real(word).is_ok_and(|x| x == 0.0));
                ensure!(full || padding(), text.line(line), "there are more than {count} {what}");
                line.chunks(format.width).take(room).map(<[u8]>::trim_ascii).try_for_each(&mut take)
            }?;
        }
        Ok(values)
    }
}
