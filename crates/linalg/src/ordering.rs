//! Fill-reducing ordering.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::collect;

/// The approximate-minimum-degree elimination order of the graph of A + Aᵀ, whose rows are sorted.
/// `None` when memory runs out.
pub fn minimum_degree(starts: &[usize], indices: &[u32]) -> Option<Vec<u32>> {
    minimum_degree_with_fill(starts, indices).map(|(order, ..)| order)
}

/// Also returns close upper bounds on the entries of L below its diagonal, and on the updates of an LU.
pub fn minimum_degree_with_fill(starts: &[usize], indices: &[u32]) -> Option<(Vec<u32>, f64, f64)> {
    let n = starts.len() - 1;
    let indices = collect(indices.iter().map(|&index| index as usize))?;
    let graph = SymbolicSparseColMatRef::new_checked(n, n, starts, None, &indices);
    let (mut order, mut inverse) = (collect(0..n)?, collect(0..n)?);
    let mut memory = MemBuffer::try_new(amd::order_scratch::<usize>(n, indices.len())).ok()?;
    let counts =
        amd::order(&mut order, &mut inverse, graph, amd::Control::default(), MemStack::new(&mut memory))
            .ok()?;
    Some((collect(order.into_iter().map(|node| node as u32))?, counts.n_div, counts.n_mult_subs_lu))
}
