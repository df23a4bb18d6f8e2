//! Checks the arrays and matrices of the options against A.

use crate::error::require;
use crate::sparse::{SetupContext, Zeros};
use crate::{BsrMatrix, Error, Result, memory};

/// A user's matrix, checked and in 1×1 blocks.
pub(super) fn matrix(context: &SetupContext, name: &str, matrix: &BsrMatrix<f64>) -> Result<BsrMatrix> {
    if let Some((row, column, value)) = matrix.entries().find(|(_, _, value)| !value.is_finite()) {
        return Err(Error::invalid(name, format!("entry ({row}, {column}) is {value}")));
    }
    let (rows, columns) = matrix.shape();
    crate::sparse::check_size(rows, columns, 0)?;
    memory::require(columns * 64, name)?;
    matrix.reblocked(context, (1, 1), Zeros::Drop)
}

/// Checks vectors that have an entry for each of `len` things.
pub(crate) fn check_vectors(name: &str, vectors: &[Vec<f64>], len: usize, things: &str) -> Result<()> {
    for (column, vector) in vectors.iter().enumerate() {
        require!(vector.len() == len, name, "has {} rows, but there are {len} {things}", vector.len());
        if let Some(row) = vector.iter().position(|value| !value.is_finite()) {
            return Err(Error::invalid(name, format!("entry ({row}, {column}) is {}", vector[row])));
        }
    }
    Ok(())
}
