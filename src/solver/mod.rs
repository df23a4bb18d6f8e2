//! A [`Session`] is one structure, which depends on patterns alone, and the values that stand on it.
//! The public [`Solver`] is a thin typed shell over it.

mod auto;
pub(crate) mod batch;
mod chunk;
mod coefficients;
mod configuration;
mod cost;
mod derived;
mod direct;
mod dispatch;
mod dual;
mod engine;
mod exact;
mod execute;
mod export;
mod gpu_cost;
mod operand;
mod partition;
mod placement;
mod relocation;
mod report;
pub(crate) mod series;
mod session;
mod special;
mod spread;
mod strategy;
mod structure;
mod task;
mod trials;
mod typed;
mod values;

pub use batch::{solve_batch, solve_dense_batch};
pub use coefficients::Coefficients;
pub(crate) use coefficients::outside_pattern;
pub use dispatch::Observer;
pub use engine::{Engine, Operation, Request};
pub(crate) use operand::{Checked, Operands, add_blocks};
pub use operand::{Operand, Output};
pub(crate) use report::Shortfall;
pub use report::{DualSolution, Estimate, Progress, Report, Solution, Timings};
pub use session::Session;
pub(crate) use structure::{Structure, views_of};
pub(crate) use task::NamedPreconditioner;
pub use typed::{Layout, Solver};
pub(crate) use values::Source;
