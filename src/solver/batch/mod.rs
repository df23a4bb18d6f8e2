//! Many matrices on one pattern: one structure, and values that take turns on each thread.

mod dense;
mod members;
mod typed;

pub use dense::DenseBatch;
pub use members::{Member, solve_members};
pub use typed::{solve_batch, solve_dense_batch};
