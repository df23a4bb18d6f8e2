//! Checks the arrays and matrices of the options against A.

use super::host::{Matrix, Workshop};
use crate::error::require;
use crate::{BsrMatrix, Error, Result, memory};

/// A user's matrix, checked and in 1×1 blocks.
pub(super) fn matrix(shop: &Workshop, name: &str, matrix: &BsrMatrix<f64>) -> Result<Matrix> {
    if let Some((row, column, value)) = matrix.entries().find(|(_, _, value)| !value.is_finite()) {
        return Err(Error::invalid(name, format!("entry ({row}, {column}) is {value}")));
    }
    let (rows, columns) = matrix.shape();
    crate::sparse::check_size(rows, columns, 0)?;
    memory::require(columns * 64, name)?;
    Matrix::scalars_of(shop, matrix)
}

/// Checks vectors that have an entry for each of `len` things.
pub(super) fn check_vectors(name: &str, vectors: &[Vec<f64>], len: usize, things: &str) -> Result<()> {
    for (column, vector) in vectors.iter().enumerate() {
        require!(vector.len() == len, name, "has {} rows, but there are {len} {things}", vector.len());
        if let Some(row) = vector.iter().position(|value| !value.is_finite()) {
            return Err(Error::invalid(name, format!("entry ({row}, {column}) is {}", vector[row])));
        }
    }
    Ok(())
}
