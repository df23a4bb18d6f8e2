//! Smoothers. All but true Gauss–Seidel and exact ILU solves are sequences of plain products.

mod l1_chebyshev;
mod lines;
mod patches;
pub(super) mod planned;
mod points;
mod repeated;

use std::sync::Arc;

pub(super) use repeated::krylov_steps;

use super::device::{Iterate, Multiply, Smooth, Uploader};
use super::{Amg, Smoother};
use crate::operator::{DeviceMatrix, Operator, System};
use crate::precond::{Chebyshev, Preconditioning};
use crate::sparse::Stack;
use crate::sparse::{BsrMatrix, SetupContext};
use crate::{Result, Scalar};

/// The Chebyshev smoother damps the eigenvalues from the largest down to this fraction of it.
const CHEBYSHEV_RATIO: f64 = 8.0;
/// On dense coarse levels ILU is nearly exact, so a nearly null vector gives it a tiny pivot. That would
/// magnify the error of Jacobi-iterated triangular solves; enlarging the diagonal by this share prevents it.
const ILU_SHIFT: f64 = 0.05;

/// Where the matrix of a level has, beside the own rows of a process, those of others that it reads.
pub(crate) trait Sharing<T> {
    /// The level's matrix, which gives the own rows of a product.
    fn matrix(&self) -> Arc<dyn Multiply>;

    /// The same for another matrix within its pattern.
    fn place(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>>;

    /// The same for a block-diagonal one, which reads nothing of other processes.
    fn place_diagonal(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>>;
}

/// A matrix that needs a smoother.
pub(crate) struct LevelSetup<'a, T> {
    pub context: &'a SetupContext<'a>,
    pub target: &'a Uploader,
    pub options: &'a Amg,
    pub level: usize,
    pub a: &'a BsrMatrix<T>,
    pub stored: &'a Arc<DeviceMatrix>,
    /// The user's number of each block row, if it is another; none for a row of another process.
    pub rows: Option<&'a [u32]>,
    /// With it, only the smoothers that are made of products with parts of A can be had.
    pub sharing: Option<&'a (dyn Sharing<T> + Sync)>,
}

impl Amg {
    pub(crate) fn chebyshev(&self) -> Chebyshev {
        Chebyshev { degree: self.degree - 1, ratio: CHEBYSHEV_RATIO, ..Chebyshev::default() }
    }

    fn chosen_inner_steps(&self) -> usize {
        self.inner_steps.unwrap_or(1)
    }
}

impl<T: Scalar> LevelSetup<'_, T> {
    pub fn smoother(&self) -> Result<Box<dyn Smooth>> {
        self.sweep().map(|sweep| self.repeated(sweep))
    }

    /// The smoother without its stages and Krylov steps.
    pub fn sweep(&self) -> Result<Box<dyn Smooth>> {
        let (inner_steps, ilu) = (self.options.chosen_inner_steps(), &self.options.ilu);
        Ok(match self.options.chosen_smoother(self.level) {
            Smoother::PolynomialGaussSeidel => self.polynomial_gauss_seidel(inner_steps)?,
            Smoother::GaussSeidel => self.gauss_seidel(None)?,
            Smoother::Jacobi => self.jacobi()?,
            Smoother::L1Jacobi => self.l1_jacobi()?,
            Smoother::L1Chebyshev => {
                let inverse = self.placed_diagonal(&self.inverse_diagonal(false)?)?;
                Box::new(l1_chebyshev::L1Chebyshev::new(self.matrix(), inverse, self.options))
            }
            Smoother::Line => self.lines(inner_steps)?,
            Smoother::Patch => self.patches()?,
            Smoother::Ilu => {
                let is_shifted = self.level > 0 && ilu.sweeps.is_some();
                let factored = if is_shifted { self.shifted(ILU_SHIFT)? } else { self.stored.clone() };
                self.borrow(&|system| ilu.build(system), factored)?
            }
            Smoother::Chebyshev => {
                self.borrow(&|system| self.options.chebyshev().build(system), self.stored.clone())?
            }
        })
    }

    /// Adds the stages and the Krylov steps.
    pub fn repeated(&self, smoother: Box<dyn Smooth>) -> Box<dyn Smooth> {
        repeated::wrapped(self.options, self.matrix(), smoother)
    }

    fn matrix(&self) -> Arc<dyn Multiply> {
        self.sharing.map_or_else(|| self.stored.clone() as _, |sharing| sharing.matrix())
    }

    fn placed(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>> {
        self.sharing
            .map_or_else(|| Ok(Box::new(self.target.upload(matrix)?) as _), |sharing| sharing.place(matrix))
    }

    fn placed_diagonal(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>> {
        self.sharing.map_or_else(|| self.placed(matrix), |sharing| sharing.place_diagonal(matrix))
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
        Ok(self.preconditioned(inverse))
    }

    /// Smooths with any approximate inverse of A.
    pub fn preconditioned(&self, inverse: Box<dyn Operator>) -> Box<dyn Smooth> {
        Box::new(Borrowed { a: self.matrix(), inverse, weight: self.options.relaxation.unwrap_or(1.0) })
    }

    /// Smooths with the inverse of a diagonal.
    fn scaling(&self, inverse: &BsrMatrix<T>, weight: f64) -> Result<Box<dyn Smooth>> {
        Ok(Box::new(Explicit {
            a: self.matrix(),
            forward: self.placed_diagonal(inverse)?,
            backward: None,
            weight,
        }))
    }

    /// Smooths with a stored approximate inverse, and another one for backward steps if that differs.
    fn explicit(
        &self,
        forward: &BsrMatrix<T>,
        backward: Option<&BsrMatrix<T>>,
        weight: f64,
    ) -> Result<Box<dyn Smooth>> {
        let forward = self.placed(forward)?;
        let backward = backward.map(|backward| self.placed(backward)).transpose()?;
        Ok(Box::new(Explicit { a: self.matrix(), forward, backward, weight }))
    }
}

struct Borrowed {
    a: Arc<dyn Multiply>,
    inverse: Box<dyn Operator>,
    weight: f64,
}

impl Smooth for Borrowed {
    fn smooth(&self, step: Iterate) -> Result<()> {
        if step.fresh && self.weight == 1.0 {
            return self.inverse.apply(step.space, step.b, step.x);
        }
        let correction = step.space.vector()?;
        self.inverse.apply(step.space, &step.residual(&*self.a)?, &correction)?;
        step.add(self.weight, &correction)
    }
}

struct Explicit {
    a: Arc<dyn Multiply>,
    forward: Box<dyn Multiply>,
    backward: Option<Box<dyn Multiply>>,
    weight: f64,
}

impl Smooth for Explicit {
    fn smooth(&self, step: Iterate) -> Result<()> {
        let inverse = self.backward.as_ref().filter(|_| step.backward).unwrap_or(&self.forward);
        inverse.multiply(step.space, step.base(), self.weight, &step.residual(&*self.a)?, step.x)
    }
}
