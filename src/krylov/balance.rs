//! A second judgement, with all equations brought to one size.
//!
//! A few equations in large units, such as those of a penalty, make up all of ‖b‖ and ‖r‖. The others can
//! then be far from solved when the tolerance is met.

use std::sync::Arc;

use super::run::{Caveat, Column, Run};
use crate::operator::{Operator, RowWeights};
use crate::{Result, Status};

/// A weighted residual this far above the tolerance deserves a warning.
const ALARMING: f64 = 1000.0;

/// Whether its weighted residual is no worse than even rows would allow.
fn is_balanced(weighted: &Column) -> bool {
    weighted.residual <= RowWeights::EVEN * weighted.tolerance
}

impl Run<'_> {
    /// Measures every column anew: with weights, or without. Tolerances keep their ratio to ‖b‖ in `plain`.
    pub(super) fn weigh(&mut self, weights: Option<Arc<RowWeights>>, plain: &[Column]) -> Result<()> {
        let space = self.space;
        let known = self.r.take().filter(|_| self.has_whole_r && self.weights.is_none());
        self.weights = weights;
        space.activate(|_| true);
        let [b, r] = &space.vectors()?;
        match known.zip(self.weights.as_ref()) {
            Some((plain, weights)) => weights.forward.apply(space, &plain, r),
            None => self.residual(self.b, self.x, r),
        }?;
        let b =
            self.weights.as_ref().map_or(Ok(self.b), |w| w.forward.apply(space, self.b, b).map(|()| b))?;
        let [b_squared, r_squared] = space.pass().norm_squared(b).norm_squared(r).run()?;
        for (index, (column, plain)) in self.columns.iter_mut().zip(plain).enumerate() {
            column.b_norm = if self.weights.is_some() { b_squared[index].re.sqrt() } else { plain.b_norm };
            column.tolerance = plain.tolerance * plain.relative(column.b_norm);
            column.residual = r_squared[index].re.sqrt();
        }
        Ok(())
    }

    /// Has `solve` go on, where the plain residual hid that of the smaller equations or rounding in the
    /// larger ones stopped it. A column that has converged stays so. Returns whether these weights have
    /// shown every column that stagnates to be solved.
    pub fn balance(&mut self, solve: &mut dyn FnMut(&mut Run) -> Result<()>) -> Result<bool> {
        let Some(weights) = self.uneven_rows.clone() else { return Ok(true) };
        let is_safe =
            |column: &Column| is_balanced(&Column { residual: weights.ratio * column.residual, ..*column });
        if self.has_converged() && self.columns.iter().all(is_safe) {
            self.uneven_rows = None;
            return Ok(true);
        }
        let before = self.columns.clone();
        self.weigh(Some(weights), &before)?;
        let lags = |column: &Column| {
            matches!(column.status, Some(Status::Converged | Status::Stagnation)) && !is_balanced(column)
        };
        for column in self.columns.iter_mut().filter(|column| lags(column)) {
            column.status = None;
        }
        self.settle();
        if !self.is_open() || !self.is_worth_more()? {
            self.weighted = Some(std::mem::replace(&mut self.columns, before));
            self.weights = None;
            return Ok(true);
        }
        let (space, start) = (self.space, self.space.vector()?);
        space.activate(|_| true);
        space.set(&start, self.x)?;
        self.reopen(|_| true);
        solve(self)?;

        let weighted = self.columns.clone();
        self.weigh(None, &before)?;
        for column in self.columns.iter_mut().filter(|column| column.status == Some(Status::Converged)) {
            column.status = None;
        }
        self.settle();
        if self.is_open() && self.is_worth_more()? {
            solve(self)?;
        }
        self.close(Status::Stagnation);

        let plausible = self.plausible_floor();
        let (mut undone, mut is_all_solved) = (Vec::new(), true);
        for ((column, before), weighted) in self.columns.iter_mut().zip(&before).zip(&weighted) {
            let is_lost = before.status == Some(Status::Converged) && column.status != before.status;
            let is_solved = is_balanced(weighted)
                || weighted.is_regular
                || weighted.relative(weighted.residual) <= plausible;
            let is_no_better = !is_solved && (column.residual > before.residual || column.residual.is_nan());
            if is_lost || is_no_better {
                let status = if is_lost { before.status } else { column.status };
                *column = Column { status, iterations: column.iterations, ..*before };
            }
            is_all_solved &= column.status != Some(Status::Stagnation)
                || is_balanced(weighted)
                || weighted.relative(weighted.residual) <= plausible;
            undone.push(is_lost || is_no_better);
        }
        space.activate(|_| true);
        self.accept(&start, |index| undone[index]).map(|()| is_all_solved)
    }

    /// Finds each column's [`Caveat`], once all methods have had their turn.
    pub fn assess(&mut self) -> Result<()> {
        let stagnated = |column: &Column| column.status == Some(Status::Stagnation);
        let (mut plain, at_floor) = (self.columns.clone(), self.at_floor(stagnated)?);
        let plausible = self.plausible_floor();
        if let Some(weights) = self.uneven_rows.clone() {
            match self.weighted.take() {
                Some(weighted) => (self.columns, self.weights) = (weighted, Some(weights)),
                None => self.weigh(Some(weights), &plain)?,
            }
        }
        let is_alarming = |column: &Column| {
            let tolerance = column.relative(column.tolerance);
            column.relative(column.residual) > (ALARMING * tolerance).min(tolerance.sqrt())
                && !is_balanced(column)
        };
        let weighted_at_floor = match self.is_weighted() {
            true => self.at_floor(|column| {
                !is_balanced(column) && (is_alarming(column) || column.status != Some(Status::Converged))
            })?,
            false => at_floor.clone(),
        };
        for (index, (column, weighted)) in plain.iter_mut().zip(&self.columns).enumerate() {
            let residual = weighted.relative(weighted.residual);
            let is_solved = is_balanced(weighted)
                || weighted_at_floor[index] && (column.is_regular || residual <= plausible);
            if at_floor[index] && is_solved {
                column.caveat = Some(Caveat::RoundingLimited);
            } else if column.status == Some(Status::Converged)
                && is_alarming(weighted)
                && !weighted_at_floor[index]
            {
                column.caveat = Some(Caveat::Unbalanced(residual));
            }
        }
        (self.columns, self.weights) = (plain, None);
        Ok(())
    }
}
