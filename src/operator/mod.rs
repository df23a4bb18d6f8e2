//! What can be applied to block vectors.

mod matrix;
mod system;

pub(crate) use matrix::DeviceMatrix;
pub(crate) use system::{MatrixFree, System};

use crate::space::{Space, Vector};
use crate::{Error, Result};

/// A square operator on the active block columns of a space. Its result is never its argument.
pub(crate) trait Operator: Send + Sync {
    /// y = A x
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()>;

    /// y = Aᵀ x, with nothing conjugated.
    fn apply_transpose(&self, _space: &Space, _x: &Vector, _y: &Vector) -> Result<()> {
        Err(Error::Unsupported(
            "the method needs a transpose, which the operator or preconditioner lacks".into(),
        ))
    }

    /// r = b − A x, as exactly as the operator can: solves are judged by it.
    fn true_residual(&self, space: &Space, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        self.apply(space, x, r)?;
        space.set(r, b - r)
    }
}
