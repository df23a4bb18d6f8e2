//! How one group of columns gets solved: by a Krylov method, by a factorisation, or by a choice of both.

use crate::krylov::{self, Krylov, Outlook, Run};
use crate::operator::{Operator, System};
use crate::precond::Preconditioning;
use crate::{Error, Method, Options, Preconditioner, Result};

/// The method that finished a group, and the name of its preconditioner.
pub(super) type Used = (Method, Option<&'static str>);

/// Whatever is kept for one group from solve to solve.
pub(super) trait Strategy: Send {
    /// Follows new values of A.
    fn update(&mut self, system: &System) -> Result<()>;

    fn solve(&mut self, system: &System, run: &mut Run) -> Result<Used>;

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        None
    }
}

pub(super) fn build(system: &System, options: &Options) -> Result<Box<dyn Strategy>> {
    let method = if options.method == Method::Auto { Method::Tfqmr } else { options.method };
    Ok(Box::new(Iterative::new(system, method, options.preconditioner.as_ref(), options)?))
}

/// A Krylov method and its preconditioner.
pub(super) struct Iterative {
    used: Used,
    method: Box<dyn Krylov>,
    preconditioner: Option<Box<dyn Preconditioning>>,
}

impl Iterative {
    pub fn new(
        system: &System,
        method: Method,
        choice: Option<&Preconditioner>,
        options: &Options,
    ) -> Result<Self> {
        let preconditioner = choice.map(|choice| choice.build(system)).transpose()?;
        let varies = preconditioner.as_ref().is_some_and(|preconditioner| !preconditioner.is_linear());
        let method = match method {
            _ if !varies => method,
            Method::Fgmres | Method::Gcr => method,
            _ if method == Method::Gmres || options.method == Method::Auto => Method::Fgmres,
            _ => {
                let reason =
                    format!("this preconditioner is not linear, which {method} needs: use fgmres or gcr");
                return Err(Error::Unsupported(reason));
            }
        };
        let used = (method, choice.map(Preconditioner::name));
        Ok(Self { used, method: krylov::build(method, options)?, preconditioner })
    }

    pub fn iterate(&self, run: &mut Run, patience: &mut dyn FnMut(Outlook) -> bool) -> Result<Used> {
        let preconditioner =
            self.preconditioner.as_deref().map(|preconditioner| preconditioner as &dyn Operator);
        run.iterate(&*self.method, preconditioner, patience).map(|()| self.used)
    }
}

impl Strategy for Iterative {
    fn update(&mut self, system: &System) -> Result<()> {
        self.preconditioner.as_mut().map_or(Ok(()), |preconditioner| preconditioner.update(system))
    }

    fn solve(&mut self, _: &System, run: &mut Run) -> Result<Used> {
        self.iterate(run, &mut |_| true)
    }

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        self.preconditioner.as_deref()
    }
}
