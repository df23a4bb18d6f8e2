//! Sorts the lines of a table into comments, headings and rows.

use super::cells::{number, trimmed};
use crate::io::text::{is_blank, words};

/// Room for a title, names and units. More text than that is no table.
const MOST_HEADINGS: usize = 4;
/// What spreadsheets put in place of a number. These start no comment.
const ERRORS: [&[u8]; 7] = [b"#N/A", b"#DIV/0!", b"#VALUE!", b"#REF!", b"#NUM!", b"#NAME?", b"#NULL!"];
const MISSING: [&[u8]; 7] = [b"na", b"n/a", b"null", b"none", b"missing", b"true", b"false"];

/// What a comment above the rows says that they are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Declared {
    Table,
    Triplets { base: usize },
}

pub(super) struct Lines<'a> {
    pub declared: Option<Declared>,
    /// As a line such as `sep=;` tells Excel.
    pub separator: Option<u8>,
    pub headings: Vec<&'a [u8]>,
    /// The last one above the rows, where `numpy.savetxt` puts its header.
    pub comment: Option<&'a [u8]>,
    /// From the first row on.
    pub body: &'a [u8],
}

fn comment(line: &[u8]) -> Option<&[u8]> {
    let [b'#' | b'%', comment @ ..] = trimmed(line) else { return None };
    (!ERRORS.iter().any(|error| trimmed(line).starts_with(error))).then_some(comment)
}

fn separates(byte: u8) -> bool {
    is_blank(byte) || byte == b',' || byte == b';'
}

/// The pieces of a line, whatever its separator turns out to be.
pub(super) fn tokens(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| separates(byte) || b"\"()".contains(&byte)).filter(|token| !token.is_empty())
}

/// pandas names columns 0, 1, 2 and so on, and leaves the corner above its row labels empty.
pub(super) fn is_numbered(line: &[u8]) -> bool {
    tokens(line).zip(0usize..).all(|(token, place)| token == place.to_string().as_bytes())
}

/// Whether it is meant as text, and is no number that is mistyped or missing.
pub(super) fn is_text(text: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&text[..text.len().min(80)]);
    let is_word = |first: &[u8]| {
        !first.starts_with(b"#")
            && number(first, false).is_err()
            && !MISSING.iter().any(|word| first.eq_ignore_ascii_case(word))
    };
    start.chars().find(|letter| letter.is_alphanumeric()).is_none_or(char::is_alphabetic)
        && tokens(text).next().is_some_and(is_word)
}

/// A row whose first cell is faulty must stay a row, or it would vanish unnoticed.
fn is_heading(line: &[u8], next: &[u8]) -> bool {
    let has_corner = matches!(line, [mark @ (b',' | b';' | b'\t'), ..] if next.first() != Some(mark));
    is_text(line) || has_corner && is_numbered(line)
}

impl<'a> Lines<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        let mut lines =
            Self { declared: None, separator: None, headings: Vec::new(), comment: None, body: text };
        while !lines.body.is_empty() {
            let end = memchr::memchr(b'\n', lines.body).map_or(lines.body.len(), |end| end + 1);
            let (line, rest) = lines.body.split_at(end);
            let line = line.strip_suffix(b"\n").unwrap_or(line);
            if let Some(comment) = comment(line) {
                match words(comment).take(3).collect::<Vec<_>>()[..] {
                    [b"table"] => lines.declared = Some(Declared::Table),
                    [b"base", b"0"] => lines.declared = Some(Declared::Triplets { base: 0 }),
                    [b"base", b"1"] => lines.declared = Some(Declared::Triplets { base: 1 }),
                    _ => lines.comment = Some(comment),
                }
            } else if let &[b's', b'e', b'p', b'=', separator @ (b',' | b';')] = trimmed(line) {
                lines.separator = Some(separator);
            } else if !line.iter().all(|&byte| separates(byte)) {
                if lines.headings.len() == MOST_HEADINGS || !is_heading(line, rest) {
                    break;
                }
                lines.headings.push(line);
            }
            lines.body = rest;
        }
        lines
    }

    /// Without comments, and without lines that hold nothing.
    pub fn rows(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let holds_cells = |line: &&[u8]| !line.iter().all(|&byte| separates(byte)) && comment(line).is_none();
        self.body.split(|&byte| byte == b'\n').filter(holds_cells).map(|line| {
            let starts_remark =
                |&at: &usize| at > 0 && is_blank(line[at - 1]) && comment(&line[at..]).is_some();
            &line[..memchr::memchr_iter(b'#', line).find(starts_remark).unwrap_or(line.len())]
        })
    }
}
