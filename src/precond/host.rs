//! What the set-ups share: matrices built row by row on the host, and their way to the device.

use std::sync::Arc;

use super::dense;
use crate::backend::Blocks;
use crate::operator::{DeviceMatrix, System};
use crate::space::{Space, Vector};
use crate::sparse::{Plan, check_size};
use crate::{BsrMatrix, Error, Pattern, Precision, Result, Scalar, memory};

/// Calls a function that is generic over the host's scalar, which is always in double precision.
macro_rules! on_host {
    ($system:expr, $($function:ident)::+($($argument:expr),*)) => {
        if $system.scalar.complex {
            $($function)::+::<$crate::Complex64>($($argument),*)
        } else {
            $($function)::+::<f64>($($argument),*)
        }
    };
}
pub(super) use on_host;

/// Makes room for `more` values, or says that there is none.
#[inline]
pub(super) fn grow<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    const PURPOSE: &str = "the preconditioner";
    if values.capacity() - values.len() >= more {
        return Ok(());
    }
    let bytes = more.max(values.len()).saturating_mul(size_of::<T>());
    memory::require(bytes, PURPOSE)?;
    values
        .try_reserve(more)
        .map_err(|_| Error::OutOfMemory(format!("{PURPOSE} needs {}", memory::describe(bytes))))
}

/// A matrix of n×n blocks that is still growing.
pub(super) struct Rows<T> {
    pub n: usize,
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Scalar> Rows<T> {
    pub fn new(n: usize) -> Self {
        Self { n, starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, column: usize, block: &[T]) -> Result<()> {
        grow(&mut self.values, block.len())?;
        self.indices.push(column as u32);
        self.values.extend_from_slice(block);
        Ok(())
    }

    /// Pushes sign · a b.
    #[inline]
    pub fn push_product(&mut self, column: usize, sign: f64, a: &[T], b: &[T]) -> Result<()> {
        let start = self.values.len();
        grow(&mut self.values, a.len())?;
        self.indices.push(column as u32);
        self.values.resize(start + a.len(), T::ZERO);
        dense::multiply_add(self.n, sign, a, b, &mut self.values[start..]);
        Ok(())
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.indices.len());
    }

    /// The columns and blocks of a finished row.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, &[T])> {
        let (span, area) = (self.starts[row]..self.starts[row + 1], self.n * self.n);
        let blocks = self.values[span.start * area..span.end * area].chunks_exact(area);
        self.indices[span].iter().map(|&column| column as usize).zip(blocks)
    }

    /// Continues a block-diagonal matrix with a square one.
    pub fn append(&mut self, other: Self) -> Result<()> {
        let (rows, blocks) = (self.starts.len() - 1, self.indices.len());
        if rows == 0 {
            *self = other;
            return Ok(());
        }
        grow(&mut self.values, other.values.len())?;
        self.values.extend(other.values);
        self.indices.extend(other.indices.iter().map(|column| column.wrapping_add(rows as u32)));
        self.starts.extend(other.starts[1..].iter().map(|start| start + blocks));
        Ok(())
    }

    pub fn finish(self, columns: usize) -> Result<BsrMatrix<T>> {
        check_size(self.starts.len() - 1, columns, self.indices.len())?;
        BsrMatrix::new(Pattern::from_parts(columns, self.starts, self.indices), (self.n, self.n), self.values)
    }
}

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
        matrix: BsrMatrix<T>,
        old: Option<&Arc<DeviceMatrix>>,
    ) -> Result<Arc<DeviceMatrix>> {
        let (n, pattern) = (matrix.block_shape().0, matrix.pattern());
        let row_size = |row: usize| {
            let lines = |block| dense::largest(&matrix.block(block)[row % n * n..][..n]);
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
        matrix: BsrMatrix<T>,
        old: Option<&Arc<DeviceMatrix>>,
    ) -> Result<Arc<DeviceMatrix>> {
        let System { executor, scalar, .. } = self.system;
        let (mut precision, range) = (self.precision, dense::largest(matrix.values()) / least);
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
        let (shape, (pattern, values)) = (matrix.block_shape(), matrix.into_parts());
        let plan = match old.filter(|old| **old.pattern() == pattern) {
            Some(old) => old.plan.clone(),
            None => Arc::new(executor.prepare(Plan::new(Arc::new(pattern)))?),
        };
        DeviceMatrix::upload_on(executor, plan, shape, &values, scalar.with(precision)).map(Arc::new)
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
    let (a, n) = (system.stored(user)?, system.block_size);
    let place = |row: usize| match a.pattern().find(row, row) {
        Some(pair) => Ok([a.plan.a_block(pair) as u32, row as u32]),
        None => Err(bad_row(system, (row, n), &format!("is missing, and {user} needs it"))),
    };
    let list = (0..a.pattern().rows()).map(place).collect::<Result<Vec<_>>>()?;
    let mut values: Vec<T> = system.executor.download(a.array(), (n, n), Blocks::Listed(&list))?;
    if !blocks {
        values = (0..list.len() * n).map(|row| values[row * n + row % n]).collect();
    }
    values.iter_mut().for_each(|value| *value *= T::from_real(a.scale));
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
    let share = (1usize << 16).div_ceil(n * n * n);
    let work = |(number, blocks): (usize, &mut [T])| {
        blocks
            .chunks_exact_mut(n * n)
            .position(|block| !dense::invert(n, block))
            .map(|row| number * share + row)
    };
    match system
        .executor
        .pool()
        .map(values.chunks_mut(share * n * n).enumerate(), work)
        .into_iter()
        .flatten()
        .next()
    {
        Some(row) => Err(singular(row)),
        None => BsrMatrix::new(Pattern::diagonal(values.len() / (n * n)), (n, n), values),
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
