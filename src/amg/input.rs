//! Turns values given by name into the arrays and matrices of the options, and checks those.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use super::host::{Matrix, Workshop};
use crate::error::require;
use crate::{BsrMatrix, Complex64, Error, Pattern, Result, Value, memory, names};

fn is_nothing(text: &str) -> bool {
    ["", "none", "auto"].iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
}

/// Items between commas.
pub(super) fn list<T: FromStr<Err: Display>>(name: &str, text: &str) -> Result<Vec<T>> {
    if is_nothing(text) {
        Ok(Vec::new())
    } else {
        text.split(',').map(|item| names::parse(name, item)).collect()
    }
}

fn real(name: &str, values: &[Complex64]) -> Result<Vec<f64>> {
    require!(values.iter().all(|value| value.im == 0.0), name, "must be real");
    Ok(values.iter().map(|value| value.re).collect())
}

pub(super) fn numbers(name: &str, value: &Value) -> Result<Vec<f64>> {
    match value {
        Value::Text(text) => list(name, text),
        _ => {
            let mut columns = columns(name, value)?;
            let is_list = columns.len() == 1 || columns.iter().all(|column| column.len() == 1);
            require!(is_list, name, "takes a list, not a matrix");
            Ok(columns.drain(..).flatten().collect())
        }
    }
}

pub(super) fn indices(name: &str, value: &Value) -> Result<Vec<usize>> {
    let index = |(place, number): (usize, f64)| {
        let valid = number >= 0.0 && number.fract() == 0.0;
        require!(valid, name, "entry {place} is {number}, but must be a whole number from 0");
        Ok(number as usize)
    };
    numbers(name, value)?.into_iter().enumerate().map(index).collect()
}

/// The columns of a real array.
pub(super) fn columns(name: &str, value: &Value) -> Result<Vec<Vec<f64>>> {
    match value {
        Value::Text(text) if is_nothing(text) => Ok(Vec::new()),
        Value::Text(_) => Err(Error::invalid(name, "takes an array")),
        Value::Integers(values) => Ok(vec![values.iter().map(|&value| value as f64).collect()]),
        &Value::Dense { columns, ref values } => {
            let (values, len) = (real(name, values)?, values.len());
            let whole = (1..=len.max(1)).contains(&columns) && len % columns == 0;
            require!(whole, name, "has {len} values, which are no rows of {columns}");
            Ok((0..columns).map(|j| values.iter().skip(j).step_by(columns).copied().collect()).collect())
        }
        Value::Sparse(_) => {
            let matrix = sparse(name, value)?;
            let (rows, columns) = matrix.shape();
            memory::require(rows.max(4).saturating_mul(columns).saturating_mul(size_of::<f64>()), name)?;
            let mut dense = vec![vec![0.0; rows]; columns];
            matrix.entries().for_each(|(i, j, value)| dense[j][i] += value);
            Ok(dense)
        }
    }
}

pub(super) fn sparse(name: &str, value: &Value) -> Result<Arc<BsrMatrix<f64>>> {
    let (pattern, shape, values) = match value {
        Value::Sparse(matrix) => (matrix.pattern().clone(), matrix.block_shape(), matrix.values()),
        &Value::Dense { columns, ref values } => {
            (Pattern::full(values.len() / columns.max(1), columns)?, (1, 1), &values[..])
        }
        _ => return Err(Error::invalid(name, "takes a matrix")),
    };
    BsrMatrix::new(pattern, shape, real(name, values)?).map(Arc::new).map_err(|error| error.within(name))
}

/// Sets one of a list of matrices: the first by the list's name, and any by `name.INDEX`.
pub(super) fn set_level(list: &mut Vec<Arc<BsrMatrix<f64>>>, name: &str, value: &Value) -> Result<()> {
    let level: usize = name.split_once('.').map_or(Ok(0), |(_, level)| names::parse(name, level))?;
    require!(level <= list.len(), name, "is set before number {}", list.len());
    if value.text(name).is_ok_and(is_nothing) {
        list.truncate(level);
    } else {
        list.splice(level..list.len().min(level + 1), [sparse(name, value)?]);
    }
    Ok(())
}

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
