//! The direct method: factors refined by flexible GMRES, with ever more careful ones to fall back on.

use std::ops::Range;
use std::sync::Arc;

use super::auto::RESERVE;
use super::cost::{Candidate, Costs};
use super::task::Task;
use crate::backend::Symmetry;
use crate::direct::{self, Analysis, Factors, Fill, Lu, PanelLu, PivotingLu, Symbolic};
use crate::krylov::{self, RateMonitor, Run};
use crate::operator::{RowWeights, System};
use crate::{Error, Method, Options, Precision, Result, Status, memory};

/// The share of the free memory that factors may take.
const MEMORY_SHARE: f64 = 0.8;
/// Smaller factors are not worth a look at the free memory.
const SURELY_FITTING: f64 = 1e6;
/// Enough to repair a few dozen raised pivots.
const REPAIR_ITERATIONS: usize = 30;
/// What is tried in turn: panels in each precision, and the LU that pivots over whole columns.
const KINDS: [Option<Precision>; 3] = [Some(Precision::Single), Some(Precision::Double), None];

pub(super) struct Direct {
    /// Whether factors outlive a solve. Otherwise the next group takes their memory.
    keeps: bool,
    reuses: bool,
    /// Found at first need, since `auto` may never ask.
    chunks: Option<Vec<Chunk>>,
}

/// As many views as can be factored at once.
struct Chunk {
    views: Range<usize>,
    analyses: Vec<Arc<Analysis>>,
    fill: Fill,
    /// Made at first need.
    symbolic: Option<Symbolic>,
    /// Of the present values.
    symmetry: Option<Symmetry>,
    /// One for each kind. Every solve chooses among them afresh, so that its bits do not depend on earlier solves.
    attempts: [Attempt; 3],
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
    let (executor, needed) = (&costs.system.executor, costs.bytes(candidate));
    if needed < SURELY_FITTING {
        return Ok(true);
    }
    let free = match candidate.precision {
        Some(_) => executor.free_bytes()?.saturating_add(executor.idle_large_bytes()),
        None => memory::available().unwrap_or(usize::MAX),
    };
    Ok(needed <= MEMORY_SHARE * free as f64)
}

impl Direct {
    pub fn new(options: &Options, is_alone: bool) -> Self {
        Self { keeps: is_alone || options.reuse_factors, reuses: options.reuse_factors, chunks: None }
    }

    fn attempts(&mut self) -> impl Iterator<Item = &mut Attempt> {
        self.chunks.iter_mut().flatten().flat_map(|chunk| &mut chunk.attempts)
    }

    /// The same for new values of A.
    pub fn outdated(mut self) -> Self {
        let state = if self.reuses { State::Stale } else { State::Unfactored };
        self.attempts()
            .filter(|attempt| attempt.state != State::Unfactored)
            .for_each(|attempt| attempt.state = state);
        self.chunks.iter_mut().flatten().for_each(|chunk| chunk.symmetry = None);
        self
    }

    /// Ends a solve.
    pub fn make_room(&mut self) {
        if !self.keeps {
            self.attempts().for_each(|attempt| *attempt = Attempt::default());
        }
    }

    /// As [`Factors::row_weights`], of the most careful factors at hand.
    pub fn row_weights(&mut self, system: &System) -> Result<Option<Arc<RowWeights>>> {
        let fresh = self.attempts().filter(|attempt| attempt.state == State::Fresh).last();
        fresh
            .and_then(|attempt| attempt.factors.as_ref())
            .map_or(Ok(None), |factors| factors.row_weights(system))
    }

    fn chunks(&mut self, task: &Task) -> Result<&mut Vec<Chunk>> {
        let chunks = self.chunks.take().map_or_else(|| chunks(task), Ok)?;
        Ok(self.chunks.insert(chunks))
    }

    /// The cost of solving one batch of this many columns; infinite if the factors do not fit.
    pub fn cost(&mut self, task: &Task, width: usize) -> Result<f64> {
        let (costs, mut total) = (Costs { system: task.system, width }, 0.0);
        for chunk in self.chunks(task)? {
            let first = chunk.first_attempt(task, &costs)?;
            let candidate = chunk.candidate(first);
            let has_room = chunk.attempts[first].factors.is_some() || fits(&costs, candidate)?;
            total += if has_room { costs.direct(candidate, task.batch.1) } else { f64::INFINITY };
        }
        Ok(total)
    }

    /// Returns the worst condition estimate, if any was made.
    pub fn solve(&mut self, task: &Task, run: &mut Run) -> Result<Option<f64>> {
        let keeps = self.keeps;
        let chunks = self.chunks(task)?;
        let (is_only, mut worst) = (chunks.len() == 1, None);
        for chunk in chunks {
            let condition = chunk.solve(task, keeps && is_only, run);
            if !is_only {
                chunk.attempts = Default::default();
            }
            worst = condition?.into_iter().chain(worst).reduce(f64::max);
        }
        Ok(worst)
    }
}

fn chunks(task: &Task) -> Result<Vec<Chunk>> {
    let costs = Costs { system: task.system, width: 1 };
    let mut chunks = Vec::<Chunk>::new();
    for (view, analysis) in
        direct::analyse(task.system, &task.structure.symbolic, task.options.ordering)?.into_iter().enumerate()
    {
        let fill = chunks.last().map_or(analysis.fill, |last| last.fill.plus(analysis.fill));
        let joined = Candidate { fill, is_symmetric: false, precision: Some(Precision::Double) };
        match chunks.last_mut() {
            Some(last) if fill.rows < 1e9 && fits(&costs, joined)? => {
                (last.views.end, last.fill) = (view + 1, fill);
                last.analyses.push(analysis);
            }
            _ => chunks.push(Chunk {
                views: view..view + 1,
                fill: analysis.fill,
                analyses: vec![analysis],
                symbolic: None,
                symmetry: None,
                attempts: Default::default(),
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

    fn candidate(&self, attempt: usize) -> Candidate {
        let is_symmetric = self.symmetry.is_some_and(|symmetry| symmetry != Symmetry::General);
        Candidate { fill: self.fill, is_symmetric, precision: KINDS[attempt] }
    }

    /// Single precision pays where factoring outweighs the further solves, or where nothing else fits.
    fn first_attempt(&mut self, task: &Task, costs: &Costs) -> Result<usize> {
        // A GPU is not told of symmetry, and need not hear of factors that may never be made.
        if task.system.executor.gpu().is_none() {
            self.prepared(task.system)?;
        }
        let [single, double] = [0, 1].map(|attempt| self.candidate(attempt));
        let is_double = match task.options.factor_precision {
            Some(precision) => precision == Precision::Double,
            None => {
                costs.direct(double, task.batch.1) < costs.direct(single, task.batch.1)
                    && (self.attempts[1].factors.is_some() || fits(costs, double)?)
            }
        };
        Ok(is_double.into())
    }

    fn solve(&mut self, task: &Task, keeps: bool, run: &mut Run) -> Result<Option<f64>> {
        let (system, views) = (task.system, self.views.clone());
        let costs = Costs { system, width: run.space.width };
        let refinement = krylov::build(Method::Fgmres, task.options)?;
        let refine = |factors: &Factors, run: &mut Run, grace: usize, budget: f64| {
            let mut monitor = RateMonitor::default();
            run.iterate(&*refinement, Some(factors), &mut |outlook| monitor.allows(&outlook, grace, budget))?;
            run.reopen(|view| views.contains(&view));
            Result::Ok(())
        };
        run.reopen(|view| views.contains(&view));
        // Refining single-precision factors takes steps that a short `maxiter` may not have.
        let first = self.first_attempt(task, &costs)?.max((run.iterations_left() < RESERVE / 2).into());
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
            if !keeps {
                self.attempts[..index].fill_with(Attempt::default);
            }
            match self.factor(index, has_answer, &costs, run) {
                Err(reason @ Error::OutOfMemory(_)) if has_answer => {
                    log::warn!("cannot factor more carefully: {reason}")
                }
                outcome => outcome?,
            }
            let Attempt { factors: Some(factors), state: State::Fresh } = &mut self.attempts[index] else {
                continue;
            };
            match kind {
                Some(Precision::Single) => refine(factors, run, 3, 2.0 * worth + 4.0)?,
                _ => refine(factors, run, REPAIR_ITERATIONS, worth.max(REPAIR_ITERATIONS as f64))?,
            }
            has_answer = true;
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
        Ok(condition)
    }

    /// Brings the factors of one attempt up to date, unless the caller interrupts.
    fn factor(&mut self, index: usize, careful: bool, costs: &Costs, run: &mut Run) -> Result<()> {
        if self.attempts[index].state == State::Fresh {
            return Ok(());
        }
        let system = costs.system;
        let (symbolic, symmetry) =
            self.prepared(system).map(|(symbolic, symmetry)| (symbolic.clone(), symmetry))?;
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
                    Some(precision) => Lu::Panels(PanelLu::new(system, &symbolic, symmetry, precision)?),
                    None => Lu::Pivoting(PivotingLu::new(
                        system,
                        system.stored("the direct method")?,
                        self.views.clone(),
                    )?),
                };
                Factors::new(lu, self.views.clone())
            }
        };
        let attempt = &mut self.attempts[index];
        if attempt.factors.insert(factors).factor(system, careful, &mut |done| run.poll_factoring(done))? {
            attempt.state = State::Fresh;
        }
        Ok(())
    }
}
