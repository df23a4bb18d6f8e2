//! The direct method of one group: what it keeps from solve to solve, and from update to update.

use std::sync::Arc;

use super::chunk::{Chunk, Ending, chunks};
use super::cost::Costs;
use super::report::Estimate;
use super::task::Task;
use crate::backend::Poll;
use crate::direct::Factors;
use crate::krylov::Run;
use crate::operator::{RowWeights, System};
use crate::{Options, Pattern, Result};

pub(super) struct Direct {
    /// Whether factors outlive a solve. Otherwise the next group takes their memory.
    keeps: bool,
    reuses: bool,
    /// Found at first need, since `auto` may never ask.
    analysed: Option<Analysed>,
}

struct Analysed {
    pattern: Arc<Pattern>,
    chunks: Vec<Chunk>,
    /// Whether the matchings are those of earlier values.
    is_inherited: bool,
}

impl Direct {
    pub fn new(options: &Options, is_alone: bool) -> Self {
        Self { keeps: is_alone || options.reuse_factors, reuses: options.reuse_factors, analysed: None }
    }

    /// The same for new values of A.
    pub fn outdated(mut self) -> Self {
        if let Some(analysed) = &mut self.analysed {
            analysed.is_inherited = true;
            analysed.chunks.iter_mut().for_each(|chunk| chunk.outdate(self.reuses));
        }
        self
    }

    pub fn is_analysed(&self) -> bool {
        self.analysed.is_some()
    }

    /// Ends a solve.
    pub fn make_room(&mut self) {
        let unkept = self.analysed.iter_mut().filter(|_| !self.keeps);
        unkept.flat_map(|analysed| &mut analysed.chunks).for_each(Chunk::drop_factors);
    }

    /// As [`Factors::row_weights`], of the most careful factors at hand.
    pub fn row_weights(&self, system: &System) -> Result<Option<Arc<RowWeights>>> {
        let factors =
            self.analysed.iter().flat_map(|analysed| &analysed.chunks).find_map(Chunk::best_factors);
        factors.map_or(Ok(None), |factors| factors.row_weights(system))
    }

    fn analysed(&mut self, task: &Task) -> Result<&mut Analysed> {
        let pattern = task.system.stored("the direct method")?.pattern().clone();
        let analysed = match self.analysed.take().filter(|analysed| analysed.pattern == pattern) {
            Some(analysed) => Analysed { pattern, ..analysed },
            None => Analysed { pattern, chunks: chunks(task)?, is_inherited: false },
        };
        Ok(self.analysed.insert(analysed))
    }

    /// The cost of solving one batch of this many columns; infinite if the factors do not fit.
    pub fn cost(&mut self, task: &Task, width: usize) -> Result<f64> {
        let costs = &Costs { system: task.system, width };
        self.analysed(task)?.chunks.iter_mut().map(|chunk| chunk.cost(task, costs)).sum()
    }

    /// What the first factorisation of a solve would take, for some views at a time.
    pub fn estimate(&mut self, task: &Task, width: usize) -> Result<Vec<Estimate>> {
        let costs = &Costs { system: task.system, width };
        self.analysed(task)?.chunks.iter_mut().map(|chunk| chunk.estimate(task, costs)).collect()
    }

    /// Returns the worst condition estimate, if any was made.
    pub fn solve(&mut self, task: &Task, run: &mut Run) -> Result<Option<f64>> {
        let keeps = self.keeps;
        let Analysed { chunks, is_inherited, .. } = self.analysed(task)?;
        let (is_only, mut worst) = (chunks.len() == 1, None);
        for chunk in chunks {
            let ending = chunk.solve(task, (keeps && is_only, *is_inherited), run);
            if !is_only {
                chunk.drop_factors();
            }
            // Where the matching of earlier values fails, a new one is tried before the slow pivoting LU.
            let Ending::Final(condition) = ending? else {
                self.analysed = None;
                return self.solve(task, run);
            };
            worst = condition.into_iter().chain(worst).reduce(f64::max);
        }
        Ok(worst)
    }

    /// Calls `each` with the panels in double precision of some views at a time. `None` if `poll` returned false.
    pub fn map_exact<R>(
        &mut self,
        task: &Task,
        poll: Poll,
        each: impl Fn(&Factors, Poll) -> Result<R>,
    ) -> Result<Option<Vec<R>>> {
        let keeps = self.keeps;
        let chunks = &mut self.analysed(task)?.chunks;
        let (keeps, mut results) = (keeps && chunks.len() == 1, Vec::new());
        for chunk in chunks {
            let Some(factors) = chunk.exact_factors(task, poll)? else { return Ok(None) };
            results.push(each(factors, poll)?);
            if !keeps {
                chunk.drop_factors();
            }
        }
        Ok(Some(results))
    }
}
