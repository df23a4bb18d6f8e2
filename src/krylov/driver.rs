//! What every solve promises: restarts from the true residual, and an x that never gets worse. With a
//! factorisation as the preconditioner, the same loop is iterative refinement.

use super::cycle::{Exit, Krylov, RestartCycle};
use super::rate::Outlook;
use super::reduced::Reduced;
use super::run::{Column, DualSystem, Run};
use crate::operator::{Composed, Operator, Transposed};
use crate::space::{Combination, Scalars};
use crate::{Result, Status};

/// Cycles in a row that may fail to lower the true residual.
const STRIKES: u32 = 3;
/// What a cycle must gain, and what it must gain if its own estimate promised much.
const PROGRESS: f64 = 0.999;
const CLAIMED_PROGRESS: f64 = 0.7;

impl Run<'_> {
    /// Works on the open columns until each has a status, or `goes_on` says no more.
    pub fn iterate(
        &mut self,
        method: &dyn Krylov,
        preconditioner: Option<&dyn Operator>,
        goes_on: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<()> {
        let transposed = preconditioner.filter(|_| self.is_transposed).map(Transposed);
        let preconditioner = transposed.as_ref().map_or(preconditioner, |transposed| Some(transposed));
        // With weights the method sees W A, for which M⁻¹ W⁻¹ is as good as M⁻¹ is for A.
        let weights = self.weights.clone();
        let weighted_a = weights.as_ref().map(|weights| Composed(&weights.forward, self.a));
        let weighted_m =
            preconditioner.zip(weights.as_ref()).map(|(m, weights)| Composed(m, &weights.inverse));
        let a = weighted_a.as_ref().map_or(self.a, |a| a);
        let preconditioner = weighted_m.as_ref().map_or(preconditioner, |m| Some(m));
        while self.is_open() {
            self.cycle(method, (a, preconditioner), goes_on)?;
        }
        Ok(())
    }

    /// Lets the method find one correction, and keeps that in the columns where it helps.
    pub(super) fn cycle(
        &mut self,
        method: &dyn Krylov,
        (a, preconditioner): (&dyn Operator, Option<&dyn Operator>),
        goes_on: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<()> {
        let space = self.space;
        space.activate(|column| self.columns[column].status.is_none());
        let r = self.take_residual()?;
        // Every method starts from a residual of norm one, and so need not fear the range of floats.
        let lengths = self.lengths();
        let z = space.vector()?;
        space
            .pass()
            .set(&r, Scalars::from(1.0).over(&lengths) * &r)
            .set(&z, Combination::default())
            .run::<0>()?;
        let reduction = preconditioner.and_then(Operator::reduction);
        let reduced = reduction.map(|reduction| Reduced::new(reduction, space, &r)).transpose()?;
        let dual_system = self.dual_system.take_if(|dual_system| dual_system.iterations.is_empty());

        let mut cycle = RestartCycle::new(self, (a, preconditioner), goes_on, (&r, &z));
        match &reduced {
            Some(reduced) => cycle.reduce(reduced),
            None => cycle.dual_system = dual_system.as_ref(),
        }
        method.cycle(&mut cycle)?;
        let candidate = space.vector()?;
        cycle.activate_all();
        let residuals = cycle.try_correction(&candidate, &r)?;
        let exits = cycle.into_exits();
        self.cycles += 1;
        if let Some(dual_system) = dual_system {
            let iterations = self
                .columns
                .iter()
                .map(|column| column.iterations * usize::from(reduced.is_none()))
                .collect();
            self.dual_system = Some(DualSystem { iterations, ..dual_system });
        }

        let better = |index: usize| lengths[index].re > residuals[index].re;
        self.accept(&candidate, better)?;
        let mut setback = false;
        for (index, column) in
            self.columns.iter_mut().enumerate().filter(|(_, column)| column.status.is_none())
        {
            judge(column, residuals[index].re, exits[index]);
            let failed = column.strikes > 0 || matches!(exits[index].0, Some(Exit::Breakdown | Exit::Adrift));
            setback |= failed && column.residual > column.tolerance;
        }
        self.setbacks += u32::from(setback);
        self.settle();
        let current = (0..space.columns()).all(|index| better(index) || self.columns[index].status.is_some());
        (self.r, self.has_whole_r) = (current.then_some(r), false);
        Ok(())
    }
}

/// Books a cycle that ended with `exit` and reached the true `residual`.
fn judge(column: &mut Column, residual: f64, (exit, claimed): (Option<Exit>, bool)) {
    let progress = residual < column.residual * if claimed { CLAIMED_PROGRESS } else { PROGRESS };
    column.strikes = if progress { 0 } else { column.strikes + 1 };
    column.misled |= claimed && exit.is_some();
    column.residual = column.residual.min(residual);
    column.status = match exit {
        Some(Exit::Stopped) => None,
        Some(Exit::Abandoned) => Some(Status::Stagnation),
        _ if column.strikes < STRIKES => None,
        Some(Exit::Breakdown) => Some(Status::Breakdown),
        _ => Some(Status::Stagnation),
    };
}
