//! The options of the one-level preconditioners.

use crate::error::require;
use crate::names::named_enum;
use crate::{Error, Precision, Result, Value};

/// Beyond this a polynomial or an iterated triangular solve is a slip of the finger.
const MOST_STEPS: usize = 10_000;

/// Declares an options struct with its defaults, and a `set` that parses each field with the named method.
macro_rules! options {
    ($(#[$meta:meta])* $struct:ident = $name:literal {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $default:expr, $parse:ident;)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct $struct {
            $($(#[$field_meta])* pub $field: $type,)+
            /// In which its values are stored; by default that of A, and never more than the solver's. Values
            /// whose range is too wide for it are stored in the next.
            pub precision: Option<Precision>,
        }

        impl Default for $struct {
            fn default() -> Self {
                Self { $($field: $default,)+ precision: None }
            }
        }

        impl $struct {
            pub(crate) fn set(&mut self, name: &str, value: Value) -> Result<()> {
                match name {
                    $(stringify!($field) => self.$field = value.$parse(name)?,)+
                    "precision" => self.precision = value.parse_optional(name)?,
                    _ => {
                        let known = concat!($(stringify!($field), ", ",)+ "precision");
                        return Err(Error::invalid(name, format!("is no option of {}, which has {known}", $name)));
                    }
                }
                self.validate()
            }
        }
    };
}

options! {
    /// M = D, the diagonal of A.
    Jacobi = "jacobi" {
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true, parse;
    }
}

options! {
    /// M⁻¹ = Σ (I − D⁻¹A)ᵏ D⁻¹ for k up to `degree`. Degree 2ˡ − 1 is l steps of Newton–Schulz.
    Neumann = "neumann" {
        /// The products with A in one application.
        degree: usize = 3, parse;
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true, parse;
    }
}

options! {
    /// M⁻¹ = p(D⁻¹A) D⁻¹, with the p that is best for eigenvalues from λ / `ratio` to λ, the largest.
    Chebyshev = "chebyshev" {
        /// The products with A in one application.
        degree: usize = 3, parse;
        /// Above 1.
        ratio: f64 = 30.0, parse;
        /// Whether D holds A's diagonal blocks, or only its diagonal entries.
        blocks: bool = true, parse;
    }
}

named_enum! {
    /// How the factors of an incomplete LU are scaled.
    #[derive(Default)]
    pub enum Scaling {
        /// Both triangles have a unit diagonal, and the pivots stand between them.
        #[default]
        Ldu = "ldu",
        /// The same, after Ruiz's iteration has brought the largest entry of each row and column near one.
        Ruiz = "ruiz",
    }
}

options! {
    /// An incomplete LU without pivoting: ILU(k), or with a drop tolerance ILUT.
    Ilu = "ilu" {
        /// The k of ILU(k). ILUT ignores it.
        level: usize = 0, parse;
        /// Makes it ILUT, which drops what is smaller than this times the norm of A's row.
        drop_tolerance: Option<f64> = None, parse_optional;
        /// How many more entries than A has ILUT may keep in each row of either triangle.
        fill: usize = 10, parse;
        /// Whether the entries are A's blocks, or its scalars.
        blocks: bool = true, parse;
        /// Replaces each triangular solve with this many Jacobi steps, which are plain products.
        sweeps: Option<usize> = None, parse_optional;
        /// Of the factors.
        scaling: Scaling = Scaling::Ldu, parse;
        /// Eliminates in the order of approximate minimum degree.
        amd: bool = false, parse;
        /// Factors this many ranges of rows apart, and solves with them side by side.
        subdomains: usize = 1, parse;
        /// The block rows that neighbouring subdomains share. By default twice A's half bandwidth, and no
        /// more than half a subdomain.
        overlap: Option<usize> = None, parse_optional;
    }
}

options! {
    /// Eliminates block rows that are not coupled to each other, which leaves the Schur complement C.
    Schur = "schur" {
        /// Of the Neumann series that preconditions C; 0 is block Jacobi, and `None` nothing.
        degree: Option<usize> = Some(0), parse_optional;
    }
}

fn check_steps(name: &str, steps: usize) -> Result<()> {
    require!(steps <= MOST_STEPS, name, "is {steps}, but must be at most {MOST_STEPS}");
    Ok(())
}

impl Jacobi {
    pub(super) fn validate(&self) -> Result<()> {
        Ok(())
    }
}

impl Neumann {
    pub(super) fn validate(&self) -> Result<()> {
        check_steps("degree", self.degree)
    }
}

impl Chebyshev {
    pub(super) fn validate(&self) -> Result<()> {
        let ratio = self.ratio;
        require!(ratio.is_finite() && ratio > 1.0, "ratio", "is {ratio}, but must be finite and above 1");
        check_steps("degree", self.degree)
    }
}

impl Ilu {
    /// ILUT with a drop tolerance of 0.01.
    pub fn threshold() -> Self {
        Self { drop_tolerance: Some(1e-2), ..Self::default() }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let tolerance = self.drop_tolerance.unwrap_or(0.0);
        require!(
            tolerance.is_finite() && tolerance >= 0.0,
            "drop_tolerance",
            "is {tolerance}, but must be finite and not negative"
        );
        require!(self.subdomains > 0, "subdomains", "must be at least 1");
        check_steps("sweeps", self.sweeps.unwrap_or(0))
    }
}

impl Schur {
    pub(super) fn validate(&self) -> Result<()> {
        check_steps("degree", self.degree.unwrap_or(0))
    }
}
