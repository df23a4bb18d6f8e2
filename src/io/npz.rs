//! Zip archives of NumPy arrays: a SciPy sparse matrix, one dense array, or the block arrays of a problem.

use std::io::{self, BufWriter, Cursor, Write};

use zip::ZipArchive;

use super::assemble::{Entries, Symmetry, assemble, positions};
use super::binary::indices;
use super::limits::check_shape;
use super::matrix::Matrix;
use super::npy::{NpyArray, write_header, write_numbers};
use super::problem::{BlockValues, RawBsr};
use super::text::quoted;
use super::{PURPOSE, Problem, ensure, fault, io_fault, listed};
use crate::{Error, Pattern, Result, memory};

struct Archive<'a>(ZipArchive<Cursor<&'a [u8]>>);

fn damaged(error: zip::result::ZipError) -> Error {
    fault(None, format!("the zip archive is damaged or cut short ({error})"))
}

pub(super) fn read(bytes: &[u8]) -> Result<Problem> {
    let mut archive = Archive(ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?);
    let names: Vec<_> =
        archive.0.file_names().filter_map(|name| name.strip_suffix(".npy")).map(String::from).collect();
    if archive.holds("format") {
        archive.sparse().map(Problem::from)
    } else if archive.holds("a_data") {
        Problem::from_blocks([archive.blocks("a_")?, archive.blocks("b_")?, archive.blocks("x_")?], 0, None)
    } else if let [name] = &names[..] {
        archive.array(name)?.into_matrix().map(Problem::from)
    } else {
        ensure!(
            !names.is_empty(),
            None,
            "this zip archive holds no NumPy array; unpack it and give the matrix file inside"
        );
        let names = listed(names.iter().map(String::as_bytes));
        Err(fault(
            None,
            format!(
                "it is unclear which of the arrays {names} is meant; save one alone, or use scipy.sparse.save_npz"
            ),
        ))
    }
}

impl Archive<'_> {
    fn holds(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }

    fn array(&mut self, name: &str) -> Result<NpyArray> {
        ensure!(self.holds(name), None, "the array \"{name}\" is missing");
        NpyArray::read(self.0.by_name(&format!("{name}.npy")).map_err(damaged)?)
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        indices(name, self.array(name)?.numbers()?)
    }

    /// The BSR or CSR arrays whose names start with `prefix`.
    fn blocks(&mut self, prefix: &str) -> Result<Option<RawBsr>> {
        let [starts, indices, data] = ["indptr", "indices", "data"].map(|name| format!("{prefix}{name}"));
        if !self.holds(&starts) {
            return Ok(None);
        }
        let mut blocks =
            RawBsr { starts: self.indices(&starts)?, indices: self.indices(&indices)?, values: None };
        if self.holds(&data) {
            let array = self.array(&data)?;
            let shape = if let [_, n, m] = array.shape[..] { (n, m) } else { (1, 1) };
            blocks.values = Some(BlockValues { shape, scalar: array.scalar(), numbers: array.numbers()? });
        }
        Ok(Some(blocks))
    }

    /// What `scipy.sparse.save_npz` writes.
    fn sparse(&mut self) -> Result<Matrix> {
        let format = self.array("format")?.text();
        let lengths = self.indices("shape")?;
        let shape @ (rows, columns) = match lengths[..] {
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            ref shape => {
                return Err(fault(None, format!("a sparse array with {} axes is not a matrix", shape.len())));
            }
        };
        if format == "bsr" {
            return self.bsr(shape);
        }
        let data = self.array("data")?;
        let (scalar, mut values) = (data.scalar(), data.numbers()?);
        let count = values.len() / scalar.parts();
        check_shape(shape, count, None)?;
        let positions = match &*format {
            // The one row of a vector is laid out as a column.
            "csr" if lengths.len() == 2 => positions(&self.compressed(rows, columns)?, false)?,
            "csr" | "csc" => positions(&self.compressed(columns, rows)?, true)?,
            "coo" => self.coordinates(shape, lengths.len() == 1)?,
            "dia" => self.diagonals(shape, &data.shape, &mut values, scalar.parts())?,
            _ => {
                return Err(fault(
                    None,
                    format!("the sparse format {} is unknown", quoted(format.as_bytes())),
                ));
            }
        };
        let (indices, count) = (positions.len(), values.len() / scalar.parts());
        ensure!(indices == count, None, "there are {indices} indices for {count} values");
        assemble(shape, scalar, Symmetry::General, &[Entries { positions, values }], 1)
    }

    fn bsr(&mut self, (rows, columns): (usize, usize)) -> Result<Matrix> {
        let missing = || fault(None, "the arrays indptr, indices and data must all be there");
        let blocks = self.blocks("")?.ok_or_else(missing)?;
        let ((n, m), block_rows) =
            (blocks.values.as_ref().ok_or_else(missing)?.shape, blocks.starts.len().saturating_sub(1));
        let fits = m > 0 && columns % m == 0 && block_rows.checked_mul(n) == Some(rows);
        ensure!(fits, None, "{block_rows} rows of {n}×{m} blocks do not make a matrix of {rows}×{columns}");
        blocks.into_matrix("the matrix", (block_rows, columns / m), 0)?.ok_or_else(missing)
    }

    fn compressed(&mut self, lists: usize, extent: usize) -> Result<Pattern> {
        let starts = self.indices("indptr")?;
        ensure!(
            starts.len() == lists + 1,
            None,
            "indptr has {} entries, but the shape needs {}",
            starts.len(),
            lists + 1
        );
        Pattern::new(extent, &starts, &self.indices("indices")?)
    }

    fn coordinates(&mut self, (rows, columns): (usize, usize), is_vector: bool) -> Result<Vec<[u32; 2]>> {
        let (row_indices, column_indices) = if is_vector {
            // Older versions of SciPy store a vector as one row.
            let rows = self.indices(if self.holds("coords") { "coords" } else { "col" })?;
            let zeros = memory::zeroed(rows.len(), PURPOSE)?;
            (rows, zeros)
        } else if self.holds("coords") {
            let mut both = self.indices("coords")?;
            let second = memory::copied(&both[both.len() / 2..], PURPOSE)?;
            both.truncate(both.len() / 2);
            (both, second)
        } else {
            (self.indices("row")?, self.indices("col")?)
        };
        ensure!(
            row_indices.len() == column_indices.len(),
            None,
            "the row and column indices differ in number"
        );
        let position = |(row, column): (usize, usize)| {
            ensure!(
                row < rows && column < columns,
                None,
                "({row}, {column}) is outside a matrix of {rows}×{columns}"
            );
            Ok([row as u32, column as u32])
        };
        memory::try_collect(row_indices.into_iter().zip(column_indices).map(position), PURPOSE)
    }

    /// Keeps those of `values` that are inside the matrix and not zero, as SciPy's conversions do.
    fn diagonals(
        &mut self,
        shape: (usize, usize),
        stored: &[usize],
        values: &mut Vec<f64>,
        parts: usize,
    ) -> Result<Vec<[u32; 2]>> {
        let offsets = self.array("offsets")?.numbers()?;
        ensure!(
            stored.len() == 2 && stored[0] == offsets.len(),
            None,
            "data must have a row for each of the offsets"
        );
        let (mut positions, mut kept) = (Vec::new(), Vec::new());
        for (place, value) in values.chunks_exact(parts).enumerate() {
            let column = place % stored[1];
            let row = column as f64 - offsets[place / stored[1]];
            if column < shape.1
                && (0.0..shape.0 as f64).contains(&row)
                && value.iter().any(|&part| part != 0.0)
            {
                memory::push(&mut positions, [row as u32, column as u32], PURPOSE)?;
                memory::extend(&mut kept, value.iter().copied(), PURPOSE)?;
            }
        }
        *values = kept;
        Ok(positions)
    }
}

/// Writes what `scipy.sparse.load_npz` reads as a BSR array, or with 1×1 blocks as a CSR array.
pub(super) fn write(out: &mut dyn Write, matrix: &Matrix) -> Result<()> {
    match matrix.pattern() {
        Some(pattern) => write_archive(out, matrix, pattern).map_err(io_fault),
        None => write(out, &matrix.reblocked((1, 1))?),
    }
}

fn write_archive(out: &mut dyn Write, matrix: &Matrix, pattern: &Pattern) -> io::Result<()> {
    let mut zip = zip::ZipWriter::new_stream(out);
    let mut member = |name: &str, fill: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
        let large = matrix.values.len().max(pattern.rows()) >= 1 << 28;
        let options =
            zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        zip.start_file(format!("{name}.npy"), options.large_file(large))?;
        let mut buffer = BufWriter::new(&mut zip);
        fill(&mut buffer)?;
        buffer.flush()
    };
    let ((rows, columns), (n, m)) = (matrix.shape(), matrix.block_shape());
    let (format, axes) = if (n, m) == (1, 1) { (b"csr", 1) } else { (b"bsr", 3) };
    member("format", &|out| write_header(out, "|S3", &[]).and_then(|()| out.write_all(format)))?;
    member("_is_array", &|out| write_header(out, "|b1", &[]).and_then(|()| out.write_all(&[1])))?;
    member("shape", &|out| write_indices(out, [rows, columns].into_iter()))?;
    member("indptr", &|out| write_indices(out, pattern.starts().iter().copied()))?;
    member("indices", &|out| write_indices(out, pattern.indices().iter().map(|&index| index as usize)))?;
    member("data", &|out| {
        write_numbers(out, &[pattern.blocks(), n, m][..axes], matrix.scalar, &matrix.values)
    })?;
    zip.finish()?;
    Ok(())
}

fn write_indices(out: &mut dyn Write, mut indices: impl ExactSizeIterator<Item = usize>) -> io::Result<()> {
    write_header(out, "<i8", &[indices.len()])?;
    indices.try_for_each(|index| out.write_all(&(index as u64).to_le_bytes()))
}
