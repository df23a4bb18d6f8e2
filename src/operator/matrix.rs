//! A block-sparse matrix on a device.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::Operator;
use crate::backend::{
    Array, ArrayMut, Blocks, Buffer, Executor, PreparedPlan, Product, RowSums, Shape, Transfer,
};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{Plan, check_size};
use crate::sync::cached;
use crate::{BsrMatrix, Pattern, Precision, Result, Scalar};

/// A plan and the blocks that it multiplies by. The matrix may be rectangular, and so may its blocks.
pub(crate) struct DeviceMatrix {
    executor: Executor,
    pub plan: Arc<PreparedPlan>,
    pub block_shape: (usize, usize),
    /// How the values are stored: complex if the vectors are, and no more precise than they.
    pub scalar: ScalarType,
    pub values: Buffer,
    /// What the stored values are multiplied by, which keeps them in range in a low precision.
    pub scale: f64,
    transpose: Mutex<Option<Arc<DeviceMatrix>>>,
    row_sums: Mutex<Option<Arc<Vec<f64>>>>,
}

impl DeviceMatrix {
    pub fn new(
        executor: &Executor,
        plan: Arc<PreparedPlan>,
        block_shape: (usize, usize),
        scalar: ScalarType,
        values: Buffer,
    ) -> Self {
        let executor = executor.clone();
        Self {
            executor,
            plan,
            block_shape,
            scalar,
            values,
            scale: 1.0,
            transpose: Mutex::default(),
            row_sums: Mutex::default(),
        }
    }

    /// Stores row-major blocks as `scalar`, scaled against overflow, for a plan that is already there.
    pub fn upload_on<T: Scalar>(
        executor: &Executor,
        plan: Arc<PreparedPlan>,
        shape: (usize, usize),
        values: &[T],
        scalar: ScalarType,
    ) -> Result<Self> {
        let mut matrix =
            Self::new(executor, plan, shape, scalar, executor.allocate(values.len() * scalar.bytes())?);
        if scalar.precision < T::TYPE.precision {
            let largest = values.iter().map(|value| value.widen().l1_norm()).fold(0.0, f64::max);
            // Half precision has so little range that the largest value goes near its top.
            let top = if scalar.precision == Precision::Half { 14.0 } else { 0.0 };
            matrix.scale = if largest.is_normal() { (largest.log2().ceil() - top).exp2() } else { 1.0 };
        }
        let blocks = Blocks::First(values.len() / (shape.0 * shape.1));
        let copy = Transfer::new(Array::of(values, shape), matrix.array(), shape, blocks);
        executor.copy(&Transfer { scale: 1.0 / matrix.scale, ..copy })?;
        Ok(matrix)
    }

    /// The diagonal matrix of these factors, for vectors of type `scalar`.
    pub fn diagonal(executor: &Executor, factors: &[f64], scalar: ScalarType) -> Result<Self> {
        check_size(factors.len(), factors.len(), factors.len())?;
        let plan = executor.prepare(Plan::new(Arc::new(Pattern::diagonal(factors.len()))))?;
        Ok(Self::new(executor, Arc::new(plan), (1, 1), scalar, executor.upload(factors, (1, 1), scalar)?))
    }

    pub fn pattern(&self) -> &Arc<Pattern> {
        &self.plan.pairs
    }

    /// The stored blocks, which the plan's pairs refer to.
    pub fn array(&self) -> Array<'_> {
        Array::native(&self.values, self.scalar, self.block_shape)
    }

    /// The matrix on the host, with a block of its own for each pair.
    pub fn download<T: Scalar>(&self) -> Result<BsrMatrix<T>> {
        let mut matrix = BsrMatrix::zeros(Pattern::clone(self.pattern()), self.block_shape)?;
        let list: Option<Vec<_>> = self
            .plan
            .a_blocks
            .as_ref()
            .map(|blocks| blocks.iter().zip(0..).map(|(&from, to)| [from, to]).collect());
        let blocks = list.as_deref().map_or(Blocks::First(self.pattern().blocks()), Blocks::Listed);
        let to = ArrayMut::of(matrix.values_mut(), self.block_shape);
        self.executor.copy(&Transfer {
            scale: self.scale,
            ..Transfer::new(self.array(), to, self.block_shape, blocks)
        })?;
        Ok(matrix)
    }

    /// y = base + α A x, where `space` is that of y. `base` may be y; so may x, in a sweep.
    pub fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let tasks = space.active_blocks(self.block_shape.0);
        let base = base.map(Vector::buffer);
        space.executor.multiply(&Product {
            base,
            alpha: alpha * self.scale,
            ..self.product(space, &tasks, x, y)
        })
    }

    /// The description of y = A x on some tasks of the plan, to be adjusted and run.
    pub fn product<'a>(
        &'a self,
        space: &Space,
        tasks: &'a [Range<usize>],
        x: &'a Vector,
        y: &'a Vector,
    ) -> Product<'a> {
        Product {
            plan: &self.plan,
            tasks,
            shape: Shape { rows: self.block_shape.0, inner: self.block_shape.1, columns: space.width },
            scalar: space.scalar,
            a_precision: self.scalar.precision,
            arithmetic: space.scalar.precision,
            alpha: self.scale,
            a: &self.values,
            x: x.buffer(),
            y: y.buffer(),
            base: None,
        }
    }

    /// The transpose, made at first need.
    pub fn transposed(&self) -> Result<Arc<Self>> {
        cached(&self.transpose, || self.transpose().map(Arc::new))
    }

    fn transpose(&self) -> Result<Self> {
        let (pattern, origins) = self.pattern().transposed();
        let list: Vec<_> = origins
            .iter()
            .zip(0..)
            .map(|(&pair, to)| [self.plan.a_block(pair as usize) as u32, to])
            .collect();
        let shape = (self.block_shape.1, self.block_shape.0);
        let values = self.executor.allocate(list.len() * shape.0 * shape.1 * self.scalar.bytes())?;
        let plan = Arc::new(self.executor.prepare(Plan::new(Arc::new(pattern)))?);
        let transpose =
            Self { scale: self.scale, ..Self::new(&self.executor, plan, shape, self.scalar, values) };
        self.executor.copy(&Transfer::new(
            self.array().transposed(),
            transpose.array(),
            shape,
            Blocks::Listed(&list),
        ))?;
        Ok(transpose)
    }

    /// The sum of the moduli in each scalar row, task by task. The blocks must be square.
    pub fn row_sums(&self) -> Result<Arc<Vec<f64>>> {
        cached(&self.row_sums, || {
            let Self { executor, plan, scalar, values, .. } = self;
            let rows = plan.tasks() * self.block_shape.0;
            let sums = executor.allocate(rows * size_of::<f64>())?;
            executor.row_sums(&RowSums {
                plan,
                n: self.block_shape.0,
                scalar: *scalar,
                a: values,
                sums: &sums,
            })?;
            let sums = Array::native(&sums, f64::TYPE, (1, 1));
            let mut sums = executor.download::<f64>(sums, (1, 1), Blocks::First(rows))?;
            sums.iter_mut().for_each(|sum| *sum *= self.scale);
            Ok(Arc::new(sums))
        })
    }
}

impl Operator for DeviceMatrix {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.multiply(space, None, 1.0, x, y)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.transposed()?.apply(space, x, y)
    }

    /// In double precision: rounding in single precision can hide a residual altogether.
    fn true_residual(&self, space: &Space, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        let tasks = space.active_blocks(self.block_shape.0);
        let (base, alpha, arithmetic) = (Some(b.buffer()), -self.scale, Precision::Double);
        self.executor.multiply(&Product { base, alpha, arithmetic, ..self.product(space, &tasks, x, r) })
    }
}
