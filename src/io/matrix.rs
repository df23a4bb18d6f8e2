//! A matrix whose kind and scalar type are known only at run time.

use num_complex::Complex64;

use crate::error::require;
use crate::scalar::ScalarType;
use crate::{BsrMatrix, Pattern, Precision, Result, Scalar, memory};

/// What a file holds: a sparse or dense matrix, or a vector, in any scalar type.
///
/// Integers, truth values and the entries of a bare pattern count as real numbers in double precision.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub(super) layout: Layout,
    pub(super) scalar: ScalarType,
    /// Row-major, whole or by block, with real and imaginary parts in turn. Single precision is widened,
    /// which loses nothing and spares every format a second code path.
    pub(super) values: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Layout {
    Sparse(Pattern, (usize, usize)),
    Dense(usize, usize),
    Vector(usize),
}

pub(super) fn double(complex: bool) -> ScalarType {
    ScalarType { precision: Precision::Double, complex }
}

impl<T: Scalar> From<BsrMatrix<T>> for Matrix {
    fn from(matrix: BsrMatrix<T>) -> Self {
        let block_shape = matrix.block_shape();
        let (pattern, values) = matrix.into_parts();
        Self::typed(Layout::Sparse(pattern, block_shape), values)
    }
}

impl Matrix {
    /// A dense matrix from its values, row after row.
    pub fn dense<T: Scalar>((rows, columns): (usize, usize), values: Vec<T>) -> Result<Self> {
        let given = values.len();
        require!(rows.checked_mul(columns) == Some(given), "values", "{given} do not fill {rows}×{columns}");
        Ok(Self::typed(Layout::Dense(rows, columns), values))
    }

    /// A vector: one column, which NumPy's format holds with a single axis.
    pub fn vector<T: Scalar>(values: Vec<T>) -> Self {
        Self::typed(Layout::Vector(values.len()), values)
    }

    fn typed<T: Scalar>(layout: Layout, values: Vec<T>) -> Self {
        let values = match T::TYPE.precision {
            Precision::Double => bytemuck::cast_vec(values),
            _ => bytemuck::cast_slice::<T, f32>(&values).iter().map(|&part| part.into()).collect(),
        };
        Self { layout, scalar: T::TYPE, values }
    }

    /// The rows and columns, counted in scalars. A vector has one column.
    pub fn shape(&self) -> (usize, usize) {
        match self.layout {
            Layout::Sparse(ref pattern, (n, m)) => (pattern.rows() * n, pattern.columns() * m),
            Layout::Dense(rows, columns) => (rows, columns),
            Layout::Vector(rows) => (rows, 1),
        }
    }

    /// The rows and columns of one block: 1×1 unless the matrix is stored in blocks.
    pub fn block_shape(&self) -> (usize, usize) {
        if let Layout::Sparse(_, block_shape) = self.layout { block_shape } else { (1, 1) }
    }

    /// Where the blocks of a sparse matrix are. A dense matrix or a vector has no pattern.
    pub fn pattern(&self) -> Option<&Pattern> {
        if let Layout::Sparse(pattern, _) = &self.layout { Some(pattern) } else { None }
    }

    /// Whether this is a dense array with a single axis.
    pub fn is_vector(&self) -> bool {
        matches!(self.layout, Layout::Vector(_))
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
            Layout::Sparse(pattern, shape) => {
                BsrMatrix::new(pattern, shape, convert(self.values, self.scalar)?)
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

    pub(super) fn dense_values(&self) -> Result<Vec<f64>> {
        let ((rows, columns), parts) = (self.shape(), self.scalar.parts());
        let mut dense = memory::zeroed(rows.saturating_mul(columns).saturating_mul(parts), "a dense matrix")?;
        for row in 0..if columns > 0 { rows } else { 0 } {
            self.visit_row(row, |column, value| add(&mut dense[(row * columns + column) * parts..], value));
        }
        Ok(dense)
    }

    /// Calls `visit` with the column and the parts of each stored scalar in a row, or each nonzero if dense.
    pub(super) fn visit_row(&self, row: usize, mut visit: impl FnMut(usize, &[f64])) {
        let parts = self.scalar.parts();
        let run =
            |start: usize, length: usize| self.values[start * parts..][..length * parts].chunks_exact(parts);
        if let Layout::Sparse(ref pattern, (n, m)) = self.layout {
            for block in pattern.span(row / n) {
                let first = pattern.indices()[block] as usize * m;
                run((block * n + row % n) * m, m)
                    .zip(first..)
                    .for_each(|(value, column)| visit(column, value));
            }
        } else {
            let columns = self.shape().1;
            let nonzeros =
                run(row * columns, columns).zip(0..).filter(|(value, _)| value.iter().any(|&x| x != 0.0));
            nonzeros.for_each(|(value, column)| visit(column, value));
        }
    }
}

#[inline]
pub(super) fn add(sum: &mut [f64], value: &[f64]) {
    sum.iter_mut().zip(value).for_each(|(sum, part)| *sum += part);
}

fn convert<T: Scalar>(mut values: Vec<f64>, from: ScalarType) -> Result<Vec<T>> {
    require!(T::TYPE.complex || !from.complex, "matrix", "is complex, and cannot be taken as {}", T::TYPE);
    if T::TYPE == double(from.complex) {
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
    Ok(Matrix { layout: Layout::Dense(rows, columns), scalar, values })
}
