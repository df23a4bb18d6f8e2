//! Takes `auto` through its stages, and remembers which of them have lost.

use std::sync::Arc;

use super::auto::{Agenda, Choice, Rival, Stage, is_plainly_direct};
use super::cost::{Costs, Guess};
use super::direct::Direct;
use super::report::Used;
use super::task::{NamedPreconditioner, Task};
use crate::krylov::{RateMonitor, Run};
use crate::operator::System;
use crate::precond::Preconditioning;
use crate::{Error, Method, Pattern, Preconditioner, Result, Status};

/// A loss is forgotten after this many updates, since A may have become easier.
const REMEMBERED_UPDATES: usize = 8;

#[derive(Default)]
pub(super) struct Trials {
    /// For the present values and block columns of this width; found at first need.
    agenda: Option<(usize, Agenda)>,
    lost: Vec<Choice>,
    updates_since_loss: usize,
    /// The last one that it has set up, unless that has lost.
    built: Option<Built>,
}

struct Built {
    preconditioner: NamedPreconditioner,
    pattern: Arc<Pattern>,
    /// Whether it is for earlier values.
    is_outdated: bool,
}

impl Trials {
    pub fn preconditioner(&self) -> Option<&NamedPreconditioner> {
        self.built.as_ref().map(|built| &built.preconditioner)
    }

    pub fn forget(&mut self) {
        self.lost.clear();
    }

    /// The same for new values of A.
    pub fn outdated(self) -> Self {
        let updates_since_loss = self.updates_since_loss + 1;
        let lost = if updates_since_loss > REMEMBERED_UPDATES { Vec::new() } else { self.lost };
        Self {
            agenda: None,
            lost,
            updates_since_loss,
            built: self.built.map(|built| Built { is_outdated: true, ..built }),
        }
    }

    /// The same for new values of A, with the preconditioner as it is.
    pub fn kept(mut self) -> Self {
        Self { built: self.built.take(), ..self.outdated() }
    }

    /// Runs the stages until one finishes, or until factoring is the better way.
    pub fn run(
        &mut self,
        task: &Task,
        (given, mut direct): (Option<&NamedPreconditioner>, Option<&mut Direct>),
        run: &mut Run,
        used: &mut Used,
    ) -> Result<()> {
        let Task { system, options, batch: (_, batches), .. } = *task;
        let costs = Costs { system, width: run.space.width };
        // Cells are a fact about A rather than a choice, so the circulant preconditioner has to earn its place.
        let has_cells = matches!(options.preconditioner, Some(Preconditioner::Circulant(_)));
        let is_users = options.preconditioner.is_some() && !has_cells;
        let (is_last_resort, is_analysed) =
            (direct.is_some(), direct.as_ref().is_some_and(|direct| direct.is_analysed()));
        // An analysis that fails leaves the direct method out; the error returns if it is tried after all.
        let mut price = || {
            let cost = direct.as_mut().and_then(|direct| direct.cost(task, costs.width).ok());
            cost.unwrap_or(f64::INFINITY) / costs.step()
        };
        let digits = |run: &Run| {
            (run.worst_open_residual() / run.limits.rtol.max(system.scalar.precision.epsilon())).log10()
        };
        if !is_users && is_plainly_direct(&costs, digits(run), &mut price) {
            return Ok(());
        }
        let known = self.agenda.take().filter(|&(width, _)| width == costs.width).map(|(_, agenda)| agenda);
        let is_symmetric = given.is_some_and(|given| given.inverse.knows_symmetry());
        let agenda = known.map_or_else(
            || {
                if has_cells {
                    Ok(Agenda::with_cells(&costs))
                } else {
                    Agenda::new(&costs, is_users, is_symmetric)
                }
            },
            Ok,
        )?;
        let Agenda { stages, guess } = self.agenda.insert((costs.width, agenda)).1.clone();
        let analysis = if is_analysed { 0.0 } else { guess.analysis };
        let guess = Guess { analysis: analysis / batches as f64, total: guess.total / batches as f64 };
        // A preconditioner that the user chose is left only if it fails.
        let price = (!is_users && is_last_resort).then_some(&mut price as _);
        let mut rival = Rival::new(price, guess, is_last_resort, run.limits.maxiter);
        for (index, stage) in stages.iter().enumerate() {
            if self.lost.contains(&stage.preconditioner) || rival.beats(stage, digits(run), batches) {
                continue;
            }
            let inverse = match stage.preconditioner {
                Choice::None => Ok(None),
                Choice::Given => Ok(given),
                Choice::Own(name) => self.set_up(name, system).map(Some),
            };
            let is_last = index + 1 == stages.len();
            match inverse
                .and_then(|inverse| try_methods(task, (stage, is_last), inverse, &mut rival, run, used))
            {
                Ok(true) => return Ok(()),
                Err(reason @ (Error::Invalid { .. } | Error::Unsupported(_) | Error::OutOfMemory(_)))
                    if matches!(stage.preconditioner, Choice::Own(_)) =>
                {
                    log::info!("passing over a preconditioner: {reason}")
                }
                outcome => outcome.map(drop)?,
            }
            self.lost.push(stage.preconditioner);
            (self.built, self.updates_since_loss) = (None, 0);
        }
        Ok(())
    }

    fn set_up(&mut self, name: &'static str, system: &System) -> Result<&NamedPreconditioner> {
        let pattern = system.stored("a preconditioner")?.pattern().clone();
        let preconditioner = match self
            .built
            .take()
            .filter(|built| built.preconditioner.name == name && built.pattern == pattern)
        {
            Some(built) if !built.is_outdated => built.preconditioner,
            old => {
                NamedPreconditioner::new(&name.parse()?, system, old.as_ref().map(|old| &old.preconditioner))?
            }
        };
        Ok(&self.built.insert(Built { preconditioner, pattern, is_outdated: false }).preconditioner)
    }
}

/// Gives each method of a stage its turn. Returns whether nothing is left for later stages.
fn try_methods(
    task: &Task,
    (stage, is_last_stage): (&Stage, bool),
    preconditioner: Option<&NamedPreconditioner>,
    rival: &mut Rival,
    run: &mut Run,
    used: &mut Used,
) -> Result<bool> {
    let inverse = preconditioner.map(|preconditioner| &*preconditioner.inverse);
    let suits = |method: &Method| match method {
        Method::Gmres => true,
        Method::Cg | Method::Cocg => {
            !run.is_weighted() && inverse.is_none_or(|m| m.is_linear() && m.is_symmetric())
        }
        _ => inverse.is_none_or(Preconditioning::is_linear),
    };
    let methods: Vec<_> = stage.methods.iter().copied().filter(suits).collect();
    for (number, &method) in methods.iter().enumerate() {
        let is_last = is_last_stage && number + 1 == methods.len();
        let (mut monitor, mut gave_up_at) = (RateMonitor::default(), None);
        *used = task.iterate(method, preconditioner, run, &mut |outlook| {
            gave_up_at =
                Some(outlook.iterations).filter(|_| !rival.allows(&mut monitor, &outlook, stage, is_last));
            gave_up_at.is_none()
        })?;
        if is_last && !rival.is_last_resort {
            return Ok(true);
        }
        run.reopen(|_| true);
        if gave_up_at.is_none_or(|_| run.worst_open_residual() < 1e-3) && !run.is_worth_more()? {
            run.close(Status::Stagnation);
            return Ok(true);
        }
        if gave_up_at.is_some_and(|iterations| rival.is_at_hand() || rival.spare(iterations) == 0) {
            break;
        }
    }
    Ok(false)
}
