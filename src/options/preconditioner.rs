//! The choice among all preconditioners.

use super::callback::Callback;
use super::multigrid::{Amg, Maxwell, Stokes};
use super::one_level::{Chebyshev, Circulant, Ilu, Jacobi, Neumann, Schur};
use super::table::{Entry, Table};
use super::value::{Setting, Value};
use crate::{Error, Result, names};

/// Declares [`Preconditioner`], and `with_options!`, which evaluates an expression on whichever options it holds.
macro_rules! preconditioners {
    ($($(#[$meta:meta])* $variant:ident($options:ty) = $name:literal,)+) => {
        /// A preconditioner with its options. On a truncated pattern each view gets its own.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub enum Preconditioner {
            $($(#[$meta])* $variant($options),)+
            /// The user's own, which applies an approximate inverse of A.
            Custom(Callback),
        }

        impl Preconditioner {
            /// The name that every language and the command line use.
            pub fn name(&self) -> &'static str {
                match self {
                    Self::Ilu(Ilu { drop_tolerance: Some(_), .. }) => "ilut",
                    $(Self::$variant(_) => $name,)+
                    Self::Custom(_) => "custom",
                }
            }

            fn defaults() -> Vec<Self> {
                vec![$(Self::$variant(Default::default()),)+ Self::Ilu(Ilu::threshold())]
            }

            /// The options that it has.
            #[doc(hidden)]
            pub fn entries(&self) -> Vec<Entry> {
                match self {
                    $(Self::$variant(_) => $variant::entries(),)+
                    Self::Custom(_) => Vec::new(),
                }
            }

            fn set(&mut self, name: &str, value: &Value) -> Result<()> {
                match self {
                    $(Self::$variant(options) => options.set_in($name, name, value),)+
                    Self::Custom(_) => {
                        Err(Error::unknown_option(name, "is no option of a custom preconditioner".into()))
                    }
                }
            }
        }

        macro_rules! with_options {
            ($choice:expr, $binding:ident => $expression:expr) => {
                match $choice {
                    $(Preconditioner::$variant($binding) => $expression,)+
                    Preconditioner::Custom($binding) => $expression,
                }
            };
        }
        pub(crate) use with_options;
    };
}

preconditioners! {
    /// The inverse of the diagonal.
    Jacobi(Jacobi) = "jacobi",
    /// A truncated Neumann series.
    Neumann(Neumann) = "neumann",
    /// A Chebyshev polynomial.
    Chebyshev(Chebyshev) = "chebyshev",
    /// An incomplete LU, by levels of fill or by a threshold.
    Ilu(Ilu) = "ilu",
    /// Eliminates an independent set, and has the method iterate on the other unknowns.
    Schur(Schur) = "schur",
    /// Algebraic multigrid.
    Amg(Box<Amg>) = "amg",
    /// Multigrid for a saddle-point system of velocities and pressures.
    Stokes(Box<Stokes>) = "stokes",
    /// Multigrid for a curl-curl system on edge elements.
    Maxwell(Box<Maxwell>) = "maxwell",
    /// The inverse of A's average over the cells of a lattice.
    Circulant(Circulant) = "circulant",
}

impl std::str::FromStr for Preconditioner {
    type Err = Error;

    /// The preconditioner of this name, with its default options.
    fn from_str(name: &str) -> Result<Self> {
        let choices: Vec<_> = Self::defaults().into_iter().map(|choice| (choice.name(), choice)).collect();
        names::choose("preconditioner", name, &choices)
    }
}

impl Setting for Option<Preconditioner> {
    fn set(&mut self, name: &str, value: &Value) -> Result<()> {
        let text = value.text(name)?;
        *self = if text.trim().eq_ignore_ascii_case("none") { None } else { Some(text.parse()?) };
        Ok(())
    }

    fn set_part(&mut self, name: &str, option: &str, value: &Value) -> Result<bool> {
        let unchosen = || Error::invalid(name, "needs a preconditioner to be chosen first");
        self.as_mut().ok_or_else(unchosen)?.set(option, value).map(|()| true)
    }
}
