//! How one group of columns gets solved: by a Krylov method, by factors, or by one after the other.

use std::sync::Arc;

use super::auto::{self, Choice, Rival, Stage};
use super::cost::Costs;
use super::direct::Direct;
use super::report::Used;
use super::task::Task;
use crate::error::require;
use crate::krylov::{self, Outlook, RateMonitor, Run};
use crate::operator::{Operator, System};
use crate::options::with_options;
use crate::precond::Preconditioning;
use crate::{Error, Method, Options, Preconditioner, Result, Status};

/// A preconditioner that has been set up, and the name by which a report calls it.
#[derive(Clone)]
pub(crate) struct NamedPreconditioner {
    pub name: &'static str,
    pub inverse: Arc<dyn Preconditioning>,
}

impl NamedPreconditioner {
    /// `previous` is the same choice for other values on the same pattern.
    pub fn new(choice: &Preconditioner, system: &System, previous: Option<&Self>) -> Result<Self> {
        let inverse = match previous.map(|previous| previous.inverse.updated(system)).transpose()? {
            Some(Some(updated)) => updated,
            _ => with_options!(choice, options => options.build(system))?,
        };
        Ok(Self { name: choice.name(), inverse: inverse.into() })
    }
}

impl Task<'_> {
    fn iterate(
        &self,
        method: Method,
        preconditioner: Option<&NamedPreconditioner>,
        run: &mut Run,
        goes_on: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<Used> {
        let inverse = preconditioner.map(|preconditioner| &*preconditioner.inverse);
        let unless = |is_fit: fn(&dyn Preconditioning) -> bool| match method {
            Method::Gmres if !inverse.is_none_or(is_fit) => Method::Fgmres,
            method => method,
        };
        // Plain GMRES applies M once more to form x, where its rounding would cost a restart.
        let krylov = krylov::build(unless(|m| m.is_linear() && !m.is_rounded()), self.options)?;
        run.iterate(&*krylov, inverse.map(|inverse| inverse as &dyn Operator), goes_on)?;
        let preconditioner = preconditioner.map(|preconditioner| preconditioner.name);
        Ok(Used { method: unless(|m| m.is_linear()), preconditioner, condition: None })
    }
}

/// What is kept for one group while its values stay the same.
pub(super) struct Strategy {
    /// The user's, or the operator's.
    given: Option<NamedPreconditioner>,
    trials: Trials,
    direct: Option<Direct>,
}

/// The state of `auto`.
#[derive(Default)]
struct Trials {
    /// Found at first need.
    stages: Option<Vec<Stage>>,
    /// The stage at which the last batch of columns finished; the next ones of that solve start there.
    reached: usize,
    /// Those that it has set up, with the last one used at the end.
    preconditioners: Vec<NamedPreconditioner>,
}

impl Strategy {
    /// `is_alone` says that no other group waits for its worker's memory.
    pub fn new(
        system: &System,
        options: &Options,
        given: Option<NamedPreconditioner>,
        is_alone: bool,
    ) -> Result<Self> {
        match options.method {
            Method::Auto | Method::Gmres => {}
            Method::Direct => {
                require!(given.is_none(), "preconditioner", "is of no use to the direct method");
                system.stored("the direct method")?;
            }
            method => {
                let varies = given.as_ref().is_some_and(|given| !given.inverse.is_linear());
                if varies && !krylov::build(method, options)?.is_flexible() {
                    let reason =
                        format!("this preconditioner is not linear, which {method} needs: use fgmres or gcr");
                    return Err(Error::Unsupported(reason));
                }
            }
        }
        let factors = matches!(options.method, Method::Auto | Method::Direct) && system.matrix.is_some();
        Ok(Self { given, trials: Trials::default(), direct: factors.then(|| Direct::new(options, is_alone)) })
    }

    pub fn given(&self) -> Option<&NamedPreconditioner> {
        self.given.as_ref()
    }

    pub fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        Some(&*self.given.as_ref().or(self.trials.preconditioners.last())?.inverse)
    }

    /// Takes over the memory of the factors, and brings up to date the preconditioner that `auto` used last.
    pub fn inherit(&mut self, previous: Self, system: &System) {
        self.direct = previous.direct.map(Direct::outdated);
        let update = |old: &NamedPreconditioner| {
            NamedPreconditioner::new(&old.name.parse().ok()?, system, Some(old)).ok()
        };
        self.trials.preconditioners.extend(previous.trials.preconditioners.last().and_then(update));
    }

    pub fn solve(&mut self, task: &Task, run: &mut Run) -> Result<Used> {
        run.poll()?;
        let used = match task.options.method {
            Method::Auto | Method::Direct => self.solve_balanced(task, run),
            method => task.iterate(method, self.given(), run, &mut |_| true),
        };
        self.direct.iter_mut().for_each(Direct::make_room);
        used.and_then(|used| run.assess().map(|()| used))
    }

    fn solve_balanced(&mut self, task: &Task, run: &mut Run) -> Result<Used> {
        if task.batch.0 == 0 {
            self.trials.reached = 0;
        }
        let method = if task.options.method == Method::Auto { Method::Tfqmr } else { Method::Direct };
        let mut used = Used { method, preconditioner: self.given().map(|given| given.name), condition: None };
        self.pursue(task, run, &mut used)?;
        let is_balanced = run.balance(&mut |run| self.pursue(task, run, &mut used))?;
        // The sums of the rows mislead where the unknowns too are in wild units.
        let direct = self.direct.as_mut().filter(|_| !is_balanced);
        if let Some(weights) = direct.map_or(Ok(None), |direct| direct.row_weights(task.system))? {
            run.uneven_rows = Some(weights);
            run.balance(&mut |run| self.pursue(task, run, &mut used))?;
        }
        Ok(used)
    }

    /// Iterates while that looks cheaper than factoring, and falls back rather than fail.
    fn pursue(&mut self, task: &Task, run: &mut Run, used: &mut Used) -> Result<()> {
        let is_auto = task.options.method == Method::Auto;
        if is_auto && run.is_open() {
            self.trials.run(task, (self.given.as_ref(), self.direct.as_mut()), run, used)?;
        }
        let Some(direct) = self.direct.as_mut().filter(|_| run.is_open()) else { return Ok(()) };
        match direct.solve(task, run) {
            Ok(condition) => *used = Used { method: Method::Direct, preconditioner: None, condition },
            Err(reason @ Error::OutOfMemory(_)) if is_auto => {
                log::warn!("cannot fall back on the direct method: {reason}");
                run.reopen(|_| true);
                if self.given.is_some() {
                    self.trials.reached = 0;
                    self.trials.run(task, (self.given.as_ref(), None), run, used)?;
                }
                run.close(Status::Stagnation);
            }
            Err(reason) => return Err(reason),
        }
        Ok(())
    }
}

impl Trials {
    /// Runs the stages until one finishes, or until factoring is the better way.
    fn run(
        &mut self,
        task: &Task,
        (given, mut direct): (Option<&NamedPreconditioner>, Option<&mut Direct>),
        run: &mut Run,
        used: &mut Used,
    ) -> Result<()> {
        let Task { system, options, batch: (_, batches), .. } = *task;
        let is_users = options.preconditioner.is_some();
        let stages = self.stages.take().map_or_else(|| auto::stages(system, is_users), Ok)?;
        let stages = self.stages.insert(stages).clone();
        let (costs, is_last_resort) = (Costs { system, width: run.space.width }, direct.is_some());
        // An analysis that fails leaves the direct method out; the error returns if it is tried after all.
        let mut price = || {
            let cost = direct.as_mut().and_then(|direct| direct.cost(task, costs.width).ok());
            cost.unwrap_or(f64::INFINITY) / costs.step()
        };
        // A preconditioner that the user chose is left only if it fails.
        let price = (!is_users && is_last_resort).then_some(&mut price as _);
        let mut rival = Rival { price, known: None, is_last_resort, maxiter: run.limits.maxiter };
        while let Some(stage) = stages.get(self.reached) {
            let digits =
                (run.worst_open_residual() / run.limits.rtol.max(system.scalar.precision.epsilon())).log10();
            if rival.beats(system, (self.reached, stage), digits, batches) {
                return Ok(());
            }
            let preconditioner = match stage.preconditioner {
                Choice::None => None,
                Choice::Given => given,
                Choice::Own(name) => match self.set_up(name, system) {
                    Err(reason @ (Error::Invalid { .. } | Error::Unsupported(_) | Error::OutOfMemory(_))) => {
                        log::info!("passing over a preconditioner: {reason}");
                        self.reached += 1;
                        continue;
                    }
                    outcome => outcome.map(|()| self.preconditioners.last())?,
                },
            };
            let is_last = self.reached + 1 == stages.len();
            if try_methods(task, (stage, is_last), preconditioner, &mut rival, run, used)? {
                return Ok(());
            }
            self.reached += 1;
        }
        Ok(())
    }

    /// Puts the preconditioner of this name last in the list.
    fn set_up(&mut self, name: &'static str, system: &System) -> Result<()> {
        let built = match self.preconditioners.iter().position(|built| built.name == name) {
            Some(place) => self.preconditioners.remove(place),
            None => NamedPreconditioner::new(&name.parse()?, system, None)?,
        };
        self.preconditioners.push(built);
        Ok(())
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
        Method::Cg => !run.is_weighted() && inverse.is_none_or(|m| m.is_linear() && m.is_symmetric()),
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
        if !run.is_worth_more()? {
            run.close(Status::Stagnation);
            return Ok(true);
        }
        if gave_up_at.is_some_and(|iterations| rival.is_at_hand() || rival.spare(iterations) == 0) {
            break;
        }
    }
    Ok(false)
}
