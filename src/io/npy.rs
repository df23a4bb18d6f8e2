//! NumPy's `.npy`: a header that is a Python dictionary, and then the bytes of one array.
//!
//! The header is taken apart here because general parsers allocate whatever length it claims, and recurse
//! on its brackets without bound.

use std::io::{self, Read, Write};

use super::binary::Encoding;
use super::limits::check_shape;
use super::matrix::{Matrix, Sparsity, append_transposed};
use super::source::read_up_to;
use super::text::quoted;
use super::{ensure, fault, io_fault};
use crate::scalar::ScalarType;
use crate::{Precision, Result, memory};

const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;

pub(super) struct NpyArray {
    pub shape: Vec<usize>,
    encoding: Encoding,
    by_column: bool,
    bytes: Vec<u8>,
}

impl NpyArray {
    pub fn read(mut reader: impl Read) -> Result<Self> {
        let header = read_header(&mut reader)?;
        let damaged = || fault(None, format!("the NumPy header {} is damaged", quoted(header.as_bytes())));
        let value = |key| Some(header.split_once(key)?.1.split_once(':')?.1.trim_start());
        let name = value("descr").ok_or_else(damaged)?.trim_start_matches(['\'', '"']);
        let name = name.split(['\'', '"']).next().unwrap_or_default();
        let (kind, size) = scalar_kind(name).ok_or_else(|| {
            let name = quoted(name.as_bytes());
            fault(None, format!("the dtype {name} is not a plain number; use scipy.sparse.save_npz for a sparse matrix, and astype(float) or astype(complex) for an array"))
        })?;
        let by_column = value("fortran_order").ok_or_else(damaged)?.starts_with("True");
        let extents =
            value("shape").and_then(|text| text.strip_prefix('(')?.split_once(')')).ok_or_else(damaged)?.0;
        let extents =
            extents.split(',').map(|extent| extent.trim().trim_end_matches('L')).filter(|e| !e.is_empty());
        let shape: Vec<usize> = extents.map(str::parse).collect::<Result<_, _>>().map_err(|_| damaged())?;

        let needed = shape.iter().fold(size, |bytes, &extent| bytes.saturating_mul(extent));
        // One byte more makes a decompressor reach its checksum.
        let mut bytes = read_up_to(&mut reader, needed.saturating_add(1))?;
        let found = bytes.len();
        ensure!(
            found >= needed,
            None,
            "the array ends after {found} of the {needed} bytes that its shape {shape:?} needs"
        );
        bytes.truncate(needed);
        let width = match kind {
            b'c' => size / 2,
            b'S' | b'U' => 1,
            _ => size,
        };
        Ok(Self {
            shape,
            encoding: Encoding { kind, width, big_endian: name.starts_with('>') },
            by_column,
            bytes,
        })
    }

    pub fn scalar(&self) -> ScalarType {
        let Encoding { kind, width, .. } = self.encoding;
        let single = b"fc".contains(&kind) && width < 8;
        ScalarType {
            precision: if single { Precision::Single } else { Precision::Double },
            complex: kind == b'c',
        }
    }

    /// The letters of a short name.
    pub fn text(&self) -> String {
        self.bytes.iter().filter(|&&byte| byte != 0).take(40).map(|&byte| char::from(byte)).collect()
    }

    /// The values in row-major order, with real and imaginary parts in turn.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        let mut numbers = self.encoding.numbers(&self.bytes)?;
        if self.by_column && !numbers.is_empty() {
            // Each pass takes the fastest axis of what is still column-major to the front.
            let (parts, mut length) = (self.scalar().parts(), numbers.len());
            for &extent in self.shape.iter().rev().skip(1).rev().filter(|&&extent| extent > 1) {
                let mut turned = memory::reserved(numbers.len(), "an array")?;
                numbers
                    .chunks_exact(length)
                    .for_each(|slab| append_transposed(&mut turned, slab, extent, parts));
                (numbers, length) = (turned, length / extent);
            }
        }
        Ok(numbers)
    }

    pub fn into_matrix(self) -> Result<Matrix> {
        let layout = match self.shape[..] {
            [rows] => Sparsity::Vector(rows),
            [rows, columns] => Sparsity::Dense(rows, columns),
            _ => {
                return Err(fault(
                    None,
                    format!("an array of shape {:?} is neither a vector nor a matrix", self.shape),
                ));
            }
        };
        let matrix = Matrix { layout, scalar: self.scalar(), values: self.numbers()? };
        check_shape(matrix.shape(), matrix.values.len() / matrix.scalar.parts(), None)?;
        Ok(matrix)
    }
}

fn read_header(reader: &mut dyn Read) -> Result<String> {
    let mut exactly = |count| {
        let bytes = read_up_to(reader, count)?;
        ensure!(bytes.len() == count, None, "the NumPy header is cut short");
        Ok(bytes)
    };
    let start = exactly(MAGIC.len() + 2)?;
    let version = start[MAGIC.len()];
    ensure!(
        start.starts_with(MAGIC) && (1..=3).contains(&version),
        None,
        "this is not a NumPy array of version 1, 2 or 3"
    );
    let length = exactly(if version == 1 { 2 } else { 4 })?
        .iter()
        .rev()
        .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    ensure!(
        length <= LONGEST_HEADER,
        None,
        "a NumPy header of {length} bytes is past the limit of {LONGEST_HEADER}"
    );
    Ok(String::from_utf8_lossy(&exactly(length)?).into_owned())
}

/// The kind and the bytes of a dtype such as `<c16`.
fn scalar_kind(name: &str) -> Option<(u8, usize)> {
    let (kind, size) = name.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1)?;
    match (kind.as_bytes()[0], usize::from(size.parse::<u8>().ok()?)) {
        known @ ((b'f', 2 | 4 | 8)
        | (b'c', 8 | 16)
        | (b'i' | b'u', 1 | 2 | 4 | 8)
        | (b'b', 1)
        | (b'S', _)) => Some(known),
        (b'U', letters) => Some((b'U', 4 * letters)),
        _ => None,
    }
}

pub(super) fn write(out: &mut dyn Write, matrix: &Matrix) -> Result<()> {
    let (rows, columns) = matrix.shape();
    let shape = &[rows, columns][..if matrix.is_vector() { 1 } else { 2 }];
    let filled = matrix.pattern().map(|_| matrix.dense_values()).transpose()?;
    write_numbers(out, shape, matrix.scalar, filled.as_ref().unwrap_or(&matrix.values)).map_err(io_fault)
}

pub(super) fn write_numbers(
    out: &mut dyn Write,
    shape: &[usize],
    scalar: ScalarType,
    numbers: &[f64],
) -> io::Result<()> {
    write_header(out, &format!("<{}{}", if scalar.complex { 'c' } else { 'f' }, scalar.bytes()), shape)?;
    numbers.iter().try_for_each(|&number| match scalar.precision {
        Precision::Double => out.write_all(&number.to_le_bytes()),
        _ => out.write_all(&(number as f32).to_le_bytes()),
    })
}

pub(super) fn write_header(out: &mut dyn Write, dtype: &str, shape: &[usize]) -> io::Result<()> {
    let shape: String = shape.iter().map(|extent| format!("{extent}, ")).collect();
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape}), }}");
    // The data starts at a multiple of 64 bytes.
    let before = MAGIC.len() + 4;
    let length = (before + header.len() + 1).next_multiple_of(64) - before;
    out.write_all(&[MAGIC, &[1, 0], &(length as u16).to_le_bytes()].concat())?;
    writeln!(out, "{header:<width$}", width = length - 1)
}
