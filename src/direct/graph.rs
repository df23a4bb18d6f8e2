//! The graph that is ordered: that of A + Aᵀ, with the rows that must or may stay together merged into nodes.

use std::sync::Arc;

use super::matching::Matching;
use crate::sparse::TwoWayPattern;
use crate::{Pattern, Result};

const NONE: u32 = u32::MAX;

pub(super) struct Graph {
    /// Symmetric, with sorted rows. A node may be its own neighbour.
    pub edges: Arc<Pattern>,
    /// The block columns of each node; `None` if each is a node.
    members: Option<Pattern>,
    block_size: usize,
}

impl Graph {
    pub fn new(pattern: &TwoWayPattern, block_size: usize, matching: Option<&Matching>) -> Result<Self> {
        let edges = match matching {
            Some(Matching::Rows(rows)) => {
                let mut columns = vec![0; rows.len()];
                rows.iter().zip(0..).for_each(|(&row, column)| columns[row as usize] = column);
                Arc::new(union(rows.len(), |node, add| {
                    pattern.by_row.row(rows[node] as usize).iter().for_each(|&column| add(column));
                    pattern.by_column.row(node).iter().for_each(|&row| add(columns[row as usize]));
                }))
            }
            _ if pattern.is_symmetric() => pattern.by_row.clone(),
            _ => Arc::new(union(pattern.by_row.rows(), |node, add| {
                pattern
                    .by_row
                    .row(node)
                    .iter()
                    .chain(pattern.by_column.row(node))
                    .for_each(|&other| add(other))
            })),
        };
        let mut graph = Self { edges, members: None, block_size };
        if let Some(Matching::Groups(leaders)) = matching {
            graph = graph.merged(leaders)?;
        }
        let leaders = graph.equal_rows();
        let merges = leaders.iter().zip(0..).filter(|&(&leader, node)| leader != node).count();
        // A few merges do not repay another graph.
        Ok(if 20 * merges > graph.nodes() { graph.merged(&leaders)? } else { graph })
    }

    pub fn nodes(&self) -> usize {
        self.edges.rows()
    }

    /// Whether its own order is as good as any: that fills at most as many places again as it has.
    pub fn is_band(&self) -> bool {
        let reach = |node: usize| {
            self.edges.row(node).first().map_or(0, |&first| node.saturating_sub(first as usize))
        };
        (0..self.nodes()).map(reach).sum::<usize>()
            <= self.edges.blocks().saturating_sub(self.nodes()).min(8 * self.nodes()).max(1)
    }

    /// Its scalar columns.
    #[inline]
    pub fn weight(&self, node: usize) -> usize {
        self.block_size * self.members.as_ref().map_or(1, |members| members.span(node).len())
    }

    pub fn block_columns(&self, node: u32) -> impl Iterator<Item = u32> + Clone {
        let listed = self.members.as_ref().map(|members| members.row(node as usize));
        listed.into_iter().flatten().copied().chain(Some(node).filter(|_| listed.is_none()))
    }

    /// For each node, the first with the same neighbours. Should two hashes meet by chance, that only adds zeros.
    fn equal_rows(&self) -> Vec<u32> {
        let mix = |node: u32| {
            (u64::from(node) + 1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(31)
                .wrapping_mul(0xbf58_476d_1ce4_e5b9)
        };
        let hash = |node: u32| {
            let others = self.edges.row(node as usize).iter().filter(|&&other| other != node);
            others.fold(mix(node), |hash, &other| hash.wrapping_add(mix(other)))
        };
        let hashes = Vec::from_iter((0..self.nodes() as u32).map(hash));
        let mut leaders = Vec::<u32>::with_capacity(self.nodes());
        for node in 0..self.nodes() {
            let mut earlier = self.edges.row(node).iter().take_while(|&&other| (other as usize) < node);
            let equal = earlier.find(|&&other| hashes[other as usize] == hashes[node]);
            leaders.push(equal.map_or(node as u32, |&other| leaders[other as usize]));
        }
        leaders
    }

    /// Merges each node into its leader, which is its own.
    fn merged(&self, leaders: &[u32]) -> Result<Self> {
        let (mut numbers, mut count) = (vec![NONE; leaders.len()], 0);
        for (node, _) in leaders.iter().enumerate().filter(|&(node, &leader)| leader as usize == node) {
            (numbers[node], count) = (count as u32, count + 1);
        }
        let labels = Vec::from_iter(leaders.iter().map(|&leader| numbers[leader as usize]));
        let groups = Pattern::one_a_row(count, labels.clone())?.transposed()?.0;
        let edges = union(count, |group, add| {
            groups
                .row(group)
                .iter()
                .flat_map(|&node| self.edges.row(node as usize))
                .for_each(|&other| add(labels[other as usize]))
        });
        let (mut starts, mut columns) = (vec![0], Vec::new());
        for group in 0..count {
            columns.extend(groups.row(group).iter().flat_map(|&node| self.block_columns(node)));
            starts.push(columns.len());
        }
        Ok(Self {
            edges: Arc::new(edges),
            members: Some(Pattern::from_parts(columns.len(), starts, columns)),
            block_size: self.block_size,
        })
    }
}

/// The square pattern whose rows `list` gives, in any order and with repeats.
fn union(nodes: usize, list: impl Fn(usize, &mut dyn FnMut(u32))) -> Pattern {
    let (mut starts, mut indices, mut seen_by) = (vec![0], Vec::new(), vec![NONE; nodes]);
    for node in 0..nodes {
        list(node, &mut |other| {
            if std::mem::replace(&mut seen_by[other as usize], node as u32) != node as u32 {
                indices.push(other);
            }
        });
        indices[starts[node]..].sort_unstable();
        starts.push(indices.len());
    }
    Pattern::from_parts(nodes, starts, indices)
}
