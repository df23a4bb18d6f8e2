//! Opens a file: undoes compression and text encodings, and tells the format.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::{column, ensure, fault, harwell_boeing, io_fault};
use crate::{Error, Result, memory};

/// Enough of a file to tell its format.
const HEAD: usize = 1 << 16;
/// No deflate stream grows by more.
const GZIP_RATIO: usize = 1032;

#[derive(Clone, Copy)]
pub(super) enum FileFormat {
    MatrixMarket,
    HarwellBoeing,
    Npy,
    Npz,
    Xml,
    Kkrnano,
    Column,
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
            Self::Column => "column of numbers",
        }
    }
}

/// A file's content. Text comes as UTF-8 without a byte-order mark, and its lines end in LF or CRLF.
pub(super) struct Input {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read + Send>,
    /// A bound on the length, with which to doubt a header. A pipe has none.
    pub most_bytes: usize,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 => self.rest.read(buffer),
            count => Ok(count),
        }
    }
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(io_fault)?;
        let length = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
        let mut source = Self::new(Box::new(file), length.map_or(usize::MAX, |length| length as usize))?;
        // Twice, as browsers are known to compress a compressed download again.
        for _ in 0..2 {
            if source.head().starts_with(&[0x1f, 0x8b]) {
                let most_bytes = source.most_bytes.saturating_mul(GZIP_RATIO);
                source = Self::new(Box::new(flate2::read::MultiGzDecoder::new(source)), most_bytes)?;
            }
        }
        source.decoded()
    }

    fn new(mut rest: Box<dyn Read + Send>, most_bytes: usize) -> Result<Self> {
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
        if (bare_returns || pasted) && binary_format(head).is_none() {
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
        } else if column::recognises(head) {
            Ok(FileFormat::Column)
        } else {
            Err(fault(None, advice(head)))
        }
    }
}

fn binary_format(head: &[u8]) -> Option<FileFormat> {
    let marks: [(&[u8], _); 3] =
        [(b"\x93NUMPY", FileFormat::Npy), (b"PK\x03\x04", FileFormat::Npz), (b"PK\x05\x06", FileFormat::Npz)];
    marks.into_iter().find(|(mark, _)| head.starts_with(mark)).map(|(_, format)| format)
}

/// What to do about a file in none of the known formats.
fn advice(head: &[u8]) -> &'static str {
    let lookalikes: [(usize, &[u8], &str); 9] = [
        (257, b"ustar", "this is a tar archive; unpack it with `tar xf` and give the matrix file inside"),
        (0, b"BZh", "this is compressed with bzip2; unpack it with `bunzip2`"),
        (0, b"\xfd7zXZ", "this is compressed with xz; unpack it with `unxz`"),
        (0, b"\x28\xb5\x2f\xfd", "this is compressed with Zstandard; unpack it with `unzstd`"),
        (0, b"MATLAB", "this is a MATLAB file; convert it with scipy.io.loadmat and scipy.sparse.save_npz"),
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
    let found =
        lookalikes.iter().find(|(at, mark, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(mark)));
    found.map_or(
        "the format is not Matrix Market, Harwell-Boeing, Rutherford-Boeing, .npy, .npz, tfQMRgpu's XML, \
         KKRnano's dump or one column of numbers; a Matrix Market file starts with a line like \
         \"%%MatrixMarket matrix coordinate real general\"",
        |(_, _, advice)| advice,
    )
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
