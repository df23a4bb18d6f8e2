//! The CUDA back end, on the simulator: run these tests with `tests/cuda/run`.

mod iteration;
mod simulator;
#[path = "../support/mod.rs"]
mod support;
