//! File formats and model problems.

mod blocks;
mod formats;
mod fuzz;
mod gallery;
mod market;
mod published;
mod support;
mod writing;
