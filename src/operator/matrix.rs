//! A block-sparse matrix on a device.

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};

use super::Operator;
use crate::backend::{
    Array, Blocks, Buffer, Executor, Location, Memo, PreparedPlan, Product, RowSums, Shape, Transfer,
};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{MatrixRef, Plan, Survey, block, on_host};
use crate::sync::{cached, lock};
use crate::{BsrMatrix, Complex64, Error, Pattern, Precision, Result, Scalar, memory};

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
    pub memo: Memo,
    transpose: Mutex<Option<Arc<DeviceMatrix>>>,
    row_sums: Mutex<Option<Arc<Vec<f64>>>>,
    survey: Mutex<Option<Survey>>,
    /// A copy on the host, for as long as anybody reads it.
    host: Mutex<Option<Weak<dyn Any + Send + Sync>>>,
}

/// The entries of a matrix that lies in host memory, in the layout of a device.
#[derive(Clone, Copy)]
pub(crate) struct HostEntries<'a> {
    matrix: &'a DeviceMatrix,
    bytes: &'a [u8],
}

impl HostEntries<'_> {
    /// Entry (i, j) of the block of a pair.
    #[inline]
    pub fn get(self, pair: usize, i: usize, j: usize) -> Complex64 {
        let DeviceMatrix { plan, block_shape: (rows, columns), scalar, .. } = self.matrix;
        let at = (plan.a_block(pair) * rows + i) * columns * scalar.parts() + j;
        let number = |at: usize| match scalar.precision {
            Precision::Double => bytemuck::pod_read_unaligned(&self.bytes[8 * at..][..8]),
            _ => f64::from(bytemuck::pod_read_unaligned::<f32>(&self.bytes[4 * at..][..4])),
        };
        Complex64::new(number(at), if scalar.complex { number(at + columns) } else { 0.0 })
    }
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
            memo: Memo::default(),
            transpose: Mutex::default(),
            row_sums: Mutex::default(),
            survey: Mutex::default(),
            host: Mutex::default(),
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
        matrix.memo = Memo::eager();
        if scalar.precision < T::TYPE.precision {
            let largest =
                executor.pool().map(values.chunks(1 << 16), block::largest).into_iter().fold(0.0, f64::max);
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
        let plan = executor.prepare(Plan::new(Arc::new(Pattern::diagonal(factors.len())?)))?;
        Ok(Self::new(executor, Arc::new(plan), (1, 1), scalar, executor.upload(factors, (1, 1), scalar)?))
    }

    pub fn pattern(&self) -> &Arc<Pattern> {
        &self.plan.pairs
    }

    /// The stored blocks, which the plan's pairs refer to.
    pub fn array(&self) -> Array<'_> {
        Array::native(&self.values, self.scalar, self.block_shape)
    }

    /// The matrix on the host, to be read: in place if it can be, and else one copy for all who read it at once.
    ///
    /// New values overwrite the old ones only through `&mut Session`, which owns every matrix on its buffers,
    /// so this borrow rules that out.
    pub fn on_host<T: Scalar>(&self) -> Result<MatrixRef<'_, T>> {
        if let Some(lent) = self.in_place() {
            return Ok(lent);
        }
        let mut slot = lock(&self.host);
        let known = slot.as_ref().and_then(Weak::upgrade).and_then(|copy| copy.downcast().ok());
        let copy: Arc<BsrMatrix<T>> = known.map_or_else(|| self.download().map(Arc::new), Ok)?;
        *slot = Some(Arc::downgrade(&copy) as _);
        Ok(MatrixRef::new(copy))
    }

    /// For a look at a few entries, where a copy would cost too much.
    pub fn host_entries(&self) -> Option<HostEntries<'_>> {
        let is_plain = self.scale == 1.0 && self.scalar.precision != Precision::Half;
        (is_plain && self.values.location() == Location::Host).then(|| {
            // SAFETY: the buffer is not written while `self` is borrowed.
            let bytes =
                unsafe { std::slice::from_raw_parts(self.values.address() as _, self.values.bytes()) };
            HostEntries { matrix: self, bytes }
        })
    }

    fn in_place<T: Scalar>(&self) -> Option<MatrixRef<'_, T>> {
        let len = self.pattern().blocks() * self.block_shape.0 * self.block_shape.1;
        let is_here = self.values.location() == Location::Host && self.values.bytes() >= len * size_of::<T>();
        // A device keeps the real and the imaginary parts of a block's row apart.
        let is_alike =
            self.scalar == T::TYPE && self.scale == 1.0 && (!T::TYPE.complex || self.block_shape.1 == 1);
        (is_here && is_alike && self.plan.a_blocks.is_none()).then(|| {
            // SAFETY: the buffer is aligned, holds that many `T`, and is not written while `self` is borrowed.
            let values = unsafe { std::slice::from_raw_parts(self.values.address() as *const T, len) };
            MatrixRef::borrowing(self.pattern().clone(), self.block_shape, values)
        })
    }

    /// A copy on the host, to be changed, with a block of its own for each pair.
    pub fn download<T: Scalar>(&self) -> Result<BsrMatrix<T>> {
        let pairs = 0..self.pattern().blocks();
        let list = self.plan.a_blocks.as_ref().map(|_| self.gathering(pairs)).transpose()?;
        Ok(BsrMatrix::from_parts(self.pattern().clone(), self.block_shape, self.fetch(list.as_deref())?))
    }

    /// The list of a copy that puts the blocks of these pairs one after the other.
    fn gathering(&self, pairs: impl Iterator<Item = usize>) -> Result<Vec<[u32; 2]>> {
        let list = pairs.enumerate().map(|(to, pair)| [self.plan.a_block(pair) as u32, to as u32]);
        memory::collect(list, "a list of blocks")
    }

    /// The listed blocks, or all.
    fn fetch<T: Scalar>(&self, list: Option<&[[u32; 2]]>) -> Result<Vec<T>> {
        let blocks = list.map_or(Blocks::First(self.pattern().blocks()), Blocks::Listed);
        let mut values = self.executor.download(self.array(), self.block_shape, blocks)?;
        if self.scale != 1.0 {
            values.iter_mut().for_each(|value| *value *= T::from_real(self.scale));
        }
        Ok(values)
    }

    /// `missing` makes the error about a block row that has none.
    pub fn diagonal_blocks<T: Scalar>(&self, missing: impl Fn(usize) -> Error) -> Result<Vec<T>> {
        let pair = |row: usize| self.pattern().find(row, row).ok_or_else(|| missing(row));
        let pairs = memory::try_collect((0..self.plan.tasks()).map(pair), "a list of blocks")?;
        self.blocks(pairs.into_iter())
    }

    /// Those of these pairs, one after the other.
    pub fn blocks<T: Scalar>(&self, pairs: impl Iterator<Item = usize>) -> Result<Vec<T>> {
        self.fetch(Some(&self.gathering(pairs)?))
    }

    /// Fetches no more than the rows that it samples, and their mirrors.
    pub fn survey(&self) -> Result<Survey> {
        cached(&self.survey, || on_host!(self.scalar, Self::survey_as(self)))
    }

    fn survey_as<T: Scalar>(&self) -> Result<Survey> {
        let slack = 100.0 * self.scalar.precision.epsilon();
        if let Some(a) = self.in_place::<T>() {
            return Survey::of(&a, self.pattern(), slack);
        }
        let (pattern, pairs) = Survey::reach(self.pattern(), self.block_shape.0)?;
        let values = self.blocks::<T>(pairs.into_iter())?;
        Survey::of(&BsrMatrix::from_parts(pattern, self.block_shape, values), self.pattern(), slack)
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
        let product = Product { base, alpha: alpha * self.scale, ..self.product(space, &tasks, x, y) };
        space.executor.multiply_again(&product, &self.memo)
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
        let (pattern, origins) = self.pattern().transposed()?;
        let list = self.gathering(origins.into_iter().map(|pair| pair as usize))?;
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

    /// `None` if blocks repeat, or if the square is out of range.
    pub fn frobenius_norm(&self) -> Result<Option<f64>> {
        if self.plan.a_blocks.is_some() || self.scalar.precision == Precision::Half {
            return Ok(None);
        }
        let entries = self.pattern().blocks() * self.block_shape.0 * self.block_shape.1;
        let space = Space::new(self.executor.clone(), self.scalar, 1, vec![0, entries]);
        let norm = space.norms(&self.values.clone().into())?[0].re;
        Ok((norm * norm).is_normal().then_some(norm * self.scale))
    }

    /// The sum of the moduli in each scalar row, task by task. The blocks must be square.
    pub fn row_sums(&self) -> Result<Arc<Vec<f64>>> {
        cached(&self.row_sums, || {
            let Self { executor, plan, scalar, values, .. } = self;
            let rows = plan.tasks() * self.block_shape.0;
            // On a GPU an allocation waits for the device, so there the memory is kept for the next values.
            let (bytes, keeps) = (rows * size_of::<f64>(), executor.gpu().is_some());
            let buffer = if keeps { executor.borrow_rounded(bytes) } else { executor.allocate(bytes) }?;
            let summed = executor.row_sums(&RowSums {
                plan,
                n: self.block_shape.0,
                scalar: *scalar,
                a: values,
                sums: &buffer,
            });
            let sums = summed.and_then(|()| {
                executor.download::<f64>(
                    Array::native(&buffer, f64::TYPE, (1, 1)),
                    (1, 1),
                    Blocks::First(rows),
                )
            });
            if keeps {
                executor.give_back(buffer);
            }
            let mut sums = sums?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::Cpu;

    #[test]
    fn the_host_reads_in_place_or_shares_one_copy() {
        let (a, executor) = (crate::gallery::poisson(&[5, 4]).unwrap(), Cpu::executor(1).unwrap());
        let plan = Arc::new(executor.prepare(Plan::new(a.pattern.clone())).unwrap());
        for scalar in [f64::TYPE, f32::TYPE] {
            let stored =
                DeviceMatrix::upload_on(&executor, plan.clone(), (1, 1), a.values(), scalar).unwrap();
            let [first, second] = [(); 2].map(|()| stored.on_host::<f64>().unwrap());
            let address = first.values().as_ptr();
            assert_eq!((&*first, address), (&a, second.values().as_ptr()));
            assert_eq!(address as usize == stored.values.address(), scalar == f64::TYPE);
            assert_ne!(BsrMatrix::clone(&first).values().as_ptr(), address);
        }
    }
}
