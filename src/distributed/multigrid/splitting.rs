//! Chooses coarse points, and the centres of aggregates, across ranks.
//!
//! Neighbouring ranks take turns. In its turn a rank runs the serial splitting on those of its points that the
//! coarse points of earlier ranks do not serve. The result is what one process would find in another order of the
//! points, with no extra coarse points along the cuts.

use super::subdomain::Subdomain;
use super::team::Team;
use crate::amg::coarsen::split::{self, Grid, Open};
use crate::amg::{Coarsening, PURPOSE};
use crate::sparse::{NONE, numbered};
use crate::{Pattern, Result, memory};

struct Splitter<'a> {
    team: &'a Team<'a>,
    subdomain: &'a Subdomain,
    /// On the frame, as are all splittings here.
    graph: &'a Pattern,
}

/// The grid of the own points. Collective.
pub(super) fn classical(
    team: &Team,
    subdomain: &Subdomain,
    graph: &Pattern,
    kind: Coarsening,
    aggressive: bool,
) -> Result<Grid> {
    let (splitter, own) = (Splitter { team, subdomain, graph }, subdomain.frame.own());
    let mut in_order = kind != Coarsening::Pmis;
    let mut first = splitter.in_turns(&|coarse| splitter.select(coarse, in_order))?;
    if in_order && !split::is_independent(team.sum(split::served(graph, own.clone(), &first))?) {
        in_order = false;
        first = splitter.in_turns(&|coarse| splitter.select(coarse, in_order))?;
    }
    let own_part = |coarse: Vec<u32>| {
        numbered(split::with_hubs(graph, coarse)?[own.clone()].iter().map(|&number| number != NONE))
    };
    if !aggressive {
        return Ok(Grid { coarse: own_part(first)?, first: None });
    }
    let coarse = splitter.in_turns(&|kept| splitter.thin(&first, kept, in_order))?;
    Ok(Grid { coarse: own_part(coarse)?, first: Some(own_part(first)?) })
}

/// Numbers the own points that start an aggregate: those with neighbours, none within two steps of another.
/// Collective.
pub(super) fn centres(team: &Team, subdomain: &Subdomain, graph: &Pattern) -> Result<Vec<u32>> {
    let splitter = Splitter { team, subdomain, graph };
    let coupled = numbered((0..graph.rows()).map(|i| !graph.row(i).is_empty()))?;
    let centres = splitter.in_turns(&|earlier| splitter.thin(&coupled, earlier, true))?;
    numbered(centres[subdomain.frame.own()].iter().map(|&number| number != NONE))
}

/// Marks with a one the own points that it adds to the marked points of the frame.
type Choose<'a> = dyn Fn(&[u8]) -> Result<Vec<u8>> + 'a;

impl Splitter<'_> {
    /// Has each rank choose once, after those of its neighbours that precede it. Collective.
    fn in_turns(&self, choose: &Choose) -> Result<Vec<u32>> {
        let Self { team, subdomain, .. } = self;
        // In this order the even ranks of a chain or a grid go together, so the turns are few however many ranks.
        let precedes = |other: &usize| other.reverse_bits() < team.ranks.rank().reverse_bits();
        let (mut marks, mut own) = (memory::zeroed(self.graph.rows(), PURPOSE)?, None);
        let mut waiting = vec![1; team.ranks.size()];
        while waiting.contains(&1) {
            if own.is_none() && subdomain.neighbours().filter(precedes).all(|other| waiting[other] == 0) {
                own = Some(choose(&marks)?);
            }
            marks = subdomain.spread(team, own.as_deref().unwrap_or(&marks[subdomain.frame.own()]), 1)?;
            waiting = team.meet()?.all_gather(usize::from(own.is_none()))?;
        }
        numbered(marks.iter().map(|&mark| mark == 1))
    }

    fn depends_on(&self, marks: &[u8], i: usize) -> bool {
        self.graph.row(i).iter().any(|&j| marks[j as usize] == 1)
    }

    /// The own coarse points.
    fn select(&self, earlier: &[u8], in_order: bool) -> Result<Vec<u8>> {
        let (context, graph, own) = (self.team.context, self.graph, self.subdomain.frame.own());
        if in_order {
            return self.marks(&split::greedy(context, graph, Open { points: own, earlier })?);
        }
        let is_open = context.list(graph.rows(), |i| own.contains(&i) && !self.depends_on(earlier, i))?;
        // A point whose strong neighbours are all elsewhere depends on a stand-in, lest it pass for isolated.
        let stand_in = graph.rows();
        let open = context.pattern((stand_in + 1, stand_in + 1), |i, row| {
            if i < stand_in && is_open[i] {
                let others = graph.row(i).iter().filter(|&&j| is_open[j as usize]);
                others.clone().for_each(|&j| row.mark(j));
                if others.count() < graph.row(i).len() {
                    row.mark(stand_in as u32);
                }
            }
        })?;
        self.marks(&split::pmis(context, &open, false)?)
    }

    /// A one for each own point that has a number.
    fn marks(&self, numbers: &[u32]) -> Result<Vec<u8>> {
        memory::collect(
            numbers[self.subdomain.frame.own()].iter().map(|&number| u8::from(number != NONE)),
            PURPOSE,
        )
    }

    /// The own points of `first` that are kept if none may reach another in two steps.
    fn thin(&self, first: &[u32], earlier: &[u8], in_order: bool) -> Result<Vec<u8>> {
        let (context, graph, own) = (self.team.context, self.graph, self.subdomain.frame.own());
        if in_order {
            return self.marks(&split::greedy_thinning(
                context,
                graph,
                first,
                Open { points: own, earlier },
            )?);
        }
        let served = context.list(graph.rows(), |j| earlier[j] == 1 || self.depends_on(earlier, j))?;
        let is_reached = |&j: &u32| served[j as usize];
        let is_open = |i: usize| own.contains(&i) && first[i] != NONE && !graph.row(i).iter().any(is_reached);
        let open = numbered(context.list(graph.rows(), is_open)?)?;
        self.marks(&split::pmis_thinning(context, graph, &open)?)
    }
}
