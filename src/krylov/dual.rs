//! Lets the first cycle of one run also solve the dual system of another.

use super::cycle::{Krylov, RestartCycle};
use super::run::{DualSystem, Run};
use crate::Result;
use crate::space::Scalars;

/// As a method, it hands over the correction that has been found.
impl Krylov for DualSystem {
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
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
        (self.dual_system, dual.is_transposed) = (Some(DualSystem { r, z, iterations: Vec::new() }), true);
        Ok(())
    }

    /// Passes on to `dual` what has been found for it, to be judged there.
    pub fn hand_over(&mut self, dual: &mut Run) -> Result<()> {
        let Some(dual_system) = self.dual_system.take().filter(|_| dual.is_open()) else { return Ok(()) };
        for (column, &iterations) in dual.columns.iter_mut().zip(&dual_system.iterations) {
            column.iterations = if column.status.is_none() { iterations } else { 0 };
        }
        let longest = dual.columns.iter().map(|column| column.iterations).max().unwrap_or(0);
        dual.history.extend(&self.history[1..=longest]);
        dual.cycle(&dual_system, (dual.a, None), &mut |_| true)
    }
}
