//! One cycle's smaller system, where the preconditioner eliminates some unknowns.

use crate::Result;
use crate::operator::Reduction;
use crate::space::{Scalars, Space, Vector};

pub(super) struct Reduced<'c> {
    pub reduction: &'c dyn Reduction,
    pub space: Space,
    /// Of norm one.
    pub r: Vector,
    /// By which each column of both residuals was divided; `None` where elimination alone solves it.
    pub norms: Vec<Option<f64>>,
    /// A copy, since a look at the true residual may overwrite the driver's.
    full_r: Vector,
}

impl<'c> Reduced<'c> {
    pub fn new(reduction: &'c dyn Reduction, full: &Space, given: &Vector) -> Result<Self> {
        let space = reduction.space(full, given);
        let [r, full_r] = space.vectors()?;
        reduction.reduce(full, given, &r)?;
        let (all, epsilon) = (space.norms(&r)?, space.scalar.precision.epsilon());
        let norms: Vec<_> =
            (0..space.columns()).map(|column| Some(all[column].re).filter(|&norm| norm > epsilon)).collect();
        let factors: Scalars = norms.iter().map(|norm| norm.map_or(1.0, f64::recip)).collect();
        space.set(&r, &factors * &r)?;
        full.set(&full_r, &factors * given)?;
        Ok(Self { reduction, space, r, norms, full_r })
    }

    /// The correction of all unknowns.
    pub fn expand(&self, full: &Space, reduced_z: &Vector) -> Result<Vector> {
        let z = full.vector()?;
        self.reduction.expand(full, &self.full_r, reduced_z, &z).map(|()| z)
    }
}
