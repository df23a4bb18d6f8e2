//! A piece of the graph, numbered by itself.

use crate::direct::graph::Graph;

pub(super) const SEPARATOR: u8 = 2;
pub(super) const UNREACHED: u32 = u32::MAX;

pub(super) struct Part {
    pub starts: Vec<usize>,
    pub neighbours: Vec<u32>,
    /// Of a coarsened graph, how many edges each stands for; otherwise empty.
    pub strengths: Vec<u32>,
    pub weights: Vec<u32>,
    /// Each node's number in the whole graph; empty in a coarsened one.
    pub names: Vec<u32>,
}

impl Part {
    pub fn with_room(nodes: usize, edges: usize) -> Self {
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        Self {
            starts,
            neighbours: Vec::with_capacity(edges),
            strengths: Vec::new(),
            weights: Vec::with_capacity(nodes),
            names: Vec::with_capacity(nodes),
        }
    }

    /// The graph less the nodes that would be in every separator, and those nodes.
    pub fn without_dense_nodes(graph: &Graph) -> (Self, Vec<u32>) {
        let (edges, n) = (&graph.edges, graph.nodes());
        let most = (5 * n.isqrt()).max(8 * edges.blocks() / n.max(1));
        let (mut numbers, mut dense) = (Vec::with_capacity(n), Vec::new());
        for node in 0..n as u32 {
            let is_dense = edges.span(node as usize).len() > most;
            numbers.push(if is_dense { UNREACHED } else { node - dense.len() as u32 });
            dense.extend(is_dense.then_some(node));
        }
        let mut part = Self::with_room(n, edges.blocks());
        for node in (0..n).filter(|&node| numbers[node] != UNREACHED) {
            let others = edges.row(node).iter().map(|&other| numbers[other as usize]);
            part.neighbours.extend(others.filter(|&other| other != UNREACHED && other != numbers[node]));
            part.push(graph.weight(node) as u32, node as u32);
        }
        (part, dense)
    }

    /// Numbered by a search if its edges reach far, since every later step would then miss the cache.
    pub fn with_neighbours_near(self) -> Self {
        let sample = || {
            (0..self.len())
                .step_by(61)
                .flat_map(|node| self.around(node).iter().map(move |&other| node.abs_diff(other as usize)))
        };
        if self.len() < 10_000 || 16 * sample().sum::<usize>() < self.len() * sample().count() {
            return self;
        }
        let (mut queue, mut numbers, mut count) = (vec![0; self.len() + 1], vec![UNREACHED; self.len()], 0);
        for root in 0..self.len() {
            if numbers[root] == UNREACHED {
                count += self.spread(root as u32, &mut queue[count..], &mut numbers);
            }
        }
        queue[..count].iter().zip(0..).for_each(|(&node, number)| numbers[node as usize] = number);
        let mut part = Self::with_room(count, self.neighbours.len());
        for node in queue[..count].iter().map(|&node| node as usize) {
            part.neighbours.extend(self.around(node).iter().map(|&other| numbers[other as usize]));
            part.push(self.weights[node], self.names[node]);
        }
        part
    }

    /// Ends a node whose neighbours have been listed.
    fn push(&mut self, weight: u32, name: u32) {
        self.starts.push(self.neighbours.len());
        self.weights.push(weight);
        self.names.push(name);
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn weight(&self) -> usize {
        self.weights.iter().map(|&weight| weight as usize).sum()
    }

    pub fn weight_of(&self, nodes: &[u32]) -> usize {
        nodes.iter().map(|&node| self.weights[node as usize] as usize).sum()
    }

    #[inline]
    pub fn around(&self, node: usize) -> &[u32] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }

    /// The nodes that `root` reaches, nearest first, and the distances of all.
    pub fn search(&self, root: u32) -> (Vec<u32>, Vec<u32>) {
        let (mut queue, mut distances) = (vec![0; self.len() + 1], vec![UNREACHED; self.len()]);
        let count = self.spread(root, &mut queue, &mut distances);
        queue.truncate(count);
        (queue, distances)
    }

    /// Searches among the unreached nodes, and returns how many it has put in the queue, which has room for one more.
    fn spread(&self, root: u32, queue: &mut [u32], distances: &mut [u32]) -> usize {
        (queue[0], distances[root as usize]) = (root, 0);
        let (mut next, mut count) = (0, 1);
        while next < count {
            let node = queue[next] as usize;
            let distance = distances[node] + 1;
            // Without a branch, which would be mispredicted for every other edge.
            for &other in self.around(node) {
                let known = distances[other as usize];
                (queue[count], distances[other as usize]) = (other, known.min(distance));
                count += usize::from(known == UNREACHED);
            }
            next += 1;
        }
        count
    }

    /// Each node's component, and their number.
    pub fn components(&self) -> (Vec<u32>, usize) {
        let (mut queue, mut distances) = (vec![0; self.len() + 1], vec![UNREACHED; self.len()]);
        let (mut labels, mut count) = (vec![0; self.len()], 0);
        for root in 0..self.len() {
            if distances[root] == UNREACHED {
                let reached = self.spread(root as u32, &mut queue, &mut distances);
                queue[..reached].iter().for_each(|&node| labels[node as usize] = count as u32);
                count += 1;
            }
        }
        (labels, count)
    }

    /// The parts with each of `count` labels, between which there is no edge, and the names of the nodes without one.
    pub fn divide(&self, labels: &[u32], count: usize) -> (Vec<Self>, Vec<u32>) {
        let (mut sizes, mut numbers) = (vec![(0, 0); count], vec![UNREACHED; self.len()]);
        for (node, &label) in labels.iter().enumerate() {
            if let Some((nodes, edges)) = sizes.get_mut(label as usize) {
                (numbers[node], *nodes, *edges) =
                    (*nodes as u32, *nodes + 1, *edges + self.around(node).len());
            }
        }
        let (mut parts, mut rest) = (
            Vec::from_iter(sizes.into_iter().map(|(nodes, edges)| Self::with_room(nodes, edges))),
            Vec::new(),
        );
        for (node, &label) in labels.iter().enumerate() {
            let Some(part) = parts.get_mut(label as usize) else {
                rest.push(self.names[node]);
                continue;
            };
            part.neighbours.extend(
                self.around(node)
                    .iter()
                    .map(|&other| numbers[other as usize])
                    .filter(|&other| other != UNREACHED),
            );
            part.push(self.weights[node], self.names[node]);
        }
        (parts, rest)
    }

    pub fn order_by_degree(&self, order: &mut [u32]) {
        order.iter_mut().zip(0..).for_each(|(place, node)| *place = node);
        order.sort_by_key(|&node| self.around(node as usize).len());
        order.iter_mut().for_each(|node| *node = self.names[*node as usize]);
    }
}
