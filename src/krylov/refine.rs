//! Plain iterative refinement, x += M⁻¹ (b − A x), for an M so close to A that a Krylov method would add
//! nothing but a product and its passes.

use super::run::{Event, Run};
use crate::Result;
use crate::operator::Operator;
use crate::space::Scalars;

/// A step that gains less than this leaves the rest to a Krylov method.
const CONTRACTION: f64 = 3e-3;
/// Under a short `maxiter` no step may be wasted.
const LEAST_ITERATIONS: usize = 10;
/// A residual within this factor of the tolerance is at its edge.
const EDGE: f64 = 5.0;

impl Run<'_> {
    /// Refines the open columns for as long as that is quick. With an `inverse` that `is_rounded` to a lower
    /// precision, it takes one step more rather than stop at the edge of the tolerance or at the first step.
    pub fn refine(&mut self, inverse: &dyn Operator, is_rounded: bool) -> Result<()> {
        if self.is_weighted() || self.shows_x || self.iterations_left() < LEAST_ITERATIONS || !self.is_open()
        {
            return Ok(());
        }
        let chosen = Vec::from_iter(self.columns.iter().map(|column| column.status.is_none()));
        self.space.activate(|column| chosen[column]);
        let mut steps = 0;
        while self.is_open() {
            steps += 1;
            if self.step((inverse, is_rounded), &chosen)? > CONTRACTION {
                return Ok(());
            }
        }
        let mut columns = self.columns.iter().zip(&chosen).filter(|(_, chosen)| **chosen);
        let wants_more = columns.any(|(column, _)| {
            let is_rough = steps == 1 && column.relative(column.residual) > 1e-12;
            column.iterations < self.limits.maxiter && (is_rough || EDGE * column.residual > column.tolerance)
        });
        if is_rounded && wants_more && self.poll()? {
            self.step((inverse, is_rounded), &chosen)?;
        }
        Ok(())
    }

    /// Returns the worst ratio of a new residual to the old one, among the columns that stay open.
    pub(super) fn step(
        &mut self,
        (inverse, is_rounded): (&dyn Operator, bool),
        chosen: &[bool],
    ) -> Result<f64> {
        let (space, z) = (self.space, &self.space.vector()?);
        let r = self.take_residual()?;
        let length = |index: usize| if chosen[index] { self.columns[index].residual } else { 0.0 };
        let lengths: Scalars = (0..chosen.len()).map(length).collect();
        // A lower precision has less range.
        let scales = if is_rounded {
            lengths.clone()
        } else {
            lengths.map(|length| f64::from(length.re > 0.0).into())
        };
        if is_rounded {
            space.set(&r, Scalars::from(1.0).over(&scales) * &r)?;
        }
        if self.is_transposed { inverse.apply_transpose(space, &r, z) } else { inverse.apply(space, &r, z) }?;
        space.set(z, scales * z + self.x)?;
        self.residual(self.b, z, &r)?;
        let residuals = space.norms(&r)?;

        let is_better = |index: usize| residuals[index].re < lengths[index].re;
        self.accept(z, is_better)?;
        let (mut worst, mut is_current) = (0f64, true);
        for (index, column) in self.columns.iter_mut().enumerate().filter(|(index, _)| chosen[*index]) {
            let before = column.residual;
            (column.residual, column.iterations) = (before.min(residuals[index].re), column.iterations + 1);
            is_current &= is_better(index);
            if column.residual > column.tolerance {
                worst = worst.max(column.residual / before);
            }
            self.history.resize(self.history.len().max(column.iterations + 1), 0.0);
            let known = &mut self.history[column.iterations];
            *known = known.max(column.relative(column.residual));
        }
        self.r = is_current.then_some(r);
        self.has_whole_r = space.segments().len() == space.block_columns();
        let number = self.history.len() - 1;
        self.notify(Event::Iteration { number, residual: self.history[number], x: None })?;
        self.settle();
        Ok(worst)
    }
}
