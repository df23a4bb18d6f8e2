//! Opens a file: undoes compression and text encodings, and tells the format.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::compression::Compression;
use super::{ensure, fault, harwell_boeing, io_fault, petsc, table};
use crate::{Error, Result, memory};

/// Enough of a file to tell its format.
const HEAD: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum FileFormat {
    MatrixMarket,
    HarwellBoeing,
    Npy,
    Npz,
    Xml,
    Kkrnano,
    Table,
    Matlab,
    /// With the bytes of its integers.
    Petsc(usize),
    Tar,
}

impl FileFormat {
    pub fn name(self) -> &'static str {
        match self {
            Self::MatrixMarket => "Matrix Market",
            Self::HarwellBoeing => "Harwell-Boeing",
            Self::Npy => "NumPy array",
            Self::Npz => "NumPy archive",
            Self::Xml => "tfQMRgpu XML",
            Self::Kkrnano => "KKRnano dump",
            Self::Table => "table of numbers",
            Self::Matlab => "MATLAB",
            Self::Petsc(_) => "PETSc binary",
            Self::Tar => "tar archive",
        }
    }
}

/// A file's content. Text comes as UTF-8 without a byte-order mark, and its lines end in LF or CRLF.
pub(super) struct Input<'a> {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read + Send + 'a>,
    /// A bound on the length, with which to doubt a header. A pipe has none.
    pub most_bytes: usize,
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.rest.read(buffer),
            count => Ok(count),
        }
    }
}

impl<'a> Input<'a> {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(io_fault)?;
        let length = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
        Self::unpacked(Box::new(file), length.map_or(usize::MAX, |length| length as usize))
    }

    pub fn unpacked(content: Box<dyn Read + Send + 'a>, most_bytes: usize) -> Result<Self> {
        let mut source = Self::new(content, most_bytes)?;
        // Twice, as browsers are known to compress a compressed download again.
        for _ in 0..2 {
            if let Some(compression) = Compression::of_content(source.head()) {
                let most_bytes = compression.most_bytes(source.most_bytes);
                source = Self::new(compression.decoder(source)?, most_bytes)?;
            }
        }
        if binary_format(source.head()).is_some() { Ok(source) } else { source.decoded() }
    }

    fn new(mut rest: Box<dyn Read + Send + 'a>, most_bytes: usize) -> Result<Self> {
        let head = Cursor::new(read_up_to(&mut rest, HEAD)?);
        Ok(Self { head, rest, most_bytes })
    }

    fn in_memory(bytes: Vec<u8>) -> Result<Self> {
        let length = bytes.len();
        Self::new(Box::new(Cursor::new(bytes)), length)
    }

    fn head(&self) -> &[u8] {
        &self.head.get_ref()[self.head.position() as usize..]
    }

    fn decoded(mut self) -> Result<Self> {
        let unit: Option<fn([u8; 2]) -> u16> = match self.head() {
            [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Some(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Some(u16::from_be_bytes),
            _ => None,
        };
        if let Some(unit) = unit {
            let bytes = self.into_bytes()?;
            // A unit of two bytes gives three at most, and the string may double as it grows.
            let _claim = memory::claim(3 * bytes.len(), "the decoded file")?;
            let letters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
            self = Self::in_memory(letters.map(|letter| letter.unwrap_or('?')).collect::<String>().into())?;
        }
        while self.head().starts_with("\u{feff}".as_bytes()) {
            self.head.set_position(self.head.position() + 3);
        }
        // Old Macs end lines with CR alone, and text copied from a web page has no-break spaces.
        let head = self.head();
        let bare_returns = head.contains(&b'\r') && !head.contains(&b'\n');
        let pasted = head.len() < HEAD / 2 && memchr::memmem::find(head, "\u{a0}".as_bytes()).is_some();
        if bare_returns || pasted {
            let bytes = self.into_bytes()?;
            let _claim = memory::claim(8 * bytes.len(), "the decoded file")?;
            let text = String::from_utf8_lossy(&bytes).replace('\u{a0}', " ");
            self = Self::in_memory(if bare_returns { text.replace('\r', "\n") } else { text }.into())?;
        }
        Ok(self)
    }

    pub fn into_bytes(mut self) -> Result<Vec<u8>> {
        read_up_to(&mut self, usize::MAX)
    }

    pub fn format(&self) -> Result<FileFormat> {
        let head = self.head();
        if let Some(format) = binary_format(head) {
            return Ok(format);
        }
        let lower = head.trim_ascii_start().to_ascii_lowercase();
        let holds = |word: &str| memchr::memmem::find(&lower, word.as_bytes()).is_some();
        ensure!(!lower.is_empty(), None, "the file is empty");
        if lower.starts_with(b"%") && holds("matrixmarket") {
            Ok(FileFormat::MatrixMarket)
        } else if lower.starts_with(b"<") && holds("<linearproblem") {
            Ok(FileFormat::Xml)
        } else if harwell_boeing::recognises(head) {
            Ok(FileFormat::HarwellBoeing)
        } else if holds("bsr_a%") {
            Ok(FileFormat::Kkrnano)
        } else if let Some(advice) = advice(head) {
            Err(fault(None, advice))
        } else if table::recognises(head) {
            Ok(FileFormat::Table)
        } else {
            Err(fault(
                None,
                "this is no table of numbers, nor Matrix Market, Harwell-Boeing, Rutherford-Boeing, .npy, .npz, \
                 MATLAB's -v6 or -v7, PETSc's binary format, tfQMRgpu's XML or KKRnano's dump; a Matrix Market \
                 file starts with a line like \"%%MatrixMarket matrix coordinate real general\"",
            ))
        }
    }
}

/// The entry of the first mark that stands at its place.
fn marked<T: Copy>(head: &[u8], marks: &[(usize, &[u8], T)]) -> Option<T> {
    let found = marks.iter().find(|(at, mark, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(mark)));
    found.map(|&(_, _, entry)| entry)
}

fn binary_format(head: &[u8]) -> Option<FileFormat> {
    let marks: [(usize, &[u8], _); 7] = [
        (0, b"\x93NUMPY", FileFormat::Npy),
        (0, b"PK\x03\x04", FileFormat::Npz),
        (0, b"PK\x05\x06", FileFormat::Npz),
        (124, b"\0\x01IM", FileFormat::Matlab),
        (124, b"\x01\0MI", FileFormat::Matlab),
        (257, b"ustar\0", FileFormat::Tar),
        (257, b"ustar  \0", FileFormat::Tar),
    ];
    petsc::integer_width(head).map(FileFormat::Petsc).or_else(|| marked(head, &marks))
}

/// What to do about a file that is known to be in another format.
fn advice(head: &[u8]) -> Option<&'static str> {
    let lookalikes: [(usize, &[u8], &str); 7] = [
        (0, b"\x28\xb5\x2f\xfd", "this is compressed with Zstandard; unpack it with `unzstd`"),
        (124, b"\0\x02IM", "this is a MAT-file of version 7.3, which is HDF5; in MATLAB, save it with -v7"),
        (0, b"# Created by Octave", "this is Octave's own format; save it with -v7"),
        (
            0,
            b"\x89HDF",
            "this is an HDF5 file; save the matrix with scipy.sparse.save_npz or scipy.io.mmwrite",
        ),
        (0, b"version https://git-lfs", "this is a Git LFS pointer; fetch the file with `git lfs pull`"),
        (
            0,
            b"#nnzb",
            "this is a product plan, which holds no matrix; it is for `bsrsolve bench product --plan`",
        ),
        (
            0,
            b"<",
            "this is a web page, or XML without a <LinearProblem>; if it is a download, fetch it again",
        ),
    ];
    marked(head, &lookalikes)
}

/// Reads `most` bytes, or all if there are fewer. Memory follows what arrives, not what a header claims.
pub(super) fn read_up_to(reader: &mut dyn Read, most: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let step = bytes.len().clamp(HEAD, 1 << 28).min(most - bytes.len());
        memory::require(2 * step, "the rest of the file")?;
        bytes.try_reserve_exact(step).map_err(|_| Error::OutOfMemory("the file does not fit".into()))?;
        let count = reader.take(step as u64).read_to_end(&mut bytes).map_err(read_fault)?;
        if count < step || bytes.len() == most {
            return Ok(bytes);
        }
    }
}

/// Tells a decompressor's complaint from the operating system's.
pub(super) fn read_fault(error: io::Error) -> Error {
    match error.raw_os_error() {
        _ if error.kind() == io::ErrorKind::OutOfMemory => Error::OutOfMemory("the file does not fit".into()),
        Some(_) => io_fault(error),
        None => fault(None, format!("the compressed data is damaged or cut short ({error})")),
    }
}
