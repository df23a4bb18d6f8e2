//! What the solve of one batch of columns knows of the solver around it.

use super::structure::Structure;
use crate::Options;
use crate::krylov::Limits;
use crate::operator::System;

pub(super) struct Task<'a> {
    pub system: &'a System,
    pub structure: &'a Structure,
    pub options: &'a Options,
    /// Its number among the batches that one solve brings to this group, and their count.
    pub batch: (usize, usize),
}

impl Task<'_> {
    pub fn limits(&self) -> Limits {
        let (&Options { atol, maxiter, .. }, unknowns) = (self.options, self.structure.unknowns);
        let rtol = self.options.rtol_in(self.system.scalar.precision);
        Limits { rtol, atol, maxiter: maxiter.unwrap_or((10 * unknowns).clamp(1000, 20_000)), unknowns }
    }
}
