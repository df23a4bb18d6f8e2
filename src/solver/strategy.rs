//! How one group of columns gets solved: by a Krylov method, by factors, or by one after the other.

use super::direct::Direct;
use super::report::Used;
use super::task::{NamedPreconditioner, Task};
use super::trials::Trials;
use crate::error::require;
use crate::krylov::{self, Run};
use crate::operator::System;
use crate::precond::Preconditioning;
use crate::{Error, Method, Options, Result, Status};

/// What is kept for one group while its values stay the same.
pub(super) struct Strategy {
    /// The user's, or the operator's.
    given: Option<NamedPreconditioner>,
    trials: Trials,
    /// If A is stored.
    pub direct: Option<Direct>,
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
        let direct = system.matrix.is_some().then(|| Direct::new(options, is_alone));
        Ok(Self { given, trials: Trials::default(), direct })
    }

    pub fn given(&self) -> Option<&NamedPreconditioner> {
        self.given.as_ref()
    }

    pub fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        Some(&*self.given.as_ref().or(self.trials.preconditioner())?.inverse)
    }

    /// Takes over the analysis and the memory of the factors, and what `auto` has learnt.
    pub fn inherit(&mut self, previous: Self) {
        self.direct = previous.direct.map(Direct::outdated);
        self.trials = previous.trials.outdated();
    }

    /// As [`Strategy::inherit`], and takes over the preconditioner as it is.
    pub fn keep(&mut self, previous: &mut Self) {
        (self.given, self.direct) = (previous.given.take(), previous.direct.take().map(Direct::outdated));
        self.trials = std::mem::take(&mut previous.trials).kept();
    }

    /// Has `auto` start from its first stage again.
    pub fn forget_trials(&mut self) {
        self.trials.forget();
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
        let method = if task.options.method == Method::Auto { Method::Tfqmr } else { Method::Direct };
        let mut used = Used { method, preconditioner: self.given().map(|given| given.name), condition: None };
        self.pursue(task, run, &mut used)?;
        let is_balanced = run.balance(&mut |run| self.pursue(task, run, &mut used))?;
        // The sums of the rows mislead where the unknowns too are in wild units.
        let direct = self.direct.as_mut().filter(|_| !is_balanced && !run.is_transposed);
        if let Some(weights) = direct.map_or(Ok(None), |direct| direct.row_weights(task.system))? {
            run.uneven_rows = Some(weights);
            run.balance(&mut |run| self.pursue(task, run, &mut used))?;
        }
        if !run.has_converged() && task.batch.0 + 1 == task.batch.1 {
            self.trials.forget();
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
            Err(reason @ Error::OutOfMemory(_)) if is_auto && !task.may_leave => {
                log::warn!("cannot fall back on the direct method: {reason}");
                run.reopen(|_| true);
                if self.given.is_some() {
                    self.trials.forget();
                    self.trials.run(task, (self.given.as_ref(), None), run, used)?;
                }
                run.close(Status::Stagnation);
            }
            Err(reason) => return Err(reason),
        }
        Ok(())
    }
}
