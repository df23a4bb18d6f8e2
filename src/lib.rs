//! Block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs.

mod error;
pub mod gallery;
pub mod io;
mod memory;
mod names;
mod scalar;
mod sparse;

pub use error::{Error, Result};
pub use num_complex::{Complex32, Complex64};
pub use scalar::{Precision, Scalar};
pub use sparse::{BsrMatrix, Pattern};
