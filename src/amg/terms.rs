//! The blocks of one matrix as sums of products of the blocks of two others, by a plan, in double precision.

use std::sync::Arc;

use super::PURPOSE;
use crate::backend::{Buffer, Executor, PreparedPlan, Product, Shape};
use crate::scalar::ScalarType;
use crate::sparse::{Plan, check_size};
use crate::{Pattern, Precision, Result, memory};

/// For each block of a result, the blocks of a left and of a right factor that are multiplied into it.
pub(super) struct Terms {
    executor: Executor,
    plan: PreparedPlan,
    shape: Shape,
    scalar: ScalarType,
}

impl Terms {
    /// Block `b` of the result has the terms `starts[b]..starts[b + 1]`.
    pub fn new(
        executor: &Executor,
        (shape, scalar): (Shape, ScalarType),
        starts: Vec<usize>,
        [left, right]: [Vec<u32>; 2],
    ) -> Result<Self> {
        let columns = right.iter().max().map_or(0, |&last| last as usize + 1);
        check_size(starts.len(), columns, right.len())?;
        let pairs = Arc::new(Pattern::from_parts(columns, starts, right));
        let plan = executor.prepare(Plan { a_blocks: Some(left), ..Plan::new(pairs) })?;
        Ok(Self { executor: executor.clone(), plan, shape, scalar: scalar.with(Precision::Double) })
    }

    /// Each block of the result has one term, or is zero.
    pub fn single(
        executor: &Executor,
        form: (Shape, ScalarType),
        terms: impl Iterator<Item = Option<[usize; 2]>>,
    ) -> Result<Self> {
        let (mut starts, mut factors) = (vec![0], [Vec::new(), Vec::new()]);
        for term in terms {
            for (blocks, block) in factors.iter_mut().zip(term.into_iter().flatten()) {
                check_size(0, 0, block)?;
                memory::push(blocks, block as u32, PURPOSE)?;
            }
            memory::push(&mut starts, factors[0].len(), PURPOSE)?;
        }
        Self::new(executor, form, starts, factors)
    }

    /// Those of the result.
    pub fn bytes(&self) -> usize {
        self.plan.tasks() * self.shape.rows * self.shape.columns * self.scalar.bytes()
    }

    pub fn product(&self, left: &Buffer, right: &Buffer) -> Result<Buffer> {
        let result = self.executor.allocate(self.bytes())?;
        self.multiply(1.0, left, right, &result).map(|()| result)
    }

    pub fn multiply(&self, alpha: f64, left: &Buffer, right: &Buffer, result: &Buffer) -> Result<()> {
        self.executor.multiply(&Product {
            plan: &self.plan,
            tasks: std::slice::from_ref(&(0..self.plan.tasks())),
            shape: self.shape,
            scalar: self.scalar,
            a_precision: Precision::Double,
            arithmetic: Precision::Double,
            alpha,
            a: left,
            x: right,
            y: result,
            base: None,
        })
    }
}
