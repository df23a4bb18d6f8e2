//! From a rank's rows of one level to its rows of the prolongation and of the next level.

use std::borrow::Cow;
use std::sync::Arc;

use super::frame::{Frame, into_renumbered, renumbered};
use super::galerkin::galerkin;
use super::splitting;
use super::subdomain::Subdomain;
use super::team::Team;
use super::transport::{Fetched, fetch_table};
use crate::amg::coarsen::interpolation::Interpolator;
use crate::amg::coarsen::smoothed::{self, Modes};
use crate::amg::coarsen::split::Grid;
use crate::amg::coarsen::strength::Strength;
use crate::amg::coarsen::{self, Grids, pairwise};
use crate::amg::{Amg, Coarsening, PURPOSE};
use crate::distributed::ownership::Ownership;
use crate::sparse::{NONE, chosen, count, numbered};
use crate::{BsrMatrix, Result, Scalar, memory};

/// With fewer unknowns than this, a rank would spend more on messages than it saves the others.
const LEAST_UNKNOWNS: usize = 200;

pub(super) struct Descent<T> {
    /// The own rows, with global columns.
    pub prolongation: BsrMatrix,
    /// The factor of the coarse correction.
    pub weight: f64,
    pub subdomain: Subdomain,
    /// On the frame of that subdomain.
    pub coarse: BsrMatrix<T>,
}

/// Walks down the levels with the other ranks. Its methods are collective.
pub(super) struct SharedCoarsener<'a> {
    pub team: &'a Team<'a>,
    pub options: &'a Amg,
    /// Of the own nodes, as are the labels and the modes. Those of an earlier set-up are used again.
    pub grids: Grids,
    pub labels: Option<Vec<usize>>,
    pub modes: Option<Modes>,
}

impl SharedCoarsener<'_> {
    /// The step to the next level, unless `a`, which is on the frame of `fine`, is the coarsest.
    pub fn descend<T: Scalar>(
        &mut self,
        level: usize,
        fine: &Subdomain,
        a: &BsrMatrix<T>,
    ) -> Result<Option<Descent<T>>> {
        let (team, options, n) = (self.team, self.options, a.block_shape.0);
        if level + 1 >= options.max_levels || fine.ownership.total() * n <= options.coarsest_size {
            return Ok(None);
        }
        let (prolongation, makers) = self.prolongation(level, fine, a)?;
        let (rows, columns) = prolongation.block_shape;
        let ratio = (makers.total() * columns) as f64 / (fine.ownership.total() * rows) as f64;
        let Some(weight) = options.correction_weight(ratio) else {
            self.grids.truncate(level);
            return Ok(None);
        };
        let owners = makers.gathered(LEAST_UNKNOWNS.div_ceil(n / rows * columns));
        if let Some(labels) = &mut self.labels {
            let mut coarse = memory::zeroed(makers.own().len(), PURPOSE)?;
            let numbers =
                self.grids[level].coarse.iter().zip(&*labels).filter(|&(&number, _)| number != NONE);
            numbers.for_each(|(&number, &label)| coarse[number as usize] = label);
            *labels = team.hand_over(&coarse, 1, [&makers, &owners])?;
        }
        if let Some(Modes { count, values }) = &mut self.modes {
            *values = team.hand_over(values, count.pow(2), [&makers, &owners])?;
        }
        let (subdomain, coarse) = galerkin(team, fine, a, &prolongation, owners)?;
        Ok(Some(Descent { prolongation, weight, subdomain, coarse }))
    }

    /// Its own rows, and the ranks on which the coarse nodes arose.
    fn prolongation<T: Scalar>(
        &mut self,
        level: usize,
        fine: &Subdomain,
        a: &BsrMatrix<T>,
    ) -> Result<(BsrMatrix, Ownership)> {
        let (context, threshold) = (self.team.context, self.options.threshold(a.block_shape.0, level));
        let mut guide = coarsen::real_part(context, a)?;
        if let Some(labels) = &self.labels {
            let labels = fine.spread(self.team, labels, 1)?;
            guide = Cow::Owned(guide.filtered(context, |i, j| labels[i] == labels[j])?);
        }
        let coarsening = self.options.chosen_coarsening();
        if coarsening == Coarsening::SmoothedAggregation {
            return self.smoothed(level, fine, &guide, &*smoothed::strong_part(context, &guide, threshold)?);
        }
        let guide = &*coarsen::between_nodes(context, &guide)?;
        let strength = &Strength::new(context, guide, threshold)?;
        if coarsening == Coarsening::Pairwise {
            self.pairwise(level, fine, strength)
        } else {
            self.classical(level, fine, strength)
        }
    }

    /// This level's grid from the last set-up, or else a new one.
    fn grid(
        &mut self,
        level: usize,
        fine: &Subdomain,
        new: impl FnOnce() -> Result<Grid>,
    ) -> Result<Arc<Grid>> {
        let nodes = fine.frame.own().len();
        if self.team.any(self.grids.get(level).is_none_or(|grid| grid.coarse.len() != nodes))? {
            self.grids.truncate(level);
            self.grids.push(Arc::new(new()?));
        }
        Ok(self.grids[level].clone())
    }

    fn classical(
        &mut self,
        level: usize,
        fine: &Subdomain,
        strength: &Strength,
    ) -> Result<(BsrMatrix, Ownership)> {
        let (team, options, own) = (self.team, self.options, fine.frame.own());
        // As in one process, only aggregates outlast an update.
        self.grids.truncate(level);
        let grid = self.grid(level, fine, || {
            let graph = strength.graph(team.context)?;
            splitting::classical(
                team,
                fine,
                &graph,
                options.chosen_coarsening(),
                options.is_aggressive(level),
            )
        })?;
        let interpolator = Interpolator::new(team.context, strength, options);
        let all = memory::collect(own.start as u32..own.end as u32, PURPOSE)?;
        let one_stage = |to: &Splitting| {
            interpolator.one_stage(options.interpolation, &to.numbers, Some(&all)).map(|p| to.globally(p))
        };
        let second = Splitting::new(team, fine, &grid.coarse)?;
        let Some(first) = &grid.first else { return Ok((one_stage(&second)?, second.ownership)) };
        let points = memory::collect(chosen(first)?.into_iter().map(|i| i + own.start as u32), PURPOSE)?;
        let inner = second.globally(interpolator.extended(&second.numbers, Some(&points))?);
        let first = Splitting::new(team, fine, first)?;
        let outer = one_stage(&first)?;

        let between = Frame::around(first.ownership.own(), [outer.pattern.indices()])?;
        let inner = Fetched::new(team, &first.ownership, &inner, &between)?;
        let columns = inner.columns(&second.ownership)?;
        let p = interpolator.composed(
            &into_renumbered(outer, between.len(), |j| between.place(j)),
            &inner.framed([&between, &columns], |_, _| ())?,
        )?;
        Ok((into_renumbered(p, second.ownership.total(), |j| columns.node(j)), second.ownership))
    }

    fn pairwise(
        &mut self,
        level: usize,
        fine: &Subdomain,
        strength: &Strength,
    ) -> Result<(BsrMatrix, Ownership)> {
        let (context, options, own) = (self.team.context, self.options, fine.frame.own());
        let grid = self.grid(level, fine, || {
            // What is cut off joins the diagonal, since row sums decide which points are left to the smoother.
            let block = context.summed_rows((own.len(), own.len()), (1, 1), |i, sums, row| {
                let place = |j: usize| if own.contains(&j) { j - own.start } else { i };
                strength.a.row(own.start + i).for_each(|(j, value)| sums.add(place(j), value));
                sums.move_to(row);
            })?;
            let mut pairs = pairwise::aggregates(
                context,
                &block,
                options.threshold(1, level),
                options.chosen_pairings(),
            )?;
            // Pairs stay within a rank, so a node whose strong neighbours are all elsewhere stands for itself.
            let (next, is_coupled) =
                (count(&pairs) as u32, |i: usize| strength.row(own.start + i).next().is_some());
            let alone = pairs.iter_mut().enumerate().filter(|(i, pair)| **pair == NONE && is_coupled(*i));
            alone.zip(next..).for_each(|((_, pair), number)| *pair = number);
            Ok(Grid { coarse: pairs, first: None })
        })?;
        let makers = self.team.ownership(count(&grid.coarse))?;
        let p = BsrMatrix::selection(context, &grid.coarse, makers.own().len())?;
        Ok((into_renumbered(p, makers.total(), |j| makers.own().start + j), makers))
    }

    fn smoothed(
        &mut self,
        level: usize,
        fine: &Subdomain,
        a: &BsrMatrix,
        strong: &BsrMatrix,
    ) -> Result<(BsrMatrix, Ownership)> {
        let (team, context, n, own) = (self.team, self.team.context, a.block_shape.0, fine.frame.own());
        let grid = self.grid(level, fine, || aggregates(team, fine, strong))?;
        let makers = team.ownership(count(&grid.coarse))?;
        let aggregates = fine.spread(team, grid.first.as_deref().unwrap_or_default(), 1)?;
        let Modes { count: k, values } =
            self.modes.take().map_or_else(|| Modes::constants(own.len(), n), Ok)?;
        let modes = Modes { count: k, values: fine.spread(team, &values, n * k)? };
        let columns = Frame::around(makers.own(), aggregates.split(|&number| number == NONE))?;

        // The members of an aggregate lie within two steps of its centre, and so in the frame of its maker.
        let if_own = |i: usize| columns.locate(aggregates[i] as usize).map_or(NONE, |own| own as u32);
        let coarse = smoothed::coarse_modes(context, &context.list(a.rows(), if_own)?, n, &modes)?;
        let factors = fetch_table(team, &makers, (&coarse.values, k * k), &columns)?;
        self.modes = Some(coarse);
        let place = |i: usize| {
            if aggregates[i] == NONE { NONE } else { columns.place(aggregates[i] as usize) as u32 }
        };
        let tentative = smoothed::orthonormal(context, &context.list(a.rows(), place)?, n, &modes, &factors)?;
        let p = smoothed::smooth(context, a, strong, &tentative)?;
        Ok((renumbered(&p, own, makers.total(), |j| columns.node(j))?, makers))
    }
}

/// Neighbourhoods, which may reach across ranks. The grid numbers the own centres, and its `first` gives each own
/// node the global number of its aggregate. Collective.
fn aggregates(team: &Team, fine: &Subdomain, strong: &BsrMatrix) -> Result<Grid> {
    let graph = team.context.pattern((strong.rows(), strong.rows()), |i, row| {
        smoothed::neighbours(strong, i).for_each(|(j, _)| row.mark(j as u32))
    })?;
    let (centres, own) = (splitting::centres(team, fine, &graph)?, fine.frame.own());
    let first = team.ownership(count(&centres))?.own().start as u32;
    let mut numbers = memory::collect(centres.iter().map(|number| number.saturating_add(first)), PURPOSE)?;
    for _step in 0..2 {
        let known = fine.spread(team, &numbers, 1)?;
        numbers = team.context.list(own.len(), |i| smoothed::joined(strong, &known, own.start + i))?;
    }
    Ok(Grid { coarse: centres, first: Some(numbers) })
}

/// The coarse points of a frame.
struct Splitting {
    /// Counts them within the frame.
    numbers: Vec<u32>,
    /// The global number for each of those.
    global: Vec<u32>,
    ownership: Ownership,
}

impl Splitting {
    /// From the splitting of the own points. Collective.
    fn new(team: &Team, fine: &Subdomain, own: &[u32]) -> Result<Self> {
        let ownership = team.ownership(count(own))?;
        let shifted = own.iter().map(|number| number.saturating_add(ownership.own().start as u32));
        let mut global = fine.spread(team, &memory::collect(shifted, PURPOSE)?, 1)?;
        let numbers = numbered(global.iter().map(|&number| number != NONE))?;
        global.retain(|&number| number != NONE);
        Ok(Self { numbers, global, ownership })
    }

    /// An interpolation from it, with global columns.
    fn globally(&self, p: BsrMatrix) -> BsrMatrix {
        into_renumbered(p, self.ownership.total(), |j| self.global[j] as usize)
    }
}
