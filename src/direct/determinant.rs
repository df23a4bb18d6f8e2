//! Determinants, as a sign and a logarithm.

use crate::Complex64;

#[derive(Clone, Copy)]
pub(crate) struct Determinant {
    /// Of modulus one, or zero.
    pub sign: Complex64,
    pub logarithm: f64,
}

impl Determinant {
    pub const ONE: Self = Self { sign: Complex64::ONE, logarithm: 0.0 };
    pub(super) const ZERO: Self = Self { sign: Complex64::ZERO, logarithm: f64::NEG_INFINITY };

    pub(super) fn times(self, factor: Complex64) -> Self {
        let sign = self.sign * (factor / factor.norm());
        // After a pivot of zero, later ones are NaN.
        match sign.is_finite() && sign != Complex64::ZERO {
            true => Self { sign: sign / sign.norm(), logarithm: self.logarithm + factor.norm().ln() },
            false => Self::ZERO,
        }
    }

    /// That of the matrix before its rows or columns got these factors.
    pub(super) fn unscaled(self, scales: &[f64]) -> Self {
        let exponent: f64 = scales.iter().map(|scale| scale.log2()).sum();
        Self { logarithm: self.logarithm - exponent * std::f64::consts::LN_2, ..self }
    }
}
