//! What a solve says about itself.

use std::time::Duration;

use crate::krylov::{Caveat, Run, Verdict};
use crate::operator::System;
use crate::{Complex64, Device, Method, Options, Result, Status};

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
    /// A lower bound on the condition number of A, or of its worst view, with rows and columns scaled. The
    /// direct method gives it for a dense X, and on a truncated pattern for views that do not converge.
    pub condition: Option<f64>,
    /// Whether some columns have not converged, but each of them only because rounding x allows no more.
    pub rounding_limited: bool,
    /// Why x may be less accurate than was asked for, although it is [`accepted`](Report::accepted).
    pub warning: Option<String>,
    pub(crate) shortfall: Option<Shortfall>,
}

/// Why a solve did not converge.
#[derive(Clone, Debug)]
pub(crate) struct Shortfall {
    /// Of the unconverged column with the largest residual.
    pub status: Status,
    pub reason: String,
    /// It is rounding that falls short of a tolerance which nobody asked for.
    pub is_excused: bool,
}

/// The method that finished a batch, and what went with it.
#[derive(Clone, Copy)]
pub(super) struct Used {
    pub method: Method,
    pub preconditioner: Option<&'static str>,
    pub condition: Option<f64>,
}

/// How one batch of columns ended.
pub(super) struct Outcome {
    verdicts: Vec<Verdict>,
    history: Vec<f64>,
    used: Used,
}

impl Outcome {
    pub fn of(run: Run, system: &System, used: Used) -> Result<Self> {
        let judged = system.matrix.as_ref().filter(|_| matches!(used.method, Method::Gmres | Method::Fgmres));
        let norms = judged.map(|a| system.infinity_norms(a)).transpose()?;
        run.finish(norms.as_deref()).map(|(verdicts, history)| Self { verdicts, history, used })
    }
}

impl Report {
    /// Without the costs. The last panel of a dense X may have more than the `columns` that count.
    pub(super) fn of(outcomes: &[Outcome], columns: usize, options: &Options, device: Device) -> Self {
        let verdicts = || outcomes.iter().flat_map(|outcome| &outcome.verdicts).take(columns);
        let failed = || verdicts().filter(|verdict| verdict.status != Status::Converged);
        let mut history = vec![0f64; outcomes.iter().map(|outcome| outcome.history.len()).max().unwrap_or(1)];
        let mut tally = Vec::new();
        for outcome in outcomes {
            let carried = outcome.history.iter().chain(outcome.history.last().into_iter().cycle());
            history.iter_mut().zip(carried).for_each(|(worst, &residual)| *worst = worst.max(residual));
            let used = (outcome.used.method, outcome.used.preconditioner);
            match tally.iter_mut().find(|(known, _)| *known == used) {
                Some((_, count)) => *count += outcome.verdicts.len(),
                None => tally.push((used, outcome.verdicts.len())),
            }
        }
        let idle = if options.method == Method::Auto { Method::Tfqmr } else { options.method };
        let (method, preconditioner) =
            tally.iter().max_by_key(|(_, count)| count).map_or((idle, None), |&(used, _)| used);
        let converged = failed().next().is_none();
        let mut report = Self {
            converged,
            iterations: verdicts().map(|verdict| verdict.iterations).max().unwrap_or(0),
            residuals: verdicts().map(|verdict| verdict.residual).collect(),
            status: verdicts().map(|verdict| verdict.status).collect(),
            history,
            backward_errors: verdicts()
                .map(|verdict| verdict.backward_error)
                .collect::<Option<_>>()
                .filter(|_| columns > 0),
            method,
            preconditioner,
            device,
            timings: Timings::default(),
            flops: 0,
            workspace: 0,
            condition: outcomes.iter().filter_map(|outcome| outcome.used.condition).reduce(f64::max),
            rounding_limited: !converged
                && failed().all(|verdict| verdict.caveat == Some(Caveat::RoundingLimited)),
            warning: None,
            shortfall: None,
        };
        let unbalanced = verdicts().filter_map(|verdict| match verdict.caveat {
            Some(Caveat::Unbalanced(residual)) => Some(residual),
            _ => None,
        });
        report.warning = unbalanced.reduce(f64::max).map(|residual| {
            let advice = match options.method {
                Method::Auto | Method::Direct => "raise maxiter, or scale the rows of A and B",
                _ => "scale the rows of A and B, or use the method auto or direct",
            };
            format!(
                "x may be wrong: the rows of A differ so much in size that the residual hides some of them. With \
                 all rows scaled alike, the relative residual is {residual:.2e}; {advice}"
            )
        });
        report.explain(options.rtol.is_none());
        report
    }

    /// Takes in the report on one member of a batch, whose columns start at `first`.
    pub(super) fn include(&mut self, member: usize, first: usize, other: Self) {
        let end = first + other.status.len();
        self.status.resize(end.max(self.status.len()), Status::Converged);
        self.residuals.resize(self.status.len(), 0.0);
        self.status[first..end].copy_from_slice(&other.status);
        self.residuals[first..end].copy_from_slice(&other.residuals);
        let worst =
            |own: Option<&f64>, other: Option<&f64>| own.into_iter().chain(other).fold(0.0, |a, &b| b.max(a));
        self.history = vec![
            worst(self.history.first(), other.history.first()),
            worst(self.history.last(), other.history.last()),
        ];
        if !other.converged {
            self.rounding_limited = other.rounding_limited && (self.converged || self.rounding_limited);
        }
        self.converged &= other.converged;
        self.iterations = self.iterations.max(other.iterations);
        self.flops += other.flops;
        self.workspace = self.workspace.max(other.workspace);
        self.condition = self.condition.into_iter().chain(other.condition).reduce(f64::max);
        (self.method, self.preconditioner, self.device) = (other.method, other.preconditioner, other.device);
        let named = |text: String| format!("matrix {member}: {text}");
        self.warning = self.warning.take().or(other.warning.map(named));
        if let Some(shortfall) = other.shortfall.filter(|_| self.accepted()) {
            self.shortfall = Some(Shortfall { reason: named(shortfall.reason), ..shortfall });
        }
    }

    fn explain(&mut self, is_default_tolerance: bool) {
        let failed = || (0..self.status.len()).filter(|&column| self.status[column] != Status::Converged);
        let Some(worst) = failed().max_by(|&a, &b| self.residuals[a].total_cmp(&self.residuals[b])) else {
            return;
        };
        let (status, residual) = (self.status[worst], self.residuals[worst]);
        let condition = self
            .condition
            .map_or(String::new(), |condition| format!(" (condition estimate {condition:.1e})"));
        let reason = format!(
            "{} did not converge in {} of {} columns: column {worst} ended in {} with a relative residual of \
             {residual:.2e} after at most {} iterations{condition}; {}",
            self.method,
            failed().count(),
            self.status.len(),
            status.name().replace('_', " "),
            self.iterations,
            status.advice(),
        );
        let is_excused = self.rounding_limited && is_default_tolerance;
        if is_excused {
            self.warning.get_or_insert(format!(
                "x is as accurate as rounding allows, but its relative residual of {residual:.2e} misses the default \
                 tolerance{condition}; give an rtol that suits the problem"
            ));
        }
        self.shortfall = Some(Shortfall { status, reason, is_excused });
    }

    /// Whether x can be used: it has converged, or no `rtol` was given and it is as accurate as rounding allows.
    pub fn accepted(&self) -> bool {
        self.shortfall.as_ref().is_none_or(|shortfall| shortfall.is_excused)
    }

    /// Why the solve did not converge and what to try, or `None` if it did.
    pub fn failure(&self) -> Option<String> {
        self.shortfall().map(|(_, reason)| reason)
    }

    /// The status of the unconverged column with the largest residual, and [`Report::failure`].
    #[doc(hidden)]
    pub fn shortfall(&self) -> Option<(Status, String)> {
        self.shortfall.as_ref().map(|shortfall| (shortfall.status, shortfall.reason.clone()))
    }
}

/// A solution, and through `Deref` its [`Report`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution<X> {
    /// Finite, and in each column no worse than the start vector, with the rows scaled alike if they are uneven.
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

/// The solutions of A x = b and of Aᵀ y = g, where nothing is conjugated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DualSolution<X> {
    /// x
    pub primal: Solution<X>,
    /// y. Its counts include the iterations that it shared with x; times and operations are those of both.
    pub dual: Solution<X>,
    /// Each column's gᵀx + yᵀ(b − A x), whose error is of the order of the product of the two residuals.
    pub functionals: Vec<Complex64>,
}

/// What the direct method's factorisation will take, from the analysis alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The operations for all views, at eight to a complex multiply-add and two to a real one.
    pub flops: f64,
    /// The scalars in the factors of all views.
    pub entries: u64,
    /// The bytes of the factors that are held at one time. Where single precision is tried and fails, it takes more.
    pub memory: u64,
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
    /// While a factorisation runs, the share of it that is done.
    pub factored: Option<f64>,
    /// The columns that are finished.
    pub columns_done: usize,
    /// All columns.
    pub columns: usize,
}

/// A few words on the work at hand, for a progress bar.
impl std::fmt::Display for Progress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.factored {
            Some(share) => write!(formatter, "factoring, {:.0}%", 100.0 * share),
            None => write!(formatter, "iteration {}, residual {:.1e}", self.iteration, self.residual),
        }
    }
}
