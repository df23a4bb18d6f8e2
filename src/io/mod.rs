//! Matrices and whole problems in files. A reader tells the format from the content.
//!
//! ```
//! use bsrsolve::io::{read_matrix, write_matrix};
//!
//! let folder = tempfile::tempdir()?;
//! let (a, path) = (bsrsolve::gallery::poisson(&[4, 4])?, folder.path().join("a.mtx.gz"));
//! write_matrix(&path, &a.clone().into())?;
//! assert_eq!(read_matrix(&path)?.into_bsr::<f64>()?, a);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assemble;
mod atomic;
mod binary;
mod compression;
mod fortran;
mod harwell_boeing;
mod kkrnano;
mod limits;
mod market;
mod matlab;
mod matrix;
mod npy;
mod npz;
mod petsc;
mod plan;
mod problem;
mod source;
mod table;
mod tarball;
mod text;
pub(crate) mod wannier90;
mod xml;

use std::path::Path;

use atomic::write_atomically;
pub(crate) use atomic::{check_writable, write_text};
use compression::Compression;
pub use matrix::Matrix;
#[doc(hidden)]
pub use plan::ProductPlan;
pub use problem::Problem;
use source::{FileFormat, Input};

use crate::{Error, Result};

/// What an error says that memory was needed for.
const PURPOSE: &str = "the matrix";

/// Reads a matrix or a vector; from a file that holds a whole problem, its A.
///
/// The formats are Matrix Market, Harwell-Boeing and Rutherford-Boeing, NumPy's `.npy`, SciPy's `.npz`,
/// MATLAB's `.mat`, PETSc's binary format, tfQMRgpu's XML, KKRnano's dump, and tables of numbers or of
/// `i j value` triplets. Each may be compressed with gzip, bzip2 or xz, and be in a tar archive.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Matrix> {
    Ok(read_problem(path)?.a)
}

/// Reads A and whatever else the file holds, from any format that [`read_matrix`] knows.
pub fn read_problem(path: impl AsRef<Path>) -> Result<Problem> {
    Ok(read_with(path.as_ref(), Hints::default())?.0)
}

/// What the command knows besides the path.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hints {
    pub threads: Option<usize>,
    /// The rows that the matrix should have. They only tell a table from triplets where nothing else does.
    pub rows: Option<usize>,
}

/// Also returns the name of the format.
pub(crate) fn read_with(path: &Path, hints: Hints) -> Result<(Problem, &'static str)> {
    let read = || {
        let source = Input::open(path)?;
        let format = source.format()?;
        let problem = match format {
            FileFormat::Tar => tarball::read(source, &|member| parse(member.format()?, member, hints)),
            _ => parse(format, source, hints),
        };
        Ok((problem?, format.name()))
    };
    read().map_err(|error| name_file(error, path))
}

fn parse(format: FileFormat, source: Input, hints: Hints) -> Result<Problem> {
    match format {
        FileFormat::MatrixMarket => market::read(source, hints.threads).map(Problem::from),
        FileFormat::HarwellBoeing => harwell_boeing::read(&source.into_bytes()?),
        FileFormat::Npy => npy::NpyArray::read(source)?.into_matrix().map(Problem::from),
        FileFormat::Npz => npz::read(&source.into_bytes()?),
        FileFormat::Xml => xml::read(&source.into_bytes()?),
        FileFormat::Kkrnano => kkrnano::read(&source.into_bytes()?),
        FileFormat::Table => table::read(&source.into_bytes()?, hints.rows).map(Problem::from),
        FileFormat::Matlab => matlab::read(&source.into_bytes()?),
        FileFormat::Petsc(integer) => petsc::read(&source.into_bytes()?, integer),
        FileFormat::Tar => Err(fault(None, "this is an archive within an archive; unpack it with `tar xf`")),
    }
}

/// Reads the list of block pairs that tfQMRgpu's product benchmark takes.
#[doc(hidden)]
pub fn read_product_plan(path: impl AsRef<Path>) -> Result<ProductPlan> {
    let read = || plan::read(&Input::open(path.as_ref())?.into_bytes()?);
    read().map_err(|error| name_file(error, path.as_ref()))
}

/// Writes every digit of `matrix`. The file appears whole or not at all.
///
/// The name chooses the format: `.npy` is a dense NumPy array, `.npz` a SciPy sparse array, `.csv` a table,
/// or triplets if the matrix is sparse, and any other Matrix Market. A further `.gz`, `.bz2` or `.xz`
/// compresses the file.
pub fn write_matrix(path: impl AsRef<Path>, matrix: &Matrix) -> Result<()> {
    let name = path.as_ref().to_string_lossy().to_lowercase();
    let (stem, compression) = Compression::of_name(&name);
    let write = |out: &mut dyn std::io::Write| match stem.rsplit_once('.') {
        Some((_, "npy")) => npy::write(out, matrix),
        Some((_, "npz")) => npz::write(out, matrix),
        Some((_, "csv")) => table::write(out, matrix).map_err(io_fault),
        _ => market::write(out, matrix).map_err(io_fault),
    };
    write_atomically(path.as_ref(), &mut |out| match compression {
        Some(compression) => compression.encode(out, &write),
        None => write(out),
    })
}

/// A breach of a format's rules. The parsers do not know their file; [`name_file`] adds it.
fn fault(line: impl Into<Option<usize>>, reason: impl Into<String>) -> Error {
    Error::Format { path: Default::default(), line: line.into(), reason: reason.into() }
}

/// Says in which member of an archive, or which variable, the fault is.
fn within(error: Error, part: &str) -> Error {
    match name_file(error, Path::new(part)) {
        Error::Format { line, reason, .. } => fault(line, format!("in {}: {reason}", part.escape_debug())),
        other => other,
    }
}

/// The first few names, for a message.
fn listed<'a>(mut names: impl Iterator<Item = &'a [u8]>) -> String {
    let shown = Vec::from_iter(names.by_ref().take(6).map(text::quoted)).join(", ");
    shown + if names.next().is_some() { " and others" } else { "" }
}

fn io_fault(source: std::io::Error) -> Error {
    Error::Io { path: Default::default(), source }
}

fn name_file(error: Error, path: &Path) -> Error {
    let path = path.to_owned();
    match error {
        Error::Format { line, reason, .. } => Error::Format { path, line, reason },
        Error::Invalid { .. } => Error::Format { path, line: None, reason: error.to_string() },
        Error::Io { source, .. } => Error::Io { path, source },
        Error::OutOfMemory(reason) => Error::OutOfMemory(format!("{}: {reason}", path.display())),
        other => other,
    }
}

/// Returns a [`fault`] at the line, if one is given, unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $line:expr, $($reason:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::io::fault($line, format!($($reason)+)));
        }
    }};
}
use ensure;

#[cfg(doctest)]
#[doc = include_str!("../../docs/files.md")]
struct Manual;
