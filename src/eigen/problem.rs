//! What is asked for, and what comes back.

use crate::backend::Array;
use crate::error::require;
use crate::names::named_enum;
use crate::operator::Callback;
use crate::scalar::ScalarType;
use crate::solver::Coefficients;
use crate::{Complex64, Precision, Result};

named_enum! {
    /// The end of the transformed spectrum that is wanted.
    pub enum Which {
        /// By modulus.
        LargestModulus = "LM",
        /// By modulus.
        SmallestModulus = "SM",
        /// By real part.
        LargestReal = "LR",
        /// By real part.
        SmallestReal = "SR",
        /// By imaginary part, or in a real problem by its modulus.
        LargestImaginary = "LI",
        /// By imaginary part, or in a real problem by its modulus.
        SmallestImaginary = "SI",
        /// Half from each end of the real axis, and an odd one from the upper.
        BothEnds = "BE",
    }
}

named_enum! {
    /// The function of λ that [`Which`] refers to, if there is a shift σ.
    pub enum Mode {
        /// 1 / (λ − σ), of which a real problem takes the mean with the same for the conjugate of σ.
        Normal = "normal",
        /// λ / (λ − σ). A is definite, and M need not be.
        Buckling = "buckling",
        /// (λ + σ) / (λ − σ)
        Cayley = "cayley",
        /// In a real problem, the difference of 1 / (λ − σ) and the same for the conjugate of σ, over 2i.
        Imaginary = "imaginary",
    }
}

named_enum! {
    /// How the Krylov space grows.
    pub enum Method {
        /// With an orthonormal basis. In a Hermitian problem that is Lanczos's method.
        Arnoldi = "arnoldi",
        /// With two biorthogonal bases.
        TwoSided = "lanczos",
    }
}

/// A matrix or an operator.
#[derive(Clone, Copy)]
pub enum Given<'a> {
    /// Its blocks.
    Stored(Coefficients<'a>),
    /// The caller applies it.
    Applied(&'a Callback),
}

impl Given<'_> {
    pub(super) fn order(&self) -> usize {
        match self {
            Self::Stored(a) => a.pattern.rows() * a.block_size,
            Self::Applied(callback) => callback.order,
        }
    }

    pub(super) fn scalar(&self) -> ScalarType {
        match self {
            Self::Stored(a) => a.values.scalar(),
            Self::Applied(callback) => callback.scalar,
        }
    }
}

/// A x = λ M x. Errors call its fields by the names of SciPy's arguments.
pub struct EigenProblem<'a> {
    /// A.
    pub a: Given<'a>,
    /// M, unless it is the identity.
    pub m: Option<Given<'a>>,
    /// The caller's (A − σ M)⁻¹, or without a shift M⁻¹.
    pub inverse: Option<Given<'a>>,
    /// Whether the problem is complex, and the precision in which the results are wanted.
    pub scalar: ScalarType,
    /// Whether A and M are, and one of them is definite.
    pub is_hermitian: bool,
    /// Of the eigenpairs.
    pub count: usize,
    /// Which ones.
    pub which: Which,
    /// σ.
    pub shift: Option<Complex64>,
    /// How the shift transforms the spectrum.
    pub mode: Mode,
    /// How the Krylov space grows.
    pub method: Method,
    /// The first vector, as one column.
    pub start: Option<Array<'a>>,
    /// Of the random vectors.
    pub seed: u32,
    /// The vectors at which the method restarts.
    pub basis_size: usize,
    /// The most times that the basis is filled.
    pub maxiter: usize,
    /// Relative; zero for working precision.
    pub tolerance: f64,
}

/// Those that have passed the test of their true residual, the most wanted first.
#[derive(Default)]
pub struct Eigenpairs {
    /// λ.
    pub values: Vec<Complex64>,
    /// One after the other. The two parts of each entry are side by side, unless the problem is real and Hermitian.
    pub vectors: Vec<f64>,
    /// Why there are fewer than were asked for.
    pub failure: Option<String>,
    /// Why they may not be all that was asked for, although there are enough.
    pub warning: Option<String>,
}

impl EigenProblem<'_> {
    pub(super) fn inverse_name(&self) -> &'static str {
        if self.shift.is_some() { "OPinv" } else { "Minv" }
    }

    pub(super) fn terms(&self) -> impl Iterator<Item = (&'static str, Given<'_>)> {
        let all = [("A", Some(self.a)), ("M", self.m), (self.inverse_name(), self.inverse)];
        all.into_iter().filter_map(|(name, given)| Some((name, given?)))
    }

    /// The rounding error of products, which is that of double precision unless the caller computes them.
    pub(super) fn noise(&self) -> f64 {
        let applied = self.terms().filter(|(_, given)| matches!(given, Given::Applied(_)));
        applied.map(|(_, given)| given.scalar().precision.epsilon()).fold(f64::EPSILON, f64::max)
    }

    pub(super) fn working_scalar(&self) -> ScalarType {
        self.scalar.with(Precision::Double)
    }

    pub(super) fn check(&self) -> Result<()> {
        let &Self { count, basis_size, tolerance, is_hermitian, mode, .. } = self;
        let order = self.a.order();
        for (name, given) in self.terms() {
            require!(given.order() == order, name, "has {} rows, but A has {order}", given.order());
        }
        // A conjugate pair may need one more.
        let spare = 1 + usize::from(!is_hermitian);
        require!(count > 0 && count + spare <= order, "k", "is {count}, but A has {order} rows");
        require!(basis_size >= count + spare, "ncv", "is {basis_size}, but must be at least k + {spare}");
        require!(self.maxiter > 0, "maxiter", "must be positive");
        require!(tolerance.is_finite(), "tol", "is not finite");
        require!(self.start.is_none_or(|start| start.holds(1, (order, 1))), "v0", "has too few entries");
        let Some(shift) = self.shift else {
            require!(self.inverse.is_none() || self.m.is_some(), "Minv", "is of no use without M");
            return Ok(());
        };
        require!(shift.is_finite(), "sigma", "is not finite");
        let goes_by_distance = matches!(self.which, Which::LargestModulus | Which::SmallestModulus)
            && mode == Mode::Normal
            && self.inverse.is_none();
        require!(
            shift.im == 0.0 || !is_hermitian || goes_by_distance,
            "sigma",
            "is complex, which in a Hermitian problem only allows which=\"LM\" or \"SM\", without mode or OPinv"
        );
        require!(shift.im != 0.0 || mode != Mode::Imaginary, "OPpart", "cannot be \"i\" for a real sigma");
        let is_trivial = shift == Complex64::ZERO && matches!(mode, Mode::Buckling | Mode::Cayley);
        require!(!is_trivial, "sigma", "is zero, for which mode \"{mode}\" maps all eigenvalues to 1");
        Ok(())
    }
}
