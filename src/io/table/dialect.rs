//! What separates the cells of a table, and what marks its decimals. A comma may do either, or mark thousands.

use super::cells::{BLANKS, cells, find_bare, is_integer};
use super::lines::Lines;
use crate::Result;
use crate::io::text::{Text, quoted, real};

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub separator: u8,
    pub decimal_comma: bool,
}

impl Dialect {
    pub fn of(text: Text, lines: &Lines) -> Result<Self> {
        let holds = |byte| memchr::memchr(byte, lines.body).is_some();
        let is_bare =
            |mark| holds(mark) && lines.rows().any(|row| find_bare(row, |byte| byte == mark).is_some());
        let separator = match lines.separator {
            Some(separator) => separator,
            None if is_bare(b';') => b';',
            None if is_bare(b',') && commas_separate(text, lines)? => b',',
            None => BLANKS,
        };
        let all = || lines.rows().flat_map(|row| cells(row, separator));
        let has_comma = |cell: &&[u8]| match cell {
            [b'(', .., b'i' | b'j', b')'] => cell.contains(&b','),
            [b'(', ..] => cell.contains(&b';'),
            _ => cell.contains(&b','),
        };
        let may_have = holds(b',') && (separator != b',' || holds(b'"')) || holds(b';') && holds(b'(');
        let first = may_have.then(|| all().find(has_comma)).flatten();
        // Semicolons are the sign of a country that writes decimal commas.
        if let Some(cell) = first.filter(|_| separator != b';' && all().filter(has_comma).all(has_thousands))
        {
            let remedy = "write numbers with a decimal point and no commas";
            return Err(
                text.fault(cell, format!("the comma in {} may mark thousands; {remedy}", quoted(cell)))
            );
        }
        Ok(Self { separator, decimal_comma: first.is_some() })
    }
}

/// Such as 12,345.6 for a comma and a point, or 12.345,6 for a point and a comma. Neither mark need be there.
fn is_one_number(cell: &[u8], thousands: u8, decimal: u8) -> bool {
    let (whole, fraction) = cell.split_at(memchr::memchr(decimal, cell).unwrap_or(cell.len()));
    let mut groups = whole.split(|&byte| byte == thousands);
    let first = groups.next().unwrap_or_default();
    let first = first.strip_prefix(b"-").or(first.strip_prefix(b"+")).unwrap_or(first);
    let is_whole = if whole.contains(&thousands) {
        let is_digits = |group: &[u8]| group.iter().all(u8::is_ascii_digit);
        matches!(first, [b'1'..=b'9', ..] if first.len() <= 3 && is_digits(first))
            && groups.all(|group| group.len() == 3 && is_digits(group))
    } else {
        is_integer(first) || fraction.is_empty() && real(whole).is_ok()
    };
    is_whole
        && match fraction {
            [] => true,
            [_, digits @ ..] => {
                digits.first().is_some_and(u8::is_ascii_digit)
                    && !digits.contains(&b'.')
                    && real(digits).is_ok()
            }
        }
}

fn has_thousands(cell: &[u8]) -> bool {
    is_one_number(cell, b',', b'.')
}

/// Whether a line of a single column shows its comma to be decimal, since no program writes two numbers so.
fn is_decimal(row: &[u8]) -> bool {
    let Some(comma) = memchr::memchr(b',', row) else { return true };
    match (&row[..comma], &row[comma + 1..]) {
        (b"-0", _) | (_, [b'0', b'0'..=b'9', ..]) => true,
        (_, fraction) => {
            fraction.iter().position(|byte| b"eE".contains(byte)).is_some_and(|digits| digits > 1)
        }
    }
}

/// Refuses a file that makes as much sense as one column as it does as two.
fn commas_separate(text: Text, lines: &Lines) -> Result<bool> {
    let all = || lines.rows().flat_map(|row| cells(row, BLANKS));
    let may_be_decimal = all().all(|cell| is_one_number(cell, b'.', b','));
    if !may_be_decimal && !all().all(has_thousands) {
        return Ok(true);
    }
    if lines.rows().any(|row| cells(row, BLANKS).nth(1).is_some()) || all().any(is_decimal) {
        return Ok(false);
    }
    if let Some(names) = lines.headings.last() {
        return Ok(find_bare(names, |byte| byte == b',').is_some());
    }
    let first = all().next().unwrap_or(lines.body);
    let remedy =
        "add a first line \"sep=,\" if the commas separate numbers, or \"sep=;\" if they are decimal";
    Err(text.fault(first, format!("{} may be one number or more; {remedy}", quoted(first))))
}
