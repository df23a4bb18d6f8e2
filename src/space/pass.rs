//! A fused pass, written as its formulas: `pass.set(w, w - &alpha * u).norm_squared(w).run()`.

use std::ops::{Add, Mul, Sub};

use super::{Scalars, Space, Vector};
use crate::backend::{Fused, Step, Term};
use crate::{Error, Result};

/// A sum of vectors with a coefficient for each column. The default is zero.
#[derive(Default)]
pub(crate) struct Combination<'a>(Vec<Term<'a>>);

impl<'a> From<&'a Vector> for Combination<'a> {
    fn from(vector: &'a Vector) -> Self {
        1.0 * vector
    }
}

impl<'a> Mul<&'a Vector> for Scalars {
    type Output = Combination<'a>;

    fn mul(self, vector: &'a Vector) -> Combination<'a> {
        Combination(vec![Term { coefficients: self.into_vec(), source: vector.buffer() }])
    }
}

impl<'a> Mul<&'a Vector> for &Scalars {
    type Output = Combination<'a>;

    fn mul(self, vector: &'a Vector) -> Combination<'a> {
        self.clone() * vector
    }
}

impl<'a> Mul<&'a Vector> for f64 {
    type Output = Combination<'a>;

    fn mul(self, vector: &'a Vector) -> Combination<'a> {
        Scalars::from(self) * vector
    }
}

impl<'a, Other: Into<Combination<'a>>> Add<Other> for Combination<'a> {
    type Output = Self;

    fn add(mut self, other: Other) -> Self {
        self.0.extend(other.into().0);
        self
    }
}

impl<'a, Other: Into<Combination<'a>>> Sub<Other> for Combination<'a> {
    type Output = Self;

    fn sub(self, other: Other) -> Self {
        let mut other = other.into();
        other.0.iter_mut().flat_map(|term| &mut term.coefficients).for_each(|value| *value = -*value);
        self.add(other)
    }
}

impl<'a, Other: Into<Combination<'a>>> Add<Other> for &'a Vector {
    type Output = Combination<'a>;

    fn add(self, other: Other) -> Combination<'a> {
        Combination::from(self) + other
    }
}

impl<'a, Other: Into<Combination<'a>>> Sub<Other> for &'a Vector {
    type Output = Combination<'a>;

    fn sub(self, other: Other) -> Combination<'a> {
        Combination::from(self) - other
    }
}

/// Steps that run in order, while each vector comes from memory once. All inner products of a pass
/// cost one reduction; they are zero in block columns that are not active.
#[must_use]
pub(crate) struct Pass<'a> {
    space: &'a Space,
    steps: Vec<Step<'a>>,
}

impl<'a> Pass<'a> {
    pub(super) fn new(space: &'a Space) -> Self {
        Self { space, steps: Vec::new() }
    }

    fn then(mut self, step: Step<'a>) -> Self {
        self.steps.push(step);
        self
    }

    /// A zero coefficient ignores its vector, finite or not; that is how a column is left alone.
    pub fn set(self, target: &'a Vector, value: impl Into<Combination<'a>>) -> Self {
        let (target, mut terms) = (target.buffer(), value.into().0);
        terms.sort_by_key(|term| term.source.address() != target.address());
        self.then(Step::Combine { target, terms })
    }

    /// ⟨left, right⟩, with `left` conjugated.
    pub fn dot(self, left: &'a Vector, right: &'a Vector) -> Self {
        self.then(Step::Dot { left: left.buffer(), right: right.buffer(), conjugate: true })
    }

    /// leftᵀ right, with nothing conjugated.
    pub fn bilinear(self, left: &'a Vector, right: &'a Vector) -> Self {
        self.then(Step::Dot { left: left.buffer(), right: right.buffer(), conjugate: false })
    }

    pub fn norm_squared(self, vector: &'a Vector) -> Self {
        self.dot(vector, vector)
    }

    /// The inner product with a random vector that is hashed from the seed instead of stored.
    pub fn shadow(self, seed: u32, vector: &'a Vector) -> Self {
        self.then(Step::Shadow { vector: vector.buffer(), seed })
    }

    /// The inner products, in order.
    pub fn run_all(self) -> Result<Vec<Scalars>> {
        let Space { executor, scalar, width, .. } = self.space;
        let (columns, segments) = (self.space.columns(), self.space.segments());
        let pass = Fused { scalar: *scalar, width: *width, columns, segments: &segments, steps: &self.steps };
        Ok(executor.fused(&pass)?.chunks(columns).map(|sums| sums.iter().copied().collect()).collect())
    }

    pub fn run<const SUMS: usize>(self) -> Result<[Scalars; SUMS]> {
        let miscounted =
            |_| Error::Device("internal error: a pass has another number of inner products".into());
        self.run_all()?.try_into().map_err(miscounted)
    }
}
