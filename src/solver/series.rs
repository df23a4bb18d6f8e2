//! Solvers for a series of matrices on one pattern, such as E·S − H along a contour, and their joint report.

use std::sync::Mutex;
use std::time::Instant;

use super::coefficients::Coefficients;
use super::configuration::Configuration;
use super::engine::Engine;
use super::report::Report;
use super::session::Session;
use crate::scalar::ScalarType;
use crate::sync::cached;
use crate::{Device, Method, Options, Pattern, Result, Status, memory};

const PURPOSE: &str = "a report";

/// The structure that all matrices of the series share, made from the first.
#[derive(Default)]
pub(crate) struct Series(Mutex<Option<Configuration>>);

impl Series {
    /// Makes `slot` a session for `a`. Unless the options carry factors or solutions over, it forgets what it
    /// has learnt, so that no result depends on which thread took which matrix.
    pub fn load<'s>(
        &self,
        slot: &'s mut Option<Session>,
        (a, scalar, pattern): (Coefficients, ScalarType, Option<&Pattern>),
        options: &Options,
    ) -> Result<&'s mut Session> {
        let Some(mut session) = slot.take() else {
            let shared =
                cached(&self.0, || Configuration::of(a, scalar, pattern, options).map(|made| made.0))?;
            return Ok(
                slot.insert(Session::sharing(&Configuration { options: options.clone(), ..shared }, a)?)
            );
        };
        session.configuration.options = options.clone();
        if options.warm_start || options.reuse_factors {
            session.update(a)?;
        } else {
            let started = Instant::now();
            session.replace(a)?;
            session.setup_time = started.elapsed();
        }
        Ok(slot.insert(session))
    }
}

impl Report {
    /// On this many columns that have converged, with residuals yet to be entered.
    pub(crate) fn converged(
        columns: usize,
        method: Method,
        options: &Options,
        device: Device,
    ) -> Result<Self> {
        Ok(Self {
            status: memory::filled(columns, Status::Converged, PURPOSE)?,
            residuals: memory::zeroed(columns, PURPOSE)?,
            method,
            ..Self::of(&[], 0, options, device)
        })
    }

    /// Keeps the worse of the two on every count, and adds up the costs. `places` pairs a column of the
    /// other report with one of this.
    pub(crate) fn absorb(&mut self, other: Self, places: impl Iterator<Item = (usize, usize)>) -> Result<()> {
        if other.backward_errors.is_some() && self.backward_errors.is_none() {
            self.backward_errors = Some(memory::zeroed(self.status.len(), PURPOSE)?);
        }
        for (from, to) in places {
            self.residuals[to] = self.residuals[to].max(other.residuals[from]);
            if other.status[from] != Status::Converged {
                self.status[to] = other.status[from];
            }
            if let (Some(own), Some(others)) = (&mut self.backward_errors, &other.backward_errors) {
                own[to] = own[to].max(others[from]);
            }
        }
        let last = self.history.last().copied().unwrap_or_default();
        self.history.resize(self.history.len().max(other.history.len()), last);
        let carried = other.history.iter().chain(other.history.last().into_iter().cycle());
        self.history.iter_mut().zip(carried).for_each(|(worst, &residual)| *worst = worst.max(residual));
        if !other.converged {
            self.rounding_limited = other.rounding_limited && (self.converged || self.rounding_limited);
        }
        self.converged &= other.converged;
        self.iterations = self.iterations.max(other.iterations);
        self.flops += other.flops;
        self.timings.setup += other.timings.setup;
        self.timings.solve += other.timings.solve;
        self.workspace = self.workspace.max(other.workspace);
        self.condition = self.condition.into_iter().chain(other.condition).reduce(f64::max);
        (self.method, self.preconditioner, self.device) = (other.method, other.preconditioner, other.device);
        self.warning = self.warning.take().or(other.warning);
        if self.accepted() && other.shortfall.is_some() {
            self.shortfall = other.shortfall;
        }
        Ok(())
    }
}
