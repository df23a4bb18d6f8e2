//! One system whose rows are distributed over the ranks. Each runs an ordinary session on an operator that
//! exchanges halos, and goes by nothing that only one rank knows.

use std::sync::Arc;
use std::time::Instant;

use super::fetch::OwnRows;
use super::lockstep::{Lockstep, no_factors};
use super::multigrid::Finest;
use super::product::RowSplit;
use super::ranks::fingerprint;
use super::spanning::Spanning;
use crate::backend;
use crate::error::require;
use crate::solver::{
    Checked, Coefficients, Engine, Observer, Operand, Operands, Operation, Output, Request, Session, Source,
    Structure,
};
use crate::{Complex64, Error, Method, Options, Report, Result};

pub(super) struct ByRows {
    session: Session,
    rows: SharedRows,
}

/// What depends on the pattern alone, and the preconditioner of the present values.
struct SharedRows {
    own: OwnRows,
    lockstep: Arc<Lockstep>,
    split: Arc<RowSplit>,
    preconditioner: Option<Spanning>,
}

/// The options that every rank must share, or their steps would differ.
pub(super) fn steering(options: &Options) -> impl std::hash::Hash {
    let names = (options.method.name(), options.preconditioner.as_ref().map(|choice| choice.name()));
    let limits = (options.rtol.map(f64::to_bits), options.atol.to_bits(), options.maxiter, options.restart);
    let schwarz = (options.overlap, options.robin.to_bits());
    (names, limits, options.orthogonalisation.name(), options.transpose, schwarz, options.warm_start)
}

impl SharedRows {
    /// The operator and the preconditioner for these values, or on every rank the error that one has. Collective.
    fn load(&self, a: &Coefficients, options: &Options) -> Result<(Source, Option<Spanning>)> {
        let Self { own, lockstep, split, preconditioner } = self;
        let values = &own.ranks.agree(own.stage(a))?;
        let matrix = Arc::new(split.load(own, values)?);
        let preconditioner =
            Spanning::new(Finest { own, values, lockstep }, options, preconditioner.as_ref())?;
        Ok((Source::Free(matrix, preconditioner.as_ref().map(Spanning::named)), preconditioner))
    }
}

impl ByRows {
    /// Collective. The ranks are known to agree on the options that steer a solve.
    pub fn new(own: OwnRows, a: &Coefficients, options: &Options) -> Result<Self> {
        if options.method == Method::Direct {
            return Err(no_factors());
        }
        let opened = backend::open(&options.device, options.thread_count(), options.stream);
        let lockstep = Lockstep::new(&own.ranks, own.ranks.agree(opened)?.swap_remove(0));
        let split = Arc::new(RowSplit::new(&own, &lockstep)?);
        let mut rows = SharedRows { own, lockstep, split, preconditioner: None };
        let source;
        (source, rows.preconditioner) = rows.load(a, options)?;

        let OwnRows { ranks, pattern, block_size, scalar, .. } = &rows.own;
        let structure = Structure {
            unknowns: pattern.columns() * block_size,
            first_row: rows.own.range().start * block_size,
            ..Structure::new((pattern.rows(), *block_size), None)?
        };
        let session =
            Session::on_devices(structure, vec![rows.lockstep.executor()], source, *scalar, options);
        Ok(Self { session: ranks.agree(session)?, rows })
    }

    /// Runs `work` on all ranks, so that it fails on all or none. `task` tells calls apart that take different steps.
    fn in_lockstep<R>(
        &mut self,
        task: impl std::hash::Hash,
        operands: Operands,
        work: impl FnOnce(&mut Session, &Checked, &Lockstep) -> Result<R>,
    ) -> Result<R> {
        let SharedRows { own, lockstep, .. } = &self.rows;
        let (first, count) = (operands.0[0].0, operands.0.len());
        let checked = self.session.check_on(&lockstep.device, operands).and_then(|checked| {
            require!(checked.is_dense(), first, "must be dense in a solve by rows");
            let (call, options) = (fingerprint((task, count)), fingerprint(steering(self.session.options())));
            let facts = [checked.columns as f64, checked.width as f64, call, options];
            Ok((checked, facts))
        });
        let (mut checked, [columns, width, call, options]) = own.ranks.compare(checked)?;
        call.require_same("solver", "what they ask of it, or in whether they give x0")?;
        options.require_same("options", "some that they must share")?;
        columns.common(first, "number of columns")?;
        // With more room, or fewer rows, another rank may have wider panels in mind.
        checked.width = width.least as usize;
        let outcome = work(&mut self.session, &checked, lockstep);
        lockstep.conclude().inspect_err(|_| self.session.release_vectors())?;
        outcome
    }
}

impl Engine for ByRows {
    fn session(&self) -> &Session {
        &self.session
    }

    fn session_mut(&mut self) -> &mut Session {
        &mut self.session
    }

    fn update(&mut self, a: Coefficients) -> Result<()> {
        let started = Instant::now();
        let (source, preconditioner) = self.rows.load(&a, self.session.options())?;
        let update = self.rows.own.ranks.agree(self.session.prepare_from(source))?;
        self.rows.preconditioner = preconditioner;
        self.session.setup_time += started.elapsed();
        self.session.commit(update)
    }

    fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report> {
        let shows_x = request.shows_x;
        self.in_lockstep(("solve", shows_x), request.into_operands(), |session, checked, lockstep| {
            let flops = lockstep.device.flops();
            let mut observer = |progress: &_| Ok(lockstep.observe(|| observer(progress)));
            let mut report = session.solve_checked(checked, shows_x, &mut observer)?;
            report.flops += lockstep.device.flops() - flops;
            report.workspace += lockstep.device.workspace_bytes();
            Ok(report)
        })
    }

    fn solve_dual(
        &mut self,
        _: [Operand; 2],
        _: [Output; 2],
        _: &mut Observer,
    ) -> Result<([Report; 2], Vec<Complex64>)> {
        Err(Error::Unsupported("ranks that share a system by rows cannot do this".into()))
    }

    fn apply(&mut self, operation: Operation, x: Operand, y: Output) -> Result<()> {
        self.in_lockstep(operation, (vec![("X", x)], ("Y", y)), |session, checked, _| {
            session.apply_checked(operation, checked)
        })
    }

    fn solves_alone(&self) -> bool {
        false
    }

    fn abandon(&self, error: Error) -> Error {
        self.rows.own.ranks.abandon(error)
    }
}
