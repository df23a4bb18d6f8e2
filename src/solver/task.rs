//! What the solve of one batch of columns knows of the solver around it.

use std::sync::Arc;

use super::report::Used;
use super::structure::Structure;
use crate::krylov::{self, Limits, Outlook, Run};
use crate::operator::{Operator, System};
use crate::options::with_options;
use crate::precond::Preconditioning;
use crate::{BsrMatrix, Complex64, Method, Options, Preconditioner, Result};

/// A preconditioner that has been set up, and the name by which a report calls it.
#[derive(Clone)]
pub(crate) struct NamedPreconditioner {
    pub name: &'static str,
    pub inverse: Arc<dyn Preconditioning>,
}

impl NamedPreconditioner {
    /// `previous` is the same choice for other values on the same pattern.
    pub fn new(choice: &Preconditioner, system: &System, previous: Option<&Self>) -> Result<Self> {
        let inverse = match previous.map(|previous| previous.inverse.updated(system)).transpose()? {
            Some(Some(updated)) => updated,
            _ => with_options!(choice, options => options.build(system))?,
        };
        Ok(Self { name: choice.name(), inverse: inverse.into() })
    }
}

pub(super) struct Task<'a> {
    pub system: &'a System,
    pub structure: &'a Structure,
    pub options: &'a Options,
    /// Its number among the batches that one solve brings to this group, and their count.
    pub batch: (usize, usize),
    pub symmetriser: Hint<'a>,
    /// Whether the solve starts again on the CPU if memory runs out.
    pub may_leave: bool,
}

/// Gives the matrix whose diagonal blocks may make A symmetric, if one is known.
pub(super) type Hint<'a> = &'a dyn Fn() -> Result<Option<Arc<BsrMatrix<Complex64>>>>;

impl Task<'_> {
    pub fn limits(&self) -> Limits {
        let (&Options { atol, maxiter, .. }, unknowns) = (self.options, self.structure.unknowns);
        let rtol = self.options.rtol_in(self.system.scalar.precision);
        Limits { rtol, atol, maxiter: maxiter.unwrap_or((10 * unknowns).clamp(1000, 20_000)), unknowns }
    }

    pub fn iterate(
        &self,
        method: Method,
        preconditioner: Option<&NamedPreconditioner>,
        run: &mut Run,
        goes_on: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<Used> {
        let inverse = preconditioner.map(|preconditioner| &*preconditioner.inverse);
        let unless = |is_fit: fn(&dyn Preconditioning) -> bool| match method {
            Method::Gmres if !inverse.is_none_or(is_fit) => Method::Fgmres,
            method => method,
        };
        // Plain GMRES applies M once more to form x, where its rounding would cost a restart.
        let krylov = krylov::build(unless(|m| m.is_linear() && !m.is_rounded()), self.options)?;
        run.iterate(&*krylov, inverse.map(|inverse| inverse as &dyn Operator), goes_on)?;
        let preconditioner = preconditioner.map(|preconditioner| preconditioner.name);
        Ok(Used { method: unless(|m| m.is_linear()), preconditioner, condition: None })
    }
}
