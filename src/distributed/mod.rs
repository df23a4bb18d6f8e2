//! Solving across processes.
//!
//! [`Solver::distributed`](crate::Solver::distributed) takes the [`Ranks`] that share a problem, and each
//! rank's own block rows of A. With a pattern, each rank solves its own block columns of X; without one,
//! the ranks solve one system together, by rows. `Ranks::from_mpi` needs the cargo feature `mpi`.

pub(crate) mod communicator;
mod deal;
mod fetch;
mod halo;
mod lockstep;
#[cfg(feature = "mpi")]
mod native;
mod placement;
mod product;
mod ranks;
mod rows;
mod schwarz;
mod staging;

use communicator::{Communicator, Place, Reduce};
pub use deal::deal_sources;
pub(crate) use fetch::{Fetch, OwnRows};
/// The bindings whose communicators [`Ranks::from_mpi`] takes.
#[cfg(feature = "mpi")]
pub use mpi;
pub use ranks::Ranks;
pub(crate) use ranks::{Span, fingerprint};
pub(crate) use rows::SharedRows;
