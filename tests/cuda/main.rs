//! The CUDA back end, on the simulator: run these tests with `tests/cuda/run`.

mod balance;
mod choices;
mod command;
mod direct;
mod failures;
mod installations;
mod iteration;
mod kkr;
mod placement;
mod products;
mod simulator;
#[path = "../support/mod.rs"]
mod support;
