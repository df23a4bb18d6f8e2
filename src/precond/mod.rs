//! One-level preconditioners and smoothers, and the choice among all preconditioners.

use crate::amg::Amg;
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

/// A preconditioner with its options.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Preconditioner {
    /// Algebraic multigrid.
    Amg(Box<Amg>),
    /// The user's own, which applies an approximate inverse of A.
    Custom(Callback),
}

impl Preconditioner {
    /// The name that every language and the command line use.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Amg(_) => "amg",
            Self::Custom(_) => "custom",
        }
    }

    /// Sets one of its options by name.
    pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
        match self {
            Self::Amg(options) => options.set(name, value),
            Self::Custom(_) => Err(Error::invalid(name, "is no option of a custom preconditioner")),
        }
    }

    /// Whether it runs user code, which is called only from the thread that called the solver.
    pub(crate) fn is_foreign(&self) -> bool {
        matches!(self, Self::Custom(_))
    }

    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        match self {
            Self::Amg(options) => options.build(system),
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
        names::choose("preconditioner", name, &[("amg", Self::Amg(Box::default()))])
    }
}
