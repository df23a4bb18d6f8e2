//! The options of a nonlinear solve, besides those of the solver.

use super::table::{Table, options};
use super::value::{Value, settings};
use crate::Result;
use crate::error::require;
use crate::names::named_enum;

named_enum! {
    /// How a root is sought.
    pub enum NonlinearAlgorithm {
        /// Inexact Newton with a line search.
        Newton = "newton",
        /// BiCGStab on the iteration x −= M⁻¹F(x), for mildly nonlinear problems.
        Bicgstab = "bicgstab",
    }
}

options! {
    /// The options of a nonlinear solve. Its tolerances, `maxiter` and linear method are the solver's.
    pub struct Nonlinear {
        /// How a root is sought.
        algorithm: NonlinearAlgorithm = NonlinearAlgorithm::Newton;
        /// The relative tolerance of each linear solve. By default it follows the convergence.
        forcing: Option<f64> = None;
        /// The most iterations of each linear solve. By default as many as any other gets.
        linear_maxiter: Option<usize> = None;
        /// Keeps a preconditioner or factors for later Jacobians, while that pays.
        reuse: bool = true;
    }
    check(options) {
        let forcing = options.forcing.unwrap_or(0.5);
        require!(0.0 < forcing && forcing < 1.0, "forcing", "is {forcing}, but must lie between 0 and 1");
        require!(options.linear_maxiter != Some(0), "linear_maxiter", "must be at least 1");
    }
}

impl Nonlinear {
    /// Sets an option by the name of its field.
    pub fn set(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.set_in("a nonlinear solve", &name.trim().to_lowercase().replace('-', "_"), &value.into())
    }
}

settings! {
    NonlinearAlgorithm => |name, value| {
        value.text(name)?.parse().map_err(|error: crate::Error| error.renamed(name))?
    };
}
