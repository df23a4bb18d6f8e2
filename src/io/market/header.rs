//! The banner and the size line.

use std::io::{BufRead, Read};

use crate::Result;
use crate::io::assemble::Symmetry;
use crate::io::limits::check_shape;
use crate::io::source::read_fault;
use crate::io::text::{quoted, whole, words};
use crate::io::{ensure, fault};

/// A line is held in memory whole.
pub(super) const LONGEST_LINE: usize = 16 << 20;

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub vector: bool,
    pub sparse: bool,
    pub complex: bool,
    /// A pattern gives positions only.
    pub pattern: bool,
    pub symmetry: Symmetry,
    pub shape: (usize, usize),
    /// The entries that the file must hold.
    pub entries: usize,
    /// The number of the size line.
    pub line: usize,
}

impl Header {
    pub fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The indices that start the line of an entry.
    pub fn index_count(&self) -> usize {
        if self.sparse { 2 - usize::from(self.vector) } else { 0 }
    }

    pub fn read(reader: &mut dyn BufRead) -> Result<Self> {
        let (mut header, mut text) = (None::<Self>, Vec::new());
        for line in 1usize.. {
            text.clear();
            let length = reader.take(LONGEST_LINE as u64).read_until(b'\n', &mut text).map_err(read_fault)?;
            ensure!(length > 0, line - 1, "the file ends before the line that gives the size");
            ensure!(length < LONGEST_LINE, line, "the line is longer than {LONGEST_LINE} bytes");
            text.make_ascii_lowercase();
            let comment = text.iter().position(|&byte| byte == b'%').unwrap_or(length);
            let (content, comment) = text.split_at(comment);
            if words(content).next().is_some() {
                let header =
                    header.ok_or_else(|| fault(line, "the %%MatrixMarket banner must come first"))?;
                return header.with_size(content, line);
            }
            let remark =
                comment[comment.iter().take_while(|&&byte| byte == b'%').count()..].trim_ascii_start();
            if let (None, Some(banner)) = (header, remark.strip_prefix(b"matrixmarket")) {
                header = Some(Self::from_banner(banner, line)?);
            }
        }
        Err(fault(None, "the header does not end"))
    }

    fn from_banner(banner: &[u8], line: usize) -> Result<Self> {
        let mut words = words(banner);
        let mut choose = |what: &str, choices: &[&'static str]| {
            let word = words.next();
            choices.iter().copied().find(|choice| Some(choice.as_bytes()) == word).ok_or_else(|| {
                let found = word.map_or("missing".into(), quoted);
                fault(
                    line,
                    format!("the banner's {what} is {found}; it must be one of {}", choices.join(", ")),
                )
            })
        };
        let vector = choose("object", &["matrix", "vector"])? == "vector";
        let sparse = choose("format", &["coordinate", "array"])? == "coordinate";
        let field =
            choose("field", &["real", "double", "complex", "integer", "unsigned-integer", "pattern"])?;
        let symmetry = match choose("symmetry", &["general", "symmetric", "skew-symmetric", "hermitian"])? {
            "symmetric" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            "hermitian" => Symmetry::Hermitian,
            _ => Symmetry::General,
        };
        let (complex, pattern) = (field == "complex", field == "pattern");
        ensure!(sparse || !pattern, line, "a pattern must be in the coordinate format");
        Ok(Self { vector, sparse, complex, pattern, symmetry, shape: (0, 0), entries: 0, line })
    }

    fn with_size(self, text: &[u8], line: usize) -> Result<Self> {
        let numbers: Result<Vec<_>, _> = words(text).take(4).map(whole).collect();
        let numbers = numbers.map_err(|reason| fault(line, format!("in the size line, {reason}")))?;
        let (rows, columns, entries) = match (self.vector, self.sparse, &numbers[..]) {
            (false, true, &[rows, columns, entries]) => (rows, columns, entries),
            (false, false, &[rows, columns]) => (rows, columns, rows.saturating_mul(columns)),
            (true, true, &[rows, entries]) => (rows, 1, entries),
            (true, false, &[rows]) => (rows, 1, rows),
            _ => {
                let columns = if self.vector { "" } else { " columns" };
                let entries = if self.sparse { " entries" } else { "" };
                let found = quoted(text.trim_ascii());
                return Err(fault(
                    line,
                    format!("the size line must be \"rows{columns}{entries}\", not {found}"),
                ));
            }
        };
        check_shape((rows, columns), entries, Some(line))?;
        let general = self.symmetry == Symmetry::General;
        ensure!(general || rows == columns, line, "a matrix of {rows}×{columns} cannot have a symmetry");
        let entries = match self.symmetry {
            _ if self.sparse || general => entries,
            Symmetry::Skew => (entries - rows) / 2,
            _ => (entries + rows) / 2,
        };
        Ok(Self { shape: (rows, columns), entries, line, ..self })
    }
}
