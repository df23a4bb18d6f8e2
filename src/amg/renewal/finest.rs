//! From the blocks of A as the solver stores them to those of the finest level.

use crate::amg::device::converted;
use crate::amg::terms::Terms;
use crate::backend::{Buffer, Executor, Shape};
use crate::operator::DeviceMatrix;
use crate::{Pattern, Precision, Result, Scalar};

/// Picks the level's numbers out of A's, unless they lie alike.
pub(super) struct Gather(Option<Terms>);

impl Gather {
    /// For a level of n×n blocks on this pattern, which may lack entries that were zero at the set-up.
    pub fn new(executor: &Executor, a: &DeviceMatrix, (pattern, n): (&Pattern, usize)) -> Result<Self> {
        let (own, parts) = (a.block_shape.0, a.scalar.parts());
        if own == n && a.plan.a_blocks.is_none() {
            return Ok(Self(None));
        }
        let numbers = pattern.positions().flat_map(|(block_row, block_column)| {
            (0..n * parts * n).map(move |place| {
                let (i, part) = (block_row * n + place / (parts * n), place / n % parts);
                let j = block_column * n + place % n;
                let block = a.plan.a_block(a.pattern().find(i / own, j / own)?);
                Some([((block * own + i % own) * parts + part) * own + j % own, 0])
            })
        });
        let form = (Shape { rows: 1, inner: 1, columns: 1 }, f64::TYPE);
        Terms::single(executor, form, numbers).map(|terms| Self(Some(terms)))
    }

    pub fn is_needed(&self) -> bool {
        self.0.is_some()
    }

    /// In double precision.
    pub fn values(&self, executor: &Executor, a: &DeviceMatrix) -> Result<Buffer> {
        let values = converted(executor, &a.values, [a.scalar.precision, Precision::Double])?;
        let Some(terms) = &self.0 else { return Ok(values) };
        terms.product(&values, &executor.upload(&[1.0], (1, 1), f64::TYPE)?)
    }
}
