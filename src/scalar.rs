//! The four scalar types, at compile time and at run time.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use num_complex::{Complex32, Complex64};

use crate::names::named_enum;

named_enum! {
    /// The width of a floating-point number.
    #[derive(PartialOrd, Ord)]
    pub enum Precision {
        /// 16 bits, for stored preconditioner values only.
        Half = "half",
        /// 32 bits.
        Single = "single",
        /// 64 bits.
        Double = "double",
    }
}

impl Precision {
    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::Half => 2,
            Self::Single => 4,
            Self::Double => 8,
        }
    }

    pub(crate) fn epsilon(self) -> f64 {
        match self {
            Self::Half => half::f16::EPSILON.into(),
            Self::Single => f32::EPSILON.into(),
            Self::Double => f64::EPSILON,
        }
    }
}

/// A scalar type as a value. The core takes this instead of a type parameter, and so compiles once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScalarType {
    /// Of each part.
    pub precision: Precision,
    /// Whether it has an imaginary part.
    pub complex: bool,
}

impl ScalarType {
    /// Real numbers in one scalar.
    pub fn parts(self) -> usize {
        1 + usize::from(self.complex)
    }

    /// Of one scalar.
    pub fn bytes(self) -> usize {
        self.parts() * self.precision.bytes()
    }

    /// As real or complex as this, in another precision.
    pub fn with(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }
}

impl std::fmt::Display for ScalarType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}{}", if self.complex { "complex" } else { "float" }, 8 * self.bytes())
    }
}

/// The largest power of two up to a positive, normal `value`. Scaling by it is exact.
pub(crate) fn power_of_two(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}

mod sealed {
    pub trait Sealed {}
}

/// `f32`, `f64`, [`Complex32`] or [`Complex64`].
pub trait Scalar:
    sealed::Sealed
    + bytemuck::Pod
    + Debug
    + Default
    + PartialEq
    + Send
    + Sync
    + Sum
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
{
    #[doc(hidden)]
    const TYPE: ScalarType;
    #[doc(hidden)]
    const ZERO: Self;
    #[doc(hidden)]
    const ONE: Self;

    /// Rounds to this type; a real type drops the imaginary part.
    #[doc(hidden)]
    fn narrow(value: Complex64) -> Self;

    #[doc(hidden)]
    fn widen(self) -> Complex64;

    #[doc(hidden)]
    #[inline]
    fn from_real(value: f64) -> Self {
        Self::narrow(value.into())
    }

    #[doc(hidden)]
    #[inline]
    fn conjugate(self) -> Self {
        Self::narrow(self.widen().conj())
    }

    #[doc(hidden)]
    #[inline]
    fn magnitude(self) -> f64 {
        let value = self.widen();
        if Self::TYPE.complex { value.norm() } else { value.re.abs() }
    }
}

macro_rules! scalar {
    ($type:ty, $precision:ident, $complex:expr, $zero:expr, $one:expr, $narrow:expr, $widen:expr) => {
        impl sealed::Sealed for $type {}
        impl Scalar for $type {
            const TYPE: ScalarType = ScalarType { precision: Precision::$precision, complex: $complex };
            const ZERO: Self = $zero;
            const ONE: Self = $one;

            #[inline]
            fn narrow(value: Complex64) -> Self {
                $narrow(value)
            }

            #[inline]
            fn widen(self) -> Complex64 {
                $widen(self)
            }
        }
    };
}

scalar!(f32, Single, false, 0.0, 1.0, |z: Complex64| z.re as f32, |x| Complex64::from(f64::from(x)));
scalar!(f64, Double, false, 0.0, 1.0, |z: Complex64| z.re, Complex64::from);
scalar!(Complex64, Double, true, Complex64::ZERO, Complex64::ONE, |z| z, |z| z);
scalar!(
    Complex32,
    Single,
    true,
    Complex32::ZERO,
    Complex32::ONE,
    |z: Complex64| Complex32::new(z.re as f32, z.im as f32),
    |z: Complex32| Complex64::new(z.re.into(), z.im.into())
);
