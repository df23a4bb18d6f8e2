//! One-level preconditioners and smoothers, and the choice among all preconditioners.

pub(crate) mod dense;
mod host;
mod ilu;
mod options;
mod polynomial;
mod schur;

pub use options::{Chebyshev, Ilu, Jacobi, Neumann, Scaling, Schur};

use crate::amg::{Amg, Maxwell, Stokes};
use crate::operator::{Callback, Operator, Staged, System};
use crate::{Error, Result, Value, names};

/// A preconditioner that has been set up for one system. Applying it is z = M⁻¹ r.
pub(crate) trait Preconditioning: Operator {
    /// Follows new values of A, keeping what depends on the pattern alone.
    fn update(&mut self, system: &System) -> Result<()>;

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

    /// What the set-up came to, for people to read.
    fn summary(&self) -> Option<String> {
        None
    }
}

impl Preconditioning for Staged {
    fn update(&mut self, _: &System) -> Result<()> {
        Ok(())
    }

    fn is_linear(&self) -> bool {
        Staged::is_linear(self)
    }
}

/// A preconditioner with its options. On a truncated pattern each view gets its own.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Preconditioner {
    /// The inverse of the diagonal.
    Jacobi(Jacobi),
    /// A truncated Neumann series.
    Neumann(Neumann),
    /// A Chebyshev polynomial.
    Chebyshev(Chebyshev),
    /// An incomplete LU, by levels of fill or by a threshold.
    Ilu(Ilu),
    /// Eliminates an independent set, and has the method iterate on the other unknowns.
    Schur(Schur),
    /// Algebraic multigrid.
    Amg(Box<Amg>),
    /// Multigrid for a saddle-point system of velocities and pressures.
    Stokes(Box<Stokes>),
    /// Multigrid for a curl-curl system on edge elements.
    Maxwell(Box<Maxwell>),
    /// The user's own, which applies an approximate inverse of A.
    Custom(Callback),
}

impl Preconditioner {
    /// The name that every language and the command line use.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Jacobi(_) => "jacobi",
            Self::Neumann(_) => "neumann",
            Self::Chebyshev(_) => "chebyshev",
            Self::Ilu(Ilu { drop_tolerance: None, .. }) => "ilu",
            Self::Ilu(_) => "ilut",
            Self::Schur(_) => "schur",
            Self::Amg(_) => "amg",
            Self::Stokes(_) => "stokes",
            Self::Maxwell(_) => "maxwell",
            Self::Custom(_) => "custom",
        }
    }

    /// Sets one of its options by name.
    pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
        match self {
            Self::Jacobi(options) => options.set(name, value),
            Self::Neumann(options) => options.set(name, value),
            Self::Chebyshev(options) => options.set(name, value),
            Self::Ilu(options) => options.set(name, value),
            Self::Schur(options) => options.set(name, value),
            Self::Amg(options) => options.set(name, value),
            Self::Stokes(options) => options.set(name, value),
            Self::Maxwell(options) => options.set(name, value),
            Self::Custom(_) => Err(Error::invalid(name, "is no option of a custom preconditioner")),
        }
    }

    /// Whether it runs user code, which is called only from the thread that called the solver.
    pub(crate) fn is_foreign(&self) -> bool {
        matches!(self, Self::Custom(_))
    }

    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        match self {
            Self::Jacobi(options) => options.build(system),
            Self::Neumann(options) => options.build(system),
            Self::Chebyshev(options) => options.build(system),
            Self::Ilu(options) => options.build(system),
            Self::Schur(options) => options.build(system),
            Self::Amg(options) => options.build(system),
            Self::Stokes(options) => options.build(system),
            Self::Maxwell(options) => options.build(system),
            Self::Custom(callback) => {
                let System { executor, scalar, stack, block_size, .. } = system;
                Ok(Box::new(Staged::new("preconditioner", callback, executor, *scalar, stack, *block_size)?))
            }
        }
    }
}

impl std::str::FromStr for Preconditioner {
    type Err = Error;

    /// The preconditioner of this name, with its default options.
    fn from_str(name: &str) -> Result<Self> {
        let choices = [
            Self::Jacobi(Jacobi::default()),
            Self::Neumann(Neumann::default()),
            Self::Chebyshev(Chebyshev::default()),
            Self::Ilu(Ilu::default()),
            Self::Ilu(Ilu::threshold()),
            Self::Schur(Schur::default()),
            Self::Amg(Box::default()),
            Self::Stokes(Box::default()),
            Self::Maxwell(Box::default()),
        ];
        names::choose("preconditioner", name, &choices.map(|choice| (choice.name(), choice)))
    }
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/preconditioners.md")]
struct Manual;
