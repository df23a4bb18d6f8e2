//! One-level preconditioners, which also serve as smoothers.

mod circulant;
mod host;
mod ilu;
mod polynomial;
pub(crate) mod robin;
mod schur;

pub use circulant::cells_from_positions;
pub(crate) use ilu::Triangular;

use crate::Result;
use crate::operator::{BoundCallback, Callback, Operator, System};
pub use crate::options::{Chebyshev, Circulant, Ilu, Jacobi, Neumann, Preconditioner, Scaling, Schur};

/// What an error says that memory was needed for.
const PURPOSE: &str = "the preconditioner";

/// A preconditioner that has been set up for one system. Applying it is z = M⁻¹ r.
pub(crate) trait Preconditioning: Operator {
    /// One for new values of A that shares with this one what depends on the pattern alone, if there is any such.
    fn updated(&self, _system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        Ok(None)
    }

    /// If not, only a flexible method may use it.
    fn is_linear(&self) -> bool {
        true
    }

    /// Linear only up to rounding in a lower precision than the vectors'.
    fn is_rounded(&self) -> bool {
        false
    }

    /// Whether M is Hermitian positive definite whenever A is, as CG needs.
    fn is_symmetric(&self) -> bool {
        false
    }

    /// Whether its set-up has found that A and M are their own transposes. Says nothing if not.
    fn knows_symmetry(&self) -> bool {
        false
    }

    /// The scalars in its factors, if it has any.
    fn entries(&self) -> Option<usize> {
        None
    }

    /// What the set-up came to, for people to read.
    fn summary(&self) -> Option<String> {
        None
    }
}

impl Callback {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        let System { executor, scalar, stack, block_size, .. } = system;
        Ok(Box::new(BoundCallback::new("preconditioner", self, executor, *scalar, stack, *block_size)?))
    }
}

impl Preconditioning for BoundCallback {
    fn is_linear(&self) -> bool {
        self.callback.linear
    }
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/preconditioners.md")]
struct Manual;
