//! Matrix Market (Boisvert, Pozo and Remington 1996).

mod body;
mod header;

use std::io::{self, BufReader, Write};

use self::header::Header;
use super::assemble::{Entries, Symmetry, assemble};
use super::matrix::{Matrix, Sparsity, double};
use super::source::Input;
use crate::{Result, memory};

/// One thread reads the file at a time, and cannot feed more.
const MOST_THREADS: usize = 16;
const BYTES_PER_THREAD: usize = 1 << 20;

pub(super) fn read(source: Input, threads: Option<usize>) -> Result<Matrix> {
    let most_bytes = source.most_bytes;
    let mut reader = BufReader::new(source);
    let header = Header::read(&mut reader)?;
    // An entry takes two bytes or more. A header that claims more than can be there is found out below.
    let entries = header.entries.min(most_bytes / 2);
    let copies = if header.symmetry == Symmetry::General { 2 } else { 3 };
    memory::require(
        entries * copies * (8 * header.parts() + 4 * header.index_count()),
        "reading the matrix",
    )?;
    let worthwhile = most_bytes.min(entries * 32) / BYTES_PER_THREAD;
    let threads = if worthwhile < 2 {
        1
    } else {
        threads.unwrap_or_else(crate::threads::available).clamp(1, worthwhile.min(MOST_THREADS))
    };
    let lists = body::read(&mut reader, &header, threads)?;
    if header.sparse {
        assemble(header.shape, double(header.complex), header.symmetry, &lists, threads)
    } else {
        unpack_array(&header, &lists)
    }
}

/// An array comes column after column; a symmetric one from the diagonal down.
fn unpack_array(header: &Header, lists: &[Entries]) -> Result<Matrix> {
    let ((rows, columns), parts, signs) = (header.shape, header.parts(), header.symmetry.signs());
    let mut values = memory::zeroed((rows * columns).saturating_mul(parts), "a dense matrix")?;
    let first_row = |column| header.symmetry.first_row(column);
    let positions = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
    for (value, (row, column)) in lists.iter().flat_map(|list| list.values.chunks_exact(parts)).zip(positions)
    {
        for (part, &number) in value.iter().enumerate() {
            if let Some(signs) = signs {
                values[(column * columns + row) * parts + part] = signs[part] * number;
            }
            values[(row * columns + column) * parts + part] = number;
        }
    }
    let layout = if header.vector { Sparsity::Vector(rows) } else { Sparsity::Dense(rows, columns) };
    Ok(Matrix { layout, scalar: double(header.complex), values })
}

/// Writes each number with the fewest digits that read back as the same bits.
pub(super) fn write(out: &mut dyn Write, matrix: &Matrix) -> io::Result<()> {
    let ((rows, columns), parts) = (matrix.shape(), matrix.scalar.parts());
    let field = if matrix.is_complex() { "complex" } else { "real" };
    let write_value = |out: &mut dyn Write, value: &[f64]| match value {
        [re, im] => writeln!(out, "{re:e} {im:e}"),
        _ => writeln!(out, "{:e}", value[0]),
    };
    if matrix.pattern().is_some() {
        writeln!(out, "%%MatrixMarket matrix coordinate {field} general")?;
        writeln!(out, "{rows} {columns} {}", matrix.values.len() / parts)?;
        for (row, column, value) in matrix.entries() {
            write!(out, "{} {} ", row + 1, column + 1)?;
            write_value(out, value)?;
        }
    } else {
        writeln!(out, "%%MatrixMarket matrix array {field} general\n{rows} {columns}")?;
        for place in 0..rows * columns {
            write_value(out, &matrix.values[(place % rows * columns + place / rows) * parts..][..parts])?;
        }
    }
    Ok(())
}
