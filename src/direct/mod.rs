//! Sparse LU: by blocks on any device, or by scalars with full pivoting on the host.

mod analysis;
mod block_lu;
mod cache;
mod dissection;
mod equilibrate;
mod factors;
mod pivoting_lu;
mod schedule;

pub(crate) use analysis::{Analysis, Fill};
pub(crate) use block_lu::BlockLu;
pub(crate) use cache::{Cache, Graph};
pub(crate) use factors::{Factors, Lu};
pub(crate) use pivoting_lu::PivotingLu;
