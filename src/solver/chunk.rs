//! The factors of some views, refined by flexible GMRES, with ever more careful ones to fall back on.

use std::ops::Range;
use std::sync::Arc;

use super::auto::RESERVE;
use super::cost::{Candidate, Costs};
use super::report::Estimate;
use super::task::Task;
use crate::backend::{Poll, Symmetry};
use crate::direct::{self, Analysis, Factors, Fill, Lu, PanelLu, PivotingLu, Symbolic, Symmetriser};
use crate::krylov::{self, RateMonitor, Run};
use crate::operator::System;
use crate::{Error, Method, Precision, Result, Status, memory};

/// The share of the free memory that factors may take.
const MEMORY_SHARE: f64 = 0.8;
/// Smaller factors are not worth a look at the free memory.
const SURELY_FITTING: f64 = 1e6;
/// Enough to repair a few dozen raised pivots.
const REPAIR_ITERATIONS: usize = 30;
/// What is tried in turn: panels in each precision, and the LU that pivots over whole columns.
const KINDS: [Option<Precision>; 3] = [Some(Precision::Single), Some(Precision::Double), None];
const DOUBLE: usize = 1;
/// Beyond this growth of the entries, factors in single precision are seldom good enough.
const MOST_GROWTH: f64 = 150.0;
/// A symmetriser is looked for where the updates are this many times the entries of A, besides the product
/// with it, and this share of the solves.
const SYMMETRY_PAYS: [f64; 2] = [60.0, 0.5];

/// As many views as can be factored at once.
pub(super) struct Chunk {
    views: Range<usize>,
    analyses: Vec<Arc<Analysis>>,
    fill: Fill,
    /// Made at first need.
    symbolic: Option<Symbolic>,
    /// Of the present values.
    symmetry: Option<Symmetry>,
    /// Makes them symmetric.
    symmetriser: Option<Arc<Symmetriser>>,
    /// One for each kind.
    attempts: [Attempt; 3],
    /// Once anything has needed factors in double precision, later solves start with those.
    prefers_double: bool,
    /// Whether panels in double precision have gained nothing on the present values.
    panels_fail: bool,
}

/// How a solve with a chunk has ended.
pub(super) enum Ending {
    /// With the condition estimate, if one was made.
    Final(Option<f64>),
    /// Before the pivoting LU, which it would have needed.
    Early,
}

#[derive(Default)]
struct Attempt {
    factors: Option<Factors>,
    state: State,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Unfactored,
    /// Of earlier values of A.
    Stale,
    Fresh,
}

fn fits(costs: &Costs, candidate: Candidate) -> Result<bool> {
    fits_in(&mut None, costs, candidate)
}

/// `free` keeps the free bytes once they have been asked for.
fn fits_in(free: &mut Option<usize>, costs: &Costs, candidate: Candidate) -> Result<bool> {
    let (executor, needed) = (&costs.system.executor, costs.bytes(candidate));
    if needed < SURELY_FITTING {
        return Ok(true);
    }
    let bytes = match (*free, candidate.precision) {
        (Some(known), _) => known,
        (None, Some(_)) => executor.free_bytes()?.saturating_add(executor.idle_large_bytes()),
        (None, None) => memory::available().unwrap_or(usize::MAX),
    };
    Ok(needed <= MEMORY_SHARE * *free.insert(bytes) as f64)
}

pub(super) fn chunks(task: &Task) -> Result<Vec<Chunk>> {
    let costs = Costs { system: task.system, width: 1 };
    let mut chunks = Vec::<Chunk>::new();
    // Asking a GPU takes longer than all else that a repeated view needs.
    let mut free = None;
    for (view, analysis) in
        direct::analyse(task.system, &task.structure.symbolic, task.options.ordering)?.into_iter().enumerate()
    {
        let fill = chunks.last().map_or(analysis.fill, |last| last.fill.plus(analysis.fill));
        let joined = Candidate { fill, is_symmetric: false, precision: Some(Precision::Double) };
        match chunks.last_mut() {
            Some(last) if fill.rows < 1e9 && fits_in(&mut free, &costs, joined)? => {
                (last.views.end, last.fill) = (view + 1, fill);
                last.analyses.push(analysis);
            }
            _ => chunks.push(Chunk {
                views: view..view + 1,
                fill: analysis.fill,
                analyses: vec![analysis],
                symbolic: None,
                symmetry: None,
                symmetriser: None,
                attempts: Default::default(),
                prefers_double: false,
                panels_fail: false,
            }),
        }
    }
    Ok(chunks)
}

impl Chunk {
    /// The symbolic factors on the device, and the symmetry of the values.
    fn prepared(&mut self, system: &System) -> Result<(&Symbolic, Symmetry)> {
        let rows = system.stack.bounds[self.views.start]..system.stack.bounds[self.views.end];
        let symbolic =
            self.symbolic.take().map_or_else(|| Symbolic::new(system, rows, &self.analyses), Ok)?;
        let symbolic = self.symbolic.insert(symbolic);
        Ok((symbolic, *self.symmetry.insert(self.symmetry.map_or_else(|| symbolic.symmetry(system), Ok)?)))
    }

    /// Once for each set of values: a plain symmetry, or else a hidden one.
    fn find_symmetry(&mut self, task: &Task, costs: &Costs) -> Result<()> {
        let (system, is_new, fill) = (task.system, self.symmetry.is_none(), self.fill);
        let entries = system.stored("the direct method")?.pattern().blocks() * system.block_size.pow(2);
        let solved = fill.entries(false) * (costs.width * task.batch.1) as f64;
        let pays = fill.updates
            >= ((SYMMETRY_PAYS[0] + 2.0 * system.block_size as f64) * entries as f64)
                .max(SYMMETRY_PAYS[1] * solved);
        if let (symbolic, Symmetry::General) = self.prepared(system)?
            && is_new
            && pays
        {
            self.symmetriser =
                Symmetriser::find(system, symbolic, (task.symmetriser)()?.as_deref())?.map(Arc::new);
        }
        Ok(())
    }

    fn candidate(&self, attempt: usize) -> Candidate {
        let is_symmetric =
            self.symmetriser.is_some() || self.symmetry.is_some_and(|symmetry| symmetry != Symmetry::General);
        Candidate { fill: self.fill, is_symmetric, precision: KINDS[attempt] }
    }

    /// Single precision pays where factoring outweighs the further solves, or where nothing else fits.
    fn first_attempt(&mut self, task: &Task, costs: &Costs) -> Result<usize> {
        // A GPU is not told of symmetry, and need not hear of factors that may never be made.
        if task.system.executor.gpu().is_none()
            && self.analyses.iter().all(|analysis| analysis.supernodes.is_some())
        {
            self.find_symmetry(task, costs)?;
        }
        let [single, double] = [0, DOUBLE].map(|attempt| self.candidate(attempt));
        let is_double = match task.options.factor_precision {
            Some(precision) => precision == Precision::Double,
            None => {
                let batches = task.batch.1 as f64;
                (self.prefers_double || costs.direct(double, batches) < costs.direct(single, batches))
                    && (self.attempts[DOUBLE].factors.is_some() || fits(costs, double)?)
            }
        };
        Ok(is_double.into())
    }

    /// For new values of A. With `reuses` its factors are first tried on those.
    pub fn outdate(&mut self, reuses: bool) {
        (self.symmetry, self.symmetriser, self.panels_fail) = (None, None, false);
        for attempt in self.attempts.iter_mut().filter(|attempt| attempt.state != State::Unfactored) {
            attempt.state = if reuses { State::Stale } else { State::Unfactored };
        }
    }

    pub fn drop_factors(&mut self) {
        self.attempts = Default::default();
    }

    /// The most careful ones of the present values.
    pub fn best_factors(&self) -> Option<&Factors> {
        self.attempts.iter().rfind(|attempt| attempt.state == State::Fresh)?.factors.as_ref()
    }

    /// Of solving one batch of columns; infinite if the factors do not fit.
    pub fn cost(&mut self, task: &Task, costs: &Costs) -> Result<f64> {
        let first = self.first_attempt(task, costs)?;
        let (candidate, Attempt { factors, state }) = (self.candidate(first), &self.attempts[first]);
        let batches = if *state == State::Fresh { f64::INFINITY } else { task.batch.1 as f64 };
        Ok(if factors.is_some() || fits(costs, candidate)? {
            costs.direct(candidate, batches)
        } else {
            f64::INFINITY
        })
    }

    pub fn estimate(&mut self, task: &Task, costs: &Costs) -> Result<Estimate> {
        let first = self.first_attempt(task, costs)?;
        let candidate @ Candidate { fill, is_symmetric, .. } = self.candidate(first);
        Ok(Estimate {
            flops: 2.0 * fill.multiply_adds(is_symmetric) * task.system.scalar.parts().pow(2) as f64,
            entries: fill.entries(is_symmetric) as u64,
            memory: (costs.bytes(candidate) + fill.index_bytes()) as u64,
        })
    }

    /// Panels in double precision; `None` if `poll` returned false.
    pub fn exact_factors(&mut self, task: &Task, poll: Poll) -> Result<Option<&Factors>> {
        self.prefers_double = true;
        if task.options.factor_precision != Some(Precision::Single) {
            self.attempts[0] = Attempt::default();
        }
        // What follows from these factors has to be A's own.
        self.symmetriser = None;
        if self.attempts[DOUBLE].factors.as_ref().is_some_and(|factors| factors.symmetriser.is_some()) {
            self.attempts[DOUBLE] = Attempt::default();
        }
        self.factor(DOUBLE, (false, false), &Costs { system: task.system, width: 1 }, poll)?;
        Ok(self.attempts[DOUBLE].factors.as_ref().filter(|_| self.attempts[DOUBLE].state == State::Fresh))
    }

    /// Unless it `keeps` them, factors make room for the next ones.
    pub fn solve(
        &mut self,
        task: &Task,
        (keeps, may_end_early): (bool, bool),
        run: &mut Run,
    ) -> Result<Ending> {
        let (system, views) = (task.system, self.views.clone());
        let costs = Costs { system, width: run.space.width };
        let refinement = krylov::build(Method::Fgmres, task.options)?;
        let refine = |factors: &Factors, run: &mut Run, grace: usize, budget: f64| {
            let mut monitor = RateMonitor::default();
            run.iterate(&*refinement, Some(factors), &mut |outlook| {
                monitor.record(&outlook);
                monitor.is_hopeful(grace, budget)
            })?;
            run.reopen(|view| views.contains(&view));
            Result::Ok(())
        };
        run.reopen(|view| views.contains(&view));
        // Refining single-precision factors takes steps that a short `maxiter` may not have.
        let first = self.first_attempt(task, &costs)?.max((run.iterations_left() < RESERVE / 2).into());
        let has_fallback = self.attempts[DOUBLE + 1].state == State::Fresh;
        let first = if self.panels_fail && has_fallback { DOUBLE + 1 } else { first };
        let (mut condition, mut has_answer) = (None, false);
        for (index, kind) in KINDS.into_iter().enumerate().skip(first) {
            // The iterations that cost as much as factoring.
            let worth = costs.factorisation(self.candidate(index)) / costs.refinement(self.candidate(index));
            if let Attempt { factors: Some(factors), state: State::Stale } = &self.attempts[index] {
                refine(factors, run, 2, worth + 3.0)?;
            }
            if !run.is_open() || (has_answer && !run.is_worth_more()?) {
                break;
            }
            if kind.is_none() && may_end_early {
                return Ok(Ending::Early);
            }
            if has_answer {
                self.symmetriser = None;
            }
            // A kept solver does not try single precision again once that has failed.
            self.prefers_double |= index == DOUBLE && first < DOUBLE;
            let is_final = self.prefers_double && task.options.factor_precision.is_none();
            let unwanted = if keeps { usize::from(is_final).min(index) } else { index };
            self.attempts[..unwanted].fill_with(Attempt::default);
            let may_give_up = index < DOUBLE
                && task.options.factor_precision.is_none()
                && fits(&costs, self.candidate(DOUBLE))?;
            match self.factor(index, (has_answer, may_give_up), &costs, &mut |done| run.poll_factoring(done))
            {
                Err(reason @ Error::OutOfMemory(_)) if has_answer => {
                    log::warn!("cannot factor more carefully: {reason}")
                }
                outcome => outcome?,
            }
            let Attempt { factors: Some(factors), state: State::Fresh } = &mut self.attempts[index] else {
                self.attempts[index] = Attempt::default();
                continue;
            };
            if let Some(precision) = kind.filter(|_| !has_answer) {
                run.refine(factors, precision < system.scalar.precision)?;
            }
            match kind {
                Some(Precision::Single) => refine(factors, run, 3, 2.0 * worth + 4.0)?,
                _ => refine(factors, run, REPAIR_ITERATIONS, worth.max(REPAIR_ITERATIONS as f64))?,
            }
            has_answer = true;
            self.panels_fail |= index == DOUBLE && run.worst_open_residual() > 0.5;
            // On a truncated pattern the estimate would cost two more solves for every block column.
            if run.is_open() || system.stack.rows.is_none() {
                let estimates = factors.condition(system)?;
                condition = estimates.iter().copied().reduce(f64::max);
                if kind.is_none() {
                    run.close_factored(|view| estimates[view])?;
                }
            }
        }
        run.close(Status::Stagnation);
        Ok(Ending::Final(condition))
    }

    /// Brings the factors of one attempt up to date, unless the caller interrupts or they give up.
    fn factor(
        &mut self,
        index: usize,
        (careful, may_give_up): (bool, bool),
        costs: &Costs,
        poll: Poll,
    ) -> Result<()> {
        if self.attempts[index].state == State::Fresh {
            return Ok(());
        }
        let system = costs.system;
        let (symbolic, symmetry) =
            self.prepared(system).map(|(symbolic, symmetry)| (symbolic.clone(), symmetry))?;
        let symmetriser = self.symmetriser.clone().filter(|_| KINDS[index].is_some());
        let symmetry = if symmetriser.is_some() { Symmetry::Symmetric } else { symmetry };
        let suits = |factors: &Factors| !matches!(&factors.lu, Lu::Panels(lu) if lu.symmetry != symmetry);
        let factors = match std::mem::take(&mut self.attempts[index]).factors.filter(suits) {
            Some(factors) => factors,
            None if !fits(costs, self.candidate(index))? => {
                let needed = memory::describe(costs.bytes(self.candidate(index)) as usize);
                return Err(Error::OutOfMemory(format!(
                    "the factors need about {needed}; try an iterative method"
                )));
            }
            None => {
                let lu = match KINDS[index] {
                    Some(precision) => {
                        let mut lu = PanelLu::new(system, &symbolic, symmetry, precision)?;
                        if may_give_up {
                            lu.most_growth = MOST_GROWTH;
                        }
                        Lu::Panels(lu)
                    }
                    None => Lu::Pivoting(PivotingLu::new(
                        system,
                        system.stored("the direct method")?,
                        self.views.clone(),
                    )?),
                };
                Factors::new(lu, self.views.clone())
            }
        };
        // faer allocates as it goes.
        let needed = if KINDS[index].is_none() { costs.bytes(self.candidate(index)) as usize } else { 0 };
        let (_claim, attempt) = (memory::claim(needed, "the factors of A")?, &mut self.attempts[index]);
        let factors = attempt.factors.insert(factors);
        factors.symmetriser = symmetriser;
        if factors.factor(system, careful, poll)? {
            attempt.state = State::Fresh;
        }
        Ok(())
    }
}
