//! The symbolic factorisation: Crout's LU and its triangular solves, as product plans.
//!
//! With sums over the earlier steps j, step k computes
//!
//! ```text
//! D_k = (A_kk − Σ L_kj U_jk)⁻¹    L_ik = A_ik − Σ L_ij U_jk    U_ki = D_k (A_ki − Σ L_kj U_ji)
//! ```
//!
//! so each block is summed once, in registers. Steps are sorted into the levels of the elimination tree,
//! and a level is three operations however many views it spans.

use std::ops::Range;
use std::sync::Arc;

use super::analysis::{inverse, symmetric_graph, visit_lower};
use crate::backend::{Executor, PreparedPlan};
use crate::sparse::{Plan, check_size};
use crate::{Pattern, Result, memory};

/// The factors lie in one buffer: D, then L, then U. A product cannot write the block it reads, so the
/// sum in brackets lies a little further on than its U_ki, where no unfinished block is overwritten.
pub(super) struct Schedule {
    pub slots: usize,
    /// Where each block of A starts out.
    pub slot_of_block: Vec<u32>,
    pub levels: Vec<Level>,
    /// Subtracts the sums.
    pub update: PreparedPlan,
    /// Multiplies by D_k to finish U.
    pub scale: PreparedPlan,
    /// The plans of a solve, each with a task a step: t_k = b_k − Σ L_kj y_j, y_k = D_k t_k, y_k −= Σ U_ki y_i.
    pub forward: PreparedPlan,
    pub diagonal: PreparedPlan,
    pub backward: PreparedPlan,
}

pub(super) struct Level {
    pub steps: Range<usize>,
    pub updates: Range<usize>,
    pub scalings: Range<usize>,
}

/// Collects a plan's tasks.
struct Tasks {
    starts: Vec<usize>,
    a_blocks: Vec<u32>,
    x_blocks: Vec<u32>,
    results: Vec<u32>,
}

impl Tasks {
    fn new(pairs: usize) -> Result<Self> {
        let list = || memory::reserved(pairs, "the plan of the factorisation");
        Ok(Self { starts: vec![0], a_blocks: list()?, x_blocks: list()?, results: Vec::new() })
    }

    fn push(&mut self, result: usize, pairs: impl Iterator<Item = (usize, usize)> + Clone) {
        self.a_blocks.extend(pairs.clone().map(|(a, _)| a as u32));
        self.x_blocks.extend(pairs.map(|(_, x)| x as u32));
        self.starts.push(self.x_blocks.len());
        self.results.push(result as u32);
    }

    fn prepare(self, executor: &Executor, x_blocks: usize) -> Result<PreparedPlan> {
        let pairs = Arc::new(Pattern::from_parts(x_blocks, self.starts, self.x_blocks));
        executor.prepare(Plan {
            a_blocks: Some(self.a_blocks),
            results: Some(self.results),
            ..Plan::new(pairs)
        })
    }
}

/// The same elimination, level by level, and where each level starts.
fn by_level(graph: &Pattern, order: &[u32]) -> (Vec<u32>, Vec<usize>) {
    let mut levels = vec![0u32; order.len()];
    visit_lower(graph, order, |k, j| levels[k] = levels[k].max(levels[j] + 1));
    let count = levels.iter().max().map_or(0, |&top| top as usize + 1);
    let steps = Pattern::from_parts(count, (0..=order.len()).collect(), levels).transposed().0;
    (steps.indices().iter().map(|&step| order[step as usize]).collect(), steps.starts().to_vec())
}

/// Row k lists the steps i > k for which L_ik and U_ki are stored.
fn later_steps(graph: &Pattern, order: &[u32]) -> Pattern {
    let (mut starts, mut earlier) = (vec![0; order.len() + 1], Vec::new());
    visit_lower(graph, order, |k, j| {
        starts[k + 1] += 1;
        earlier.push(j as u32);
    });
    (0..order.len()).for_each(|k| starts[k + 1] += starts[k]);
    Pattern::from_parts(order.len(), starts, earlier).transposed().0
}

impl Schedule {
    pub fn new(executor: &Executor, pattern: &Pattern, order: &[u32]) -> Result<Self> {
        let (graph, size) = (symmetric_graph(pattern), order.len());
        let (order, bounds) = by_level(&graph, order);
        // Off-diagonal blocks are numbered by their place in `later`.
        let later = later_steps(&graph, &order);
        let (earlier, entries) = later.transposed();
        let level_entries = |steps: &[usize]| later.starts()[steps[0]]..later.starts()[steps[1]];
        let shift = bounds.windows(2).map(|steps| level_entries(steps).len()).max().unwrap_or(0);
        let (lower, upper) = (size, size + later.blocks());
        let slots = upper + later.blocks() + shift;
        let pairs = (0..size).map(|k| later.row(k).len().pow(2)).sum();
        check_size(size, slots, pairs)?;

        let mut update = Tasks::new(pairs)?;
        let [mut scale, mut forward, mut backward, mut diagonal] = [
            Tasks::new(later.blocks())?,
            Tasks::new(later.blocks())?,
            Tasks::new(later.blocks())?,
            Tasks::new(size)?,
        ];
        // For step k and a later step i, the entries (j, k) and (j, i) of every step j that has both.
        let mut shared: Vec<Vec<[u32; 2]>> = vec![Vec::new(); size];
        let mut levels = Vec::new();
        for steps in bounds.windows(2) {
            let first_update = update.results.len();
            for k in steps[0]..steps[1] {
                let row = || {
                    earlier.span(k).map(|place| (earlier.indices()[place] as usize, entries[place] as usize))
                };
                let column = || later.span(k).map(|entry| (later.indices()[entry] as usize, entry));
                for (j, own) in row() {
                    for other in own + 1..later.starts()[j + 1] {
                        shared[later.indices()[other] as usize].push([own as u32, other as u32]);
                    }
                }
                if !earlier.row(k).is_empty() {
                    update.push(k, row().map(|(_, own)| (lower + own, upper + own)));
                }
                // All of row k and then all of column k, so that one operand of each product stays in cache.
                for (first_slot, a, x) in [(upper + shift, 0, 1), (lower, 1, 0)] {
                    for (i, entry) in column().filter(|&(i, _)| !shared[i].is_empty()) {
                        let pairs =
                            shared[i].iter().map(|both| (lower + both[a] as usize, upper + both[x] as usize));
                        update.push(first_slot + entry, pairs);
                    }
                }
                for (i, entry) in column() {
                    shared[i].clear();
                    scale.push(upper + entry, [(k, upper + shift + entry)].into_iter());
                }
                let node = |step: usize| order[step] as usize;
                forward.push(node(k), row().map(|(j, entry)| (lower + entry, node(j))));
                diagonal.push(node(k), [(k, node(k))].into_iter());
                backward.push(node(k), column().map(|(i, entry)| (upper + entry, node(i))));
            }
            let updates = first_update..update.results.len();
            levels.push(Level { steps: steps[0]..steps[1], updates, scalings: level_entries(steps) });
        }

        let steps = inverse(&order);
        let slot = |(row, column): (usize, usize)| {
            let (i, j) = (steps[row] as usize, steps[column] as usize);
            let first_slot = if i > j { lower } else { upper + shift };
            later.find(i.min(j), i.max(j)).map_or(i, |entry| first_slot + entry) as u32
        };
        Ok(Self {
            slots,
            slot_of_block: pattern.positions().map(slot).collect(),
            levels,
            update: update.prepare(executor, slots)?,
            scale: scale.prepare(executor, slots)?,
            forward: forward.prepare(executor, size)?,
            diagonal: diagonal.prepare(executor, size)?,
            backward: backward.prepare(executor, size)?,
        })
    }

    /// Roughly.
    pub fn bytes(&self) -> usize {
        8 * self.update.pairs.blocks() + 32 * self.slots
    }
}
