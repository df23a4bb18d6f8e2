//! A rank's own numbering of the nodes that it has to do with.

use std::ops::Range;

use crate::amg::PURPOSE;
use crate::distributed::sorted_set::SortedSet;
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

/// The own nodes and some *ghosts*, which are other ranks'. They keep their global order, so sorted rows stay
/// sorted, and every rank has the same idea of a matrix's triangles.
pub(super) struct Frame {
    /// Their global numbers, ascending.
    pub ghosts: SortedSet,
    global: Range<usize>,
    /// The number of ghosts that come before the own nodes.
    below: usize,
}

impl Frame {
    /// Of the `own` nodes and the `others`, which may repeat and include own ones.
    pub fn around<'a>(own: Range<usize>, others: impl IntoIterator<Item = &'a [u32]>) -> Result<Self> {
        let (mut foreign, first) = (Vec::new(), own.start as u32);
        // Most runs of a large matrix have only own nodes, which one vectorised pass tells.
        for run in others.into_iter().flat_map(|others| others.chunks(64)) {
            if run.iter().map(|node| node.wrapping_sub(first)).fold(0, u32::max) as usize >= own.len() {
                memory::grow(&mut foreign, run.len(), PURPOSE)?;
                foreign.extend(run.iter().filter(|&&node| !own.contains(&(node as usize))));
            }
        }
        let ghosts = SortedSet::new(foreign)?;
        Ok(Self { below: ghosts.place(own.start), ghosts, global: own })
    }

    pub fn len(&self) -> usize {
        self.global.len() + self.ghosts.len()
    }

    /// The global numbers of the own nodes.
    pub fn global(&self) -> Range<usize> {
        self.global.clone()
    }

    /// The places of the own nodes.
    pub fn own(&self) -> Range<usize> {
        self.below..self.below + self.global.len()
    }

    /// A node's number among the own ones, or else among the ghosts.
    #[inline]
    pub fn locate(&self, node: usize) -> Result<usize, usize> {
        if self.global.contains(&node) {
            return Ok(node - self.global.start);
        }
        Err(self.ghosts.place(node))
    }

    /// The place of a node that is in the frame.
    #[inline]
    pub fn place(&self, node: usize) -> usize {
        match self.locate(node) {
            Ok(own) => self.below + own,
            Err(ghost) => self.place_of_ghost(ghost),
        }
    }

    #[inline]
    pub fn place_of_ghost(&self, ghost: usize) -> usize {
        if ghost < self.below { ghost } else { ghost + self.global.len() }
    }

    /// The global number of the node at a place.
    #[inline]
    pub fn node(&self, place: usize) -> usize {
        match place.checked_sub(self.below) {
            None => self.ghosts[place] as usize,
            Some(own) if own < self.global.len() => self.global.start + own,
            Some(_) => self.ghosts[place - self.global.len()] as usize,
        }
    }
}

/// These rows of a matrix, with its columns renumbered among so many.
pub(super) fn renumbered<T: Scalar>(
    matrix: &BsrMatrix<T>,
    rows: Range<usize>,
    columns: usize,
    number: impl Fn(usize) -> usize,
) -> Result<BsrMatrix<T>> {
    let (starts, area) =
        (&matrix.pattern.starts()[rows.start..=rows.end], matrix.block_shape.0 * matrix.block_shape.1);
    let (first, end) = (starts[0], starts[rows.len()]);
    let indices = matrix.pattern.indices()[first..end].iter().map(|&j| number(j as usize) as u32);
    let starts = memory::collect(starts.iter().map(|start| start - first), PURPOSE)?;
    let pattern = Pattern::from_parts(columns, starts, memory::collect(indices, PURPOSE)?);
    let values = memory::copied(&matrix.values[first * area..end * area], PURPOSE)?;
    Ok(BsrMatrix::from_parts(pattern, matrix.block_shape, values))
}

/// The same for all rows, in the matrix's own memory.
pub(super) fn into_renumbered<T: Scalar>(
    matrix: BsrMatrix<T>,
    columns: usize,
    number: impl Fn(usize) -> usize,
) -> BsrMatrix<T> {
    let shape = matrix.block_shape;
    let (pattern, values) = matrix.into_parts();
    BsrMatrix::from_parts(pattern.into_renumbered(columns, number), shape, values)
}
