//! Matrices made from one other: parts and conversions. No position may be stored twice.

use std::any::Any;
use std::borrow::Cow;

use super::block::size;
use super::context::SetupContext;
use super::numbering::{NONE, count};
use super::scaling::ruiz;
use super::{BsrMatrix, PURPOSE, Pattern};
use crate::{Result, Scalar, memory};

impl<T: Scalar> BsrMatrix<T> {
    /// The block-diagonal matrix of these n×n blocks.
    pub(crate) fn diagonal(n: usize, values: Vec<T>) -> Result<Self> {
        Ok(Self::from_parts(Pattern::diagonal(values.len() / (n * n))?, (n, n), values))
    }

    pub(crate) fn identity(order: usize) -> Result<Self> {
        Self::diagonal(1, memory::filled(order, T::ONE, PURPOSE)?)
    }

    /// The matrix that has a one in row `i` at `columns[i]`, unless that is [`NONE`].
    pub(crate) fn selection(context: &SetupContext, columns: &[u32], width: usize) -> Result<Self> {
        context.rows((columns.len(), width), (1, 1), |i, row| {
            if columns[i] != NONE {
                row.push(columns[i], T::ONE);
            }
        })
    }

    /// The diagonal blocks, with zeros for those that are missing.
    pub(crate) fn diagonal_blocks(&self, context: &SetupContext) -> Result<Vec<T>> {
        context.table(self.rows(), self.block_shape.0 * self.block_shape.1, |i, target| {
            if let Some(place) = self.pattern.row(i).iter().position(|&j| j as usize == i) {
                let block = self.block(self.pattern.starts()[i] + place);
                target.iter_mut().zip(block).for_each(|(target, &value)| *target = value);
            }
        })
    }

    /// The blocks for whose row and column `keep` holds.
    pub(crate) fn filtered(
        &self,
        context: &SetupContext,
        keep: impl Fn(usize, usize) -> bool + Sync,
    ) -> Result<Self> {
        context.rows((self.rows(), self.columns()), self.block_shape, |i, row| {
            self.blocks(i)
                .filter(|&(j, _)| keep(i, j))
                .for_each(|(j, block)| row.push_block(j as u32, block));
        })
    }

    /// The listed rows, in which column `j` moves to `places[j]` or, if that is [`NONE`], is dropped.
    pub(crate) fn part(&self, context: &SetupContext, rows: &[u32], places: &[u32]) -> Result<Self> {
        context.rows((rows.len(), count(places)), self.block_shape, |i, row| {
            let kept = self.blocks(rows[i] as usize).filter(|&(j, _)| places[j] != NONE);
            kept.for_each(|(j, block)| row.push_block(places[j], block));
        })
    }

    pub(crate) fn map<U: Scalar>(&self, function: impl Fn(T) -> U) -> Result<BsrMatrix<U>> {
        let values = memory::collect(self.values.iter().copied().map(function), PURPOSE)?;
        Ok(BsrMatrix::from_parts(self.pattern.clone(), self.block_shape, values))
    }

    /// In another scalar type, at no cost if it is the same. A real type takes the real part.
    pub(crate) fn as_scalar<U: Scalar>(&self) -> Result<Cow<'_, BsrMatrix<U>>> {
        match (self as &dyn Any).downcast_ref() {
            Some(same) => Ok(Cow::Borrowed(same)),
            None => self.map(|value| U::narrow(value.widen())).map(Cow::Owned),
        }
    }

    /// Scales a square matrix until the largest entry of each row and column is near one, and returns the factors.
    pub(crate) fn equilibrate(&mut self) -> Result<[Vec<f64>; 2]> {
        const ROUNDS: usize = 10;
        let scales =
            ruiz(self.unknowns(), ROUNDS, || self.entries().map(|(i, j, value)| (i, j, size(value))))?;
        let n = self.block_shape.0;
        for ((i, j), block) in self.pattern.positions().zip(self.values.owned().chunks_exact_mut(n * n)) {
            for (k, value) in block.iter_mut().enumerate() {
                *value *= T::from_real(scales[0][i * n + k / n] * scales[1][j * n + k % n]);
            }
        }
        Ok(scales)
    }

    /// Row-major. Repeated blocks add up.
    pub(crate) fn dense(&self) -> Result<Vec<T>> {
        let (rows, columns) = self.shape();
        let mut dense = memory::zeroed(rows.saturating_mul(columns), "a dense matrix")?;
        for (i, line) in dense.chunks_exact_mut(columns.max(1)).enumerate() {
            self.scalars(i).for_each(|(j, value)| line[j] += value);
        }
        Ok(dense)
    }
}
