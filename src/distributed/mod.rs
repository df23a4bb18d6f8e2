//! Solving across processes.
//!
//! [`Solver::distributed`](crate::Solver::distributed) takes the [`Ranks`] that share a problem, and each
//! rank's own block rows of A. With a pattern, each rank solves its own block columns of X; without one,
//! the ranks solve one system together, by rows. `Ranks::from_mpi` needs the cargo feature `mpi`.

mod awareness;
mod bisection;
mod columns;
pub(crate) mod communicator;
pub(crate) mod distribution;
mod fetch;
mod halo;
mod lockstep;
mod multigrid;
#[cfg(feature = "mpi")]
mod native;
mod ownership;
mod placement;
mod product;
mod ranks;
mod rows;
mod schwarz;
mod sorted_set;
mod spanning;
mod staging;

pub use bisection::deal_sources;
/// The bindings whose communicators [`Ranks::from_mpi`] takes.
#[cfg(feature = "mpi")]
pub use mpi;
pub use ranks::Ranks;
