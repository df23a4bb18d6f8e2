//! Nested dissection: a small set of nodes that cuts the graph in two goes last, and so on in each part.
//!
//! A cut starts half way between two distant nodes and is improved by moving single nodes, uphill too
//! (Fiduccia and Mattheyses, in Ashcraft and Liu's form for vertex separators).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Pattern;

const SEPARATOR: u8 = 2;
const UNREACHED: u32 = u32::MAX;
/// Moves without improvement after which a pass gives up.
const PATIENCE: usize = 40;

pub(super) fn order(graph: &Pattern) -> Vec<u32> {
    let mut order: Vec<u32> = (0..graph.rows() as u32).collect();
    let mut local = vec![UNREACHED; graph.rows()];
    // Each part is a range of `order`, which is sorted into its two sides and their separator.
    let mut parts = Vec::from_iter(Some(0..order.len()));
    while let Some(part) = parts.pop() {
        let nodes = &mut order[part.clone()];
        if nodes.len() < 3 {
            continue;
        }
        let subgraph = induced(graph, nodes, &mut local);
        let (mut labels, mut count) = components(&subgraph);
        if count == 1 {
            // The largest separators decide the cost, so they get the most attempts.
            let attempts = if nodes.len() * 8 >= graph.rows() { 6 } else { 2 };
            (labels, count) = (separate(&subgraph, attempts).into_iter().map(u32::from).collect(), 2);
        }
        let mut labelled: Vec<_> = labels.into_iter().zip(nodes.iter().copied()).collect();
        labelled.sort_by_key(|&(label, _)| label);
        nodes.iter_mut().zip(&labelled).for_each(|(node, &(_, sorted))| *node = sorted);
        let mut start = part.start;
        for side in
            labelled.chunk_by(|a, b| a.0 == b.0).filter(|side| side[0].0 < count && side.len() < part.len())
        {
            parts.push(start..start + side.len());
            start += side.len();
        }
    }
    order
}

/// The graph among `nodes`. `local` is scratch that holds `UNREACHED` before and after.
fn induced(graph: &Pattern, nodes: &[u32], local: &mut [u32]) -> Pattern {
    nodes.iter().zip(0..).for_each(|(&node, index)| local[node as usize] = index);
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for &node in nodes {
        let neighbours = graph.row(node as usize).iter().map(|&other| local[other as usize]);
        indices.extend(neighbours.filter(|&index| index != UNREACHED));
        starts.push(indices.len());
    }
    nodes.iter().for_each(|&node| local[node as usize] = UNREACHED);
    Pattern::from_parts(nodes.len(), starts, indices)
}

/// Searches breadth first among the unreached nodes, and returns them nearest first.
fn search(graph: &Pattern, root: u32, distances: &mut [u32]) -> Vec<u32> {
    let (mut queue, mut next) = (vec![root], 0);
    distances[root as usize] = 0;
    while let Some(&node) = queue.get(next) {
        for &other in graph.row(node as usize) {
            if distances[other as usize] == UNREACHED {
                distances[other as usize] = distances[node as usize] + 1;
                queue.push(other);
            }
        }
        next += 1;
    }
    queue
}

fn components(graph: &Pattern) -> (Vec<u32>, u32) {
    let (mut distances, mut labels, mut count) = (vec![UNREACHED; graph.rows()], vec![0; graph.rows()], 0);
    for root in 0..graph.rows() {
        if distances[root] == UNREACHED {
            search(graph, root as u32, &mut distances)
                .into_iter()
                .for_each(|node| labels[node as usize] = count);
            count += 1;
        }
    }
    (labels, count)
}

/// Labels each node of a connected graph with its side, or as `SEPARATOR`.
fn separate(graph: &Pattern, attempts: usize) -> Vec<u8> {
    let size = graph.rows();
    let from = |root: u32| {
        let mut distances = vec![UNREACHED; size];
        (search(graph, root, &mut distances), distances)
    };
    let attempt = |number: usize| {
        let (near_first, first) = from(from((number * size / attempts) as u32).0[size - 1]);
        let mut nodes = near_first;
        // Every other attempt keeps the shell around the first node, which suits grids better than a plane.
        if number.is_multiple_of(2) {
            let second = from(nodes[size - 1]).1;
            nodes.sort_by_key(|&node| i64::from(first[node as usize]) - i64::from(second[node as usize]));
        }
        let mut cut = Cut::new(graph, &nodes[..size / 2]);
        while cut.improve() {}
        cut
    };
    (0..attempts)
        .map(attempt)
        .min_by(|a, b| a.cost().total_cmp(&b.cost()))
        .map_or(Vec::new(), |cut| cut.labels)
}

struct Cut<'a> {
    graph: &'a Pattern,
    labels: Vec<u8>,
    sizes: [usize; 3],
    /// Each node's neighbours with each label.
    beside: Vec<[u32; 3]>,
}

impl<'a> Cut<'a> {
    fn new(graph: &'a Pattern, half: &[u32]) -> Self {
        let beside = (0..graph.rows()).map(|node| [0, graph.row(node).len() as u32, 0]).collect();
        let mut cut = Self { graph, labels: vec![1; graph.rows()], sizes: [0, graph.rows(), 0], beside };
        half.iter().for_each(|&node| cut.relabel(node as usize, 0));
        for node in 0..graph.rows() {
            if cut.labels[node] == 1 && cut.beside[node][0] > 0 {
                cut.relabel(node, SEPARATOR);
            }
        }
        cut
    }

    /// Small for a small separator between large sides.
    fn cost(&self) -> f64 {
        let [left, right, separator] = self.sizes.map(|size| size as f64);
        separator * (left + right) / (left * right + 1e-3) + if left * right == 0.0 { 1e9 } else { 0.0 }
    }

    fn relabel(&mut self, node: usize, label: u8) {
        let (old, new) = (std::mem::replace(&mut self.labels[node], label) as usize, label as usize);
        self.sizes[old] -= 1;
        self.sizes[new] += 1;
        for &other in self.graph.row(node) {
            self.beside[other as usize][old] -= 1;
            self.beside[other as usize][new] += 1;
        }
    }

    /// Pushes the separator towards each side in turn, and returns whether that helped.
    fn improve(&mut self) -> bool {
        let smaller = u8::from(self.sizes[1] < self.sizes[0]);
        self.grow(smaller) | self.grow(1 - smaller)
    }

    /// Moves nodes of the separator to `side`, cheapest first; their neighbours on the other side take
    /// their place. Keeps the best cut that it passes.
    fn grow(&mut self, side: u8) -> bool {
        let (graph, other_side) = (self.graph, 1 - side);
        let offer = |cut: &Self, node: usize| Reverse((cut.beside[node][other_side as usize], node));
        let separator = (0..graph.rows()).filter(|&node| self.labels[node] == SEPARATOR);
        let mut offers: BinaryHeap<_> = separator.map(|node| offer(self, node)).collect();
        let (start, mut undo, mut idle) = (self.cost(), Vec::new(), 0);
        let mut best = start;
        while let Some(Reverse((_, node))) = offers.pop().filter(|_| idle < PATIENCE.max(self.sizes[2])) {
            if self.labels[node] != SEPARATOR {
                continue;
            }
            self.relabel(node, side);
            undo.push((node, SEPARATOR));
            for pulled in graph.row(node).iter().map(|&other| other as usize) {
                if self.labels[pulled] == other_side {
                    self.relabel(pulled, SEPARATOR);
                    undo.push((pulled, other_side));
                    let affected = graph.row(pulled).iter().map(|&other| other as usize).chain([pulled]);
                    offers.extend(
                        affected.filter(|&near| self.labels[near] == SEPARATOR).map(|near| offer(self, near)),
                    );
                }
            }
            idle += 1;
            if self.cost() < best {
                (best, idle) = (self.cost(), 0);
                undo.clear();
            }
        }
        undo.into_iter().rev().for_each(|(node, label)| self.relabel(node, label));
        best < start
    }
}
