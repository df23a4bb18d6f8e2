//! Green functions and their patterns, judged by plain references.

mod contour;
mod neighbours;
#[path = "../support/mod.rs"]
mod support;
