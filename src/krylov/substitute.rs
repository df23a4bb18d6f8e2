//! A solve by exact factors that costs little more than the substitution: it ends as soon as the recomputed
//! residual is near what rounding x accounts for, and does not try for the last digit.

use super::run::Run;
use crate::Result;
use crate::operator::Operator;

/// The substitution, and the steps of refinement after it.
const STEPS: usize = 3;
/// A stable factorisation leaves a residual within this factor of the effect of rounding.
const MARGIN: f64 = 30.0;

impl Run<'_> {
    /// Leaves the solution in x, and returns whether it can vouch for it.
    pub fn substitute(mut self, inverse: &dyn Operator) -> Result<bool> {
        let chosen = Vec::from_iter(self.columns.iter().map(|column| column.status.is_none()));
        for _ in 0..STEPS {
            self.space.activate(|_| true);
            self.step((inverse, false), &chosen)?;
            if self.is_near_floor()? {
                let plausible = self.plausible_floor();
                return Ok(self.finish(None)?.0.iter().all(|verdict| verdict.residual <= plausible));
            }
        }
        Ok(false)
    }

    /// In every column, with all rows brought to one size.
    fn is_near_floor(&mut self) -> Result<bool> {
        let plain = self.columns.clone();
        if let Some(weights) = self.uneven_rows.clone() {
            self.weigh(Some(weights), &plain)?;
        }
        let near = self.near_floor(|_| true, MARGIN)?;
        (self.columns, self.weights) = (plain, None);
        Ok(!near.contains(&false))
    }
}
