//! Smoothers. All but true Gauss–Seidel and exact ILU solves are sequences of plain products.

mod lines;
mod patches;
mod points;
mod repeated;

use std::sync::Arc;

pub(super) use repeated::krylov_steps;

use super::device::{Iterate, Smooth, Uploader};
use super::{Amg, Smoother};
use crate::operator::{DeviceMatrix, System};
use crate::precond::{Chebyshev, Preconditioning};
use crate::sparse::Stack;
use crate::sparse::{BsrMatrix, SetupContext};
use crate::{Result, Scalar};

/// The Chebyshev smoother damps the eigenvalues from the largest down to this fraction of it.
const CHEBYSHEV_RATIO: f64 = 8.0;
/// On dense coarse levels ILU is nearly exact, so a nearly null vector gives it a tiny pivot. That would
/// magnify the error of Jacobi-iterated triangular solves; enlarging the diagonal by this share prevents it.
const ILU_SHIFT: f64 = 0.05;

/// A matrix that needs a smoother.
pub(super) struct LevelSetup<'a, T> {
    pub context: &'a SetupContext<'a>,
    pub target: &'a Uploader,
    pub options: &'a Amg,
    pub level: usize,
    pub a: &'a BsrMatrix<T>,
    pub stored: &'a Arc<DeviceMatrix>,
    /// The user's number of each block row, if it is another.
    pub rows: Option<&'a [u32]>,
}

impl<T: Scalar> LevelSetup<'_, T> {
    pub fn smoother(&self) -> Result<Box<dyn Smooth>> {
        let Amg { inner_steps, degree, stages, krylov_steps, ilu, .. } = self.options;
        let mut smoother = match self.options.chosen_smoother(self.level) {
            Smoother::PolynomialGaussSeidel => self.polynomial_gauss_seidel(inner_steps.unwrap_or(1))?,
            Smoother::GaussSeidel => self.gauss_seidel(None)?,
            Smoother::Jacobi => self.jacobi()?,
            Smoother::L1Jacobi => self.l1_jacobi()?,
            Smoother::Line => self.lines(inner_steps.unwrap_or(1))?,
            Smoother::Patch => self.patches()?,
            Smoother::Ilu => {
                let is_shifted = self.level > 0 && ilu.sweeps.is_some();
                let factored = if is_shifted { self.shifted(ILU_SHIFT)? } else { self.stored.clone() };
                self.borrow(&|system| ilu.build(system), factored)?
            }
            Smoother::Chebyshev => {
                let options =
                    Chebyshev { degree: degree - 1, ratio: CHEBYSHEV_RATIO, ..Chebyshev::default() };
                self.borrow(&|system| options.build(system), self.stored.clone())?
            }
        };
        if !stages.is_empty() {
            smoother = Box::new(repeated::Multistage {
                a: self.stored.clone(),
                inner: smoother,
                stages: stages.clone(),
            });
        }
        if *krylov_steps > 0 {
            smoother = Box::new(repeated::Accelerated {
                a: self.stored.clone(),
                inner: smoother,
                steps: *krylov_steps,
            });
        }
        Ok(smoother)
    }

    /// A with its diagonal blocks enlarged by this share.
    fn shifted(&self, share: f64) -> Result<Arc<DeviceMatrix>> {
        let diagonal = BsrMatrix::diagonal(self.a.block_shape.0, self.a.diagonal_blocks(self.context)?)?;
        self.target.upload(&self.a.plus(self.context, share, &diagonal)?).map(Arc::new)
    }

    /// Smooths with a one-level preconditioner of `matrix`, which is A or close to it.
    fn borrow(
        &self,
        build: &dyn Fn(&System) -> Result<Box<dyn Preconditioning>>,
        matrix: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Smooth>> {
        let stack = Arc::new(Stack::whole(self.a.rows()));
        let system = System::of(&self.target.executor, self.target.vectors, stack, matrix);
        let inverse = build(&system).map_err(|error| match self.level {
            0 => error,
            level => error.within(&format!("multigrid level {level}")),
        })?;
        Ok(Box::new(Borrowed {
            a: self.stored.clone(),
            inverse,
            weight: self.options.relaxation.unwrap_or(1.0),
        }))
    }

    /// Smooths with a stored approximate inverse, and another one for backward steps if that differs.
    fn explicit(
        &self,
        forward: &BsrMatrix<T>,
        backward: Option<&BsrMatrix<T>>,
        weight: f64,
    ) -> Result<Box<dyn Smooth>> {
        let forward = self.target.upload(forward)?;
        let backward = backward.map(|backward| self.target.upload(backward)).transpose()?;
        Ok(Box::new(Explicit { a: self.stored.clone(), forward, backward, weight }))
    }
}

struct Borrowed {
    a: Arc<DeviceMatrix>,
    inverse: Box<dyn Preconditioning>,
    weight: f64,
}

impl Smooth for Borrowed {
    fn smooth(&self, step: Iterate) -> Result<()> {
        if step.fresh && self.weight == 1.0 {
            return self.inverse.apply(step.space, step.b, step.x);
        }
        let correction = step.space.vector()?;
        self.inverse.apply(step.space, &step.residual(&self.a)?, &correction)?;
        step.add(self.weight, &correction)
    }
}

struct Explicit {
    a: Arc<DeviceMatrix>,
    forward: DeviceMatrix,
    backward: Option<DeviceMatrix>,
    weight: f64,
}

impl Smooth for Explicit {
    fn smooth(&self, step: Iterate) -> Result<()> {
        let inverse = self.backward.as_ref().filter(|_| step.backward).unwrap_or(&self.forward);
        inverse.multiply(step.space, step.base(), self.weight, &step.residual(&self.a)?, step.x)
    }
}
