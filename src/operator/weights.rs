//! Weights that bring all equations to one size, so that no unit hides an equation's residual.

use std::sync::Arc;

use super::matrix::DeviceMatrix;
use crate::backend::Executor;
use crate::scalar::{ScalarType, power_of_two};
use crate::{Precision, Result, memory};

/// W, whose entries are powers of two near the inverse sums of A's rows, and its inverse.
pub(crate) struct RowWeights {
    pub forward: DeviceMatrix,
    pub inverse: DeviceMatrix,
    /// At least that of the largest weight to the least, and so of any weighted relative residual to the plain one.
    pub ratio: f64,
}

impl RowWeights {
    /// Rows within this ratio of each other need no weights, since no residual can change by more.
    pub const EVEN: f64 = 10.0;

    /// The least and the most of the sums that are not zero.
    pub fn range(sums: &[f64]) -> [f64; 2] {
        let sums = sums.iter().filter(|&&sum| sum > 0.0).map(|sum| sum.min(f64::MAX));
        sums.fold([f64::MAX, 0.0], |[least, most], sum| [least.min(sum), most.max(sum)])
    }

    /// Those of a whole system.
    pub fn of(executor: &Executor, a: &DeviceMatrix) -> Result<Option<Arc<Self>>> {
        let sums = a.row_sums()?;
        Self::new(executor, a.scalar, &sums, Self::range(&sums))
    }

    /// For rows with these `sums`, in a system whose rows have that `range`; `None` if they are even.
    pub fn new(
        executor: &Executor,
        scalar: ScalarType,
        sums: &[f64],
        range: [f64; 2],
    ) -> Result<Option<Arc<Self>>> {
        if range[1] <= Self::EVEN * range[0] {
            return Ok(None);
        }
        // Weighted vectors, and the squares of their norms, have to stay in range.
        let limit = if scalar.precision == Precision::Double { 400f64 } else { 60f64 }.exp2();
        let centre = range[0].sqrt() * range[1].sqrt();
        let mut weights = memory::reserved(sums.len(), "the weights of the rows")?;
        let weight = |sum: f64| power_of_two((centre / sum).clamp(limit.recip(), limit));
        weights.extend(sums.iter().map(|&sum| if sum > 0.0 { weight(sum) } else { 1.0 }));
        let forward = DeviceMatrix::diagonal(executor, &weights, scalar)?;
        weights.iter_mut().for_each(|weight| *weight = weight.recip());
        Ok(Some(Arc::new(Self {
            forward,
            inverse: DeviceMatrix::diagonal(executor, &weights, scalar)?,
            ratio: 2.0 * range[1] / range[0],
        })))
    }
}
