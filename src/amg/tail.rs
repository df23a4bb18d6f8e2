//! The small levels of a linear cycle as one dense matrix. On a GPU each of their products costs a launch,
//! and next to nothing else.

use std::sync::Arc;

use super::device::Iterate;
use crate::backend::{Array, Blocks, Executor, PreparedPlan, Product, Transfer};
use crate::operator::DeviceMatrix;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::{Precision, Result, Scalar};

/// The columns that are found at once, of a small matrix and of a larger one. Each width has its own kernels.
const WIDTHS: [usize; 2] = [32, 256];

/// It is found and applied in double precision, since rounding its large entries could make it indefinite.
pub(super) struct DenseOperator(DeviceMatrix);

impl DenseOperator {
    /// The matrix of the fresh steps of `solve`, from their results on the unit vectors. `full` is its pattern.
    pub fn of(
        executor: &Executor,
        vectors: ScalarType,
        full: Arc<PreparedPlan>,
        solve: &dyn Fn(Iterate) -> Result<()>,
    ) -> Result<Self> {
        let (order, scalar) = (full.tasks(), vectors.with(Precision::Double));
        let (width, parts) = (WIDTHS[usize::from(order > 4 * WIDTHS[0])], scalar.parts());
        let space = &Space::new(executor.with_own_workspace(), scalar, width, vec![0, order]);
        let values = executor.allocate(order * order * scalar.bytes())?;
        let ones = executor.upload(&[1.0], (1, 1), f64::TYPE)?;
        let ones = Array::native(&ones, f64::TYPE, (1, 1)).with_layout([0; 3], 0);
        let entries = Array::native(&values, scalar, (1, 1)).with_layout([0, order * parts, parts], 1);
        for first in (0..order).step_by(width) {
            let (count, units, columns) = (width.min(order - first), space.zeros()?, space.vector()?);
            let diagonal =
                space.array(&units, 1).skipping([first, 0, 0]).with_layout([width * parts + 1, 0, 0], width);
            executor.copy(&Transfer::new(ones, diagonal, (1, 1), Blocks::First(count)))?;
            solve(Iterate::new(space, &units, &columns))?;
            let (from, to) = (space.array(&columns, order), entries.skipping([0, 0, first]));
            executor.copy(&Transfer::new(from, to, (order, count), Blocks::First(1)))?;
        }
        Ok(Self(DeviceMatrix::new(executor, full, (1, 1), scalar, values)))
    }

    pub fn plan(&self) -> &Arc<PreparedPlan> {
        &self.0.plan
    }

    /// y = M x
    pub fn map(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        let tasks = space.active_blocks(1);
        let plain = self.0.product(space, &tasks, x, y);
        space.executor.multiply(&Product { arithmetic: Precision::Double, ..plain })
    }
}
