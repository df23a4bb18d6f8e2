//! Algebraic multigrid, and the preconditioners for Stokes flow and Maxwell's equations that build on it.
//!
//! The set-up runs on the host in double precision. It leaves matrices on the device, and a cycle is
//! nothing but products with them. So, on a GPU, is an update.

pub(crate) mod coarsen;
pub(crate) mod cycle;
pub(crate) mod defaults;
pub(crate) mod device;
mod frozen;
pub(crate) mod input;
pub(crate) mod maxwell;
mod patches;
pub(crate) mod preconditioner;
mod renewal;
pub(crate) mod setup;
pub(crate) mod smoother;
mod stokes;
mod tail;
mod terms;

/// What an error says that memory was needed for.
pub(crate) const PURPOSE: &str = "the multigrid hierarchy";

pub use crate::options::{Amg, Coarsening, Cycle, Interpolation, Maxwell, Smoother, Stokes};
