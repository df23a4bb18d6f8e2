//! The symbolic work on one view: its order of elimination, its panels, and what factoring them will cost.

use std::sync::Arc;

use super::amalgamate::Amalgamation;
use super::dissection;
use super::graph::Graph;
use super::matching::Matching;
use super::tree::Tree;
use crate::sparse::{Permutation, Supernodes, TwoWayPattern, check_size};
use crate::threads::ThreadPool;
use crate::{Error, Ordering, Result, memory};

/// Dissection takes about as long as this many operations of the factorisation, for each edge and level.
const DISSECTION_COST: f64 = 550.0;
/// In those operations, on one core of the host: one that a GPU does, and a column that it has to finish before it
/// can start on the next. Round figures, so that an order does not depend on the card.
const GPU_OPERATION: f64 = 0.02;
const GPU_SERIAL_COLUMN: f64 = 1.2e5;

/// The size of a factorisation. Floats, since hopeless ones overflow integers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Fill {
    /// The scalars in the diagonal blocks of the panels, and those below them.
    pub diagonal: f64,
    pub below: f64,
    /// The multiply-adds of the updates of one triangle.
    pub updates: f64,
    /// Those that invert the diagonal blocks and apply the inverses.
    pub pivoting: f64,
    pub panels: f64,
    /// Below all panels together.
    pub rows: f64,
    /// For a GPU: the panels and the columns on the longest path up the tree.
    pub levels: f64,
    pub serial_columns: f64,
}

impl Fill {
    pub fn plus(self, other: Self) -> Self {
        Self {
            diagonal: self.diagonal + other.diagonal,
            below: self.below + other.below,
            updates: self.updates + other.updates,
            pivoting: self.pivoting + other.pivoting,
            panels: self.panels + other.panels,
            rows: self.rows + other.rows,
            levels: self.levels.max(other.levels),
            serial_columns: self.serial_columns.max(other.serial_columns),
        }
    }

    fn of_panel(width: usize, height: usize) -> Self {
        let (w, h) = (width as f64, height as f64);
        Self {
            diagonal: w * w,
            below: w * h,
            updates: w * h * h / 2.0,
            pivoting: w * w * (w + h),
            panels: 1.0,
            rows: h,
            ..Self::default()
        }
    }

    /// The scalars that the factors hold.
    pub fn entries(self, is_symmetric: bool) -> f64 {
        self.diagonal + self.below * if is_symmetric { 1.0 } else { 2.0 }
    }

    /// About those of the symbolic factors.
    pub fn index_bytes(self) -> f64 {
        4.0 * self.rows + 150.0 * self.panels
    }

    pub fn multiply_adds(self, is_symmetric: bool) -> f64 {
        self.pivoting + self.updates * if is_symmetric { 1.0 } else { 2.0 }
    }
}

pub(crate) struct Analysis {
    pub fill: Fill,
    /// `None` if the factors could not be held in any case.
    pub supernodes: Option<Arc<Supernodes>>,
}

/// What an analysis goes by, besides the pattern.
#[derive(Clone, Copy)]
pub(crate) struct Guide<'a> {
    pub block_size: usize,
    pub ordering: Ordering,
    pub is_complex: bool,
    pub is_for_gpu: bool,
    pub pool: &'a ThreadPool,
}

impl Analysis {
    pub fn new(pattern: TwoWayPattern, matching: Option<&Matching>, guide: Guide) -> Result<Self> {
        let (n, nodes) = (guide.block_size, pattern.by_row.rows());
        check_size(nodes.saturating_mul(n), 0, 0)?;
        let edges = pattern.by_row.blocks() * if pattern.is_symmetric() { 1 } else { 2 };
        let _claim = memory::claim(200 * nodes + 8 * nodes * n + 40 * edges, "the ordering of A")?;
        let graph = Graph::new(&pattern, n, matching)?;
        let tree = best_tree(&graph, guide)?;
        let amalgamation = Amalgamation::new(&graph, &tree, guide.is_for_gpu)?;
        let serial_columns = if guide.is_for_gpu { tree.serial_columns(&graph) as f64 } else { 0.0 };
        drop(tree);
        let mut fill = Fill { serial_columns, ..Fill::default() };
        amalgamation.visit(|width, height| fill = fill.plus(Fill::of_panel(width, height)));
        if fill.entries(true) > HOPELESS {
            return Ok(Self { fill, supernodes: None });
        }
        let scalars = |block: u32| block * n as u32..(block + 1) * n as u32;
        let columns = amalgamation.order.iter().flat_map(|&node| graph.block_columns(node));
        let by_column = Permutation::new(columns.clone().flat_map(scalars).collect())?;
        let by_row = match matching {
            Some(Matching::Rows(rows)) => {
                Permutation::new(columns.flat_map(|column| scalars(rows[column as usize])).collect())?
            }
            _ => by_column.clone(),
        };
        let (panels, rows) = amalgamation.panels(&graph)?;
        let supernodes = Supernodes::new(pattern, n, [by_row, by_column], panels, rows)?;
        if guide.is_for_gpu {
            fill.levels = supernodes.levels()?.into_iter().max().map_or(0.0, |top| f64::from(top + 1));
            log::debug!(
                "the tree has {} levels; the factors take {:.2e} multiply-adds",
                fill.levels,
                fill.multiply_adds(false)
            );
        }
        Ok(Self { fill, supernodes: Some(Arc::new(supernodes)) })
    }
}

/// Scalars in the factors, past which not even their indices are worth the memory.
const HOPELESS: f64 = 2e11;

fn best_tree(graph: &Graph, guide: Guide) -> Result<Tree> {
    let by_degree = || {
        let order = bsrsolve_linalg::minimum_degree(graph.edges.starts(), graph.edges.indices());
        order
            .map(|order| Tree::new(graph, &order))
            .ok_or_else(|| Error::OutOfMemory("the ordering of A".into()))
    };
    let dissected = || Tree::new(graph, &dissection::order(graph, guide.pool));
    let levels = (graph.nodes() as f64).log2().max(1.0);
    let worthwhile =
        DISSECTION_COST * graph.edges.blocks() as f64 * levels / if guide.is_complex { 3.0 } else { 1.0 };
    // What another order could save. A GPU is quick at arithmetic, and slow at a deep tree.
    let cost = |tree: &Tree| match guide.is_for_gpu {
        true => {
            let serial = GPU_SERIAL_COLUMN * tree.serial_columns(graph) as f64;
            GPU_OPERATION * tree.flops + serial / if guide.is_complex { 3.0 } else { 1.0 }
        }
        false => tree.flops,
    };
    let or_dissected = |tree: Tree| {
        let own = cost(&tree);
        let rival = (own.max(tree.flops) > 2.0 * worthwhile).then(dissected);
        rival.filter(|rival| cost(rival) < own).unwrap_or(tree)
    };
    match guide.ordering {
        Ordering::NestedDissection => Ok(dissected()),
        Ordering::Auto if graph.is_band() => {
            let band = Tree::new(graph, &Vec::from_iter(0..graph.nodes() as u32));
            Ok(if guide.is_for_gpu { or_dissected(band) } else { band })
        }
        Ordering::Auto if dissection::is_bulky(graph, worthwhile) => Ok(dissected()),
        Ordering::Auto => by_degree().map(or_dissected),
        Ordering::MinimumDegree => by_degree(),
    }
}
