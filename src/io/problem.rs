//! A whole problem, and how one is put together from the block arrays that three formats hold.

use super::ensure;
use super::limits::check_shape;
use super::matrix::{Matrix, Sparsity};
use crate::scalar::ScalarType;
use crate::{Pattern, Result};

/// The widest block in a file. Repeat counts and shared blocks let a short file stand for a large matrix.
const LARGEST_BLOCK: usize = 4096;
/// Block columns of X without any block cost memory in a solve but no room in the file.
const MOST_EMPTY_COLUMNS: usize = 1 << 20;

/// What a file says about A X = B. A bare matrix gives A alone.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    /// The matrix.
    pub a: Matrix,
    /// The right-hand sides.
    pub b: Option<Matrix>,
    /// The blocks of X.
    pub pattern: Option<Pattern>,
    /// The relative residual that the file asks for.
    pub tolerance: Option<f64>,
}

impl From<Matrix> for Problem {
    fn from(a: Matrix) -> Self {
        Self { a, b: None, pattern: None, tolerance: None }
    }
}

/// A, B or X as a file gives it, not yet checked.
#[derive(Default)]
pub(super) struct RawBsr {
    pub starts: Vec<usize>,
    pub indices: Vec<usize>,
    pub values: Option<BlockValues>,
}

/// Row-major blocks, one after the other.
pub(super) struct BlockValues {
    pub shape: (usize, usize),
    pub scalar: ScalarType,
    pub numbers: Vec<f64>,
}

/// The number of scalars in a block, if its shape is within the limits.
pub(super) fn block_area((n, m): (usize, usize), line: Option<usize>) -> Result<usize> {
    let allowed = 1..=LARGEST_BLOCK;
    ensure!(
        allowed.contains(&n) && allowed.contains(&m),
        line,
        "a block of {n}×{m} is empty or past the limit of {LARGEST_BLOCK}"
    );
    Ok(n * m)
}

impl RawBsr {
    /// Rows that the file leaves out at the end are empty.
    fn pattern(&mut self, (rows, columns): (usize, usize), base: usize) -> Result<Pattern> {
        let given = self.starts.len().saturating_sub(1);
        ensure!(given <= rows, None, "B or X has {given} block rows, but A has {rows}");
        crate::memory::grow(&mut self.starts, rows - given + 1, super::PURPOSE)?;
        self.starts.resize(rows + 1, self.starts.last().copied().unwrap_or(base));
        Pattern::with_base(columns, &self.starts, &self.indices, base as i64)
    }

    /// None if the file gives no values.
    pub fn into_matrix(mut self, name: &str, shape: (usize, usize), base: usize) -> Result<Option<Matrix>> {
        let pattern = self.pattern(shape, base).map_err(|error| error.within(name))?;
        let Some(BlockValues { shape, scalar, numbers }) = self.values else { return Ok(None) };
        let (blocks, size) = (pattern.blocks(), block_area(shape, None)? * scalar.parts());
        let given = numbers.len() / size;
        ensure!(
            numbers.len() == blocks * size,
            None,
            "{name} has {blocks} column indices, but values for {given} blocks"
        );
        Ok(Some(Matrix { layout: Sparsity::Sparse(pattern.into(), shape), scalar, values: numbers }))
    }
}

impl Problem {
    /// Checks the parts, each by itself and against the others. Their indices count from `base`.
    pub(super) fn from_blocks(
        [a, b, x]: [Option<RawBsr>; 3],
        base: usize,
        tolerance: Option<f64>,
    ) -> Result<Self> {
        let a = a.unwrap_or_default();
        let rows = a.starts.len().saturating_sub(1);
        check_shape((rows, rows), a.indices.len(), None)?;
        let Some(a) = a.into_matrix("A", (rows, rows), base)? else {
            return Err(super::fault(None, "the values of A are missing"));
        };
        let indices = || b.iter().chain(&x).flat_map(|part| &part.indices);
        let columns = indices().max().map_or(0, |last| last.saturating_add(1) - base);
        let plausible = columns <= indices().count() + MOST_EMPTY_COLUMNS;
        ensure!(
            plausible,
            None,
            "B and X have {columns} block columns, past the limit of {MOST_EMPTY_COLUMNS} empty ones"
        );
        let pattern = x.map(|mut x| x.pattern((rows, columns), base).map_err(|error| error.within("X")));
        let b = b.map(|b| b.into_matrix("B", (rows, columns), base)).transpose()?.flatten();
        let ((n, width), b_rows) = (a.block_shape(), b.as_ref().map(|b| b.block_shape().0));
        ensure!(n == width, None, "the blocks of A are {n}×{width}, not square");
        ensure!(
            b_rows.is_none_or(|rows| rows == n),
            None,
            "the blocks of B must have {n} rows, as those of A"
        );
        let usable = tolerance.is_none_or(|tolerance| tolerance >= 0.0 && tolerance.is_finite());
        ensure!(usable, None, "the tolerance is negative or not finite");
        Ok(Self {
            a,
            b,
            pattern: pattern.transpose()?,
            tolerance: tolerance.filter(|&tolerance| tolerance > 0.0),
        })
    }
}
