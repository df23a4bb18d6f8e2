//! The methods, and the choices within them.

use super::value::settings;
use crate::names::named_enum;

/// Declares [`Method`], and `krylov_method!`, which calls the constructor behind a method's arrow.
macro_rules! methods {
    ($($(#[$meta:meta])* $variant:ident = $name:literal $(=> $constructor:path)?,)+) => {
        named_enum! {
            /// How to solve.
            #[derive(Default)]
            pub enum Method { $($(#[$meta])* $variant = $name,)+ }
        }

        macro_rules! krylov_method {
            ($method:expr, $options:expr) => {
                match $method {
                    $($(Method::$variant => Some(Box::new($constructor($options))),)?)+
                    _ => None,
                }
            };
        }
        pub(crate) use krylov_method;
    };
}

methods! {
    /// Chooses, and falls back on another method if the first fails.
    #[default]
    Auto = "auto",
    /// Transpose-free QMR.
    Tfqmr = "tfqmr" => tfqmr::new,
    /// A sparse LU of each view, refined to the tolerance.
    Direct = "direct",
    /// Restarted GMRES with one reduction a step.
    Gmres = "gmres" => gmres::new,
    /// Flexible GMRES, for a preconditioner that varies.
    Fgmres = "fgmres" => gmres::flexible,
    /// Generalised conjugate residuals, for a preconditioner that varies.
    Gcr = "gcr" => gcr::new,
    /// Stabilised biconjugate gradients.
    Bicgstab = "bicgstab" => bicgstab::new,
    /// Conjugate gradients squared.
    Cgs = "cgs" => cgs::new,
    /// Conjugate gradients, for a Hermitian definite A.
    Cg = "cg" => cg::hermitian,
    /// Conjugate orthogonal conjugate gradients, for a complex symmetric A.
    Cocg = "cocg" => cg::symmetric,
    /// Quasi-minimal residuals; needs the transpose.
    Qmr = "qmr" => lanczos::qmr,
    /// Biconjugate gradients; needs the transpose.
    Bicg = "bicg" => lanczos::bicg,
    /// Minimal residuals, for a Hermitian A that need not be definite.
    Minres = "minres" => minres::new,
    /// Craig's method, conjugate gradients on A Aᴴ; needs the transpose.
    Craig = "craig" => craig::new,
}

named_enum! {
    /// How GMRES orthogonalises its basis.
    #[derive(Default)]
    pub enum Orthogonalisation {
        /// Modified Gram–Schmidt in one reduction, with the exact triangular correction.
        #[default]
        Triangular = "triangular",
        /// The same, with the correction cut to the first term of its Neumann series while the rest is rounding.
        Neumann = "neumann",
        /// Classical Gram–Schmidt, applied twice, the second time one step late.
        Cgs2 = "cgs2",
    }
}

named_enum! {
    /// How the direct method orders the blocks to cut fill.
    #[derive(Default)]
    pub enum Ordering {
        /// Whichever of the other two promises less work.
        #[default]
        Auto = "auto",
        /// Approximate minimum degree.
        MinimumDegree = "minimum_degree",
        /// Nested dissection.
        NestedDissection = "nested_dissection",
    }
}

named_enum! {
    /// Which matrix a solve is with, in BLAS's letters.
    #[derive(Default)]
    pub enum Transpose {
        /// A itself.
        #[default]
        No = "N",
        /// Aᵀ, with nothing conjugated.
        Transposed = "T",
        /// Aᴴ.
        Adjoint = "H",
    }
}

settings! {
    Method, Orthogonalisation, Ordering, Transpose => |name, value| value.text(name)?.parse()?;
}
