//! The levels on the device, and the cycles through them.

use std::sync::Arc;

use super::device::{GridTransfer, Iterate, Multiply, Smooth, Uploader, in_precision};
use super::smoother::krylov_steps;
use super::tail::DenseOperator;
use super::{Amg, Cycle};
use crate::backend::PreparedPlan;
use crate::options::LARGEST_DENSE;
use crate::sparse::Plan;
use crate::{Pattern, Precision, Result};

pub(crate) struct Level {
    pub a: Arc<dyn Multiply>,
    pub smoother: Box<dyn Smooth>,
    /// Without it this level is the last, and is only smoothed.
    pub down: Option<GridTransfer>,
    /// Whether the next level is small enough to be visited twice at a bounded cost.
    pub may_repeat: bool,
}

pub(crate) struct Hierarchy {
    pub levels: Vec<Level>,
    /// The pseudo-inverse of the matrix below the last of `levels`. It is always in double precision,
    /// since rounding its large entries could make it indefinite.
    pub inverse: Option<Box<dyn Multiply>>,
    pub cycle: Cycle,
    pub presweeps: usize,
    pub postsweeps: usize,
    /// The K-cycle minimises the error's energy instead of the residual.
    pub definite: bool,
    /// What the cycles that reach a small level come to, from there down.
    tails: Vec<(usize, Cycle, DenseOperator)>,
}

impl Hierarchy {
    /// One without levels yet.
    pub fn new(options: &Amg, definite: bool) -> Self {
        let &Amg { presweeps, postsweeps, .. } = options;
        Self {
            levels: Vec::new(),
            inverse: None,
            cycle: options.chosen_cycle(),
            presweeps,
            postsweeps,
            definite,
            tails: Vec::new(),
        }
    }

    /// On a GPU, has one product stand for the first small coarse level and all below it. Of a cycle that is not
    /// linear, that can only be the direct solve. `known` is the [`tail`](Self::tail) for other values.
    pub(super) fn collapse(
        &mut self,
        target: &Uploader,
        is_linear: bool,
        known: Option<&Arc<PreparedPlan>>,
    ) -> Result<()> {
        let Uploader { executor, vectors, .. } = target;
        let orders = self.levels.iter().filter_map(|level| Some(level.down.as_ref()?.restriction.rows()));
        let suits = |&(depth, order): &(usize, usize)| {
            order <= LARGEST_DENSE && (is_linear || depth == self.levels.len())
        };
        let Some((depth, order)) = (1..).zip(orders).find(suits).filter(|_| executor.gpu().is_some()) else {
            return Ok(());
        };
        let prepare = || executor.prepare(Plan::new(Arc::new(Pattern::full(order, order)?))).map(Arc::new);
        let full = known.cloned().map_or_else(prepare, Ok)?;
        let second = (self.cycle == Cycle::F && depth > 1).then_some(Cycle::V);
        for cycle in [self.cycle].into_iter().chain(second) {
            let solve = |step: Iterate| self.solve_coarse(depth, cycle, step);
            let operator = DenseOperator::of(executor, *vectors, full.clone(), &solve)?;
            self.tails.push((depth, cycle, operator));
        }
        Ok(())
    }

    /// The level from which one product stands for the cycle, and the plan of that product.
    pub(super) fn tail(&self) -> Option<(usize, &Arc<PreparedPlan>)> {
        self.tails.first().map(|(depth, _, operator)| (*depth, operator.plan()))
    }

    fn visit(&self, depth: usize, cycle: Cycle, mut step: Iterate) -> Result<()> {
        let Some(level) = self.levels.get(depth) else {
            let apply =
                |step: Iterate| self.inverse.iter().try_for_each(|m| m.map(step.space, step.b, step.x));
            return in_precision(Precision::Double, step, &apply);
        };
        for _ in 0..self.presweeps {
            level.smoother.smooth(Iterate { backward: false, ..step })?;
            step = step.next();
        }
        if let Some(down) = &level.down {
            down.correct(&*level.a, step, &|step| self.solve_coarse(depth + 1, cycle, step))?;
            step = step.next();
        }
        for _ in 0..self.postsweeps {
            level.smoother.smooth(Iterate { backward: true, ..step })?;
            step = step.next();
        }
        Ok(())
    }

    fn solve_coarse(&self, depth: usize, cycle: Cycle, step: Iterate) -> Result<()> {
        if let Some((.., operator)) = self.tails.iter().find(|tail| (tail.0, tail.1) == (depth, cycle)) {
            return operator.map(step.space, step.b, step.x);
        }
        let visit = |cycle: Cycle, step: Iterate| self.visit(depth, cycle, step);
        let may_repeat = self.levels[depth - 1].may_repeat;
        match (cycle, self.levels.get(depth)) {
            (Cycle::F, Some(_)) => visit(Cycle::F, step).and_then(|()| visit(Cycle::V, step.next())),
            (Cycle::W, Some(_)) if may_repeat => visit(cycle, step).and_then(|()| visit(cycle, step.next())),
            (Cycle::K, Some(level)) if may_repeat => {
                krylov_steps(&*level.a, step, 2, self.definite, &|step| visit(cycle, step))
            }
            _ => visit(cycle, step),
        }
    }
}

impl Smooth for Hierarchy {
    /// Takes fresh steps only.
    fn smooth(&self, step: Iterate) -> Result<()> {
        self.visit(0, self.cycle, step)
    }
}
