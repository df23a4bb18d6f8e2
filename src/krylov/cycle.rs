//! What a method sees between two restarts, and the rules by which columns leave it.

use super::rate::Outlook;
use super::reduced::Reduced;
use super::run::{Column, DualSystem, Event, Run};
use crate::Result;
use crate::operator::{Composed, Operator};
use crate::space::{Scalars, Space, Vector};

/// A method, as the work it does between two restarts.
pub(crate) trait Krylov: Send + Sync {
    /// Approaches the solution of A z = r from z = 0 until no column is left in the cycle, or less far.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()>;

    /// The most vectors that a solve holds at once, the driver's included.
    fn vectors(&self) -> usize {
        14
    }

    /// Whether the preconditioner may vary.
    fn is_flexible(&self) -> bool {
        false
    }
}

/// An estimate that has fallen this far promises a true residual that is plainly lower.
const PLAIN_GAIN: f64 = 0.05;

/// Iterations for which a Lanczos recurrence may look lost. Each setback doubles it.
const LOST_FOR: usize = 40;
/// A residual that changes by less than this has come to a standstill.
const FROZEN: f64 = 1e-5;

/// Why a column left a cycle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    /// By its estimate, it has reached the goal or the limit of the precision.
    Arrived,
    Breakdown,
    /// The recurrence has lost touch with the true residual, or makes no progress.
    Adrift,
    /// By the iteration limit or an interruption.
    Stopped,
    /// The caller prefers another method, or this one knows that no restart can gain anything.
    Abandoned,
}

/// One column's state in a cycle, with residuals relative to that at its start.
struct ColumnState {
    /// `None` while it runs.
    exit: Option<Exit>,
    length: f64,
    goal: f64,
    best: f64,
    /// Rounding errors relative to this stay in the correction.
    peak: f64,
    steps_since_best: usize,
    /// The last residual of the underlying Lanczos recurrence, and for how long that has looked lost.
    raw: f64,
    steps_lost: usize,
    /// The true residual over the quasi-residual, at the last look.
    calibration: f64,
}

/// The system A z = r, where each running column of r has norm one and z starts as zero.
///
/// The method may overwrite r. It must leave z alone in a column that has left the cycle, which it does
/// without further care if the coefficients of z's update come from [`RestartCycle::divide`].
pub(crate) struct RestartCycle<'c, 'a> {
    pub space: &'c Space,
    pub a: &'c dyn Operator,
    pub preconditioner: Option<&'c dyn Operator>,
    pub r: &'c Vector,
    pub z: &'c Vector,
    /// The dual system, for a method that can solve it along the way.
    pub(super) dual_system: Option<&'c DualSystem>,
    /// Where the public fields describe a smaller system than the driver's.
    reduced: Option<&'c Reduced<'c>>,
    run: &'c mut Run<'a>,
    goes_on: &'c mut dyn FnMut(Outlook) -> bool,
    states: Vec<ColumnState>,
    /// The correction is M⁻¹ z.
    deferred: bool,
}

/// A M⁻¹
pub(crate) struct RightPreconditioned<'a> {
    space: &'a Space,
    a: &'a dyn Operator,
    preconditioner: Option<&'a dyn Operator>,
}

impl RightPreconditioned<'_> {
    pub fn apply(&self, x: &Vector, y: &Vector) -> Result<()> {
        match self.preconditioner {
            Some(preconditioner) => Composed(self.a, preconditioner).apply(self.space, x, y),
            None => self.a.apply(self.space, x, y),
        }
    }
}

impl<'c, 'a> RestartCycle<'c, 'a> {
    pub(super) fn new(
        run: &'c mut Run<'a>,
        (a, preconditioner): (&'c dyn Operator, Option<&'c dyn Operator>),
        goes_on: &'c mut dyn FnMut(Outlook) -> bool,
        (r, z): (&'c Vector, &'c Vector),
    ) -> Self {
        // After a promise that came to nothing, a short cycle is enough to show whether any gain is left.
        let epsilon = run.space.scalar.precision.epsilon();
        let floor = |column: &Column| if column.misled && column.strikes > 0 { PLAIN_GAIN } else { epsilon };
        let states = run.columns.iter().map(|column| ColumnState {
            exit: column.status.map(|_| Exit::Stopped),
            length: if column.status.is_none() { column.residual } else { 0.0 },
            goal: (column.tolerance / column.residual * if column.misled { 0.5 } else { 1.0 })
                .max(floor(column)),
            best: 1.0,
            peak: 1.0,
            steps_since_best: 0,
            raw: 0.0,
            steps_lost: 0,
            calibration: 1.0,
        });
        let states = states.collect();
        Self {
            space: run.space,
            a,
            preconditioner,
            r,
            z,
            dual_system: None,
            reduced: None,
            run,
            goes_on,
            states,
            deferred: false,
        }
    }

    /// Hands the method the smaller system instead.
    pub(super) fn reduce(&mut self, reduced: &'c Reduced<'c>) {
        let ((a, preconditioner), floor) =
            (reduced.reduction.operators(), self.space.scalar.precision.epsilon());
        (self.space, self.a, self.preconditioner) = (&reduced.space, a, preconditioner);
        (self.r, self.reduced) = (&reduced.r, Some(reduced));
        for (state, norm) in self.states.iter_mut().zip(&reduced.norms) {
            match norm {
                Some(norm) => {
                    (state.length, state.goal) = (state.length * norm, (state.goal / norm).max(floor))
                }
                None => state.exit = state.exit.or(Some(Exit::Arrived)),
            }
        }
    }

    /// Of the whole system, and so the most dimensions that a Krylov space can have.
    pub fn unknowns(&self) -> usize {
        self.run.limits.unknowns
    }

    /// Whether z has to be up to date after each iteration, and not only when a column leaves.
    pub fn shows_x(&self) -> bool {
        self.run.shows_x
    }

    pub fn is_first(&self) -> bool {
        self.run.cycles == 0
    }

    /// For shadow vectors; each restart gets another.
    pub fn seed(&self) -> u32 {
        self.run.cycles
    }

    /// Whether to try the other kind of shadow vector: after every other cycle that went wrong.
    pub fn changes_tack(&self) -> bool {
        self.run.setbacks % 2 == 1
    }

    /// Takes the residual norms of a Lanczos recurrence, before any smoothing. Rounding can derail one
    /// without a breakdown: it then stands still, or stays so far above its best that half the digits are gone.
    pub fn watch(&mut self, residuals: &Scalars) {
        let digits = self.space.scalar.precision.epsilon().sqrt();
        for (index, state) in self.states.iter_mut().enumerate() {
            let raw = residuals[index].re;
            let lost = raw * digits > state.best || (raw - state.raw).abs() < FROZEN * raw;
            (state.raw, state.steps_lost) = (raw, if lost { state.steps_lost + 1 } else { 0 });
        }
    }

    /// The operator A M⁻¹. Whoever takes it solves A M⁻¹ z = r, and the driver applies M⁻¹ to z.
    pub fn right_preconditioned(&mut self) -> RightPreconditioned<'c> {
        self.deferred = true;
        RightPreconditioned { space: self.space, a: self.a, preconditioner: self.preconditioner }
    }

    /// A alone, in the same form.
    pub fn unpreconditioned(&self) -> RightPreconditioned<'c> {
        RightPreconditioned { space: self.space, a: self.a, preconditioner: None }
    }

    /// Takes up again the block columns that have left the cycle, for a last word on z.
    pub fn activate_all(&self) {
        self.activate(|column| self.states[column].length > 0.0);
    }

    fn activate(&self, wanted: impl Fn(usize) -> bool) {
        self.space.activate(&wanted);
        self.run.space.activate(&wanted);
    }

    /// Whether one more iteration, ending with these residuals, would leave no column running.
    pub fn would_end(&self, residual: impl Fn(usize) -> f64) -> bool {
        self.states.iter().zip(&self.run.columns).enumerate().all(|(index, (state, column))| {
            state.exit.is_some()
                || residual(index) <= state.goal
                || column.iterations + 1 >= self.run.limits.maxiter
        })
    }

    /// The values in the running columns, and zero in the others.
    pub fn kept(&self, values: &Scalars) -> Scalars {
        let kept = |column: usize| if self.is_running(column) { values[column] } else { 0.0.into() };
        (0..self.states.len()).map(kept).collect()
    }

    pub fn is_running(&self, column: usize) -> bool {
        self.states[column].exit.is_none()
    }

    /// Has the driver judge the correction that a running column has, and start again from there.
    pub fn restart(&mut self, column: usize) {
        self.states[column].exit.get_or_insert(Exit::Adrift);
    }

    /// Ends a running column for good, with the correction that it has.
    pub fn abandon(&mut self, column: usize) {
        self.states[column].exit.get_or_insert(Exit::Abandoned);
    }

    /// The quotient in the running columns, and zero in the others. Where there is none, that is a
    /// breakdown: the column leaves the cycle, to be restarted unless it proves to have converged.
    pub fn divide(&mut self, dividend: &Scalars, divisor: &Scalars) -> Scalars {
        let quotient = dividend.checked_over(divisor, self.states.len(), |column| {
            self.states[column].exit.get_or_insert(Exit::Breakdown);
        });
        self.kept(&quotient)
    }

    /// As [`RestartCycle::divide`], for a step length, which makes no progress if it is zero.
    pub fn divide_nonzero(&mut self, dividend: &Scalars, divisor: &Scalars) -> Scalars {
        let quotient = self.divide(dividend, divisor);
        self.divide(&quotient, &quotient);
        quotient
    }

    /// Counts an iteration that ended with these residual norms. Returns whether any column runs on.
    pub fn advance(&mut self, residuals: &Scalars) -> Result<bool> {
        self.count(&|column, _| residuals[column].re, 1.0);
        self.conclude()
    }

    /// As [`RestartCycle::advance`], for a quasi-residual τ with ‖r‖ ≤ `slack` · τ. When τ suggests that a block
    /// column is done, this looks at its true residual, without disturbing the recurrence.
    pub fn advance_quasi(&mut self, tau: &Scalars, slack: f64, [candidate, r]: [&Vector; 2]) -> Result<bool> {
        self.count(&|column, state| tau[column].re * state.calibration, slack);
        let width = self.space.width;
        let hopeful =
            |column: usize| tau[column].re * self.states[column].calibration <= self.states[column].goal;
        let due =
            |first: usize| (first..first + width).all(|column| !self.is_running(column) || hopeful(column));
        let due: Vec<_> = (0..self.states.len()).step_by(width).map(due).collect();
        let looking: Vec<_> =
            (0..self.states.len()).filter(|&c| due[c / width] && self.is_running(c)).collect();
        if !looking.is_empty() {
            self.activate(|column| due[column / width] && self.is_running(column));
            let residuals = self.try_correction(candidate, r)?;
            for column in looking {
                let state = &mut self.states[column];
                let residual = residuals[column].re / state.length;
                state.calibration = residual / tau[column].re;
                if residual <= state.goal {
                    state.exit = Some(Exit::Arrived);
                } else if state.calibration.is_nan() || state.calibration > slack {
                    state.exit = Some(Exit::Adrift);
                }
            }
        }
        self.conclude()
    }

    /// Books an iteration of the running columns. One has arrived if `slack` times its estimate has.
    fn count(&mut self, estimate: &dyn Fn(usize, &ColumnState) -> f64, slack: f64) {
        // In exact arithmetic the Krylov space is exhausted well before this.
        let longest_stall = 2 * self.run.limits.unknowns + 50;
        let longest_lost = LOST_FOR << self.run.setbacks.min(16);
        let epsilon = self.space.scalar.precision.epsilon();
        for (index, (state, column)) in self.states.iter_mut().zip(&mut self.run.columns).enumerate() {
            if state.exit.is_some() {
                continue;
            }
            let estimate = estimate(index, state);
            column.iterations += 1;
            state.steps_since_best =
                if estimate < 0.999 * state.best { 0 } else { state.steps_since_best + 1 };
            state.best = if state.steps_since_best == 0 { estimate } else { state.best };
            state.peak = state.peak.max(estimate);
            state.exit = match estimate {
                _ if !estimate.is_finite() => Some(Exit::Breakdown),
                _ if estimate * slack <= state.goal => Some(Exit::Arrived),
                _ if column.iterations >= self.run.limits.maxiter => Some(Exit::Stopped),
                _ if estimate.min(1.0) < epsilon * state.peak => Some(Exit::Adrift),
                _ if state.steps_since_best > longest_stall || state.steps_lost > longest_lost => {
                    Some(Exit::Adrift)
                }
                _ => None,
            };
            let history = &mut self.run.history;
            history.resize(history.len().max(column.iterations + 1), 0.0);
            let known = if estimate.is_finite() { estimate } else { state.best };
            history[column.iterations] =
                history[column.iterations].max(column.relative(known * state.length));
        }
    }

    /// Tells the caller, and drops the block columns that have nothing left to do.
    fn conclude(&mut self) -> Result<bool> {
        let number = self.run.history.len() - 1;
        let x = self.run.shows_x.then(|| self.iterate()).transpose()?;
        let running = self.states.iter().zip(&self.run.columns).filter(|(state, _)| state.exit.is_none());
        let remaining = running.map(|(state, column)| state.best * state.length / column.tolerance);
        let remaining = remaining.fold(0.0, f64::max);
        let exit = if !self.run.notify(Event::Iteration {
            number,
            residual: self.run.history[number],
            x: x.as_ref(),
        })? {
            Some(Exit::Stopped)
        } else {
            (remaining > 1.0 && !(self.goes_on)(Outlook { iterations: number, remaining }))
                .then_some(Exit::Abandoned)
        };
        self.states.iter_mut().for_each(|state| state.exit = state.exit.or(exit));
        self.activate(|column| self.is_running(column));
        Ok(self.states.iter().any(|state| state.exit.is_none()))
    }

    /// x with the correction so far, in the caller's scale.
    fn iterate(&self) -> Result<Vector> {
        let x = self.run.space.vector()?;
        self.activate(|_| true);
        self.correct(&x)?;
        self.run.space.set(&x, Scalars::from(1.0).over(&self.run.scale) * &x)?;
        Ok(x)
    }

    fn correct(&self, candidate: &Vector) -> Result<()> {
        let correction = match self.preconditioner.filter(|_| self.deferred) {
            Some(preconditioner) => {
                preconditioner.apply(self.space, self.z, candidate).map(|()| candidate)?
            }
            None => self.z,
        };
        let expanded = self.reduced.map(|reduced| reduced.expand(self.run.space, correction)).transpose()?;
        let lengths: Scalars = self.states.iter().map(|state| state.length).collect();
        self.run.space.set(candidate, self.run.x + lengths * expanded.as_ref().unwrap_or(correction))
    }

    /// Puts the corrected x and its true residual in the two vectors, and returns the norms of that.
    pub(super) fn try_correction(&self, candidate: &Vector, r: &Vector) -> Result<Scalars> {
        self.correct(candidate)?;
        self.run.residual(self.run.b, candidate, r)?;
        // An entry of x that no row of A refers to could be infinite unnoticed.
        let [squares, sum] = self.run.space.pass().norm_squared(r).shadow(0, candidate).run()?;
        Ok(squares
            .zip(&sum, |squares, sum| if sum.is_finite() { squares.re.sqrt() } else { f64::NAN }.into()))
    }

    /// Each column's exit, and whether its estimate promised a lower true residual.
    pub(super) fn into_exits(self) -> Vec<(Option<Exit>, bool)> {
        let promised = |state: &ColumnState| state.exit == Some(Exit::Arrived) || state.best <= PLAIN_GAIN;
        self.states.iter().map(|state| (state.exit, promised(state))).collect()
    }
}
