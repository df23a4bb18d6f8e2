//! Whether a residual is as small as the precision of x allows.

use super::Run;
use crate::Result;

/// Residuals within this factor of the effect of rounding count as rounding.
const MARGIN: f64 = 5.0;
/// A larger relative residual is no solution in any precision; x may just be huge.
const USEFUL: f64 = 0.1;

impl Run<'_> {
    /// Whether another method could lower the residual of some open column.
    ///
    /// It rounds x and b once more and sees how far the residual moves. A bound from norms would give up
    /// too early on a badly scaled A.
    pub fn is_worth_more(&self) -> Result<bool> {
        let (space, worst) = (self.space, self.worst_open_residual());
        if !self.is_open() || worst > USEFUL {
            return Ok(self.is_open());
        }
        // Any factor will do that is no power of two.
        let factor = std::f64::consts::FRAC_1_SQRT_2;
        space.activate(|column| self.columns[column].status.is_none());
        let [x, b, moved] = &space.vectors()?;
        space.pass().set(x, factor * self.x).set(b, factor * self.b).run::<0>()?;
        self.a.true_residual(space, b, x, moved)?;
        self.a.true_residual(space, self.b, self.x, b)?;
        let [noise] = space.pass().set(moved, (1.0 / factor) * moved - b).norm_squared(moved).run()?;
        let epsilon = space.scalar.precision.epsilon();
        let floor = |index: usize| noise[index].re.sqrt().max(epsilon * self.columns[index].b_norm);
        let mut columns = self.columns.iter().enumerate();
        Ok(columns.any(|(index, column)| column.status.is_none() && column.residual > MARGIN * floor(index)))
    }
}
