//! Nested dissection: a small set of nodes that cuts the graph in two goes last, and so on in each part.

mod coarsen;
mod cut;
mod part;

use cut::Cut;
use part::{Part, SEPARATOR, UNREACHED};

use super::graph::Graph;
use crate::threads::ThreadPool;

/// A part with no more nodes than this keeps its order.
const LEAF: usize = 8;
/// Parts under this share of the graph are finished by one thread.
const SMALL_SHARE: usize = 32;
/// Coarsening ends at this many nodes, and smaller parts do without it.
const COARSEST: usize = 60;

/// Which ways to find a separator are still worth trying in a part. Level sets of a breadth-first search are
/// quick, and on a lattice also the best; on other graphs it takes coarsening to see past the local detail.
#[derive(Clone, Copy)]
struct Ways {
    searches: bool,
    coarsens: bool,
}

/// A part, and the piece of the order that it is to fill.
struct Subproblem<'a> {
    part: Part,
    order: &'a mut [u32],
    ways: Ways,
}

pub(super) fn order(graph: &Graph, pool: &ThreadPool) -> Vec<u32> {
    let (part, dense) = Part::without_dense_nodes(graph);
    let part = part.with_neighbours_near();
    let (size, mut order) = (part.len(), vec![0; part.len()]);
    let mut tasks =
        vec![Subproblem { part, order: &mut order, ways: Ways { searches: true, coarsens: true } }];
    while !tasks.is_empty() {
        let step = |task| {
            if Subproblem::len(&task) * SMALL_SHARE > size {
                Subproblem::split(task, size, pool)
            } else {
                task.finish(size, pool)
            }
        };
        tasks = pool.map(tasks, step).into_iter().flatten().collect();
    }
    drop(tasks);
    order.extend(dense);
    order
}

/// Whether the graph is like a solid body, so that its first separator alone takes more than these operations.
/// Minimum degree is then far behind. It is ahead on trees and networks, whose searches end in a few levels.
pub(super) fn is_bulky(graph: &Graph, flops: f64) -> bool {
    if (graph.nodes() as f64).powi(2) * (graph.weight(0) as f64).powi(3) < flops / 8.0 || graph.nodes() < 2000
    {
        return false;
    }
    let part = Part::without_dense_nodes(graph).0;
    let Some(&far) = (part.len() > 0).then(|| part.search(0).0).as_ref().and_then(|nodes| nodes.last())
    else {
        return false;
    };
    let (nodes, distances) = part.search(far);
    let levels = Vec::from_iter(
        nodes
            .chunk_by(|&a, &b| distances[a as usize] == distances[b as usize])
            .map(|level| part.weight_of(level) as f64),
    );
    let widest = levels.iter().copied().fold(0.0, f64::max);
    // The levels of a body in up to three dimensions grow like a power, so that none holds much of it.
    let is_body = levels.len() >= 12 && widest * (levels.len() as f64) < 3.5 * levels.iter().sum::<f64>();
    let is_dear = |separator: f64| separator.powi(3) > flops / 4.0;
    // On a mesh of higher order a level is several times thicker than a separator need be.
    is_body
        && is_dear(widest)
        && (is_dear(widest / 4.0) || is_dear(Cut::around(&part, &nodes).improved().separator_weight() as f64))
}

impl<'a> Subproblem<'a> {
    fn len(&self) -> usize {
        self.part.len()
    }

    fn finish(self, size: usize, pool: &ThreadPool) -> Vec<Self> {
        let mut tasks = vec![self];
        while let Some(task) = tasks.pop() {
            tasks.extend(task.split(size, pool));
        }
        tasks
    }

    /// Orders the separator, and returns what is left. `size` is that of the whole graph.
    fn split(self, size: usize, pool: &ThreadPool) -> Vec<Self> {
        let Self { part, mut order, mut ways } = self;
        if part.len() <= LEAF {
            part.order_by_degree(order);
            return Vec::new();
        }
        let (nodes, _) = part.search(0);
        let (labels, count) = if nodes.len() < part.len() {
            part.components()
        } else {
            let labels;
            (labels, ways) = separate(&part, nodes[part.len() - 1], ways, size, pool);
            if !(0..2).all(|side| labels.contains(&side)) {
                part.order_by_degree(order);
                return Vec::new();
            }
            (
                labels
                    .into_iter()
                    .map(|label| if label == SEPARATOR { UNREACHED } else { label.into() })
                    .collect(),
                2,
            )
        };
        let (parts, separator) = part.divide(&labels, count);
        let tasks = parts
            .into_iter()
            .filter_map(|part| Some(Self { order: order.split_off_mut(..part.len())?, part, ways }))
            .collect();
        order.copy_from_slice(&separator);
        tasks
    }
}

/// Labels each node of a connected part with its side, or as the separator. `far` is a node at its edge.
fn separate(part: &Part, far: u32, ways: Ways, size: usize, pool: &ThreadPool) -> (Vec<u8>, Ways) {
    // The largest separators decide the cost, and the heavier the nodes, the more attempts they repay.
    let (is_large, is_heavy) = (part.len() * 5 >= size, part.weight() >= 8 * part.len());
    let coarsenings = usize::from(ways.coarsens && part.len() > 2 * COARSEST) * if is_heavy { 2 } else { 1 };
    let searches = match ways.searches || coarsenings == 0 {
        true => [[1, 2], [4, 8]][usize::from(is_heavy)][usize::from(is_large)],
        false => 0,
    };
    let attempt = |number: usize| match number.checked_sub(coarsenings) {
        None => by_coarsening(part, number),
        Some(number) => by_search(
            part,
            if number < 2 {
                far
            } else {
                part.search((number * part.len() / searches) as u32).0[part.len() - 1]
            },
            number % 2 == 1,
        ),
    };
    let attempts = 0..coarsenings + searches;
    let cuts = if part.len() == size { pool.map(attempts, attempt) } else { attempts.map(attempt).collect() };
    let best = |cuts: &[Cut]| cuts.iter().map(Cut::cost).fold(f64::INFINITY, f64::min);
    let [coarsened, searched] = [best(&cuts[..coarsenings]), best(&cuts[coarsenings..])];
    let ways = match coarsenings.min(searches) {
        0 => ways,
        _ => Ways { searches: searched < 1.1 * coarsened, coarsens: coarsened < searched },
    };
    (cuts.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost())).map_or(Vec::new(), Cut::into_labels), ways)
}

/// Starts from the shell around `root` that holds half the weight, or else from the plane half way to the other end.
fn by_search(part: &Part, root: u32, is_plane: bool) -> Cut<'_> {
    let (mut nodes, near) = part.search(root);
    if is_plane {
        let far = part.search(nodes[part.len() - 1]).1;
        nodes.sort_by_key(|&node| i64::from(near[node as usize]) - i64::from(far[node as usize]));
    }
    Cut::around(part, &nodes).improved()
}

/// Cuts a coarser graph, and improves the cut on the way back (Karypis and Kumar, SIAM J. Sci. Comput. 20, 1998).
fn by_coarsening(part: &Part, seed: usize) -> Cut<'_> {
    let Some((coarse, numbers)) = (part.len() > COARSEST).then(|| coarsen::coarsened(part, seed)).flatten()
    else {
        let cuts = (0..4).map(|number| {
            by_search(
                part,
                part.search(((number + seed) * 7919 % part.len()) as u32).0[part.len() - 1],
                number % 2 == 1,
            )
        });
        return cuts
            .reduce(|best, cut| if cut.cost() < best.cost() { cut } else { best })
            .expect("there are four");
    };
    let labels = by_coarsening(&coarse, seed).into_labels();
    Cut::new(part, numbers.iter().map(|&number| labels[number as usize]).collect()).improved()
}
