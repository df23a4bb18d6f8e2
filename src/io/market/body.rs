//! The entries. Threads take turns to read a piece of the file, and each parses its piece while it is in cache.

use std::io::Read;
use std::sync::{Mutex, PoisonError};

use super::header::{Header, LONGEST_LINE};
use crate::io::assemble::Entries;
use crate::io::source::read_fault;
use crate::io::text::{is_blank, is_space, quoted, real, whole, words};
use crate::io::{PURPOSE, ensure, fault};
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Error, Result, memory};

const PIECE: usize = 1 << 19;

/// What became of some whole lines of the file. Their numbers are known only once all earlier pieces are.
#[derive(Default)]
struct Piece {
    list: Entries,
    entries: usize,
    /// The lines that were parsed; a failure is on the next.
    lines: usize,
    /// Each entry that follows a blank line or a comment, with its line.
    gaps: Vec<(usize, usize)>,
    failure: Option<String>,
}

/// What the threads share.
struct Feed<'a> {
    reader: &'a mut (dyn Read + Send),
    /// The start of a line that the last piece cut off.
    carried: Vec<u8>,
    pieces: Vec<Piece>,
    entries: usize,
    finished: bool,
    failure: Option<Error>,
    /// Leaves a gap among the pieces, so that their lines cannot be counted.
    shortage: Option<Error>,
}

pub(super) fn read(reader: &mut (dyn Read + Send), header: &Header, threads: usize) -> Result<Vec<Entries>> {
    let feed = Feed {
        reader,
        carried: Vec::new(),
        pieces: Vec::new(),
        entries: 0,
        finished: false,
        failure: None,
        shortage: None,
    };
    let feed = Mutex::new(feed);
    ThreadPool::new(threads).for_each(threads, &|_| {
        let mut buffer = Vec::new();
        loop {
            let Some((number, length)) = lock(&feed).next(&mut buffer) else { break };
            let piece = Piece::parse(&buffer[..length], header);
            let mut feed = lock(&feed);
            let piece = match piece {
                Ok(piece) => piece,
                Err(error) => break (feed.finished, feed.shortage) = (true, Some(error)),
            };
            feed.entries += piece.entries;
            feed.finished |= piece.failure.is_some() || feed.entries > header.entries;
            feed.pieces[number] = piece;
        }
    });
    let feed = feed.into_inner().unwrap_or_else(PoisonError::into_inner);
    feed.shortage.map_or(Ok(()), Err)?;
    let (promised, size_line) = (header.entries, header.line);
    let (mut line, mut entries, mut lists) = (size_line + 1, 0, Vec::new());
    for piece in feed.pieces {
        ensure!(
            entries + piece.entries <= promised,
            line + piece.line_of(promised - entries),
            "this is one entry more than the {promised} that line {size_line} promises"
        );
        (line, entries) = (line + piece.lines, entries + piece.entries);
        if let Some(reason) = piece.failure {
            return Err(fault(line, reason));
        }
        lists.push(piece.list);
    }
    feed.failure.map_or(Ok(()), Err)?;
    ensure!(
        entries == promised,
        line - 1,
        "the file ends after {entries} of the {promised} entries that line {size_line} promises"
    );
    Ok(lists)
}

impl Feed<'_> {
    /// Puts whole lines at the start of `buffer`, and returns their piece's number and length.
    fn next(&mut self, buffer: &mut Vec<u8>) -> Option<(usize, usize)> {
        if self.finished {
            return None;
        }
        match self.fill(buffer) {
            Ok(length) => {
                self.pieces.push(Piece::default());
                Some((self.pieces.len() - 1, length))
            }
            Err(error) => {
                (self.finished, self.failure) = (true, Some(error));
                None
            }
        }
    }

    fn fill(&mut self, buffer: &mut Vec<u8>) -> Result<usize> {
        buffer.clear();
        buffer.append(&mut self.carried);
        while buffer.len() < LONGEST_LINE {
            memory::grow(buffer, PIECE + 1, PURPOSE)?;
            if self.reader.take(PIECE as u64).read_to_end(buffer).map_err(read_fault)? < PIECE {
                self.finished = true;
                buffer.extend(buffer.last().is_some_and(|&last| last != b'\n').then_some(b'\n'));
                return Ok(buffer.len());
            }
            if let Some(end) = memchr::memrchr(b'\n', buffer) {
                self.carried.extend_from_slice(&buffer[end + 1..]);
                return Ok(end + 1);
            }
        }
        Err(fault(None, format!("a line is longer than {LONGEST_LINE} bytes")))
    }
}

impl Piece {
    /// `text` is empty or ends with a line feed.
    fn parse(mut text: &[u8], header: &Header) -> Result<Self> {
        let (mut piece, mut after_gap) = (Self::default(), false);
        let most = memchr::memchr_iter(b'\n', text).count();
        memory::grow(&mut piece.list.positions, if header.sparse { most } else { 0 }, PURPOSE)?;
        memory::grow(&mut piece.list.values, most * header.parts(), PURPOSE)?;
        while let Some(&first) = skip_blanks(&mut text).first() {
            if first == b'\n' || first == b'%' {
                after_gap = true;
            } else if let Err(reason) = entry(&mut text, header, &mut piece.list) {
                piece.failure =
                    Some(reason.unwrap_or_else(|| format!("too few numbers; {}", layout(header))));
                break;
            } else {
                if std::mem::take(&mut after_gap) {
                    memory::push(&mut piece.gaps, (piece.entries, piece.lines), PURPOSE)?;
                }
                piece.entries += 1;
            }
            text = &text[text.iter().position(|&byte| byte == b'\n').map_or(text.len(), |end| end + 1)..];
            piece.lines += 1;
        }
        piece.list.positions.shrink_to_fit();
        piece.list.values.shrink_to_fit();
        Ok(piece)
    }

    fn line_of(&self, entry: usize) -> usize {
        let (first, line) = self.gaps.iter().rev().find(|gap| gap.0 <= entry).unwrap_or(&(0, 0));
        line + entry - first
    }
}

/// What is wrong with a word; none if the line ends where a word should be.
type Flaw = Option<String>;

/// Parses one entry, up to the end of its line or a comment.
#[inline]
fn entry(text: &mut &[u8], header: &Header, list: &mut Entries) -> Result<(), Flaw> {
    if header.sparse {
        let row = index(text, header.shape.0, "row")?;
        let column = if header.vector { 0 } else { index(text, header.shape.1, "column")? };
        list.positions.push([row, column]);
    }
    list.values.push(if header.pattern { 1.0 } else { number(text)? });
    if header.complex {
        list.values.push(number(text)?);
    }
    match skip_blanks(text).first() {
        Some(b'\n' | b'%') => Ok(()),
        _ => Err(words(text)
            .next()
            .map(|word| format!("{} is one word too many; {}", quoted(word), layout(header)))),
    }
}

#[cold]
fn layout(header: &Header) -> String {
    let indices = ["", "row ", "row column "][header.index_count()];
    let value = if header.pattern { "" } else { ["value", "real imaginary"][header.parts() - 1] };
    format!("by the banner, a line holds \"{}\"", [indices, value].concat().trim_end())
}

#[inline]
fn skip_blanks<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    while let [first, rest @ ..] = *text
        && is_blank(*first)
    {
        *text = rest;
    }
    text
}

#[inline]
fn index(text: &mut &[u8], extent: usize, what: &str) -> Result<u32, Flaw> {
    let (mut value, mut rest) = (0usize, skip_blanks(text));
    while let [digit @ b'0'..=b'9', after @ ..] = rest
        && value <= extent
    {
        (value, rest) = (value * 10 + usize::from(digit - b'0'), after);
    }
    if value.wrapping_sub(1) < extent && rest.first().is_some_and(|&next| is_space(next)) {
        *text = rest;
        return Ok(value as u32 - 1);
    }
    unusual_index(text, extent, what)
}

#[cold]
fn unusual_index(text: &mut &[u8], extent: usize, what: &str) -> Result<u32, Flaw> {
    match whole(word(text)?).map_err(|reason| format!("the {what} {reason}"))? {
        0 => Err(Some(format!("{what} 0 does not exist; Matrix Market counts from 1"))),
        index if index > extent => Err(Some(format!("{what} {index} is out of the range 1 to {extent}"))),
        index => Ok(index as u32 - 1),
    }
}

#[inline]
fn number(text: &mut &[u8]) -> Result<f64, Flaw> {
    match fast_float2::parse_partial(skip_blanks(text)) {
        Ok((value, length)) if text.get(length).is_some_and(|&next| is_space(next)) => {
            *text = &text[length..];
            Ok(value)
        }
        _ => Ok(real(word(text)?)?),
    }
}

#[cold]
fn word<'a>(text: &mut &'a [u8]) -> Result<&'a [u8], Flaw> {
    let word;
    (word, *text) = text.split_at(text.iter().take_while(|&&byte| !is_space(byte) && byte != b'%').count());
    if word.is_empty() { Err(None) } else { Ok(word) }
}
