//! What a solve says about itself.

use std::time::Duration;

use crate::names::named_enum;
use crate::{Device, Method};

named_enum! {
    /// How the solve of one column ended.
    pub enum Status {
        /// The recomputed residual is within the tolerance.
        Converged = "converged",
        /// `maxiter` was reached.
        IterationLimit = "iteration_limit",
        /// Restarts no longer lower the true residual.
        Stagnation = "stagnation",
        /// The recurrence divided by zero or overflowed, again after restarts.
        Breakdown = "breakdown",
        /// The factorisation found A singular.
        Singular = "singular",
        /// The caller stopped the solve.
        Interrupted = "interrupted",
    }
}

impl Status {
    /// What to try about it.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Converged => "nothing is left to do",
            Self::IterationLimit => "raise maxiter, add a preconditioner, or try the method direct",
            Self::Stagnation => {
                "the tolerance may be beyond this precision: loosen rtol, or move from single to double precision; \
                 with a Krylov method, also try a longer restart, another method or a preconditioner"
            }
            Self::Breakdown => "check that the method suits the matrix, or try gmres or direct",
            Self::Singular => "check the matrix for empty or dependent rows",
            Self::Interrupted => "pass x as the start vector to go on",
        }
    }
}

/// Wall-clock times.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Timings {
    /// Spent on creating or updating the solver since the last solve.
    pub setup: Duration,
    /// Spent in this solve, factorisations included.
    pub solve: Duration,
}

/// How a solve went. Columns are scalar columns, in the order of X.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Whether every column has, on every rank.
    pub converged: bool,
    /// The largest count of any column.
    pub iterations: usize,
    /// Each column's true ‖b − A x‖₂ / ‖b‖₂; zero where b is.
    pub residuals: Vec<f64>,
    /// Each column's outcome.
    pub status: Vec<Status>,
    /// The worst relative residual at the start and after each iteration. The first and the last are
    /// true residuals, and those between the method's estimates.
    pub history: Vec<f64>,
    /// Each column's ‖r‖ / (‖b‖ + ‖A‖∞‖x‖), after GMRES or FGMRES on a stored matrix.
    pub backward_errors: Option<Vec<f64>>,
    /// The method that finished most columns; never [`Method::Auto`].
    pub method: Method,
    /// The name of the preconditioner that went with it.
    pub preconditioner: Option<&'static str>,
    /// Where it ran; never [`Device::Auto`].
    pub device: Device,
    /// How long it took.
    pub timings: Timings,
    /// The operations of all block products, at eight to a complex multiply-add and two to a real one.
    pub flops: u64,
    /// The bytes of work vectors and work factors that the solver holds.
    pub workspace: usize,
    /// That of the lowest rank whose block columns did not converge.
    pub(super) shared_shortfall: Option<(Status, String)>,
}

impl Report {
    /// Why the solve did not converge and what to try, or `None` if it did.
    pub fn failure(&self) -> Option<String> {
        self.shortfall().map(|(_, reason)| reason)
    }

    /// The status of the unconverged column with the largest residual, and [`Report::failure`].
    #[doc(hidden)]
    pub fn shortfall(&self) -> Option<(Status, String)> {
        if self.shared_shortfall.is_some() {
            return self.shared_shortfall.clone();
        }
        let failed = || (0..self.status.len()).filter(|&column| self.status[column] != Status::Converged);
        let worst = failed().max_by(|&a, &b| self.residuals[a].total_cmp(&self.residuals[b]))?;
        let reason = format!(
            "{} did not converge in {} of {} columns: column {worst} ended in {} with a relative residual of {:.2e} \
             after at most {} iterations; {}",
            self.method,
            failed().count(),
            self.status.len(),
            self.status[worst].name().replace('_', " "),
            self.residuals[worst],
            self.iterations,
            self.status[worst].advice(),
        );
        Some((self.status[worst], reason))
    }
}

/// A solution, and through `Deref` its [`Report`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<X> {
    /// Finite, and in each column no worse than the start vector.
    pub x: X,
    /// How the solve went.
    pub report: Report,
}

impl<X> std::ops::Deref for Solution<X> {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.report
    }
}

/// What an observer learns while a solve runs. Columns are solved in groups, each with its own count.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Whether an iteration has just ended. Other calls only offer the chance to interrupt.
    pub advanced: bool,
    /// Of the group that reported last.
    pub iteration: usize,
    /// That group's worst relative residual, by the method's estimate.
    pub residual: f64,
    /// The columns that are finished.
    pub columns_done: usize,
    /// All columns.
    pub columns: usize,
}
