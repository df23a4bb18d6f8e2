//! Multigrid through the Rust interface. The finite-element problems are in tests/python/test_multigrid*.py.

#[path = "../cuda/simulator.rs"]
mod simulator;
#[path = "../support/mod.rs"]
mod support;

mod conformance;
mod convergence;
mod errors;
mod problems;
mod properties;
