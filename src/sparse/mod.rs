//! Host patterns and matrices, their validation, and product plans. Nothing here knows a device or a solver.

#[cfg(feature = "faer")]
mod from_faer;
#[cfg(feature = "sprs")]
mod from_sprs;
mod matrix;
mod pattern;
mod plan;
mod supernodes;
mod triplets;
mod views;

pub use matrix::BsrMatrix;
pub(crate) use matrix::value_count;
pub use pattern::Pattern;
pub(crate) use pattern::check_size;
pub use plan::Plan;
pub(crate) use supernodes::{Permutation, Supernodes, TwoWayPattern};
pub(crate) use views::Stack;
