//! Splits the points of a graph of dependencies into coarse and fine ones.
//!
//! A splitting gives each coarse point its number on the next level, and each fine point [`NONE`].

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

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

/// What is kept of a level's coarsening when the values change.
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
    let in_order = (kind != Coarsening::Pmis).then(|| greedy(graph)).transpose()?;
    let in_order = in_order.filter(|first| is_independent(served(graph, 0..graph.rows(), first)));
    let thinning = in_order.as_ref().filter(|_| aggressive).map(|first| greedy_thinning(graph, first));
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

/// Takes the points in their order: each becomes coarse unless it is next to a coarse one. Unlike PMIS,
/// this keeps the regularity of a grid.
pub(crate) fn greedy(graph: &Pattern) -> Result<Vec<u32>> {
    let mut states = memory::filled(graph.rows(), UNDECIDED, PURPOSE)?;
    let is_served = |states: &[u8], i: usize| graph.row(i).iter().any(|&j| states[j as usize] == COARSE);
    for i in 0..graph.rows() {
        if graph.row(i).is_empty() || is_served(&states, i) {
            states[i] = FINE;
        } else if states[i] == UNDECIDED {
            states[i] = COARSE;
            for &j in graph.row(i) {
                states[j as usize] = states[j as usize].max(BEATEN);
            }
        }
    }
    // Where dependence is one-sided, a point may have given way to one that cannot serve it.
    for i in 0..graph.rows() {
        if states[i] == BEATEN && !is_served(&states, i) {
            states[i] = COARSE;
        }
    }
    numbered(states.into_iter().map(|state| state == COARSE))
}

/// Thins the coarse points of `first` in their order, until none reaches another in two steps.
pub(crate) fn greedy_thinning(graph: &Pattern, first: &[u32]) -> Result<Vec<u32>> {
    let mut kept = memory::zeroed(graph.rows(), PURPOSE)?;
    // Whether a point is kept, or depends on one that is.
    let reaches = |kept: &[bool], j: usize| kept[j] || graph.row(j).iter().any(|&k| kept[k as usize]);
    for i in (0..graph.rows()).filter(|&i| first[i] != NONE) {
        kept[i] = !graph.row(i).iter().any(|&j| reaches(&kept, j as usize));
    }
    numbered(kept)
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
