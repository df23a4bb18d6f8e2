//! The system that one group of block columns solves.

use std::sync::Arc;

use super::Operator;
use super::matrix::DeviceMatrix;
use super::weights::RowWeights;
use crate::backend::Executor;
use crate::scalar::ScalarType;
use crate::space::Space;
use crate::sparse::Stack;
use crate::{Error, Result};

/// A's views, stacked into one block-diagonal operator on a device.
#[derive(Clone)]
pub(crate) struct System {
    pub executor: Executor,
    pub scalar: ScalarType,
    pub block_size: usize,
    pub stack: Arc<Stack>,
    pub operator: Arc<dyn Operator>,
    /// The operator again, if it is stored. Its pattern is canonical.
    pub matrix: Option<Arc<DeviceMatrix>>,
}

impl System {
    /// For vectors of type `scalar`.
    pub fn of(executor: &Executor, scalar: ScalarType, stack: Arc<Stack>, matrix: Arc<DeviceMatrix>) -> Self {
        let (executor, block_size) = (executor.clone(), matrix.block_shape.0);
        Self { executor, scalar, block_size, stack, operator: matrix.clone(), matrix: Some(matrix) }
    }

    pub fn space(&self, width: usize) -> Space {
        let bounds = self.stack.bounds.iter().map(|bound| bound * self.block_size).collect();
        Space::new(self.executor.clone(), self.scalar, width, bounds)
    }

    /// The matrix, for `user`, which cannot do without its entries.
    pub fn stored(&self, user: &str) -> Result<&Arc<DeviceMatrix>> {
        let reason = || Error::Unsupported(format!("{user} needs the entries of A, but A is an operator"));
        self.matrix.as_ref().ok_or_else(reason)
    }

    /// Each view's ‖A‖∞.
    pub fn infinity_norms(&self, a: &DeviceMatrix) -> Result<Vec<f64>> {
        let (sums, n) = (a.row_sums()?, self.block_size);
        Ok(self.stack.views().map(|rows| RowWeights::range(&sums[rows.start * n..rows.end * n])[1]).collect())
    }
}

/// An A that is not stored.
pub(crate) trait MatrixFree: Send + Sync {
    /// The operator on these views. `stack.bounds` counts blocks of the size that the solver was given.
    fn bind(&self, executor: &Executor, scalar: ScalarType, stack: &Arc<Stack>) -> Result<Arc<dyn Operator>>;

    /// Whether it is user code, which is called only from the thread that called the solver.
    fn is_foreign(&self) -> bool;

    /// Those of its rows, if it knows them and they are uneven.
    fn row_weights(&self) -> Option<Arc<RowWeights>> {
        None
    }
}
