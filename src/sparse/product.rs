//! Products and sums of sparse matrices.

use super::BsrMatrix;
use super::accumulator::Accumulator;
use super::block::add_product;
use super::context::SetupContext;
use crate::{Result, Scalar};

impl<T: Scalar> BsrMatrix<T> {
    /// The product, with unsorted rows. Beside larger blocks, a 1×1 block is a multiple of the identity.
    pub(crate) fn times(&self, context: &SetupContext, right: &Self) -> Result<Self> {
        self.product(context, right, false)
    }

    /// R A P, with sorted rows.
    pub(crate) fn galerkin(&self, context: &SetupContext, r: &BsrMatrix, p: &BsrMatrix) -> Result<Self> {
        let (r, p) = (&*r.as_scalar()?, &*p.as_scalar()?);
        if (self.block_shape, p.block_shape) != ((1, 1), (1, 1)) {
            return r.product(context, &self.times(context, p)?, true);
        }
        // With scalars, storing A P would cost as much as computing it, so each row of R A is used at once.
        let accumulators = || Ok([Accumulator::new(self.columns(), 1)?, Accumulator::new(p.columns(), 1)?]);
        context.rows_with((r.rows(), p.columns()), (1, 1), accumulators, |c, [fine, coarse], row| {
            fine.add_product(r, c, self);
            fine.columns().iter().for_each(|&k| p.prefetch_short_row(k as usize));
            for (k, sum) in fine.drain() {
                coarse.add_row(sum, p, k as usize);
            }
            coarse.sort();
            coarse.move_to(row);
        })
    }

    /// As [`BsrMatrix::times`], with sorted rows if asked.
    pub(crate) fn product(&self, context: &SetupContext, right: &Self, sorted: bool) -> Result<Self> {
        let shape = match (self.block_shape, right.block_shape) {
            ((1, 1), shape) | (shape, (1, 1)) => shape,
            ((rows, _), (_, columns)) => (rows, columns),
        };
        let add_row = match (self.block_shape, right.block_shape) {
            ((1, 1), (1, 1)) => None,
            ((1, 1), _) | (_, (1, 1)) => Some(add_scaled_blocks as AddBlocks<T>),
            ((3, 3), (3, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 3, 3, 6> as _),
            ((6, 3), (3, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 6, 3, 6> as _),
            ((6, 6), (6, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 6, 6, 6> as _),
            _ => Some(add_blocks::<T, 0, 0, 0> as _),
        };
        context.summed_rows((self.rows(), right.columns()), shape, |i, sums, row| {
            match add_row {
                None => sums.add_product(self, i, right),
                Some(add_row) => self.blocks(i).for_each(|(k, block)| add_row(sums, block, right, k)),
            }
            if sorted {
                sums.sort();
            }
            sums.move_to(row);
        })
    }

    /// This matrix plus a multiple of another, with sorted rows.
    pub(crate) fn plus(&self, context: &SetupContext, factor: f64, other: &Self) -> Result<Self> {
        context.summed_rows((self.rows(), self.columns()), self.block_shape, |i, sums, row| {
            add_scaled_blocks(sums, &[T::ONE], self, i);
            add_scaled_blocks(sums, &[T::from_real(factor)], other, i);
            sums.sort();
            sums.move_to(row);
        })
    }
}

/// Adds the product of a block and a row.
type AddBlocks<T> = fn(&mut Accumulator<T>, &[T], &BsrMatrix<T>, usize);

fn add_scaled_blocks<T: Scalar>(sums: &mut Accumulator<T>, left: &[T], right: &BsrMatrix<T>, row: usize) {
    for (column, right) in right.blocks(row) {
        let (factor, block) = if left.len() == 1 { (left[0], right) } else { (right[0], left) };
        sums.block(column).iter_mut().zip(block).for_each(|(sum, &value)| *sum += factor * value);
    }
}

/// The sizes are those of 3-D elasticity, known to the compiler, or 0 for any.
fn add_blocks<T: Scalar, const ROWS: usize, const INNER: usize, const COLUMNS: usize>(
    sums: &mut Accumulator<T>,
    left: &[T],
    right: &BsrMatrix<T>,
    row: usize,
) {
    let (inner, columns) = if ROWS == 0 { right.block_shape } else { (INNER, COLUMNS) };
    let rows = if ROWS == 0 { left.len() / inner } else { ROWS };
    for (column, right) in right.blocks(row) {
        add_product(sums.block(column), 1.0, left, right, (rows, inner, columns));
    }
}
