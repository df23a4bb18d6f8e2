//! The system that one group of block columns solves.

use std::sync::Arc;

use super::matrix::DeviceMatrix;
use super::weights::RowWeights;
use super::{Operator, Transposed};
use crate::backend::Executor;
use crate::scalar::ScalarType;
use crate::space::Space;
use crate::sparse::{Plan, SetupContext, Stack, Zeros, on_host};
use crate::{Error, Result, Scalar};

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

    /// With Aᵀ. A stored transpose computes its true residual as exactly as A does.
    pub fn transposed(&self) -> Result<Self> {
        let matrix = self.matrix.as_ref().map(|a| a.transposed()).transpose()?;
        let operator: Arc<dyn Operator> = match &matrix {
            Some(stored) => stored.clone(),
            None => Arc::new(Transposed(self.operator.clone())),
        };
        Ok(Self { operator, matrix, ..self.clone() })
    }

    /// Those of a stored A's rows, if these are uneven.
    pub fn row_weights(&self) -> Result<Option<Arc<RowWeights>>> {
        self.matrix.as_ref().map_or(Ok(None), |a| RowWeights::of(&self.executor, a))
    }

    /// The same system in 1×1 blocks without the zeros, if its blocks are half those. Vectors suit both.
    pub fn unblocked(&self) -> Result<Option<Self>> {
        const SPARSE: f64 = 0.55;
        fn scalars<T: Scalar>(System { executor, scalar, .. }: &System, a: &DeviceMatrix) -> Result<System> {
            let a = a.on_host::<T>()?.reblocked(&SetupContext::new(executor.pool()), (1, 1), Zeros::Drop)?;
            let plan = Arc::new(executor.prepare(Plan::new(a.pattern.clone()))?);
            let matrix = DeviceMatrix::new(
                executor,
                plan,
                (1, 1),
                *scalar,
                executor.upload(a.values(), (1, 1), *scalar)?,
            );
            Ok(System::of(executor, *scalar, Arc::new(Stack::whole(a.rows())), Arc::new(matrix)))
        }
        match self.matrix.as_ref().filter(|_| self.block_size > 1 && self.stack.rows.is_none()) {
            Some(a) if a.survey()?.density <= SPARSE => on_host!(self.scalar, scalars(self, a)).map(Some),
            _ => Ok(None),
        }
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
