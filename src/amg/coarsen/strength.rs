//! Which connections of a real scalar matrix are strong.

use std::sync::Arc;

use crate::sparse::{BsrMatrix, SetupContext};
use crate::{Pattern, Result};

/// A row whose sum is more than this share of its diagonal is left to the smoother.
const LARGEST_ROW_SUM: f64 = 0.9;
/// Keeps rounding from deciding about entries that lie exactly at the threshold.
const SLACK: f64 = 1.0 + 1e-9;

/// The classical test: −a_ij ≥ θ max_k(−a_ik), for a positive diagonal.
pub(crate) struct Strength<'a> {
    pub a: &'a BsrMatrix,
    /// An entry is strong if its row's factor takes it to one or more.
    factors: Vec<f64>,
}

impl<'a> Strength<'a> {
    pub fn new(context: &SetupContext, a: &'a BsrMatrix, threshold: f64) -> Result<Self> {
        let factors = context.list(a.rows(), |i| {
            let (mut diagonal, mut sum, mut lowest, mut highest) = (0.0, 0.0, 0.0, 0.0);
            for (j, value) in a.row(i) {
                let other = if j == i { 0.0 } else { value };
                (diagonal, sum) = (diagonal + (value - other), sum + value);
                lowest = if other < lowest { other } else { lowest };
                highest = if other > highest { other } else { highest };
            }
            let strongest = if diagonal > 0.0 { lowest } else { highest };
            let left_out = strongest == 0.0 || diagonal == 0.0 || sum / diagonal > LARGEST_ROW_SUM;
            if left_out { 0.0 } else { SLACK / (threshold.max(f64::EPSILON) * strongest) }
        })?;
        Ok(Self { a, factors })
    }

    /// Whether an entry of a row is strong. The diagonal never is.
    #[inline]
    pub fn holds(&self, row: usize, value: f64) -> bool {
        self.factors[row] * value >= 1.0
    }

    /// Whether an entry of a row has the sign that strong ones have.
    #[inline]
    pub fn opposes_diagonal(&self, row: usize, value: f64) -> bool {
        self.factors[row] * value > 0.0
    }

    /// The strong entries of a row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let factor = self.factors[row];
        self.a.row(row).filter(move |&(_, value)| factor * value >= 1.0)
    }

    /// Row `i` lists the points on which `i` depends.
    pub fn graph(&self, context: &SetupContext) -> Result<Arc<Pattern>> {
        context.pattern((self.a.rows(), self.a.rows()), |i, row| {
            self.a.row(i).for_each(|(j, value)| row.push_if(self.holds(i, value), j as u32, None))
        })
    }
}
