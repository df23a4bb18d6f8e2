//! What can be applied to block vectors: besides a stored matrix, a [`Callback`] of the user's, the
//! [`Helmholtz`] stencil, and a matrix of [`RepeatedBlocks`].

mod callback;
mod green;
mod helmholtz;
mod matrix;
mod repeated;
mod system;
mod weights;

pub(crate) use callback::{BlockedCallback, BoundCallback};
pub use green::{GreenFunction, GreenProblem};
pub use helmholtz::Helmholtz;
pub(crate) use helmholtz::POINTS as CUBE_POINTS;
pub(crate) use matrix::{DeviceMatrix, HostEntries};
pub use repeated::RepeatedBlocks;
pub(crate) use system::{MatrixFree, System};
pub(crate) use weights::RowWeights;

use crate::backend::{Blocks, Transfer};
use crate::options::no_transpose;
pub use crate::options::{Application, Callback, CallbackError, LinearOperator};
use crate::space::{Space, Vector};
use crate::{Result, memory};

/// A square operator on the active block columns of a space. Its result is never its argument.
pub(crate) trait Operator: Send + Sync {
    /// y = A x
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()>;

    /// y = Aᵀ x, with nothing conjugated.
    fn apply_transpose(&self, _space: &Space, _x: &Vector, _y: &Vector) -> Result<()> {
        Err(no_transpose())
    }

    /// r = b − A x, as exactly as the operator can: solves are judged by it.
    fn true_residual(&self, space: &Space, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        self.apply(space, x, r)?;
        space.set(r, b - r)
    }

    /// Of a preconditioner: the smaller system on which it has a method iterate instead.
    fn reduction(&self) -> Option<&dyn Reduction> {
        None
    }
}

/// A smaller system C z₂ = r₂ whose residual, once the other unknowns follow from z₂, is that of A z = r.
pub(crate) trait Reduction {
    /// That of z₂, active as `full` is, and with vectors as large as `r`.
    fn space(&self, full: &Space, r: &Vector) -> Space;

    /// C, and its preconditioner.
    fn operators(&self) -> (&dyn Operator, Option<&dyn Operator>);

    fn reduce(&self, full: &Space, r: &Vector, reduced_r: &Vector) -> Result<()>;

    fn expand(&self, full: &Space, r: &Vector, reduced_z: &Vector, z: &Vector) -> Result<()>;
}

/// Aᵀ, with nothing conjugated.
pub(crate) struct Transposed<A>(pub A);

impl<A: std::ops::Deref<Target: Operator> + Send + Sync> Operator for Transposed<A> {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.0.apply_transpose(space, x, y)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.0.apply(space, x, y)
    }
}

/// The product of two operators.
pub(crate) struct Composed<'a>(pub &'a dyn Operator, pub &'a dyn Operator);

impl Operator for Composed<'_> {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        let between = space.vector()?;
        self.1.apply(space, x, &between)?;
        self.0.apply(space, &between, y)
    }
}

/// y = x̄, in all block columns.
pub(crate) fn conjugate(space: &Space, x: &Vector, y: &Vector) -> Result<()> {
    let (from, to) = (space.array(x, 1).conjugated(), space.array(y, 1));
    space.executor.copy(&Transfer::new(from, to, (1, space.width), Blocks::First(space.rows())))
}

/// y = Aᴴ x, where each vector comes with its space.
pub(crate) fn apply_adjoint(
    a: &dyn Operator,
    (from, x): (&Space, &Vector),
    (to, y): (&Space, &Vector),
) -> Result<()> {
    if !to.scalar.complex {
        return a.apply_transpose(to, x, y);
    }
    let between = &to.vector()?;
    conjugate(from, x, y)?;
    a.apply_transpose(to, y, between)?;
    conjugate(to, between, y)
}

/// A random real vector, the same in each column of a view, and wherever the view lies in its group.
pub(crate) fn random_vector(space: &Space, seed: u32) -> Result<Vector> {
    let (vector, mut values) = (space.vector()?, memory::reserved(space.rows() * space.width, "a vector")?);
    for position in space.bounds().windows(2).flat_map(|view| 0..(view[1] - view[0]) as u32) {
        let value = bsrsolve_simd::fused::shadow(position.wrapping_add(space.first_position), seed);
        values.extend(std::iter::repeat_n(value, space.width));
    }
    space.upload(&values, &vector).map(|()| vector)
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/operators.md")]
struct Manual;
