//! The elimination tree of an order, and the height of each column of the factors, in nearly linear time
//! (Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15, 1994).

use super::graph::Graph;

pub(super) const ROOT: u32 = u32::MAX;

/// Nodes go by their place in a postorder.
pub(super) struct Tree {
    /// The graph's node at each place.
    pub order: Vec<u32>,
    pub parents: Vec<u32>,
    /// The scalar rows below each node's own.
    pub heights: Vec<usize>,
    /// The operations of a symmetric real factorisation.
    pub flops: f64,
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut places = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&node, place)| places[node as usize] = place);
    places
}

impl Tree {
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let (order, parents, first_descendants) = postorder(order, &parents(graph, order));
        let heights = heights(graph, &order, &parents, &first_descendants);
        let flops = |(&node, &height): (&u32, &usize)| {
            let (width, height) = (graph.weight(node as usize) as f64, height as f64);
            width * (height * (height + width) + width * width / 3.0)
        };
        Self { flops: order.iter().zip(&heights).map(flops).sum(), order, parents, heights }
    }

    /// The most columns on a path from a leaf to a root, each of which waits for the one before.
    pub fn serial_columns(&self, graph: &Graph) -> usize {
        let mut depths = vec![0; self.order.len()];
        for k in (0..depths.len()).rev() {
            depths[k] =
                graph.weight(self.order[k] as usize) + depths.get(self.parents[k] as usize).unwrap_or(&0);
        }
        depths.into_iter().max().unwrap_or(0)
    }
}

fn parents(graph: &Graph, order: &[u32]) -> Vec<u32> {
    let (places, mut parents, mut ancestors) =
        (inverse(order), vec![ROOT; order.len()], vec![ROOT; order.len()]);
    for (&node, k) in order.iter().zip(0..) {
        for &neighbour in graph.edges.row(node as usize) {
            let mut j = places[neighbour as usize];
            while j < k {
                let next = std::mem::replace(&mut ancestors[j as usize], k);
                if next == ROOT {
                    parents[j as usize] = k;
                }
                j = next;
            }
        }
    }
    parents
}

/// The same elimination with every subtree in one piece: its order, parents, and where each subtree starts.
fn postorder(order: &[u32], parents: &[u32]) -> (Vec<u32>, Vec<u32>, Vec<u32>) {
    let n = order.len();
    let mut sizes = vec![1u32; n];
    (0..n).filter(|&k| parents[k] != ROOT).for_each(|k| sizes[parents[k] as usize] += sizes[k]);
    // From the top down, each subtree takes the last places that its parent has left.
    let (mut places, mut ends, mut end) = (vec![0u32; n], vec![0u32; n], n as u32);
    let mut sorted = (vec![0; n], vec![ROOT; n], vec![0; n]);
    for k in (0..n).rev() {
        let left = ends.get_mut(parents[k] as usize).unwrap_or(&mut end);
        let place = *left - 1;
        *left -= sizes[k];
        (places[k], ends[k]) = (place, place);
        sorted.0[place as usize] = order[k];
        sorted.1[place as usize] = places.get(parents[k] as usize).copied().unwrap_or(ROOT);
        sorted.2[place as usize] = place + 1 - sizes[k];
    }
    sorted
}

/// Row i of the factors is a subtree. Its weight is added at that subtree's leaves and taken off where they
/// meet and above i, so that summing up the tree counts it once in each of its columns.
fn heights(graph: &Graph, order: &[u32], parents: &[u32], first_descendants: &[u32]) -> Vec<usize> {
    let (n, places) = (order.len(), inverse(order));
    let weight = |k: usize| graph.weight(order[k] as usize) as i64;
    let (mut counts, mut ancestors) = (vec![0i64; n], Vec::from_iter(0..n as u32));
    let mut last_leaves = vec![ROOT; n];
    for j in 0..n {
        counts[j] += if first_descendants[j] as usize == j { weight(j) } else { 0 };
        for &neighbour in graph.edges.row(order[j] as usize) {
            let i = places[neighbour as usize] as usize;
            if i <= j || last_leaves[i] != ROOT && last_leaves[i] >= first_descendants[j] {
                continue;
            }
            let (own, mut meeting) = (
                graph.weight(neighbour as usize) as i64,
                std::mem::replace(&mut last_leaves[i], j as u32) as usize,
            );
            counts[j] += own;
            if meeting != ROOT as usize {
                while ancestors[meeting] as usize != meeting {
                    ancestors[meeting] = ancestors[ancestors[meeting] as usize];
                    meeting = ancestors[meeting] as usize;
                }
                counts[meeting] -= own;
            }
        }
        if parents[j] != ROOT {
            counts[parents[j] as usize] -= weight(j);
            ancestors[j] = parents[j];
        }
    }
    (0..n).filter(|&j| parents[j] != ROOT).for_each(|j| counts[parents[j] as usize] += counts[j]);
    (0..n).map(|j| (counts[j] - weight(j)) as usize).collect()
}
