//! The Krylov methods and their driver, judged by references computed outside the solver.

mod conformance;
mod dual;
mod gmres;
mod hard_inputs;
mod problems;
mod published;
#[path = "../cuda/simulator.rs"]
mod simulator;
mod special;
#[path = "../support/mod.rs"]
mod support;
