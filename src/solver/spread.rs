//! A session whose problem is spread over ranks, by block columns or by rows.

use std::sync::Arc;
use std::time::Instant;

use super::dispatch::{Columns, Observer};
use super::operand::Operand;
use super::session::{Session, views_of};
use super::source::{Coefficients, Source};
use super::strategy::{Strategy, Turn, Used};
use crate::distributed::{Fetch, OwnRows, Ranks, SharedRows, Span, fingerprint};
use crate::error::require;
use crate::krylov::{self, Run};
use crate::operator::{Operator, System};
use crate::precond::Preconditioning;
use crate::scalar::ScalarType;
use crate::{Error, Method, Options, Pattern, Precision, Report, Result, Status};

#[derive(Clone)]
pub(super) enum Spread {
    /// The session is an ordinary one, on the rows of A that it has fetched.
    Columns(Arc<(OwnRows, Fetch)>),
    Rows(Arc<SharedRows>),
}

/// The options that every rank of a solve by rows must share, or their steps would differ.
fn steering(options: &Options) -> impl std::hash::Hash {
    let names = (options.method.name(), options.preconditioner.as_ref().map(|choice| choice.name()));
    let limits = (options.rtol.map(f64::to_bits), options.atol.to_bits(), options.maxiter, options.restart);
    (names, limits, options.orthogonalisation.name(), options.overlap, options.warm_start)
}

fn require_same(span: Span, argument: &str, what: &str) -> Result<()> {
    require!(span.least == span.most, argument, "the ranks differ in {what}");
    Ok(())
}

impl Session {
    /// Sets up for this rank's block rows of A, in the widest `scalar` of any rank. With a `pattern`, the
    /// rank solves those block columns; without one the ranks share a dense X by rows. Collective.
    pub fn distributed(
        ranks: &Ranks,
        a: Coefficients,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let (started, options, order) = (Instant::now(), &ranks.localise(options), a.pattern.columns());
        let checked = options.validate().and_then(|()| {
            crate::sparse::value_count(a.pattern, (a.block_size, a.block_size)).map_err(|e| e.within("A"))?;
            let views = pattern.map(|pattern| views_of(pattern, order)).transpose()?;
            let shared =
                pattern.map_or_else(|| fingerprint(steering(options)), |_| options.independent.into());
            let flags = [pattern.is_some(), scalar.complex, scalar.precision == Precision::Double];
            let [by_columns, complex, double] = flags.map(f64::from);
            Ok((views, [order as f64, a.block_size as f64, by_columns, shared, complex, double]))
        });
        let (views, [columns, size, by_columns, shared, complex, double]) = ranks.compare(checked)?;
        columns.common("A", "number of block columns")?;
        size.common("A", "block size")?;
        require_same(by_columns, "pattern", "whether they have one")?;
        require_same(shared, "options", "some that they must share")?;
        let precision = if double.most > 0.0 { Precision::Double } else { Precision::Single };
        let own = OwnRows::new(ranks, &a, ScalarType { precision, complex: complex.most > 0.0 }, options)?;
        let mut session = match pattern.zip(views) {
            Some((pattern, views)) => Self::by_columns(own, &a, pattern, &views, options)?,
            None => Self::by_rows(SharedRows::new(own, &a, options)?, options)?,
        };
        session.setup_time = started.elapsed();
        Ok(session)
    }

    fn by_columns(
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
        let (values, mut options) = (own.fetch(&fetch, a)?, options.clone());
        if pattern.columns() == 0 {
            // A rank without work has no rows to factor or to build a preconditioner on.
            let method =
                Some(options.method).filter(|method| !matches!(method, Method::Auto | Method::Direct));
            (options.method, options.preconditioner) = (method.unwrap_or(Method::Tfqmr), None);
        }
        let fetched = fetch.coefficients(&values, own.block_size);
        let session = own.ranks.agree(Self::new(fetched, own.scalar, Some(pattern), &options))?;
        Ok(Self { spread: Some(Spread::Columns(Arc::new((own, fetch)))), ..session })
    }

    fn by_rows(rows: SharedRows, options: &Options) -> Result<Self> {
        let (method, rows) = (options.method, Arc::new(rows));
        if rows.varies && !matches!(method, Method::Auto | Method::Gmres | Method::Fgmres | Method::Gcr) {
            return Err(nonlinear(method));
        }
        let (blocks, devices) =
            ((rows.own.range().len(), rows.own.block_size), vec![rows.lockstep.executor()]);
        let mut session =
            Self::bare(blocks, rows.own.scalar, None, options, devices, Source::Free(rows.clone()));
        session.spread = Some(Spread::Rows(rows.clone()));
        rows.own.ranks.agree(session.arrange(1)).map(|()| session)
    }

    /// Those that share the problem, and so every update.
    pub fn ranks(&self) -> Option<&Ranks> {
        Some(match self.spread.as_ref()? {
            Spread::Columns(columns) => &columns.0.ranks,
            Spread::Rows(rows) => &rows.own.ranks,
        })
    }

    /// Those that take part in every solve and product.
    pub fn solving_ranks(&self) -> Option<&Ranks> {
        self.ranks().filter(|_| self.shared_rows().is_some() || !self.options.independent)
    }

    pub(super) fn shared_rows(&self) -> Option<&Arc<SharedRows>> {
        if let Some(Spread::Rows(rows)) = &self.spread { Some(rows) } else { None }
    }

    pub(super) fn update_spread(&mut self, spread: &Spread, a: &Coefficients) -> Result<()> {
        let (started, earlier) = (Instant::now(), self.setup_time);
        match spread {
            Spread::Columns(columns) => {
                let (own, fetch) = &**columns;
                let values = own.fetch(fetch, a)?;
                own.ranks.agree(self.update_own(fetch.coefficients(&values, own.block_size)))?
            }
            Spread::Rows(rows) => rows.update(a)?,
        }
        self.setup_time = earlier + started.elapsed();
        Ok(())
    }

    /// Runs `work` on `operands`, so that it fails on all ranks or none. `task` tells calls apart that
    /// take different steps. By block columns, the ranks compare their outcomes once, at the end.
    pub(super) fn collectively<R>(
        &mut self,
        task: (&str, bool),
        operands: &[(&'static str, Operand)],
        observer: &mut Observer,
        work: &mut dyn FnMut(&mut Self, &mut Observer) -> Result<R>,
        report_of: fn(&mut R) -> Option<&mut Report>,
    ) -> Result<R> {
        if let Some(rows) = self.shared_rows().cloned() {
            let (device, flops) = (&rows.lockstep.device, rows.lockstep.device.flops());
            let mut result = self.in_lockstep(&rows, task, operands, observer, work)?;
            if let Some(report) = report_of(&mut result) {
                report.flops += device.flops() - flops;
                report.workspace += device.workspace_bytes();
            }
            return Ok(result);
        }
        let outcome = work(self, observer);
        let Some(ranks) = self.solving_ranks() else { return outcome };
        let claimed = outcome.map(|mut result| {
            let claim = ranks.claim(report_of(&mut result).is_some_and(|report| !report.converged));
            (result, [claim])
        });
        let (mut result, [unconverged]) = ranks.compare(claimed)?;
        if let Some(rank) = ranks.claimant(unconverged.most) {
            let own = report_of(&mut result).and_then(|report| report.shortfall());
            let text = ranks.broadcast(rank, own.map(|(status, reason)| format!("{status} {reason}")))?;
            if let Some((report, (status, reason))) = report_of(&mut result).zip(text.split_once(' ')) {
                let shared = (status.parse()?, format!("rank {rank}: {reason}"));
                (report.converged, report.shared_shortfall) = (false, Some(shared));
            }
        }
        Ok(result)
    }

    fn in_lockstep<R>(
        &mut self,
        rows: &SharedRows,
        task: (&str, bool),
        operands: &[(&'static str, Operand)],
        observer: &mut Observer,
        work: &mut dyn FnMut(&mut Self, &mut Observer) -> Result<R>,
    ) -> Result<R> {
        let checked = self.check(operands).and_then(|(_, Columns { count, width })| {
            for (name, operand) in operands {
                require!(matches!(operand, Operand::Dense { .. }), *name, "must be dense in a solve by rows");
            }
            let (call, options) = (fingerprint((task, operands.len())), fingerprint(steering(&self.options)));
            // With more room, or fewer rows, another rank may have wider panels in mind.
            Ok(((), [count as f64, width as f64, call, options]))
        });
        let ((), [columns, width, call, options]) = rows.own.ranks.compare(checked)?;
        require_same(call, "solver", "what they ask of it, or in whether they give x0")?;
        require_same(options, "options", "some that they must share")?;
        columns.common(operands[0].0, "number of columns")?;

        self.agreed_width = Some(width.least as usize);
        let outcome = work(self, &mut |progress| Ok(rows.lockstep.observe(|| observer(progress))));
        self.agreed_width = None;
        // SAFETY: `work` has dropped its vectors, but for the solutions kept for warm starts.
        unsafe { rows.lockstep.conclude() }.inspect_err(|_| self.release_vectors())?;
        outcome
    }
}

/// A Krylov method on all ranks at once. It goes by nothing that only one rank knows.
pub(super) struct InLockstep {
    pub rows: Arc<SharedRows>,
    pub options: Options,
}

impl Strategy for InLockstep {
    fn update(&mut self, _: &System) -> Result<()> {
        Ok(())
    }

    fn solve(&mut self, _: &System, run: &mut Run, _: Turn) -> Result<Used> {
        let (schwarz, chosen) = (self.rows.schwarz.as_ref(), self.options.method);
        let iterate = |run: &mut Run, method, preconditioner| {
            run.iterate(&*krylov::build(method, &self.options)?, preconditioner, &mut |_| true)
        };
        let method = match chosen {
            Method::Auto | Method::Gmres if self.rows.varies => Method::Fgmres,
            Method::Auto => Method::Gmres,
            method => method,
        };
        iterate(run, method, schwarz.map(|schwarz| schwarz as &dyn Operator))?;
        if chosen == Method::Auto {
            run.reopen(|_| true);
            if run.is_worth_more()? {
                return iterate(run, Method::Tfqmr, None).map(|()| (Method::Tfqmr, None));
            }
            run.close(Status::Stagnation);
        }
        Ok((method, schwarz.map(|schwarz| schwarz.name())))
    }

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        self.rows.schwarz.as_ref().map(|schwarz| schwarz as &dyn Preconditioning)
    }
}

fn nonlinear(method: Method) -> Error {
    Error::Unsupported(format!("on some rank the preconditioner is not linear, which {method} needs"))
}
