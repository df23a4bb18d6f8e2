//! Lets the first cycle of one run also solve the dual system of another.

use super::{Cycle, Krylov, Run};
use crate::Result;
use crate::space::{Scalars, Vector};

/// The system Aᵀ z = r, where each open column of r has norm one and z starts as zero.
pub(super) struct Partner {
    pub r: Vector,
    pub z: Vector,
    /// What each column has spent on it; empty before the cycle.
    pub iterations: Vec<usize>,
}

/// As a method, it hands over the correction that has been found.
impl Krylov for Partner {
    fn cycle(&self, cycle: &mut Cycle) -> Result<()> {
        cycle.space.set(cycle.z, &self.z)
    }
}

impl Run<'_> {
    /// Has this run work on `dual` too. That is a run from zero on the transposed operator.
    pub fn pair(&mut self, dual: &mut Run) -> Result<()> {
        let space = self.space;
        let (r, z) = (space.vector()?, space.zeros()?);
        space.activate(|_| true);
        space.set(&r, Scalars::from(1.0).over(&dual.lengths()) * dual.b)?;
        (self.partner, dual.is_dual) = (Some(Partner { r, z, iterations: Vec::new() }), true);
        Ok(())
    }

    /// Passes on to `dual` what has been found for it, to be judged there.
    pub fn hand_over(&mut self, dual: &mut Run) -> Result<()> {
        let Some(partner) = self.partner.take().filter(|_| dual.is_open()) else { return Ok(()) };
        for (column, &iterations) in dual.columns.iter_mut().zip(&partner.iterations) {
            column.iterations = if column.status.is_none() { iterations } else { 0 };
        }
        let longest = dual.columns.iter().map(|column| column.iterations).max().unwrap_or(0);
        dual.history.extend(&self.history[1..=longest]);
        dual.cycle(&partner, None, &mut |_| true)
    }
}
