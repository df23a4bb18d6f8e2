//! The direct method: a ladder of ever more careful factorisations, each refined by flexible GMRES.

use std::ops::Range;
use std::sync::Arc;

use super::cost::Costs;
use super::patience::Patience;
use super::strategy::{Context, Strategy, Turn, Used};
use crate::factor::{Analysis, BlockLu, Cache, Fill, PivotingLu, Structure};
use crate::krylov::{self, Krylov, Run};
use crate::operator::{Operator, System};
use crate::sparse::MOST;
use crate::{Error, Method, Ordering, Precision, Result, Status, memory};

/// The share of the free memory that factors may take.
const MEMORY_SHARE: f64 = 0.7;
/// Enough to repair a few dozen raised pivots.
const REPAIR_ITERATIONS: usize = 30;

/// A block LU in this precision, or with `None` the scalar LU that pivots over whole columns.
type Rung = Option<Precision>;

pub(super) struct Direct {
    cache: Arc<Cache>,
    refinement: Box<dyn Krylov>,
    first_precision: Precision,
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
    structure: Arc<Structure>,
    analyses: Vec<Arc<Analysis>>,
    fill: Fill,
    /// Every solve climbs it from the bottom, so that its bits do not depend on earlier solves.
    ladder: Vec<Step>,
}

struct Step {
    rung: Rung,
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

enum Factors {
    Block(BlockLu),
    Pivoting(PivotingLu),
}

/// The memory of the factors and their plan.
fn bytes(system: &System, fill: Fill, rung: Rung) -> f64 {
    let entries = fill.blocks * system.block_size.pow(2) as f64;
    match rung {
        Some(precision) => 1.2 * entries * system.scalar.with(precision).bytes() as f64 + 8.0 * fill.pairs,
        None => 3.0 * entries * system.scalar.with(Precision::Double).bytes() as f64,
    }
}

fn room(system: &System, rung: Rung) -> Result<f64> {
    let free = match rung {
        Some(_) => system.executor.free_bytes()?.saturating_add(system.executor.idle_large_bytes()),
        None => memory::available().unwrap_or(usize::MAX),
    };
    Ok(MEMORY_SHARE * free as f64)
}

impl Direct {
    pub fn new(system: &System, context: &Context) -> Result<Self> {
        system.stored("the direct method")?;
        let options = context.options;
        Ok(Self {
            cache: context.cache.clone(),
            refinement: krylov::build(Method::Fgmres, options)?,
            first_precision: options.factor_precision.unwrap_or(Precision::Single),
            keeps: context.is_alone || options.reuse_factors,
            reuses: options.reuse_factors,
            chunks: None,
        })
    }

    fn chunks(&mut self, system: &System) -> Result<&mut Vec<Chunk>> {
        let chunks = self.chunks.take().map_or_else(|| self.analyse(system), Ok)?;
        Ok(self.chunks.insert(chunks))
    }

    fn analyse(&self, system: &System) -> Result<Vec<Chunk>> {
        let (a, bounds) = (system.stored("the direct method")?, &system.stack.bounds);
        // The scalar LU orders for itself; the order found here only estimates its cost.
        let ordering = (system.block_size == 1).then_some(Ordering::MinimumDegree);
        let analysis = |rows| self.cache.analysis(&self.cache.structure(a, rows), ordering);
        let analyses = system.stack.views().map(analysis).collect::<Result<Vec<_>>>()?;
        let rungs = |fill: Fill, rows: Range<usize>| {
            // Without most of its diagonal blocks, as after a permutation, A has its pivots elsewhere.
            let diagonal = rows.clone().filter(|&row| a.pattern().find(row, row).is_some()).count();
            let by_blocks = system.block_size > 1 && 3 * diagonal >= rows.len() && fill.pairs < MOST as f64;
            let precisions = [Precision::Single, Precision::Double].into_iter();
            precisions
                .filter(move |&precision| by_blocks && precision >= self.first_precision)
                .map(Some)
                .chain([None])
        };

        let double = Some(Precision::Double);
        let (room, mut spans) = (room(system, double)?, Vec::<(Range<usize>, Fill)>::new());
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
            let ladder = rungs(fill, rows.clone())
                .map(|rung| Step { rung, factors: None, state: State::Unfactored })
                .collect();
            let (structure, analyses) =
                (self.cache.structure(a, rows.clone()), analyses[views.clone()].to_vec());
            Chunk { views, rows, structure, analyses, fill, ladder }
        };
        Ok(spans.into_iter().map(chunk).collect())
    }

    /// The cost of solving one batch of columns; infinite if the factors do not fit.
    pub fn cost(&mut self, costs: &Costs, batches: usize) -> Result<f64> {
        let chunks = self.chunks(costs.system)?;
        for chunk in chunks.iter() {
            let Step { rung, factors, .. } = &chunk.ladder[0];
            if factors.is_none() && bytes(costs.system, chunk.fill, *rung) > room(costs.system, *rung)? {
                return Ok(f64::INFINITY);
            }
        }
        let rung = chunks.first().and_then(|chunk| chunk.ladder[0].rung);
        Ok(costs.direct(chunks.iter().map(|chunk| chunk.fill).sum(), rung, batches))
    }

    fn climb(&self, chunk: &mut Chunk, keeps: bool, system: &System, run: &mut Run) -> Result<()> {
        let (costs, views, fill) =
            (Costs { system, width: run.space.width }, chunk.views.clone(), chunk.fill);
        let refine = |factors: &Factors, run: &mut Run, grace: usize, budget: f64| {
            let factors: &dyn Operator = match factors {
                Factors::Block(factors) => factors,
                Factors::Pivoting(factors) => factors,
            };
            let mut patience = Patience::default();
            run.iterate(&*self.refinement, Some(factors), &mut |outlook| {
                patience.allows(&outlook, grace, budget)
            })
        };
        let mut zero_pivot = false;
        for index in 0..chunk.ladder.len() {
            let rung = chunk.ladder[index].rung;
            // The iterations that cost as much as factoring.
            let worth = costs.factorisation(fill, rung) / costs.refinement(fill, rung);
            run.reopen(|view| views.contains(&view));
            if let Step { factors: Some(factors), state: State::Stale, .. } = &chunk.ladder[index] {
                refine(factors, run, 2, worth + 3.0)?;
                run.reopen(|view| views.contains(&view));
            }
            if !run.is_open() || (index > 0 && !run.is_worth_more()?) {
                break;
            }
            match self.factor(chunk, index, system, run) {
                // An earlier rung has left an answer, if not a good one.
                Err(reason @ Error::OutOfMemory(_)) if index > 0 => {
                    log::warn!("cannot factor more carefully: {reason}")
                }
                outcome => outcome?,
            }
            let step = &mut chunk.ladder[index];
            if let (Some(factors), State::Fresh) = (&step.factors, step.state) {
                match rung {
                    Some(Precision::Single) => refine(factors, run, 3, 2.0 * worth + 4.0)?,
                    _ => refine(factors, run, REPAIR_ITERATIONS, worth.max(REPAIR_ITERATIONS as f64))?,
                }
            }
            zero_pivot |= matches!(&step.factors, Some(Factors::Pivoting(factors)) if factors.is_singular());
            if !keeps {
                (step.factors, step.state) = (None, State::Unfactored);
            }
        }
        run.reopen(|view| views.contains(&view));
        // Factors that pivot fully leave a large residual only if there is no inverse, or x is too coarse.
        let precision = system.scalar.precision;
        let singular = |residual: f64| {
            residual > precision.epsilon().powf(0.25) && (zero_pivot || precision == Precision::Double)
        };
        run.close_by(|residual| if singular(residual) { Status::Singular } else { Status::Stagnation });
        Ok(())
    }

    /// Brings one rung's factors up to date, unless the caller interrupts.
    fn factor(&self, chunk: &mut Chunk, index: usize, system: &System, run: &mut Run) -> Result<()> {
        let (step, a, n) = (&mut chunk.ladder[index], system.stored("the direct method")?, system.block_size);
        if step.state == State::Fresh {
            return Ok(());
        }
        step.state = State::Unfactored;
        let (needed, rows) = (bytes(system, chunk.fill, step.rung), chunk.rows.clone());
        let factors = match (step.factors.take(), step.rung) {
            (Some(factors), _) => factors,
            (None, rung) if needed > room(system, rung)? => {
                let needed = memory::describe(needed as usize);
                return Err(Error::OutOfMemory(format!(
                    "the factors need about {needed}; try an iterative method"
                )));
            }
            (None, Some(precision)) => {
                let (views, scalar) =
                    ((&*chunk.structure, &chunk.analyses[..]), system.scalar.with(precision));
                Factors::Block(BlockLu::new(&system.executor, &self.cache, views, rows, n, scalar)?)
            }
            (None, None) => Factors::Pivoting(PivotingLu::new(system, a, chunk.views.clone())?),
        };
        let done = match step.factors.insert(factors) {
            Factors::Block(factors) => factors.factor(a, &self.cache, &mut || run.poll())?,
            Factors::Pivoting(factors) => factors.factor(system, a).map(|()| true)?,
        };
        step.state = if done { State::Fresh } else { State::Unfactored };
        Ok(())
    }
}

impl Strategy for Direct {
    fn update(&mut self, _: &System) -> Result<()> {
        for step in self.chunks.iter_mut().flatten().flat_map(|chunk| &mut chunk.ladder) {
            step.state =
                if self.reuses && step.state != State::Unfactored { State::Stale } else { State::Unfactored };
        }
        Ok(())
    }

    fn solve(&mut self, system: &System, run: &mut Run, _: Turn) -> Result<Used> {
        run.reopen(|_| true);
        if run.is_open() {
            let mut chunks = std::mem::take(self.chunks(system)?);
            let keeps = self.keeps && chunks.len() == 1;
            let outcome = chunks.iter_mut().try_for_each(|chunk| self.climb(chunk, keeps, system, run));
            self.chunks = Some(chunks);
            outcome?;
        }
        Ok((Method::Direct, None))
    }
}
