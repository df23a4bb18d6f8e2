//! `bsrsolve_matrix`: a description of A, B or X that borrows the caller's values.

use std::ffi::c_void;
use std::sync::Arc;

use bsrsolve::internal::{Coefficients, Operand, ScalarType};
use bsrsolve::{BsrMatrix, Pattern, Value};

use crate::callback::Operator;
use crate::format::Format;
use crate::handle::{Handle, Registry, lock};
use crate::pointer::{In, Out, count};
use crate::status::{Failure, Result, guard};
use crate::values::{Layout, Values};

static MATRICES: Registry<Matrix> = Registry::new();

#[derive(Clone)]
pub enum Matrix {
    Stored(Stored),
    Operator(Operator),
}

/// Block-sparse if it has a pattern, and otherwise dense.
#[derive(Clone, PartialEq)]
pub struct Stored {
    pub pattern: Option<Arc<Pattern>>,
    pub values: Values,
}

impl Matrix {
    /// A snapshot, so that any number of calls can use one handle at once.
    pub fn of(name: &str, handle: Handle<Self>) -> Result<Self> {
        MATRICES.find(name, handle).map(|matrix| lock(&matrix).clone())
    }

    /// Makes a handle, which is null if `make` fails.
    pub fn publish(handle: Out<Handle<Self>>, make: impl FnOnce() -> Result<Self>) -> i32 {
        guard(|| {
            handle.write("matrix", Handle::NULL)?;
            handle.write("matrix", MATRICES.insert(make()?))
        })
    }

    pub fn scalar(&self) -> ScalarType {
        match self {
            Self::Stored(stored) => stored.values.layout.scalar,
            Self::Operator(operator) => operator.format.scalar,
        }
    }
}

fn layout_of(format: Format) -> Layout {
    Layout { column_major: format.column_major, ..Layout::row_major(format.scalar, format.location) }
}

impl Stored {
    pub fn of(name: &str, handle: Handle<Matrix>) -> Result<Self> {
        match Matrix::of(name, handle)? {
            Matrix::Stored(stored) => Ok(stored),
            Matrix::Operator(_) => Err(Failure::invalid(name, "must have values, but is an operator")),
        }
    }

    pub fn optional(name: &str, handle: Handle<Matrix>) -> Result<Option<Self>> {
        (!handle.is_null()).then(|| Self::of(name, handle)).transpose()
    }

    pub fn sparse(
        format: Format,
        pattern: Pattern,
        (height, width): (i64, i64),
        address: usize,
    ) -> Result<Self> {
        let shape = (count("block height", height, 1)?, count("block width", width, 1)?);
        let values = Values::new(address, layout_of(format), pattern.blocks(), shape, None)?;
        Ok(Self { pattern: Some(Arc::new(pattern)), values })
    }

    /// A leading dimension of 0 means no gaps.
    pub fn dense(format: Format, (rows, columns): (i64, i64), leading: i64, address: usize) -> Result<Self> {
        let (shape, layout) = ((count("rows", rows, 0)?, count("columns", columns, 0)?), layout_of(format));
        let pitch = (leading != 0).then(|| count("leading_dimension", leading, layout.lines(shape).1));
        Ok(Self { pattern: None, values: Values::new(address, layout, 1, shape, pitch.transpose()?)? })
    }

    pub fn coefficients(&self) -> Result<Coefficients<'_>> {
        let (height, width) = self.values.shape();
        let Some(pattern) = &self.pattern else { return Err(Failure::invalid("A", "must be block-sparse")) };
        if height != width {
            return Err(Failure::invalid("A", format!("must have square blocks, not {height}×{width}")));
        }
        Ok(Coefficients { pattern, block_size: height, values: self.values.array("A")?, indirection: None })
    }

    /// This matrix's shape over `values`, if it suits an A of these block rows and block size.
    pub fn operand<'a, V>(
        &'a self,
        name: &str,
        values: V,
        (rows, n): (usize, usize),
    ) -> Result<Operand<'a, V>> {
        let (height, width) = self.values.shape();
        let fault = match &self.pattern {
            Some(pattern) if height == n => return Ok(Operand::Sparse { values, pattern, width }),
            None if height == rows * n => return Ok(Operand::Dense { values, columns: width }),
            Some(_) => format!("has blocks of {height} rows, but those of A have {n}"),
            None => format!("has {height} rows, but A has {}", rows * n),
        };
        Err(Failure::invalid(name, fault))
    }

    /// A copy, as the value of option `name`.
    pub fn to_value(&self, name: &str) -> Result<Value> {
        let (values, shape) = (self.values.read(name)?.entries, self.values.shape());
        Ok(match &self.pattern {
            Some(pattern) => Value::Sparse(Arc::new(BsrMatrix::new(Pattern::clone(pattern), shape, values)?)),
            None => Value::Dense { columns: shape.1, values },
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_matrix_create_bsr(
    matrix: Out<Handle<Matrix>>,
    format: i32,
    block_rows: i64,
    block_columns: i64,
    block_height: i64,
    block_width: i64,
    row_pointers: In<c_void>,
    column_indices: In<c_void>,
    values: In<c_void>,
) -> i32 {
    Matrix::publish(matrix, || {
        let format = Format::new(format)?;
        let pattern = format.pattern(block_rows, block_columns, row_pointers, column_indices)?;
        Stored::sparse(format, pattern, (block_height, block_width), values.address()).map(Matrix::Stored)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_matrix_create_dense(
    matrix: Out<Handle<Matrix>>,
    format: i32,
    rows: i64,
    columns: i64,
    leading_dimension: i64,
    values: In<c_void>,
) -> i32 {
    Matrix::publish(matrix, || {
        Stored::dense(Format::new(format)?, (rows, columns), leading_dimension, values.address())
            .map(Matrix::Stored)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_matrix_set_values(matrix: Handle<Matrix>, values: In<c_void>) -> i32 {
    guard(|| {
        let matrix = MATRICES.find("matrix", matrix)?;
        match &mut *lock(&matrix) {
            Matrix::Stored(stored) => stored.values.address = values.address(),
            Matrix::Operator(_) => {
                return Err(Failure::invalid("matrix", "is an operator, which has no values"));
            }
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_matrix_destroy(matrix: Handle<Matrix>) -> i32 {
    guard(|| if matrix.is_null() { Ok(()) } else { MATRICES.remove("matrix", matrix) })
}
