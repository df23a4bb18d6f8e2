//! Green functions and their patterns, judged by plain references.

mod neighbours;
#[path = "../support/mod.rs"]
mod support;
mod sweep;
