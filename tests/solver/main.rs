//! The public solver, judged by references computed outside it.

mod kkr;
#[path = "../support/mod.rs"]
mod support;
