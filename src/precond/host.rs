//! What the set-ups share: inverse diagonals, and the way of host matrices to the device.

use std::sync::Arc;

use super::PURPOSE;
use crate::operator::{DeviceMatrix, System};
use crate::space::{Space, Vector};
use crate::sparse::{Plan, block};
use crate::{BsrMatrix, Error, Precision, Result, Scalar, memory};

/// Puts matrices on a system's device.
#[derive(Clone, Copy)]
pub(super) struct Store<'a> {
    pub system: &'a System,
    precision: Precision,
}

impl<'a> Store<'a> {
    /// By default in the precision in which A is stored.
    pub fn new(system: &'a System, precision: Option<Precision>) -> Self {
        let own = system.matrix.as_ref().map_or(system.scalar, |matrix| matrix.scalar).precision;
        Self { system, precision: precision.unwrap_or(own).min(system.scalar.precision) }
    }

    /// In the precision of the vectors.
    pub fn exact(system: &'a System) -> Self {
        Self::new(system, Some(Precision::Double))
    }

    pub fn precision(self) -> Precision {
        self.precision
    }

    /// Stores a matrix in which every row matters. It shares the plan of `old` if it has its pattern.
    pub fn matrix<T: Scalar>(
        self,
        matrix: &BsrMatrix<T>,
        old: Option<&Arc<DeviceMatrix>>,
    ) -> Result<Arc<DeviceMatrix>> {
        let (n, pattern) = (matrix.block_shape().0, matrix.pattern());
        let row_size = |row: usize| {
            let lines = |block| block::largest(&matrix.block(block)[row % n * n..][..n]);
            pattern.span(row / n).map(lines).fold(0.0, f64::max)
        };
        let narrower = self.precision < self.system.scalar.precision;
        let sizes = (0..pattern.rows() * n).take_while(|_| narrower).map(row_size);
        let least = sizes.filter(|&size| size > 0.0).fold(f64::INFINITY, f64::min);
        self.keeping(least, matrix, old)
    }

    /// As [`Store::matrix`], in a precision in which values down to `least` keep all their digits.
    pub fn keeping<T: Scalar>(
        self,
        least: f64,
        matrix: &BsrMatrix<T>,
        old: Option<&Arc<DeviceMatrix>>,
    ) -> Result<Arc<DeviceMatrix>> {
        let System { executor, scalar, .. } = self.system;
        let (mut precision, range) = (self.precision, block::largest(matrix.values()) / least);
        for (narrow, bits, wider) in
            [(Precision::Half, 27.0, Precision::Single), (Precision::Single, 125.0, Precision::Double)]
        {
            if precision == narrow && narrow < scalar.precision && range.log2() > bits {
                log::info!(
                    "a preconditioner's values span {range:.0e}, so they are stored in {wider} precision"
                );
                precision = wider;
            }
        }
        let plan = match old.filter(|old| *old.pattern() == matrix.pattern) {
            Some(old) => old.plan.clone(),
            None => Arc::new(executor.prepare(Plan::new(matrix.pattern.clone()))?),
        };
        DeviceMatrix::upload_on(executor, plan, matrix.block_shape, matrix.values(), scalar.with(precision))
            .map(Arc::new)
    }
}

/// The error for a diagonal entry or block of the stacked matrix, counted in blocks of `n` rows.
pub(super) fn bad_row(system: &System, (row, n): (usize, usize), fault: &str) -> Error {
    let per_block = system.block_size / n;
    let row = system.stack.original(row / per_block) * per_block + row % per_block;
    let place = if n == 1 { "entry of row" } else { "block of block row" };
    Error::invalid("A", format!("the diagonal {place} {row} {fault}"))
}

/// The inverse of A's diagonal blocks, or of its diagonal entries, which `user` needs.
pub(super) fn inverse_diagonal<T: Scalar>(system: &System, blocks: bool, user: &str) -> Result<BsrMatrix<T>> {
    let n = system.block_size;
    let missing = |row| bad_row(system, (row, n), &format!("is missing, and {user} needs it"));
    let mut values: Vec<T> = system.stored(user)?.diagonal_blocks(missing)?;
    if !blocks {
        values = memory::collect((0..values.len() / n).map(|row| values[row * n + row % n]), PURPOSE)?;
    }
    let n = if blocks { n } else { 1 };
    inverted(system, n, values, |row| {
        let fault = if n == 1 { "zero" } else { "singular" };
        bad_row(system, (row, n), &format!("is {fault}, and {user} needs its inverse"))
    })
}

/// The block-diagonal matrix of the inverses of these n×n blocks.
pub(super) fn inverted<T: Scalar>(
    system: &System,
    n: usize,
    mut values: Vec<T>,
    singular: impl Fn(usize) -> Error,
) -> Result<BsrMatrix<T>> {
    match block::invert_blocks(system.executor.pool(), &mut values, n) {
        Some(row) => Err(singular(row)),
        None => BsrMatrix::diagonal(n, values),
    }
}

/// The matrix or its transpose.
pub(super) fn oriented(matrix: &Arc<DeviceMatrix>, transpose: bool) -> Result<Arc<DeviceMatrix>> {
    if transpose { matrix.transposed() } else { Ok(matrix.clone()) }
}

/// The space on other rows, with vectors no smaller than `like`, so that it draws on the same pool.
pub(super) fn on_rows(space: &Space, bounds: &[usize], like: &Vector) -> Space {
    space.with_bounds(bounds.to_vec()).reserving(like.buffer().bytes() / (space.width * space.scalar.bytes()))
}
