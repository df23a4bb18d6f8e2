//! Host patterns and matrices, and their validation. Nothing here knows a device or a solver.

mod matrix;
mod pattern;

pub use matrix::BsrMatrix;
pub use pattern::Pattern;
