//! Algebraic multigrid, and the preconditioners for Stokes flow and Maxwell's equations that build on it.
//!
//! The set-up runs on the host in double precision. It leaves matrices on the device, and a cycle is
//! nothing but products with them.

mod coarsen;
mod cycle;
mod defaults;
mod device;
mod input;
mod maxwell;
mod patches;
mod preconditioner;
mod setup;
mod smoother;
mod stokes;

/// What an error says that memory was needed for.
const PURPOSE: &str = "the multigrid hierarchy";

pub use crate::options::{Amg, Coarsening, Cycle, Interpolation, Maxwell, Smoother, Stokes};
