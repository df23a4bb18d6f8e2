//! A [`Session`] is one structure, which depends on patterns alone, and the values that stand on it.
//! The public [`Solver`] is a thin typed shell over it.

mod auto;
mod coefficients;
mod cost;
mod direct;
mod dispatch;
mod dual;
mod engine;
mod execute;
mod operand;
mod partition;
mod report;
mod session;
mod strategy;
mod structure;
mod task;
mod typed;
mod values;

pub use coefficients::Coefficients;
pub(crate) use coefficients::outside_pattern;
pub use dispatch::Observer;
pub use engine::{Engine, Operation, Request};
pub(crate) use operand::{Checked, Operands, add_blocks};
pub use operand::{Operand, Output};
pub(crate) use report::Shortfall;
pub use report::{DualSolution, Progress, Report, Solution, Timings};
pub use session::Session;
pub(crate) use strategy::NamedPreconditioner;
pub(crate) use structure::{Structure, views_of};
pub use typed::{Layout, Solver};
pub(crate) use values::Source;
