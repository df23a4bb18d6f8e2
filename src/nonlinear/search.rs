//! What the algorithms share: the best point so far, the stopping rule, and the report.

use std::sync::Arc;
use std::time::Instant;

use super::function::{Function, norm};
use crate::error::require;
use crate::options::NonlinearAlgorithm;
use crate::solver::{Observer, Shortfall};
use crate::space::{Space, Vector};
use crate::{Complex64, Device, Error, Method, Options, Progress, Report, Result, Status, Timings, memory};

/// How a nonlinear solve went.
pub struct NonlinearReport {
    /// As for one column. Its residuals are ‖F(x)‖₂ / ‖F(x₀)‖₂, and its iterations the nonlinear ones.
    pub report: Report,
    /// The calls of F.
    pub evaluations: usize,
    /// Those of all linear solves together.
    pub linear_iterations: usize,
}

/// Why an algorithm gave up, and what to try.
pub(super) type Ending = Option<(Status, String)>;

pub(super) struct Search<'a, 'o> {
    pub space: &'a Space,
    pub function: Arc<Function>,
    pub x: Vector,
    /// F(x), and its norm.
    pub f: Vector,
    pub residual: f64,
    pub tolerance: f64,
    /// ‖x₀‖ and ‖F(x₀)‖
    pub start: (f64, f64),
    maxiter: usize,
    observer: &'a mut Observer<'o>,
    interrupted: bool,
    started: Instant,
    /// As far as it is known.
    pub tally: NonlinearReport,
}

impl<'a, 'o> Search<'a, 'o> {
    /// Judges the start `x`. `maxiter` holds unless the options give one.
    pub fn new(
        space: &'a Space,
        function: Arc<Function>,
        x: Vector,
        (options, maxiter): (&Options, usize),
        observer: &'a mut Observer<'o>,
    ) -> Result<Self> {
        let (started, f) = (Instant::now(), space.vector()?);
        let size = finite_norm("x0", space, &x)?;
        function.apply(space, &x, &f)?;
        let residual = finite_norm("F(x0)", space, &f)?;
        let report = Report {
            converged: false,
            iterations: 0,
            residuals: Vec::new(),
            status: Vec::new(),
            history: vec![f64::from(residual > 0.0)],
            backward_errors: None,
            method: if options.method == Method::Auto { Method::Gmres } else { options.method },
            preconditioner: None,
            device: space.executor.gpu().map_or(Device::Cpu, |gpu| Device::Cuda(vec![gpu])),
            timings: Timings::default(),
            flops: 0,
            workspace: 0,
            condition: None,
            rounding_limited: false,
            warning: None,
            shortfall: None,
        };
        Ok(Self {
            space,
            function,
            x,
            f,
            residual,
            tolerance: (options.rtol_in(space.scalar.precision) * residual).max(options.atol),
            start: (size, residual),
            maxiter: options.maxiter.unwrap_or(maxiter),
            observer,
            interrupted: false,
            started,
            tally: NonlinearReport { report, evaluations: 0, linear_iterations: 0 },
        })
    }

    /// `None` while there is work to do.
    pub fn status(&self) -> Option<Status> {
        if self.residual <= self.tolerance {
            Some(Status::Converged)
        } else if self.interrupted {
            Some(Status::Interrupted)
        } else {
            (self.tally.report.iterations >= self.maxiter).then_some(Status::IterationLimit)
        }
    }

    /// Moves to a better point, where F is `f`, of this norm.
    pub fn accept(&mut self, x: &Vector, f: &Vector, residual: f64) -> Result<()> {
        self.residual = residual;
        self.space.pass().set(&self.x, x).set(&self.f, f).run().map(|[]| ())
    }

    /// Ends an iteration.
    pub fn advance(&mut self) -> Result<()> {
        let relative = self.relative();
        self.tally.report.iterations += 1;
        memory::push(&mut self.tally.report.history, relative, "the history")?;
        self.notify(true).map(drop)
    }

    /// Lets the caller interrupt long work; returns whether to go on.
    pub fn poll(&mut self) -> Result<bool> {
        self.notify(false)
    }

    fn notify(&mut self, advanced: bool) -> Result<bool> {
        let (iteration, residual) = (self.tally.report.iterations, self.relative());
        let progress = Progress { advanced, iteration, residual, columns: 1, ..Progress::default() };
        self.interrupted = self.interrupted || !(self.observer)(&progress)?;
        Ok(!self.interrupted)
    }

    fn relative(&self) -> f64 {
        if self.residual == 0.0 { 0.0 } else { self.residual / self.start.1 }
    }

    /// Books a linear solve.
    pub fn include(&mut self, linear: &Report) {
        let own = &mut self.tally.report;
        (own.method, own.preconditioner) = (linear.method, linear.preconditioner);
        (own.device, own.condition) = (linear.device.clone(), linear.condition);
        own.timings.setup += linear.timings.setup;
        own.flops += linear.flops;
        own.workspace = own.workspace.max(linear.workspace);
        self.tally.linear_iterations += linear.iterations;
    }

    /// Whether rounding x accounts for the residual. An x that has run off to infinity proves nothing by that.
    fn is_at_floor(&self) -> Result<bool> {
        let is_plausible = self.relative() <= 100.0 * self.space.scalar.precision.epsilon().sqrt()
            || norm(self.space, &self.x)? <= 2.0 * self.start.0;
        Ok(is_plausible && self.residual <= 2.0 * self.function.noise(self.space, &self.x, &self.f)?)
    }

    pub fn report(
        &self,
        ending: Ending,
        algorithm: NonlinearAlgorithm,
        is_default_tolerance: bool,
    ) -> Result<NonlinearReport> {
        let (status, mut advice) = match (self.status(), ending) {
            (Some(status @ (Status::Converged | Status::Interrupted)), _) => (status, status.advice().into()),
            (_, Some(ending)) => ending,
            _ => (Status::IterationLimit, "raise maxiter, or start closer to a root".into()),
        };
        let mut report = self.tally.report.clone();
        (report.converged, report.status) = (status == Status::Converged, vec![status]);
        report.residuals = vec![self.relative()];
        report.rounding_limited = status == Status::Stagnation && self.is_at_floor()?;
        let reached = format!("‖F‖ = {:.2e}, which is {:.2e} of its start", self.residual, self.relative());
        if report.rounding_limited {
            advice =
                "x is as accurate as rounding allows; give an rtol or atol that suits the problem".into();
        }
        let is_excused = report.rounding_limited && is_default_tolerance;
        report.warning = is_excused.then(|| format!("{reached}, misses the default tolerance: {advice}"));
        report.shortfall = (!report.converged).then(|| {
            let (name, iterations) = (status.name().replace('_', " "), report.iterations);
            let reason =
                format!("{algorithm} ended in {name} after {iterations} iterations with {reached}; {advice}");
            Shortfall { status, reason, is_excused }
        });
        report.timings.solve = self.started.elapsed().saturating_sub(report.timings.setup);
        Ok(NonlinearReport { report, evaluations: self.function.evaluations(), ..self.tally })
    }
}

fn finite_norm(name: &str, space: &Space, v: &Vector) -> Result<f64> {
    let size = norm(space, v)?;
    if size.is_finite() {
        return Ok(size);
    }
    let values = space.download::<Complex64>(v)?;
    let place = values.iter().position(|value| !value.is_finite());
    let place = place.ok_or_else(|| Error::invalid(name, "is so large that its norm overflows"))?;
    require!(!values[place].is_nan(), name, "entry {place} is NaN");
    Err(Error::invalid(name, format!("entry {place} is infinite")))
}
