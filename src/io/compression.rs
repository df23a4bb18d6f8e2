//! gzip, bzip2 and xz.

use std::io::{self, BufReader, BufWriter, Read, Write};

use super::io_fault;
use crate::{Result, memory};

/// The tables of bzip2 in either direction, and those of xz at its fastest level, stay below this.
const TABLES: usize = 16 << 20;

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Bzip2,
    Xz,
}

impl Compression {
    pub fn of_content(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The mark of the first block, or of the end, tells it from a title that starts alike.
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, 0x45, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    /// The name without the ending that asks for a compression, and that compression.
    pub fn of_name(name: &str) -> (&str, Option<Self>) {
        match name.rsplit_once('.') {
            Some((stem, "gz")) => (stem, Some(Self::Gzip)),
            Some((stem, "bz2")) => (stem, Some(Self::Bzip2)),
            Some((stem, "xz")) => (stem, Some(Self::Xz)),
            _ => (name, None),
        }
    }

    /// A bound on what this many compressed bytes can stand for.
    pub fn most_bytes(self, compressed: usize) -> usize {
        compressed.saturating_mul(match self {
            // A match of 258 bytes takes two bits.
            Self::Gzip => 1032,
            // A block of 900 kB expands to 46 MB at most, and takes more than 20 bytes.
            Self::Bzip2 => 1 << 22,
            // A chunk of 2 MiB takes 6 bytes or more.
            Self::Xz => 1 << 19,
        })
    }

    /// Each reads on into further streams, which parallel compressors write.
    pub fn decoder<'a>(self, input: impl Read + Send + 'a) -> Result<Box<dyn Read + Send + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(input)),
            Self::Bzip2 => {
                memory::require(TABLES / 4, "the tables of bzip2")?;
                Box::new(bzip2::read::MultiBzDecoder::new(input))
            }
            Self::Xz => {
                memory::require(TABLES / 16, "the tables of xz")?;
                let kibibytes = memory::available().and_then(|bytes| u32::try_from(bytes >> 10).ok());
                let input = BufReader::new(input);
                Box::new(lzma_rust2::XzReader::new_mem_limit(input, true, kibibytes.unwrap_or(u32::MAX)))
            }
        })
    }

    /// Compresses what `fill` writes. The levels are the fastest, since digits hardly repay more effort.
    pub fn encode(self, out: &mut dyn Write, fill: &dyn Fn(&mut dyn Write) -> Result<()>) -> Result<()> {
        fn filled<W: Write>(encoder: W, fill: &dyn Fn(&mut dyn Write) -> Result<()>) -> Result<W> {
            let mut buffer = BufWriter::new(encoder);
            fill(&mut buffer)?;
            buffer.into_inner().map_err(|error| io_fault(error.into_error()))
        }
        let finished: io::Result<_> = match self {
            Self::Gzip => {
                filled(flate2::write::GzEncoder::new(out, flate2::Compression::fast()), fill)?.finish()
            }
            Self::Bzip2 => {
                memory::require(TABLES, "the tables of bzip2")?;
                filled(bzip2::write::BzEncoder::new(out, bzip2::Compression::fast()), fill)?.finish()
            }
            Self::Xz => {
                memory::require(TABLES, "the tables of xz")?;
                let encoder = lzma_rust2::XzWriter::new(out, lzma_rust2::XzOptions::with_preset(0));
                filled(encoder.map_err(io_fault)?, fill)?.finish()
            }
        };
        finished.map(drop).map_err(io_fault)
    }
}
