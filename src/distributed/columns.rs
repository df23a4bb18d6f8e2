//! Each rank solves its own block columns, in an ordinary session on the rows of A that it has fetched.

use std::time::Instant;

use super::fetch::{Fetch, OwnRows};
use crate::solver::{
    Coefficients, Engine, Observer, Operand, Operation, Output, Request, Session, Shortfall,
};
use crate::{Complex64, Error, Method, Options, Pattern, Report, Result};

pub(super) struct ByColumns {
    session: Session,
    own: OwnRows,
    fetch: Fetch,
}

impl ByColumns {
    /// Collective.
    pub fn new(
        own: OwnRows,
        a: &Coefficients,
        pattern: &Pattern,
        views: &Pattern,
        options: &Options,
    ) -> Result<Self> {
        let mut rows = views.indices().to_vec();
        rows.sort_unstable();
        rows.dedup();
        let mut fetch = own.plan(&rows)?;
        fetch.embed(&rows, pattern.rows());
        let values = own.fetch(&fetch, a)?;
        let mut options = options.clone();
        if pattern.columns() == 0 {
            // A rank without work has no rows to factor or to build a preconditioner on.
            let method =
                Some(options.method).filter(|method| !matches!(method, Method::Auto | Method::Direct));
            (options.method, options.preconditioner) = (method.unwrap_or(Method::Tfqmr), None);
        }
        let fetched = fetch.coefficients(&values, own.block_size);
        let session = own.ranks.agree(Session::new(fetched, own.scalar, Some(pattern), &options))?;
        Ok(Self { session, own, fetch })
    }

    /// Has every rank's report speak for all, with the words of the lowest rank that has any.
    fn share(&self, outcome: Result<Report>) -> Result<Report> {
        let ranks = &self.own.ranks;
        let claimed = outcome.map(|report| {
            let is_beyond_rounding = !report.converged && !report.rounding_limited;
            let claims =
                [!report.accepted(), !report.converged, is_beyond_rounding, report.warning.is_some()];
            (report, claims.map(|claims| ranks.claim(claims)))
        });
        let (mut report, claims) = ranks.compare(claimed)?;
        let [refused, unconverged, beyond_rounding, warned] = claims.map(|claim| ranks.claimant(claim.most));
        if let Some(rank) = refused.or(unconverged) {
            let text = ranks
                .broadcast(rank, report.shortfall().map(|(status, reason)| format!("{status} {reason}")))?;
            let (status, reason) = text.split_once(' ').unwrap_or_default();
            let reason = format!("rank {rank}: {reason}");
            report.shortfall =
                Some(Shortfall { status: status.parse()?, reason, is_excused: refused.is_none() });
            (report.converged, report.rounding_limited) = (false, beyond_rounding.is_none());
        }
        if let Some(rank) = warned {
            report.warning = Some(format!("rank {rank}: {}", ranks.broadcast(rank, report.warning.take())?));
        }
        Ok(report)
    }
}

impl Engine for ByColumns {
    fn session(&self) -> &Session {
        &self.session
    }

    fn session_mut(&mut self) -> &mut Session {
        &mut self.session
    }

    fn update(&mut self, a: Coefficients) -> Result<()> {
        let started = Instant::now();
        let values = self.own.fetch(&self.fetch, &a)?;
        let fetch_time = started.elapsed();
        let update = self.session.prepare(self.fetch.coefficients(&values, self.own.block_size));
        let committed = self.session.commit(self.own.ranks.agree(update)?);
        self.session.setup_time += fetch_time;
        self.own.ranks.agree(committed)
    }

    fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report> {
        let outcome = self.session.solve(request, observer);
        if self.solves_alone() { outcome } else { self.share(outcome) }
    }

    /// It sends no message.
    fn solve_dual(
        &mut self,
        sides: [Operand; 2],
        results: [Output; 2],
        observer: &mut Observer,
    ) -> Result<([Report; 2], Vec<Complex64>)> {
        self.session.solve_dual(sides, results, observer)
    }

    fn apply(&mut self, operation: Operation, x: Operand, y: Output) -> Result<()> {
        let outcome = self.session.apply(operation, x, y);
        if self.solves_alone() { outcome } else { self.own.ranks.agree(outcome) }
    }

    fn solves_alone(&self) -> bool {
        self.session.options().independent
    }

    fn abandon(&self, error: Error) -> Error {
        self.own.ranks.abandon(error)
    }
}
