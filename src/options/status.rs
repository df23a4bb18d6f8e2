//! How a column can end.

use crate::names::named_enum;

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
