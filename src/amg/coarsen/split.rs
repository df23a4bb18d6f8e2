//! Splits the points of a graph of dependencies into coarse and fine ones.
//!
//! A splitting gives each coarse point its number on the next level, and each fine point [`NONE`].

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};

use crate::amg::{Coarsening, PURPOSE};
use crate::sparse::{Accumulator, NONE, SetupContext, chosen, noise, numbered};
use crate::{Pattern, Result, memory};

const UNDECIDED: u8 = 0;
/// Undecided, and outweighed by a neighbour in this round.
const BEATEN: u8 = 1;
const COARSE: u8 = 2;
const FINE: u8 = 3;

/// The share of the coarse points that may depend on another.
const MOST_SERVED: f64 = 0.15;
/// The size of a range that one thread splits in order: in points, and in widths of the graph's band. The coarse
/// points of two ranges need not line up, so seams should be few.
const LEAST_RANGE: usize = 1 << 17;
const BANDS_IN_RANGE: usize = 12;

/// A level's coarse points, or its aggregates, which are kept when the values change.
pub(crate) struct Grid {
    /// Each node's number on the next level, or its aggregate's.
    pub coarse: Vec<u32>,
    /// The first of the two splittings of aggressive coarsening.
    pub first: Option<Vec<u32>>,
}

pub(super) fn classical(
    context: &SetupContext,
    graph: &Pattern,
    kind: Coarsening,
    aggressive: bool,
) -> Result<Grid> {
    let in_order =
        (kind != Coarsening::Pmis).then(|| greedy(context, graph, Open::all(graph))).transpose()?;
    let in_order = in_order.filter(|first| is_independent(served(graph, 0..graph.rows(), first)));
    let thinning = in_order
        .as_ref()
        .filter(|_| aggressive)
        .map(|first| greedy_thinning(context, graph, first, Open::all(graph)));
    let first = in_order.map_or_else(|| pmis(context, graph, false), Ok)?;
    if !aggressive {
        return Ok(Grid { coarse: with_hubs(graph, first)?, first: None });
    }
    let coarse = thinning.unwrap_or_else(|| pmis_thinning(context, graph, &first))?;
    Ok(Grid { coarse: with_hubs(graph, coarse)?, first: Some(with_hubs(graph, first)?) })
}

/// How many of these points are coarse and depend on another coarse one, and how many are coarse.
pub(crate) fn served(graph: &Pattern, points: Range<usize>, coarse: &[u32]) -> [f64; 2] {
    let points = points.filter(|&i| coarse[i] != NONE);
    let served = points.clone().filter(|&i| graph.row(i).iter().any(|&j| coarse[j as usize] != NONE));
    [served.count() as f64, points.count() as f64]
}

/// Whether few coarse points depend on another. Where dependence is one-sided, as between rocks of very different
/// permeability, points taken in their order stay coarse beside those that could serve them, level after level.
pub(crate) fn is_independent([served, coarse]: [f64; 2]) -> bool {
    served <= MOST_SERVED * coarse
}

/// Makes the points with very many neighbours coarse. Interpolating through one would copy its long row
/// for each of them.
pub(crate) fn with_hubs(graph: &Pattern, coarse: Vec<u32>) -> Result<Vec<u32>> {
    let most = 200.max(20 * graph.blocks() / graph.rows().max(1));
    let is_hub = |i: usize| graph.row(i).len() > most;
    if (0..graph.rows()).any(is_hub) {
        numbered((0..graph.rows()).map(|i| coarse[i] != NONE || is_hub(i)))
    } else {
        Ok(coarse)
    }
}

/// PMIS (De Sterck, Yang and Heys 2006): in each round, the points that outweigh all their undecided
/// neighbours become coarse, and those that depend on them fine. Points without neighbours become
/// coarse if `keep_isolated`, and else fine.
pub(crate) fn pmis(context: &SetupContext, graph: &Pattern, keep_isolated: bool) -> Result<Vec<u32>> {
    let mut weights = context.list(graph.rows(), noise)?;
    graph.indices().iter().for_each(|&j| weights[j as usize] += 1.0);
    let first_state = |i: usize| match graph.row(i) {
        [] if keep_isolated => COARSE,
        [] => FINE,
        _ => UNDECIDED,
    };
    let states = memory::collect((0..graph.rows()).map(|i| AtomicU8::new(first_state(i))), PURPOSE)?;
    let state = |i: usize| states[i].load(Relaxed);
    let neighbours = |i: usize| graph.row(i).iter().map(|&j| j as usize);
    let mut open = memory::collect(0..graph.rows() as u32, PURPOSE)?;
    while !open.is_empty() {
        // No step reads a distinction that it makes itself, so the order of the points is of no account.
        let each = |step: &(dyn Fn(usize) + Sync)| {
            context.for_rows(open.len(), &|range| open[range].iter().for_each(|&i| step(i as usize)));
        };
        each(&|i| {
            for j in neighbours(i).filter(|&j| state(i).max(state(j)) <= BEATEN) {
                states[if (weights[i], i) < (weights[j], j) { i } else { j }].store(BEATEN, Relaxed);
            }
        });
        each(&|i| {
            if state(i) == UNDECIDED {
                states[i].store(COARSE, Relaxed);
            }
        });
        each(&|i| {
            if state(i) == BEATEN {
                states[i]
                    .store(if neighbours(i).any(|j| state(j) == COARSE) { FINE } else { UNDECIDED }, Relaxed);
            }
        });
        open.retain(|&i| state(i as usize) == UNDECIDED);
    }
    numbered((0..graph.rows()).map(|i| state(i) == COARSE))
}

/// Has `visit` go through ranges of the points, those at once that lie more than two steps apart: every other
/// one, and then those between them. The ranges depend on the graph alone. Where its numbering has no narrow band,
/// there is only one.
fn in_turns(
    context: &SetupContext,
    graph: &Pattern,
    points: Range<usize>,
    visit: &(dyn Fn(Range<usize>) + Sync),
) {
    if points.len() < 2 * LEAST_RANGE {
        return visit(points);
    }
    let band = AtomicUsize::new(1);
    context.for_rows(graph.rows(), &|rows| {
        let widest = |i: usize| graph.row(i).iter().map(|&j| j.abs_diff(i as u32)).fold(0, u32::max);
        band.fetch_max(rows.map(widest).fold(0, u32::max) as usize, Relaxed);
    });
    let share = LEAST_RANGE.next_multiple_of(BANDS_IN_RANGE * band.into_inner());
    let ranges = (points.len() / share).max(1);
    let start = |range: usize| if range == ranges { points.end } else { points.start + range * share };
    for turn in 0..2 {
        context.pool.for_each((ranges + 1 - turn) / 2, &|pair| {
            visit(start(2 * pair + turn)..start(2 * pair + turn + 1))
        });
    }
}

/// The points to decide on. Of the others, those that `earlier` marks with a one have been chosen before.
#[derive(Clone)]
pub(crate) struct Open<'a> {
    pub points: Range<usize>,
    pub earlier: &'a [u8],
}

impl Open<'_> {
    fn all(graph: &Pattern) -> Self {
        Self { points: 0..graph.rows(), earlier: &[] }
    }

    fn is_chosen(&self, i: usize) -> bool {
        self.earlier.get(i) == Some(&1)
    }
}

/// Takes the points in their order: each becomes coarse unless it is next to a coarse one. Unlike PMIS,
/// this keeps the regularity of a grid.
pub(crate) fn greedy(context: &SetupContext, graph: &Pattern, open: Open) -> Result<Vec<u32>> {
    let first_state = |i: usize| AtomicU8::new(if open.is_chosen(i) { COARSE } else { UNDECIDED });
    let states = memory::collect((0..graph.rows()).map(first_state), PURPOSE)?;
    let state = |i: usize| states[i].load(Relaxed);
    let is_served = |i: usize| graph.row(i).iter().any(|&j| state(j as usize) == COARSE);
    in_turns(context, graph, open.points.clone(), &|points| {
        for i in points {
            if graph.row(i).is_empty() || is_served(i) {
                states[i].store(FINE, Relaxed);
            } else if state(i) == UNDECIDED {
                states[i].store(COARSE, Relaxed);
                for &j in graph.row(i) {
                    states[j as usize].store(state(j as usize).max(BEATEN), Relaxed);
                }
            }
        }
    });
    // Where dependence is one-sided, a point may have given way to one that cannot serve it.
    for i in open.points {
        if state(i) == BEATEN && !is_served(i) {
            states[i].store(COARSE, Relaxed);
        }
    }
    numbered((0..graph.rows()).map(|i| state(i) == COARSE))
}

/// Thins the coarse points of `first` in their order, until none reaches another in two steps.
pub(crate) fn greedy_thinning(
    context: &SetupContext,
    graph: &Pattern,
    first: &[u32],
    open: Open,
) -> Result<Vec<u32>> {
    let kept = memory::collect((0..graph.rows()).map(|i| AtomicBool::new(open.is_chosen(i))), PURPOSE)?;
    let is_kept = |&j: &u32| kept[j as usize].load(Relaxed);
    // Whether a point is kept, or depends on one that is.
    let reaches = |j: &u32| is_kept(j) || graph.row(*j as usize).iter().any(is_kept);
    in_turns(context, graph, open.points.clone(), &|points| {
        for i in points.filter(|&i| first[i] != NONE) {
            kept[i].store(!graph.row(i).iter().any(reaches), Relaxed);
        }
    });
    numbered(kept.into_iter().map(AtomicBool::into_inner))
}

/// Thins the coarse points of `first` by PMIS on the paths of one or two steps between them.
pub(crate) fn pmis_thinning(context: &SetupContext, graph: &Pattern, first: &[u32]) -> Result<Vec<u32>> {
    let second = pmis(context, &*paths(context, graph, first)?, true)?;
    memory::collect(
        first.iter().map(|&number| if number == NONE { NONE } else { second[number as usize] }),
        PURPOSE,
    )
}

fn paths(context: &SetupContext, graph: &Pattern, first: &[u32]) -> Result<Arc<Pattern>> {
    let points = chosen(first)?;
    let paths = context.summed_rows(
        (points.len(), points.len()),
        (0, 0),
        |c, sums: &mut Accumulator<f64>, row| {
            for j in graph.row(points[c] as usize) {
                let ends = graph.row(*j as usize).iter().chain([j]).map(|&k| first[k as usize]);
                ends.filter(|&end| end != NONE && end as usize != c).for_each(|end| sums.touch(end as usize));
            }
            sums.move_to(row);
        },
    )?;
    Ok(paths.pattern)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::threads::ThreadPool;

    #[test]
    fn ranges_that_are_split_at_once_give_one_valid_splitting() {
        let a = crate::gallery::poisson(&[4 * LEAST_RANGE / 50 + 40, 51]).unwrap();
        let graph = &a.filtered(&SetupContext::new(&ThreadPool::new(1)), |i, j| i != j).unwrap().pattern;
        let [one, three] = [1, 3].map(|threads| {
            classical(&SetupContext::new(&ThreadPool::new(threads)), graph, Coarsening::Greedy, true).unwrap()
        });
        assert!((&one.first, &one.coarse) == (&three.first, &three.coarse));
        let (first, is_kept) = (one.first.unwrap(), |i: usize| one.coarse[i] != NONE);
        let neighbours = |i: usize| graph.row(i).iter().map(|&j| j as usize);
        for i in 0..graph.rows() {
            assert!((first[i] != NONE) != neighbours(i).any(|j| first[j] != NONE), "point {i}");
            let is_reached = neighbours(i).flat_map(neighbours).any(|k| k != i && is_kept(k));
            assert!(is_kept(i) == (first[i] != NONE && !is_reached), "point {i}");
        }
    }
}
