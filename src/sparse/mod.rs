//! Host patterns and matrices, their algebra, and product plans. Nothing here knows a device or a solver.
//!
//! The algebra runs on the threads of a [`SetupContext`], and no result depends on their number.

mod accumulator;
mod algebra;
pub(crate) mod block;
mod builder;
mod context;
mod extent;
#[cfg(feature = "faer")]
mod from_faer;
#[cfg(feature = "sprs")]
mod from_sprs;
mod matrix;
mod numbering;
mod pattern;
mod plan;
mod product;
mod properties;
mod reblock;
mod scaling;
mod storage;
mod supernodes;
mod transpose;
mod triplets;
mod views;

pub(crate) use accumulator::Accumulator;
pub(crate) use builder::RowBuilder;
pub(crate) use context::SetupContext;
pub(crate) use extent::Extent;
pub use matrix::BsrMatrix;
pub(crate) use matrix::{MatrixRef, on_host, value_count};
pub(crate) use numbering::{NONE, chosen, count, noise, numbered};
#[cfg(feature = "io")]
pub(crate) use pattern::MOST;
pub use pattern::Pattern;
pub(crate) use pattern::check_size;
pub use plan::Plan;
pub(crate) use properties::Survey;
pub(crate) use reblock::Zeros;
pub(crate) use supernodes::{Permutation, Supernodes, TwoWayPattern};
pub(crate) use views::Stack;

/// What an error says that memory was needed for.
const PURPOSE: &str = "a sparse matrix";
