//! What every part of a cycle is made of: steps on A x = b, and corrections from another space.

use std::sync::Arc;

use super::PURPOSE;
use crate::backend::{Array, Blocks, Buffer, Executor, PreparedPlan, Product, Shape, Transfer};
use crate::operator::DeviceMatrix;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::BsrMatrix;
use crate::sparse::Plan;
use crate::{Pattern, Precision, Result, Scalar, memory};

/// A matrix as a cycle uses it. Its rows may be shared among processes.
pub(crate) trait Multiply: Send + Sync {
    /// The scalar rows of a result.
    fn rows(&self) -> usize;

    /// y = base + α M x, where `space` is that of y. `base` may be y.
    fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()>;

    /// y = M x
    fn map(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.multiply(space, None, 1.0, x, y)
    }
}

impl Multiply for DeviceMatrix {
    fn rows(&self) -> usize {
        self.plan.tasks() * self.block_shape.0
    }

    fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        DeviceMatrix::multiply(self, space, base, alpha, x, y)
    }
}

/// One attempt on A x = b.
#[derive(Clone, Copy)]
pub(crate) struct Iterate<'a> {
    pub space: &'a Space,
    pub b: &'a Vector,
    pub x: &'a Vector,
    /// x counts as zero, whatever it holds.
    pub fresh: bool,
    /// Asks for the transpose of the forward step, so that the two together are symmetric.
    pub backward: bool,
}

impl<'a> Iterate<'a> {
    pub fn new(space: &'a Space, b: &'a Vector, x: &'a Vector) -> Self {
        Self { space, b, x, fresh: true, backward: false }
    }

    /// A fresh step in the same direction, on other vectors.
    pub fn on(self, b: &'a Vector, x: &'a Vector) -> Self {
        Self { b, x, fresh: true, ..self }
    }

    /// Goes on from the x that this step leaves.
    pub fn next(self) -> Self {
        Self { fresh: false, ..self }
    }

    /// What a correction is added to.
    pub fn base(self) -> Option<&'a Vector> {
        (!self.fresh).then_some(self.x)
    }

    /// b − A x, to be read only.
    pub fn residual(self, a: &dyn Multiply) -> Result<Vector> {
        if self.fresh {
            return Ok(self.b.skipping(self.space, 0));
        }
        let r = self.space.vector()?;
        a.multiply(self.space, Some(self.b), -1.0, self.x, &r).map(|()| r)
    }

    /// x += factor · correction
    pub fn add(self, factor: f64, correction: &Vector) -> Result<()> {
        let correction = factor * correction;
        self.space.set(self.x, if self.fresh { correction } else { correction + self.x })
    }
}

/// Brings x nearer to the solution: a smoother, a cycle, or several of them put together.
pub(crate) trait Smooth: Send + Sync {
    fn smooth(&self, step: Iterate) -> Result<()>;
}

/// Where matrices are put, and in which precision.
#[derive(Clone)]
pub(crate) struct Uploader {
    pub executor: Executor,
    pub vectors: ScalarType,
    pub storage: Precision,
}

impl Uploader {
    /// For vectors of type `scalar`, and a hierarchy that is stored in at most this precision.
    pub fn new(executor: &Executor, scalar: ScalarType, storage: Precision) -> Self {
        let storage = storage.min(scalar.precision);
        Self { executor: executor.clone(), vectors: scalar.with(storage.max(Precision::Single)), storage }
    }

    pub fn in_double(&self) -> Self {
        Self { storage: Precision::Double, ..self.clone() }
    }

    pub fn upload<T: Scalar>(&self, matrix: &BsrMatrix<T>) -> Result<DeviceMatrix> {
        self.upload_as(Plan::new(matrix.pattern.clone()), matrix)
    }

    /// With a plan of the caller's on the matrix's blocks.
    pub fn upload_as<T: Scalar>(&self, plan: Plan, matrix: &BsrMatrix<T>) -> Result<DeviceMatrix> {
        let plan = Arc::new(self.executor.prepare(plan)?);
        DeviceMatrix::upload_on(
            &self.executor,
            plan,
            matrix.block_shape,
            &matrix.values,
            T::TYPE.with(self.storage),
        )
    }

    /// For n×n blocks that are on the device already, in double precision. They are not scaled.
    pub(super) fn store(&self, plan: &Arc<PreparedPlan>, n: usize, values: &Buffer) -> Result<DeviceMatrix> {
        let values = converted(&self.executor, values, [Precision::Double, self.storage])?;
        Ok(DeviceMatrix::new(&self.executor, plan.clone(), (n, n), self.vectors.with(self.storage), values))
    }
}

/// These numbers in another precision, or themselves if it is the same.
pub(super) fn converted(executor: &Executor, numbers: &Buffer, [from, to]: [Precision; 2]) -> Result<Buffer> {
    if from == to {
        return Ok(numbers.clone());
    }
    let count = numbers.bytes() / from.bytes();
    let copy = executor.allocate(count * to.bytes())?;
    let [from, to] =
        [(numbers, from), (&copy, to)].map(|(buffer, it)| Array::native(buffer, f64::TYPE.with(it), (1, 1)));
    executor.copy(&Transfer::new(from, to, (1, 1), Blocks::First(count)))?;
    Ok(copy)
}

/// A matrix between two spaces. It may be real though the vectors are complex, and each of its entries may
/// act on all unknowns of a node: in memory both are no more than wider rows.
#[derive(Clone)]
pub(crate) struct Map {
    pub matrix: Arc<DeviceMatrix>,
    copies: usize,
    rows: usize,
}

impl Map {
    pub fn new<T: Scalar>(target: &Uploader, matrix: &BsrMatrix<T>, copies: usize) -> Result<Self> {
        Ok(Self { matrix: Arc::new(target.upload(matrix)?), copies, rows: matrix.unknowns() * copies })
    }

    /// For a matrix that is only added to a result, and has few rows that are not empty. It visits no others.
    pub fn of_few_rows<T: Scalar>(target: &Uploader, matrix: &BsrMatrix<T>, copies: usize) -> Result<Self> {
        let pattern = matrix.pattern();
        let is_filled = |&row: &u32| !pattern.span(row as usize).is_empty();
        let results = Some(memory::collect((0..pattern.rows() as u32).filter(is_filled), PURPOSE)?);
        let mut starts = memory::copied(pattern.starts(), PURPOSE)?;
        starts.dedup();
        starts.shrink_to_fit();
        let pairs =
            Pattern::from_parts(pattern.columns(), starts, memory::copied(pattern.indices(), PURPOSE)?);
        let stored = target.upload_as(Plan { results, ..Plan::new(Arc::new(pairs)) }, matrix)?;
        Ok(Self { matrix: Arc::new(stored), copies, rows: matrix.unknowns() * copies })
    }
}

impl Multiply for Map {
    fn rows(&self) -> usize {
        self.rows
    }

    fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let mut tasks = space.active_blocks(self.matrix.block_shape.0 * self.copies);
        // A plan that leaves out rows has fewer tasks.
        tasks.iter_mut().for_each(|tasks| tasks.end = tasks.end.min(self.matrix.plan.tasks()));
        let plain = self.matrix.product(space, &tasks, x, y);
        let scalar = self.matrix.scalar.with(space.scalar.precision);
        let columns = space.width * self.copies * space.scalar.parts() / scalar.parts();
        let (shape, base) = (Shape { columns, ..plain.shape }, base.map(Vector::buffer));
        let product = Product { shape, scalar, base, alpha: alpha * plain.alpha, ..plain };
        space.executor.multiply_again(&product, &self.matrix.memo)
    }
}

/// The way to another space and back: a coarse level, the gradients, or other variables.
pub(crate) struct GridTransfer {
    pub restriction: Box<dyn Multiply>,
    pub prolongation: Box<dyn Multiply>,
    pub weight: f64,
}

impl GridTransfer {
    pub fn new<R: Scalar, P: Scalar>(
        target: &Uploader,
        r: &BsrMatrix<R>,
        p: &BsrMatrix<P>,
        copies: usize,
    ) -> Result<Self> {
        Ok(Self::of([Map::new(target, r, copies)?, Map::new(target, p, copies)?], 1.0))
    }

    pub(super) fn of([r, p]: [Map; 2], weight: f64) -> Self {
        Self { restriction: Box::new(r), prolongation: Box::new(p), weight }
    }

    /// x += weight · P e, where `solve` finds e from the restricted residual.
    pub fn correct(
        &self,
        a: &dyn Multiply,
        step: Iterate,
        solve: &dyn Fn(Iterate) -> Result<()>,
    ) -> Result<()> {
        let space = &step.space.with_bounds(vec![0, self.restriction.rows()]);
        let [b, e] = &space.vectors()?;
        self.restriction.map(space, &step.residual(a)?, b)?;
        solve(Iterate { space, ..step.on(b, e) })?;
        self.prolongation.multiply(step.space, step.base(), self.weight, e, step.x)
    }
}

/// Improves x by a step in another space.
pub(crate) struct Subspace {
    pub a: Arc<dyn Multiply>,
    pub transfer: GridTransfer,
    pub inner: Box<dyn Smooth>,
}

impl Smooth for Subspace {
    fn smooth(&self, step: Iterate) -> Result<()> {
        self.transfer.correct(&*self.a, step, &|step| self.inner.smooth(step))
    }
}

/// Its parts in order, or on a backward step in reverse.
pub(super) struct Sequence(pub Vec<Box<dyn Smooth>>);

impl Smooth for Sequence {
    fn smooth(&self, mut step: Iterate) -> Result<()> {
        for place in 0..self.0.len() {
            self.0[if step.backward { self.0.len() - 1 - place } else { place }].smooth(step)?;
            step = step.next();
        }
        Ok(())
    }
}

/// Has `solve` take a fresh step on copies in another precision.
pub(crate) fn in_precision(
    precision: Precision,
    step: Iterate,
    solve: &dyn Fn(Iterate) -> Result<()>,
) -> Result<()> {
    let (outer, space) = (step.space, &step.space.with_scalar(step.space.scalar.with(precision)));
    if outer.scalar == space.scalar {
        return solve(step);
    }
    // Both have the same layout, so they convert as plain lists of real numbers.
    let convert = |(from_space, from): (&Space, &Vector), (to_space, to): (&Space, &Vector)| {
        let real = |space: &Space| ScalarType { complex: false, ..space.scalar };
        let from = Array::native(from.buffer(), real(from_space), (1, 1));
        let to = Array::native(to.buffer(), real(to_space), (1, 1));
        let numbers = Blocks::First(outer.rows() * outer.width * outer.scalar.parts());
        outer.executor.copy(&Transfer::new(from, to, (1, 1), numbers))
    };
    let [b, x] = &space.vectors()?;
    convert((outer, step.b), (space, b))?;
    solve(Iterate { space, ..step.on(b, x) })?;
    convert((space, x), (outer, step.x))
}
