//! One system whose rows are spread over the ranks: its matrix and its preconditioner.

use std::sync::Arc;

use super::fetch::OwnRows;
use super::lockstep::Lockstep;
use super::product::SplitMatrix;
use super::schwarz::Schwarz;
use crate::backend::{self, Executor};
use crate::operator::{MatrixFree, Operator};
use crate::precond::Ilu;
use crate::scalar::ScalarType;
use crate::solver::Coefficients;
use crate::sparse::Stack;
use crate::{Error, Method, Options, Preconditioner, Result};

pub(crate) struct SharedRows {
    pub own: OwnRows,
    pub lockstep: Arc<Lockstep>,
    matrix: Arc<SplitMatrix>,
    pub schwarz: Option<Schwarz>,
    /// Whether the preconditioner is not linear on some rank.
    pub varies: bool,
}

impl SharedRows {
    /// Collective. The ranks are known to agree on the options that steer a solve.
    pub fn new(own: OwnRows, a: &Coefficients, options: &Options) -> Result<Self> {
        if options.method == Method::Direct {
            let reason = "the direct method cannot span ranks: use a Krylov method, or give X a pattern";
            return Err(Error::Unsupported(reason.into()));
        }
        let opened = backend::open(&options.device, options.thread_count(), options.stream());
        let lockstep = Lockstep::new(&own.ranks, own.ranks.agree(opened)?.swap_remove(0));
        let matrix = Arc::new(SplitMatrix::new(&own, &lockstep)?);
        let ours = (options.method == Method::Auto).then(|| Preconditioner::Ilu(Ilu::default()));
        let plan = |choice| Schwarz::plan(&own, &lockstep, choice, options);
        let schwarz = options.preconditioner.clone().or(ours).map(plan).transpose()?;
        let mut rows = Self { own, lockstep, matrix, schwarz, varies: false };
        let preconditioned = rows.load(a)?;
        match rows.own.ranks.agree(preconditioned) {
            Err(reason @ Error::Invalid { .. }) if options.preconditioner.is_none() => {
                log::info!("solving without a preconditioner: {reason}");
                rows.schwarz = None;
            }
            outcome => outcome?,
        }
        let varies = rows.schwarz.as_ref().and_then(|schwarz| schwarz.inspect(|local| !local.is_linear()));
        let ((), [varies]) = rows.own.ranks.compare(Ok(((), [f64::from(varies == Some(true))])))?;
        Ok(Self { varies: varies.most > 0.0, ..rows })
    }

    /// Takes new values. Bad ones on any rank leave the old ones in place on all. Collective.
    pub fn update(&self, a: &Coefficients) -> Result<()> {
        self.own.ranks.agree(self.load(a)?)
    }

    /// Fails on all ranks if one has bad values. Otherwise returns how this rank's set-up went.
    fn load(&self, a: &Coefficients) -> Result<Result<()>> {
        let own = &self.own;
        let staged = own.stage(a).and_then(|values| {
            let packed =
                self.schwarz.as_ref().map(|schwarz| own.pack(&schwarz.fetch, &values)).transpose()?;
            Ok((values, packed))
        });
        let (values, packed) = own.ranks.agree(staged)?;
        let loaded = self.matrix.load(own, &values);
        drop(values);
        let Some((schwarz, packed)) = self.schwarz.as_ref().zip(packed) else { return Ok(loaded) };
        let values = own.send(&schwarz.fetch, packed)?;
        Ok(loaded.and_then(|()| schwarz.load(own, &values)))
    }

    /// Of the whole system.
    pub fn unknowns(&self) -> usize {
        self.own.pattern.columns() * self.own.block_size
    }

    /// Of this rank's first row in the shadow vector, which is thus the same for any number of ranks.
    pub fn first_position(&self) -> u32 {
        (self.own.range().start * self.own.block_size) as u32
    }
}

impl MatrixFree for SharedRows {
    fn bind(&self, _: &Executor, _: ScalarType, _: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        Ok(self.matrix.clone())
    }

    /// MPI, like user code, is called only from the caller's thread.
    fn is_foreign(&self) -> bool {
        true
    }
}
