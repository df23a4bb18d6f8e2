//! The linear solves of Newton's method, and what they keep from one Jacobian to the next.

use super::difference::Difference;
use super::jacobian::{Derivative, Jacobian};
use super::search::Search;
use crate::backend::Array;
use crate::options::Nonlinear;
use crate::solver::{Engine, Operand, Request, Session};
use crate::space::Vector;
use crate::{Error, Method, Options, Preconditioner, Report, Result};

/// About what the set-up of a preconditioner costs, in iterations with it.
const SETUP: f64 = 15.0;

pub(super) struct LinearSolver<'a> {
    derivative: Option<&'a mut dyn Derivative>,
    options: Options,
    reuses: bool,
    /// That of the last stored Jacobian.
    session: Option<Session>,
    kept: Option<Kept>,
    /// Whether differences have been linear over the complex numbers so far.
    complex_linear: bool,
    /// Which of the methods for differences `auto` has come to.
    stage: usize,
    fine: bool,
}

/// A preconditioner of an earlier Jacobian serves until it has lost as many iterations as a new one costs.
struct Kept {
    /// While it was new.
    iterations_per_digit: f64,
    lost: f64,
}

fn digits(residual: f64) -> f64 {
    -residual.clamp(f64::EPSILON, 0.5).log10()
}

impl<'a> LinearSolver<'a> {
    pub fn new(derivative: Option<&'a mut dyn Derivative>, options: &Options, nonlinear: &Nonlinear) -> Self {
        let options = Options {
            atol: 0.0,
            maxiter: nonlinear.linear_maxiter,
            reuse_factors: nonlinear.reuse,
            warm_start: false,
            diagonal_only: false,
            ..options.clone()
        };
        let reuses = nonlinear.reuse;
        Self {
            derivative,
            options,
            reuses,
            session: None,
            kept: None,
            complex_linear: true,
            stage: 0,
            fine: false,
        }
    }

    /// After a step that was of no use: shortens any differences, once, and returns whether it did.
    pub fn refine(&mut self) -> bool {
        self.stage = 0;
        self.derivative.is_none() && !std::mem::replace(&mut self.fine, true)
    }

    /// Solves J step = F at the search's point, to this relative residual.
    pub fn solve(&mut self, search: &mut Search, step: &Vector, forcing: f64) -> Result<Report> {
        let space = search.space;
        let Some(derivative) = self.derivative.as_deref_mut() else {
            return self.by_differences(search, step, forcing.max(Difference::accuracy(space)));
        };
        let jacobian = Jacobian::at(derivative, space, &search.x)?;
        let (mut session, kept) = (self.session.take(), self.kept.take());
        let Jacobian::Stored(a) = jacobian else {
            return run(
                &mut jacobian.session(space, &self.options)?,
                search,
                (step, false),
                forcing,
                f64::INFINITY,
            );
        };

        if let (Some(own), Some(kept)) = (&mut session, kept)
            && is_taken(own.update_keeping_preconditioner(a))?
        {
            let expected = |residual| kept.iterations_per_digit * digits(residual);
            let report = run(own, search, (step, false), forcing, 2.0 * (expected(forcing) + SETUP))?;
            if report.converged || search.status().is_some() {
                let lost = kept.lost + (report.iterations as f64 - expected(report.residuals[0])).max(0.0);
                (self.session, self.kept) = (session, (lost < SETUP).then_some(Kept { lost, ..kept }));
                return Ok(report);
            }
        }
        let is_updated = session.as_mut().map_or(Ok(false), |own| is_taken(own.update(a)))?;
        let session = match session.filter(|_| is_updated) {
            Some(session) => session,
            None => jacobian.session(space, &self.options)?,
        };
        let report = run(self.session.insert(session), search, (step, false), forcing, f64::INFINITY)?;
        // The caller's own has no set-up, and `schur` has the method iterate on its own copy of the matrix.
        let lasts = !matches!(report.preconditioner, None | Some("custom" | "schur"));
        let iterations_per_digit = report.iterations as f64 / digits(report.residuals[0]);
        self.kept =
            (self.reuses && lasts && report.converged).then_some(Kept { iterations_per_digit, lost: 0.0 });
        Ok(report)
    }

    /// `auto` takes GMRES while that needs no restart, then BiCGStab, and restarts if that gets nowhere. The tfQMR that
    /// other operators get would magnify the noise in differences.
    fn by_differences(&mut self, search: &mut Search, step: &Vector, forcing: f64) -> Result<Report> {
        let (space, difference) = (search.space, Difference::at(search, self.fine)?);
        self.complex_linear =
            self.complex_linear && space.scalar.complex && difference.is_holomorphic(space)?;
        let Options { restart, maxiter, .. } = self.options;
        let gmres = if self.options.preconditioner.is_some() { Method::Fgmres } else { Method::Gmres };
        let varies = matches!(&self.options.preconditioner, Some(Preconditioner::Custom(m)) if !m.linear);
        // Each with its most iterations, and the residual from which on the next takes over.
        let stages: &[_] = match self.options.method {
            Method::Auto if varies => &[(gmres, maxiter, 0.0)],
            Method::Auto => &[
                (gmres, Some(restart.min(maxiter.unwrap_or(restart))), forcing),
                (Method::Bicgstab, maxiter, 0.5),
                (gmres, maxiter, 0.0),
            ],
            named => &[(named, maxiter, 0.0)],
        };
        let first = self.stage;
        loop {
            let (method, maxiter, enough) = stages[self.stage];
            let options = Options { method, maxiter, ..self.options.clone() };
            let session = &mut difference.session(space, self.complex_linear, &options)?;
            let report = run(session, search, (step, self.stage > first), forcing, f64::INFINITY)?;
            let is_last = self.stage + 1 == stages.len() || search.status().is_some();
            if is_last || report.converged || report.residuals[0] < enough {
                return Ok(report);
            }
            self.stage += 1;
        }
    }
}

/// An update refuses entries outside its pattern. A new session takes those, and names any other fault.
fn is_taken(update: Result<()>) -> Result<bool> {
    match update {
        Err(Error::Invalid { .. }) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Starts from zero unless it `goes_on` from `step`, and gives up after `budget` iterations.
fn run(
    session: &mut Session,
    search: &mut Search,
    (step, goes_on): (&Vector, bool),
    forcing: f64,
    budget: f64,
) -> Result<Report> {
    let (space, (rows, n)) = (search.space, session.blocks());
    let f = search.f.skipping(space, 0);
    let [b, x] = [&f, step].map(|vector| Array::native(vector.buffer(), session.scalar(), (rows * n, 1)));
    let x0 = goes_on.then_some(Operand::Dense { values: x, columns: 1 });
    let (b, x) = (Operand::Dense { values: b, columns: 1 }, Operand::Dense { values: x.into(), columns: 1 });
    session.set_forcing(forcing);
    // The session may have a stream of its own.
    space.executor.synchronise()?;
    let report = session.solve(Request { b, x0, x, shows_x: false }, &mut |progress| {
        Ok(search.poll()? && progress.iteration as f64 <= budget)
    })?;
    log::debug!(
        "{} with {} took {} iterations to a relative residual of {:.1e}",
        report.method,
        report.preconditioner.unwrap_or("no preconditioner"),
        report.iterations,
        report.residuals[0]
    );
    search.include(&report);
    Ok(report)
}
