//! The Lanczos recurrence β_(k+1) q_(k+1) = H q_k − α_k q_k − β_k q_(k−1) for a Hermitian H, on a device, in
//! each column by itself. The vectors are held as β q, so that no pass is spent on scaling them.

use std::sync::Arc;

use crate::backend::Executor;
use crate::operator::DeviceMatrix;
use crate::space::{Pass, Scalars, Space, Vector};
use crate::sparse::Plan;
use crate::{BsrMatrix, Result, Scalar};

pub(super) fn upload<T: Scalar>(executor: &Executor, h: &BsrMatrix<T>) -> Result<DeviceMatrix> {
    let plan = Arc::new(executor.prepare(Plan::new(h.pattern.clone()))?);
    DeviceMatrix::upload_on(executor, plan, h.block_shape(), h.values(), T::TYPE)
}

pub(super) struct Recurrence<'a> {
    space: &'a Space,
    h: &'a DeviceMatrix,
    /// β_k q_k
    pub current: Vector,
    previous: Vector,
    product: Vector,
    /// 1/β_k, or zero once the Krylov space is exhausted.
    pub scale: Scalars,
    /// β_k / β_(k−1)
    ratio: Scalars,
}

impl<'a> Recurrence<'a> {
    pub fn new(space: &'a Space, h: &'a DeviceMatrix, start: &Vector) -> Result<Self> {
        let (current, previous, product) = (space.vector()?, space.zeros()?, space.vector()?);
        space.set(&current, start)?;
        let scale = Scalars::from(1.0).over(&space.norms(start)?);
        Ok(Self { space, h, current, previous, product, scale, ratio: 0.0.into() })
    }

    /// α_k
    pub fn project(&self) -> Result<Scalars> {
        self.h.multiply(self.space, None, 1.0, &self.current, &self.product)?;
        let [sum] = self.space.pass().dot(&self.current, &self.product).run()?;
        Ok(sum.zip(&self.scale, |sum, scale| (sum.re * scale.re * scale.re).into()))
    }

    /// The pass that forms the next vector and gives its squared norm. Other steps may follow in it.
    pub fn next(&self, alpha: &Scalars) -> Pass<'_> {
        let next =
            &self.scale * &self.product - alpha * &self.scale * &self.current - &self.ratio * &self.previous;
        self.space.pass().set(&self.previous, next).norm_squared(&self.previous)
    }

    /// Takes the result of that pass, and returns β_(k+1).
    pub fn advance(&mut self, squares: &Scalars) -> Scalars {
        let beta = squares.sqrt();
        std::mem::swap(&mut self.current, &mut self.previous);
        (self.ratio, self.scale) = (&beta * &self.scale, Scalars::from(1.0).over(&beta));
        beta
    }
}
