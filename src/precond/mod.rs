//! One-level preconditioners and smoothers, and the choice among all preconditioners.

use crate::amg::Amg;
use crate::operator::{Operator, System};
use crate::{Error, Result, Value, names};

/// A preconditioner that has been set up for one system. Applying it is z = M⁻¹ r.
pub(crate) trait Preconditioning: Operator {
    /// Follows new values of A, keeping what depends on the pattern alone.
    fn update(&mut self, system: &System) -> Result<()>;

    /// If not, only a flexible method may use it.
    fn is_linear(&self) -> bool {
        true
    }
}

/// A preconditioner with its options.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Preconditioner {
    /// Algebraic multigrid.
    Amg(Box<Amg>),
}

impl Preconditioner {
    /// The name that every language and the command line use.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Amg(_) => "amg",
        }
    }

    /// Sets one of its options by name.
    pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
        match self {
            Self::Amg(options) => options.set(name, value),
        }
    }

    /// Whether it runs user code, which is called only from the thread that called the solver.
    pub(crate) fn is_foreign(&self) -> bool {
        false
    }

    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        match self {
            Self::Amg(options) => options.build(system),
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
