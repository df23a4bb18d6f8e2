//! The cells of a line, and the number in a cell.

use crate::io::text::{is_blank, quoted, real};

/// Stands for any run of blanks and tabs.
pub(super) const BLANKS: u8 = b' ';

pub(super) fn trimmed(text: &[u8]) -> &[u8] {
    let start = text.iter().take_while(|&&byte| is_blank(byte)).count();
    &text[start..text.len() - text[start..].iter().rev().take_while(|&&byte| is_blank(byte)).count()]
}

/// The first place of a byte that passes `test` and is neither in quotes nor in brackets.
pub(super) fn find_bare(text: &[u8], test: impl Fn(u8) -> bool) -> Option<usize> {
    let mut closer = None;
    text.iter().position(|&byte| {
        match (closer, byte) {
            (None, b'"') => closer = Some(b'"'),
            (None, b'(') => closer = Some(b')'),
            (None, _) => return test(byte),
            _ => closer = closer.filter(|&closer| closer != byte),
        }
        false
    })
}

/// Without their blanks and quotes. Empty cells at the end of the line, which spreadsheets add, are left out.
pub(super) fn cells(line: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let padding = line.iter().rev().take_while(|&&byte| byte == separator || is_blank(byte)).count();
    let mut rest = trimmed(&line[..line.len() - padding]);
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let end = find_bare(rest, |byte| byte == separator || separator == BLANKS && is_blank(byte));
        let cell = trimmed(&rest[..end.unwrap_or(rest.len())]);
        rest = end.map_or(&[], |end| trimmed(&rest[end + 1..]));
        Some(if let [b'"', inside @ .., b'"'] = cell { trimmed(inside) } else { cell })
    })
}

/// Digits alone, as programs write an index.
pub(super) fn is_integer(cell: &[u8]) -> bool {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
}

/// The real part, and the imaginary part if one is written: `1+2j`, `(1+2j)`, `2i`, or Fortran's `(1,2)`.
pub(super) fn number(cell: &[u8], decimal_comma: bool) -> Result<(f64, Option<f64>), String> {
    let part = |text: &[u8]| match trimmed(text) {
        text if !decimal_comma => real(text).ok(),
        text if text.contains(&b'.') => None,
        text => real(&Vec::from_iter(text.iter().map(|&byte| if byte == b',' { b'.' } else { byte }))).ok(),
    };
    let sum = |text: &[u8]| {
        let text = [&b"j"[..], b"i", b"im"].into_iter().find_map(|unit| trimmed(text).strip_suffix(unit))?;
        let joins = |&at: &usize| b"+-".contains(&text[at]) && !b"eEdD+".contains(&text[at - 1]);
        let Some(at) = (1..text.len()).rfind(joins) else { return Some((0.0, part(text)?)) };
        Some((part(&text[..at])?, part(&text[at + 1..])? * if text[at] == b'-' { -1.0 } else { 1.0 }))
    };
    let complex = || {
        let [b'(', inside @ .., b')'] = cell else { return sum(cell) };
        match memchr::memchr(if decimal_comma { b';' } else { b',' }, inside) {
            Some(at) => Some((part(&inside[..at])?, part(&inside[at + 1..])?)),
            None => sum(inside),
        }
    };
    part(cell).map(|re| (re, None)).or_else(|| complex().map(|(re, im)| (re, Some(im)))).ok_or_else(|| {
        if cell.is_empty() {
            "a cell is empty".into()
        } else if cell.contains(&b'.') && (decimal_comma || cell.contains(&b',') && cell[0] != b'(') {
            format!("{} mixes points and commas; use one decimal mark, and none for thousands", quoted(cell))
        } else {
            format!("{} is not a number", quoted(cell))
        }
    })
}
