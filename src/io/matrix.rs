//! A matrix whose kind and scalar type are known only at run time.

use std::sync::Arc;

use num_complex::Complex64;

use super::limits::check_shape;
use crate::error::require;
use crate::scalar::ScalarType;
use crate::sparse::{MOST, MatrixRef, SetupContext, Zeros, on_host};
use crate::threads::ThreadPool;
use crate::{BsrMatrix, Pattern, Precision, Result, Scalar, memory};

/// What a file holds: a sparse or dense matrix, or a vector, in any scalar type.
///
/// Integers, truth values and the entries of a bare pattern count as real numbers in double precision.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub(super) layout: Sparsity,
    pub(super) scalar: ScalarType,
    /// Row-major, whole or by block, with real and imaginary parts in turn. Single precision is widened,
    /// which loses nothing and spares every format a second code path.
    pub(super) values: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Sparsity {
    Sparse(Arc<Pattern>, (usize, usize)),
    Dense(usize, usize),
    Vector(usize),
}

pub(super) fn double(complex: bool) -> ScalarType {
    ScalarType { precision: Precision::Double, complex }
}

impl<T: Scalar> From<BsrMatrix<T>> for Matrix {
    fn from(mut matrix: BsrMatrix<T>) -> Self {
        let values = std::mem::take(matrix.values.owned());
        Self::typed(Sparsity::Sparse(matrix.pattern, matrix.block_shape), values)
    }
}

impl Matrix {
    /// A dense matrix from its values, row after row.
    pub fn dense<T: Scalar>((rows, columns): (usize, usize), values: Vec<T>) -> Result<Self> {
        let given = values.len();
        require!(rows.checked_mul(columns) == Some(given), "values", "{given} do not fill {rows}×{columns}");
        Ok(Self::typed(Sparsity::Dense(rows, columns), values))
    }

    /// A vector: one column, which NumPy's format holds with a single axis.
    pub fn vector<T: Scalar>(values: Vec<T>) -> Self {
        Self::typed(Sparsity::Vector(values.len()), values)
    }

    fn typed<T: Scalar>(layout: Sparsity, values: Vec<T>) -> Self {
        let values = match T::TYPE.precision {
            Precision::Double => bytemuck::cast_vec(values),
            _ => bytemuck::cast_slice::<T, f32>(&values).iter().map(|&part| part.into()).collect(),
        };
        Self { layout, scalar: T::TYPE, values }
    }

    /// The rows and columns, counted in scalars. A vector has one column.
    pub fn shape(&self) -> (usize, usize) {
        match self.layout {
            Sparsity::Sparse(ref pattern, (n, m)) => (pattern.rows() * n, pattern.columns() * m),
            Sparsity::Dense(rows, columns) => (rows, columns),
            Sparsity::Vector(rows) => (rows, 1),
        }
    }

    /// The rows and columns of one block: 1×1 unless the matrix is stored in blocks.
    pub fn block_shape(&self) -> (usize, usize) {
        if let Sparsity::Sparse(_, block_shape) = self.layout { block_shape } else { (1, 1) }
    }

    /// Where the blocks of a sparse matrix are. A dense matrix or a vector has no pattern.
    pub fn pattern(&self) -> Option<&Pattern> {
        if let Sparsity::Sparse(pattern, _) = &self.layout { Some(pattern) } else { None }
    }

    /// Whether this is a dense array with a single axis.
    pub fn is_vector(&self) -> bool {
        matches!(self.layout, Sparsity::Vector(_))
    }

    /// Whether the values have imaginary parts.
    pub fn is_complex(&self) -> bool {
        self.scalar.complex
    }

    /// Single or double. Text formats are read in double precision.
    pub fn precision(&self) -> Precision {
        self.scalar.precision
    }

    /// The sparse matrix in scalar type `T`, in its own blocks; of a dense one, the nonzeros in 1×1 blocks.
    ///
    /// Complex values are refused by a real `T`.
    pub fn into_bsr<T: Scalar>(self) -> Result<BsrMatrix<T>> {
        match self.layout {
            Sparsity::Sparse(pattern, shape) => {
                crate::sparse::value_count(&pattern, shape)?;
                Ok(BsrMatrix::from_parts(pattern, shape, convert(self.values, self.scalar)?))
            }
            _ => self.reblocked((1, 1))?.into_bsr(),
        }
    }

    /// All values, zeros included, row after row in scalar type `T`.
    ///
    /// Complex values are refused by a real `T`.
    pub fn into_dense<T: Scalar>(self) -> Result<Vec<T>> {
        let values = if self.pattern().is_some() { self.dense_values()? } else { self.values };
        convert(values, self.scalar)
    }

    /// The same matrix, sparse, in blocks of `n` rows and `m` columns. Rows come sorted and free of repeats.
    pub fn reblocked(&self, (n, m): (usize, usize)) -> Result<Self> {
        fn typed<T: Scalar>(matrix: &Matrix, shape: (usize, usize)) -> Result<Matrix> {
            let (a, zeros) = matrix.as_bsr::<T>();
            Ok(a.reblocked(&SetupContext::new(&ThreadPool::new(1)), shape, zeros)?.into())
        }
        let (rows, columns) = self.shape();
        let divides = n > 0 && m > 0 && rows % n == 0 && columns % m == 0;
        require!(divides, "block size", "{n}×{m} does not divide a matrix of {rows}×{columns}");
        check_shape((rows / n, columns / m), self.values.len().min(MOST), None)?;
        Ok(Self { scalar: self.scalar, ..on_host!(self.scalar, typed(self, (n, m)))? })
    }

    /// The largest size up to 128 whose square blocks the entries fill to 80% or more; 1 if there is none.
    ///
    /// A matrix that is stored in square blocks keeps their size.
    pub fn natural_block_size(&self) -> usize {
        fn typed<T: Scalar>(matrix: &Matrix) -> Result<usize> {
            let (a, zeros) = matrix.as_bsr::<T>();
            a.natural_block_size(zeros)
        }
        match self.block_shape() {
            (n, m) if n > 1 && n == m => n,
            // Without the memory to look, 1 is still a size that fits.
            _ => on_host!(self.scalar, typed(self)).unwrap_or(1),
        }
    }

    /// The row, the column and the parts of each stored scalar, block after block. A dense matrix has none.
    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, usize, &[f64])> {
        let ((n, m), parts) = (self.block_shape(), self.scalar.parts());
        let blocks = self.pattern().into_iter().flat_map(Pattern::positions);
        blocks.zip(self.values.chunks_exact(n * m * parts)).flat_map(move |((row, column), block)| {
            let values = block.chunks_exact(parts).enumerate();
            values.map(move |(place, value)| (row * n + place / m, column * m + place % m, value))
        })
    }

    pub(super) fn dense_values(&self) -> Result<Vec<f64>> {
        fn typed<T: Scalar>(matrix: &Matrix) -> Result<Vec<f64>> {
            matrix.as_bsr::<T>().0.dense().map(bytemuck::cast_vec)
        }
        on_host!(self.scalar, typed(self))
    }

    /// Its values in place, as `T` in double precision. A dense matrix is one block, whose zeros are no entries.
    fn as_bsr<T: Scalar>(&self) -> (MatrixRef<'_, T>, Zeros) {
        let values = bytemuck::cast_slice(&self.values);
        if let Sparsity::Sparse(pattern, shape) = &self.layout {
            return (MatrixRef::borrowing(pattern.clone(), *shape, values), Zeros::Keep);
        }
        let one_block = Arc::new(Pattern::from_parts(1, vec![0, 1], vec![0]));
        (MatrixRef::borrowing(one_block, self.shape(), values), Zeros::Drop)
    }
}

fn convert<T: Scalar>(mut values: Vec<f64>, from: ScalarType) -> Result<Vec<T>> {
    require!(T::TYPE.complex || !from.complex, "matrix", "is complex, and cannot be taken as {}", T::TYPE);
    if T::TYPE == double(from.complex) {
        // A cast to complex numbers needs an even capacity.
        values.shrink_to_fit();
        match bytemuck::try_cast_vec(values) {
            Ok(same) => return Ok(same),
            Err((_, kept)) => values = kept,
        }
    }
    let mut converted = memory::reserved(values.len() / from.parts(), "the matrix")?;
    let widen = |value: &[f64]| Complex64::new(value[0], value.get(1).copied().unwrap_or(0.0));
    converted.extend(values.chunks_exact(from.parts()).map(|value| T::narrow(widen(value))));
    Ok(converted)
}

/// Real and imaginary parts in turn.
pub(super) fn interleaved(real: &[f64], imaginary: &[f64]) -> Result<Vec<f64>> {
    let mut values = memory::reserved(2 * real.len(), "the matrix")?;
    values.extend(real.iter().zip(imaginary).flat_map(|(&re, &im)| [re, im]));
    Ok(values)
}

/// Appends a column-major matrix of `rows` rows to `out`, row-major. A scalar has `parts` numbers.
pub(super) fn append_transposed(out: &mut Vec<f64>, by_column: &[f64], rows: usize, parts: usize) {
    for row in 0..rows.min(by_column.len()) {
        out.extend(by_column.chunks_exact(rows * parts).flat_map(|column| &column[row * parts..][..parts]));
    }
}

/// A dense matrix from its values, column after column.
pub(super) fn from_columns(
    (rows, columns): (usize, usize),
    scalar: ScalarType,
    by_column: &[f64],
) -> Result<Matrix> {
    let mut values = memory::reserved(by_column.len(), "a dense matrix")?;
    append_transposed(&mut values, by_column, rows, scalar.parts());
    Ok(Matrix { layout: Sparsity::Dense(rows, columns), scalar, values })
}
