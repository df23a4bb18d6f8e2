//! File formats and model problems.

mod blocks;
mod containers;
mod formats;
mod fuzz;
mod gallery;
mod market;
mod published;
#[path = "../support/reference.rs"]
mod reference;
mod support;
mod tables;
mod writing;
