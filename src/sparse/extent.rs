//! The shape of a graph, guessed from how a breadth-first search spreads through a small part of it.

use super::{PURPOSE, Pattern};
use crate::{Result, memory};

/// Beyond this many dimensions, a graph is a network rather than a mesh.
const NETWORK: f64 = 4.2;
const LEAST_SEARCHED: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) struct Extent {
    /// The nodes that it takes to cut the graph in two.
    pub separator: f64,
    /// Whether every node is only a few edges from every other.
    pub is_network: bool,
    /// Whether some row is so long that multigrid would make its coarse levels dense.
    pub has_dense_row: bool,
}

impl Extent {
    pub fn of(graph: &Pattern) -> Result<Self> {
        let n = graph.rows();
        let (wanted, mut seen) = ((n / 32).max(LEAST_SEARCHED).min(n / 4), memory::zeroed(n, PURPOSE)?);
        // A row that only fixes a boundary value leads nowhere.
        let mut balls = vec![1];
        for root in [0.537, 0.291, 0.773, 0.163].map(|share| (n as f64 * share) as usize) {
            if balls[balls.len() - 1] < wanted {
                balls = std::cmp::max_by_key(balls, search(graph, root, wanted, &mut seen)?, |balls| {
                    balls.last().copied()
                });
            }
        }
        let (radius, half) = (balls.len() - 1, (balls.len() - 1) / 2);
        let growth = (balls[radius] as f64 / balls[half] as f64).ln();
        let dimensions = (growth / ((radius as f64 + 0.5) / (half as f64 + 0.5)).ln()).max(1.0);
        let widest = balls.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(1) as f64;
        // A plane through a ball is smaller than its surface.
        let separator =
            widest / dimensions.min(3.0) * (n as f64 / balls[radius] as f64).powf(1.0 - dimensions.recip());
        let longest = graph.starts().windows(2).map(|span| span[1] - span[0]).max().unwrap_or(0);
        let has_dense_row = longest > (5 * n.isqrt()).max(10 * graph.blocks() / n);
        Ok(Self { separator, is_network: dimensions > NETWORK, has_dense_row })
    }
}

/// The nodes within each distance of `root`, until they are as many as `wanted`.
fn search(graph: &Pattern, root: usize, wanted: usize, seen: &mut [bool]) -> Result<Vec<usize>> {
    let (mut queue, mut balls, mut next) = (vec![root as u32], vec![1], 0);
    seen[root] = true;
    while queue.len() < wanted && next < queue.len() {
        for place in std::mem::replace(&mut next, queue.len())..queue.len() {
            for &other in graph.row(queue[place] as usize) {
                if !std::mem::replace(&mut seen[other as usize], true) {
                    memory::push(&mut queue, other, PURPOSE)?;
                }
            }
        }
        memory::push(&mut balls, queue.len(), PURPOSE)?;
    }
    Ok(balls)
}
