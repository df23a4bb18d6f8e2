//! Host factorisations from faer, behind functions that are not generic.
//!
//! faer is slow to instantiate, so this crate does it once and changes to the solver do not repeat it.

mod dense;
mod hermitian;
mod ordering;
mod schur;
mod sparse_lu;

pub use dense::{dense_bytes, pseudo_inverse, solve_dense};
pub use hermitian::{EigenError, Field, Form};
pub use ordering::{minimum_degree, minimum_degree_with_fill};
pub use schur::Schur;
pub use sparse_lu::{SparseLu, SparseLuError};

/// `None` when memory runs out.
fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Option<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(items.len()).ok()?;
    values.extend(items);
    Some(values)
}
