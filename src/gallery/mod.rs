//! Model problems, for examples, tests and benchmarks.

mod kkr;
mod poisson;
mod random;
mod scattering;
mod special;

pub use kkr::{Kkr, KkrProblem};
pub use poisson::poisson;
