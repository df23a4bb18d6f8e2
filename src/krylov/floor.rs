//! Whether a residual is as small as the precision of x allows, and what that says about A.

use super::run::{Column, Run};
use crate::{Result, Status};

/// Residuals within this factor of the effect of rounding count as rounding.
const MARGIN: f64 = 5.0;
/// Any factors will do that are no powers of two. Where one row dominates, a single sample is often zero.
const SAMPLES: [f64; 8] = [0.707, 0.618, 0.866, 0.577, 0.793, 0.951, 0.539, 0.679];
/// After two samples, a residual this far above both is no rounding.
const FAR: f64 = 1e4;
/// A condition estimate from here on cannot be told from that of a singular matrix.
const SINGULAR: f64 = 0.05 / f64::EPSILON;

impl Run<'_> {
    /// For each column, whether it is chosen and its residual no more than rounding accounts for.
    ///
    /// It rounds x and b once more and sees how far the residual moves. A bound from norms would give up
    /// too early on a badly scaled A.
    pub(super) fn at_floor(&self, chosen: impl Fn(&Column) -> bool) -> Result<Vec<bool>> {
        self.near_floor(chosen, MARGIN)
    }

    /// As [`Run::at_floor`], within this factor.
    pub(super) fn near_floor(&self, chosen: impl Fn(&Column) -> bool, margin: f64) -> Result<Vec<bool>> {
        let (space, columns) = (self.space, &self.columns);
        let epsilon = space.scalar.precision.epsilon();
        let mut floors: Vec<_> = columns.iter().map(|column| epsilon * column.b_norm).collect();
        for (sample, factor) in SAMPLES.into_iter().enumerate() {
            let in_doubt = |index: usize| {
                let excess = columns[index].residual / floors[index];
                chosen(&columns[index])
                    && excess > margin
                    && (sample < 2 || excess < FAR || floors[index] == epsilon * columns[index].b_norm)
            };
            if !(0..columns.len()).any(in_doubt) {
                break;
            }
            space.activate(in_doubt);
            let [x, b, moved] = &space.vectors()?;
            space.pass().set(x, factor * self.x).set(b, factor * self.b).run::<0>()?;
            self.residual(b, x, moved)?;
            self.residual(self.b, self.x, b)?;
            let [noise] = space.pass().set(moved, factor.recip() * moved - b).norm_squared(moved).run()?;
            floors
                .iter_mut()
                .enumerate()
                .for_each(|(index, floor)| *floor = floor.max(noise[index].re.sqrt()));
        }
        Ok(columns
            .iter()
            .zip(floors)
            .map(|(column, floor)| chosen(column) && column.residual <= margin * floor)
            .collect())
    }

    /// A larger relative residual may be at the floor only because A is singular and x huge.
    pub(super) fn plausible_floor(&self) -> f64 {
        100.0 * self.space.scalar.precision.epsilon().sqrt()
    }

    /// Whether another method could lower the residual of some open column, or tell why it is so large.
    pub fn is_worth_more(&self) -> Result<bool> {
        // Rows of uneven size can raise the floor of a regular A, and then the weighted residual decides.
        let is_deferred = self.uneven_rows.is_some() && !self.is_weighted();
        if !is_deferred && self.worst_open_residual() > self.plausible_floor() {
            return Ok(true);
        }
        let at_floor = self.at_floor(|column| column.status.is_none())?;
        Ok(self.columns.iter().zip(at_floor).any(|(column, at_floor)| column.status.is_none() && !at_floor))
    }

    /// Ends the open columns, after factors with full pivoting that gave each block column this condition estimate.
    pub fn close_factored(&mut self, condition: impl Fn(usize) -> f64) -> Result<()> {
        let at_floor = self.at_floor(|column| column.status.is_none())?;
        let consistent = self.space.scalar.precision.epsilon().sqrt();
        for (index, column) in
            self.columns.iter_mut().enumerate().filter(|(_, column)| column.status.is_none())
        {
            column.is_regular = condition(index / self.space.width) < SINGULAR;
            // A singular system whose b is in range is solved, if not to a tolerance beyond rounding.
            let is_solved = at_floor[index] && column.relative(column.residual) <= consistent;
            column.status =
                Some(if column.is_regular || is_solved { Status::Stagnation } else { Status::Singular });
        }
        Ok(())
    }
}
