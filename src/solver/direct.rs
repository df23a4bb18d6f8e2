//! The direct method: factors refined by flexible GMRES, with ever more careful ones to fall back on.

use std::ops::Range;
use std::sync::Arc;

use super::auto::RESERVE;
use super::cost::Costs;
use crate::direct::{Analysis, BlockLu, Cache, Factors, Fill, Graph, Lu, PivotingLu};
use crate::krylov::{self, RateMonitor, Run};
use crate::operator::System;
use crate::sparse::MOST;
use crate::{Error, Method, Options, Ordering, Precision, Result, Status, memory};

/// The share of the free memory that factors may take.
const MEMORY_SHARE: f64 = 0.7;
/// Enough to repair a few dozen raised pivots.
const REPAIR_ITERATIONS: usize = 30;

/// A block LU in this precision, or with `None` the scalar LU that pivots over whole columns.
type Kind = Option<Precision>;

pub(super) struct Direct {
    first_precision: Precision,
    /// Whether options that only the block LU knows were given, so that a CSR matrix gets it too.
    prefers_blocks: bool,
    /// Whether factors outlive a solve. Otherwise the next group takes their memory.
    keeps: bool,
    reuses: bool,
    /// Found at first need, since `auto` may never ask.
    chunks: Option<Vec<Chunk>>,
}

/// As many views as can be factored at once.
struct Chunk {
    views: Range<usize>,
    rows: Range<usize>,
    graph: Arc<Graph>,
    analyses: Vec<Arc<Analysis>>,
    fill: Fill,
    /// Every solve starts with the first, so that its bits do not depend on earlier solves.
    attempts: Vec<Attempt>,
}

struct Attempt {
    kind: Kind,
    factors: Option<Factors>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unfactored,
    /// Of earlier values of A.
    Stale,
    Fresh,
}

impl Attempt {
    fn release(&mut self) {
        (self.factors, self.state) = (None, State::Unfactored);
    }
}

/// The memory of the factors and their plan.
fn bytes(system: &System, fill: Fill, kind: Kind) -> f64 {
    let entries = fill.blocks * system.block_size.pow(2) as f64;
    match kind {
        Some(precision) => 1.2 * entries * system.scalar.with(precision).bytes() as f64 + 8.0 * fill.pairs,
        None => 3.0 * entries * system.scalar.with(Precision::Double).bytes() as f64,
    }
}

fn room(system: &System, kind: Kind) -> Result<f64> {
    let free = match kind {
        Some(_) => system.executor.free_bytes()?.saturating_add(system.executor.idle_large_bytes()),
        None => memory::available().unwrap_or(usize::MAX),
    };
    Ok(MEMORY_SHARE * free as f64)
}

impl Direct {
    pub fn new(options: &Options, is_alone: bool) -> Self {
        Self {
            first_precision: options.factor_precision.unwrap_or(Precision::Single),
            prefers_blocks: options.ordering != Ordering::Auto
                || options.factor_precision == Some(Precision::Single),
            keeps: is_alone || options.reuse_factors,
            reuses: options.reuse_factors,
            chunks: None,
        }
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
        self
    }

    /// Ends a solve.
    pub fn make_room(&mut self) {
        if !self.keeps {
            self.attempts().for_each(Attempt::release);
        }
    }

    fn chunks(&mut self, system: &System, cache: &Cache) -> Result<&mut Vec<Chunk>> {
        let chunks = self.chunks.take().map_or_else(|| self.analyse(system, cache), Ok)?;
        Ok(self.chunks.insert(chunks))
    }

    fn analyse(&self, system: &System, cache: &Cache) -> Result<Vec<Chunk>> {
        let (a, bounds) = (system.stored("the direct method")?, &system.stack.bounds);
        let has_blocks = system.block_size > 1 || self.prefers_blocks;
        // The scalar LU orders for itself; the order found here only estimates its cost.
        let ordering = (!has_blocks).then_some(Ordering::MinimumDegree);
        let analysis = |rows| cache.analysis(&cache.graph(a, rows), ordering);
        let analyses = system.stack.views().map(analysis).collect::<Result<Vec<_>>>()?;

        let double = Some(Precision::Double);
        let room = room(system, double)?;
        let mut spans = Vec::<(Range<usize>, Fill)>::new();
        for (view, analysis) in analyses.iter().enumerate() {
            let joined = spans.last().map(|&(_, fill)| [fill, analysis.fill].into_iter().sum::<Fill>());
            match spans.last_mut().zip(joined) {
                Some((last, fill)) if bytes(system, fill, double) <= room && fill.pairs < MOST as f64 => {
                    *last = (last.0.start..view + 1, fill)
                }
                _ => spans.push((view..view + 1, analysis.fill)),
            }
        }
        let chunk = |(views, fill): (Range<usize>, Fill)| {
            let rows = bounds[views.start]..bounds[views.end];
            // Without most of its diagonal blocks, as after a permutation, A has its pivots elsewhere.
            let diagonal = rows.clone().filter(|&row| a.pattern().find(row, row).is_some()).count();
            let by_blocks = has_blocks && 3 * diagonal >= rows.len() && fill.pairs < MOST as f64;
            let precisions = [Precision::Single, Precision::Double].into_iter();
            let kinds =
                precisions.filter(|&precision| by_blocks && precision >= self.first_precision).map(Some);
            let attempts =
                kinds.chain([None]).map(|kind| Attempt { kind, factors: None, state: State::Unfactored });
            let (graph, analyses) = (cache.graph(a, rows.clone()), analyses[views.clone()].to_vec());
            Chunk { views, rows, graph, analyses, fill, attempts: attempts.collect() }
        };
        Ok(spans.into_iter().map(chunk).collect())
    }

    /// The cost of solving one batch of columns; infinite if the factors do not fit.
    pub fn cost(&mut self, costs: &Costs, cache: &Cache, batches: usize) -> Result<f64> {
        let chunks = self.chunks(costs.system, cache)?;
        for chunk in chunks.iter() {
            let Attempt { kind, factors, .. } = &chunk.attempts[0];
            if factors.is_none() && bytes(costs.system, chunk.fill, *kind) > room(costs.system, *kind)? {
                return Ok(f64::INFINITY);
            }
        }
        let kind = chunks.first().and_then(|chunk| chunk.attempts[0].kind);
        Ok(costs.direct(chunks.iter().map(|chunk| chunk.fill).sum(), kind, batches))
    }

    /// Returns the worst condition estimate, if any was made.
    pub fn solve(
        &mut self,
        system: &System,
        cache: &Cache,
        options: &Options,
        run: &mut Run,
    ) -> Result<Option<f64>> {
        let keeps = self.keeps;
        let chunks = self.chunks(system, cache)?;
        let (is_only, mut worst) = (chunks.len() == 1, None);
        for chunk in chunks {
            let condition = chunk.solve(system, cache, (options, keeps && is_only), run);
            if !is_only {
                chunk.attempts.iter_mut().for_each(Attempt::release);
            }
            worst = condition?.into_iter().chain(worst).reduce(f64::max);
        }
        Ok(worst)
    }
}

impl Chunk {
    fn solve(
        &mut self,
        system: &System,
        cache: &Cache,
        (options, keeps): (&Options, bool),
        run: &mut Run,
    ) -> Result<Option<f64>> {
        let costs = Costs { system, width: run.space.width };
        let refinement = krylov::build(Method::Fgmres, options)?;
        let views = self.views.clone();
        let refine = |factors: &Factors, run: &mut Run, grace: usize, budget: f64| {
            let mut monitor = RateMonitor::default();
            run.iterate(&*refinement, Some(factors), &mut |outlook| monitor.allows(&outlook, grace, budget))?;
            run.reopen(|view| views.contains(&view));
            Result::Ok(())
        };
        run.reopen(|view| views.contains(&view));
        let (mut condition, mut has_answer) = (None, false);
        for index in 0..self.attempts.len() {
            let kind = self.attempts[index].kind;
            // Refining single-precision factors takes steps that a short `maxiter` may not have.
            if kind == Some(Precision::Single) && run.iterations_left() < RESERVE / 2 {
                continue;
            }
            // The iterations that cost as much as factoring.
            let worth = costs.factorisation(self.fill, kind) / costs.refinement(self.fill, kind);
            if let Attempt { factors: Some(factors), state: State::Stale, .. } = &self.attempts[index] {
                refine(factors, run, 2, worth + 3.0)?;
            }
            if !run.is_open() || (has_answer && !run.is_worth_more()?) {
                break;
            }
            if !keeps {
                self.attempts[..index].iter_mut().for_each(Attempt::release);
            }
            match self.factor(index, system, cache, run) {
                Err(reason @ Error::OutOfMemory(_)) if has_answer => {
                    log::warn!("cannot factor more carefully: {reason}")
                }
                outcome => outcome?,
            }
            let Attempt { factors: Some(factors), state: State::Fresh, .. } = &mut self.attempts[index]
            else {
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
    fn factor(&mut self, index: usize, system: &System, cache: &Cache, run: &mut Run) -> Result<()> {
        let (attempt, a) = (&mut self.attempts[index], system.stored("the direct method")?);
        if attempt.state == State::Fresh {
            return Ok(());
        }
        attempt.state = State::Unfactored;
        let needed = bytes(system, self.fill, attempt.kind);
        let factors = match (attempt.factors.take(), attempt.kind) {
            (Some(factors), _) => factors,
            (None, kind) if needed > room(system, kind)? => {
                let needed = memory::describe(needed as usize);
                return Err(Error::OutOfMemory(format!(
                    "the factors need about {needed}; try an iterative method"
                )));
            }
            (None, Some(precision)) => {
                let rows = (self.rows.clone(), a.pattern().starts()[self.rows.start]);
                let views = (&*self.graph, &self.analyses[..]);
                let lu = BlockLu::new(
                    &system.executor,
                    cache,
                    views,
                    rows,
                    system.block_size,
                    system.scalar.with(precision),
                )?;
                Factors::new(Lu::Block(lu), self.views.clone())
            }
            (None, None) => Factors::new(
                Lu::Pivoting(PivotingLu::new(system, a, self.views.clone())?),
                self.views.clone(),
            ),
        };
        if attempt.factors.insert(factors).factor(system, index > 0, &mut || run.poll())? {
            attempt.state = State::Fresh;
        }
        Ok(())
    }
}
