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
mod column;
mod fortran;
mod harwell_boeing;
mod kkrnano;
mod limits;
mod market;
mod matrix;
mod npy;
mod npz;
mod plan;
mod problem;
mod source;
mod text;
pub(crate) mod wannier90;
mod xml;

use std::path::Path;

use atomic::write_atomically;
pub(crate) use atomic::{check_writable, write_text};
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
/// tfQMRgpu's XML and KKRnano's dump, each plain or compressed with gzip.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Matrix> {
    Ok(read_problem(path)?.a)
}

/// Reads A and whatever else the file holds, from any format that [`read_matrix`] knows.
pub fn read_problem(path: impl AsRef<Path>) -> Result<Problem> {
    Ok(read_on_threads(path.as_ref(), None)?.0)
}

/// Also returns the name of the format.
pub(crate) fn read_on_threads(path: &Path, threads: Option<usize>) -> Result<(Problem, &'static str)> {
    let read = || {
        let source = Input::open(path)?;
        let format = source.format()?;
        let problem = match format {
            FileFormat::MatrixMarket => market::read(source, threads).map(Problem::from),
            FileFormat::HarwellBoeing => harwell_boeing::read(&source.into_bytes()?),
            FileFormat::Npy => npy::NpyArray::read(source)?.into_matrix().map(Problem::from),
            FileFormat::Npz => npz::read(&source.into_bytes()?),
            FileFormat::Xml => xml::read(&source.into_bytes()?),
            FileFormat::Kkrnano => kkrnano::read(&source.into_bytes()?),
            FileFormat::Column => column::read(&source.into_bytes()?).map(Problem::from),
        };
        Ok((problem?, format.name()))
    };
    read().map_err(|error| name_file(error, path))
}

/// Reads the list of block pairs that tfQMRgpu's product benchmark takes.
#[doc(hidden)]
pub fn read_product_plan(path: impl AsRef<Path>) -> Result<ProductPlan> {
    let read = || plan::read(&Input::open(path.as_ref())?.into_bytes()?);
    read().map_err(|error| name_file(error, path.as_ref()))
}

/// Writes every digit of `matrix`. The file appears whole or not at all.
///
/// The name chooses the format: `.npy` is a dense NumPy array, `.npz` a SciPy sparse array, and any other
/// Matrix Market. A further `.gz` compresses the file.
pub fn write_matrix(path: impl AsRef<Path>, matrix: &Matrix) -> Result<()> {
    let name = path.as_ref().to_string_lossy().to_lowercase();
    let write = |out: &mut dyn std::io::Write| match name.trim_end_matches(".gz").rsplit_once('.') {
        Some((_, "npy")) => npy::write(out, matrix),
        Some((_, "npz")) => npz::write(out, matrix),
        _ => market::write(out, matrix).map_err(io_fault),
    };
    write_atomically(path.as_ref(), &mut |out| {
        if !name.ends_with(".gz") {
            return write(out);
        }
        let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
        let mut buffer = std::io::BufWriter::new(&mut encoder);
        write(&mut buffer)?;
        buffer.into_inner().map_err(|error| error.into_error()).and_then(|e| e.try_finish()).map_err(io_fault)
    })
}

/// A breach of a format's rules. The parsers do not know their file; [`name_file`] adds it.
fn fault(line: impl Into<Option<usize>>, reason: impl Into<String>) -> Error {
    Error::Format { path: Default::default(), line: line.into(), reason: reason.into() }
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
