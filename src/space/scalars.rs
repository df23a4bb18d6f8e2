//! The scalars of a recurrence, one for each column, on the host in double precision.

use std::ops::{Add, Index, Mul, Neg, Sub};

use crate::Complex64;

/// One value for each column, or a single one that stands for all.
#[derive(Clone, Debug)]
pub(crate) struct Scalars(Vec<Complex64>);

impl Scalars {
    pub fn map(&self, function: impl Fn(Complex64) -> Complex64) -> Self {
        self.0.iter().copied().map(function).collect()
    }

    pub fn zip(&self, other: &Self, function: impl Fn(Complex64, Complex64) -> Complex64) -> Self {
        (0..self.0.len().max(other.0.len())).map(|column| function(self[column], other[column])).collect()
    }

    /// Of the real parts.
    pub fn sqrt(&self) -> Self {
        self.map(|value| value.re.sqrt().into())
    }

    /// The quotient, or zero where there is no finite one.
    pub fn over(&self, divisor: &Self) -> Self {
        self.zip(divisor, |dividend, divisor| quotient(dividend, divisor).unwrap_or_default())
    }

    /// As [`Scalars::over`], naming the columns that have no finite quotient.
    pub fn checked_over(&self, divisor: &Self, columns: usize, mut failed: impl FnMut(usize)) -> Self {
        let divide = |column: usize| {
            quotient(self[column], divisor[column]).unwrap_or_else(|| {
                failed(column);
                Complex64::ZERO
            })
        };
        (0..columns).map(divide).collect()
    }

    pub(super) fn into_vec(self) -> Vec<Complex64> {
        self.0
    }
}

/// Scales the divisor first, since its square may be out of range.
fn quotient(dividend: Complex64, divisor: Complex64) -> Option<Complex64> {
    let size = divisor.l1_norm();
    Some(dividend / (divisor / size) / size).filter(|quotient| quotient.is_finite())
}

impl From<f64> for Scalars {
    fn from(value: f64) -> Self {
        Self(vec![value.into()])
    }
}

impl From<&Scalars> for Scalars {
    fn from(values: &Scalars) -> Self {
        values.clone()
    }
}

impl<Value: Into<Complex64>> FromIterator<Value> for Scalars {
    fn from_iter<Values: IntoIterator<Item = Value>>(values: Values) -> Self {
        Self(values.into_iter().map(Into::into).collect())
    }
}

impl Index<usize> for Scalars {
    type Output = Complex64;

    fn index(&self, column: usize) -> &Complex64 {
        &self.0[if self.0.len() == 1 { 0 } else { column }]
    }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident),+) => {$(
        arithmetic!($trait $method: Scalars, Scalars);
        arithmetic!($trait $method: Scalars, &Scalars);
        arithmetic!($trait $method: &Scalars, Scalars);
        arithmetic!($trait $method: &Scalars, &Scalars);
    )+};
    ($trait:ident $method:ident: $left:ty, $right:ty) => {
        impl $trait<$right> for $left {
            type Output = Scalars;

            fn $method(self, other: $right) -> Scalars {
                self.zip(&other, |left, right| left.$method(right))
            }
        }
    };
}
arithmetic!(Add add, Sub sub, Mul mul);

impl Neg for &Scalars {
    type Output = Scalars;

    fn neg(self) -> Scalars {
        self.map(Neg::neg)
    }
}
