//! The Krylov methods and their driver, judged by references computed outside the solver.

mod conformance;
mod problems;
#[path = "../support/mod.rs"]
mod support;
