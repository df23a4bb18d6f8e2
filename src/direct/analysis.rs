//! The elimination order of one view, and what its factorisation will cost.

use super::dissection;
use crate::{Error, Ordering, Pattern, Result};

/// The size of a factorisation, in blocks. Floats, since hopeless ones overflow integers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Fill {
    /// Of L and U together.
    pub blocks: f64,
    /// The block products that compute them.
    pub pairs: f64,
}

impl std::iter::Sum for Fill {
    fn sum<Fills: Iterator<Item = Self>>(fills: Fills) -> Self {
        fills.fold(Self::default(), |sum, fill| Self {
            blocks: sum.blocks + fill.blocks,
            pairs: sum.pairs + fill.pairs,
        })
    }
}

pub(crate) struct Analysis {
    pub order: Vec<u32>,
    pub fill: Fill,
}

/// Past this many blocks no plan would fit in memory, so a better order is not looked for.
const HOPELESS: f64 = 2e8;

impl Analysis {
    pub fn new(pattern: &Pattern, ordering: Ordering) -> Result<Self> {
        let graph = symmetric_graph(pattern);
        let (order, below, updates) =
            bsrsolve_linalg::minimum_degree_with_fill(graph.starts(), graph.indices())
                .ok_or_else(|| Error::OutOfMemory("the ordering of A".into()))?;
        let by_degree =
            Self { order, fill: Fill { blocks: graph.rows() as f64 + 2.0 * below, pairs: updates + below } };
        if ordering == Ordering::MinimumDegree || by_degree.fill.blocks > HOPELESS {
            return Ok(by_degree);
        }
        let order = dissection::order(&graph);
        let dissected = Self { fill: count(&graph, &order), order };
        Ok(if ordering == Ordering::Auto && by_degree.fill.pairs <= dissected.fill.pairs {
            by_degree
        } else {
            dissected
        })
    }
}

/// The pattern of A + Aᵀ without its diagonal.
pub(super) fn symmetric_graph(pattern: &Pattern) -> Pattern {
    let transposed = pattern.transposed().0;
    let (mut starts, mut indices, mut neighbours) =
        (vec![0], Vec::with_capacity(pattern.blocks()), Vec::new());
    for row in 0..pattern.rows() {
        neighbours.clear();
        neighbours.extend(
            pattern.row(row).iter().chain(transposed.row(row)).filter(|&&other| other as usize != row),
        );
        neighbours.sort_unstable();
        neighbours.dedup();
        indices.extend_from_slice(&neighbours);
        starts.push(indices.len());
    }
    Pattern::from_parts(pattern.rows(), starts, indices)
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut steps = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&node, step)| steps[node as usize] = step);
    steps
}

/// Calls `visit(k, j)` for each block of L below the diagonal, row by row, counting in elimination steps.
///
/// Row k reaches from each neighbour eliminated before it up the elimination tree, which grows meanwhile.
pub(super) fn visit_lower(graph: &Pattern, order: &[u32], mut visit: impl FnMut(usize, usize)) {
    let steps = inverse(order);
    let (mut parents, mut seen_by) = (vec![usize::MAX; order.len()], vec![usize::MAX; order.len()]);
    for (k, &node) in order.iter().enumerate() {
        for &neighbour in graph.row(node as usize) {
            let mut j = steps[neighbour as usize] as usize;
            while j < k && seen_by[j] != k {
                visit(k, j);
                (seen_by[j], parents[j]) = (k, parents[j].min(k));
                j = parents[j];
            }
        }
    }
}

fn count(graph: &Pattern, order: &[u32]) -> Fill {
    let mut heights = vec![0u32; order.len()];
    visit_lower(graph, order, |_, j| heights[j] += 1);
    let column = |height: f64| Fill { blocks: 1.0 + 2.0 * height, pairs: height * height + height };
    heights.into_iter().map(f64::from).map(column).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gallery;

    #[test]
    fn a_path_has_no_fill_and_a_cube_prefers_dissection() {
        let path = Analysis::new(gallery::poisson(&[50, 1]).unwrap().pattern(), Ordering::Auto).unwrap();
        assert_eq!(path.fill, Fill { blocks: 148.0, pairs: 98.0 });

        let cube = gallery::poisson(&[14, 14, 14]).unwrap();
        let [by_degree, dissected, chosen] =
            [Ordering::MinimumDegree, Ordering::NestedDissection, Ordering::Auto]
                .map(|ordering| Analysis::new(cube.pattern(), ordering).unwrap());
        assert!(dissected.fill.pairs < 0.8 * by_degree.fill.pairs);
        assert_eq!(chosen.order, dissected.order);
        assert_eq!(inverse(&inverse(&dissected.order)), dissected.order, "it is a permutation");
    }
}
