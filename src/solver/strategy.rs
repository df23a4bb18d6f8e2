//! How one group of columns gets solved: by a Krylov method, by a factorisation, or by a choice of both.

use std::sync::Arc;

use super::auto::Auto;
use super::direct::Direct;
use crate::error::require;
use crate::factor::Cache;
use crate::krylov::{self, Outlook, Run};
use crate::operator::{Operator, System};
use crate::precond::Preconditioning;
use crate::{Error, Method, Options, Preconditioner, Result};

/// The method that finished a group, and the name of its preconditioner.
pub(super) type Used = (Method, Option<&'static str>);

/// What a strategy knows of the solver around it.
pub(super) struct Context<'a> {
    pub options: &'a Options,
    pub cache: &'a Arc<Cache>,
    /// No other group waits for its lane's memory.
    pub is_alone: bool,
}

/// Which of the batches of columns that one solve brings to a group. Only a dense X has several.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub index: usize,
    pub count: usize,
}

/// Whatever is kept for one group from solve to solve.
pub(super) trait Strategy: Send {
    /// Follows new values of A.
    fn update(&mut self, system: &System) -> Result<()>;

    fn solve(&mut self, system: &System, run: &mut Run, turn: Turn) -> Result<Used>;

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        None
    }
}

pub(super) fn build(system: &System, context: &Context) -> Result<Box<dyn Strategy>> {
    let options = context.options;
    Ok(match options.method {
        Method::Auto => Box::new(Auto::new(system, context)?),
        Method::Direct => {
            require!(options.preconditioner.is_none(), "preconditioner", "is of no use to the direct method");
            Box::new(Direct::new(system, context)?)
        }
        method => {
            let iterative = Iterative::new(system, options.preconditioner.as_ref())?;
            if iterative.varies() && !matches!(method, Method::Gmres | Method::Fgmres | Method::Gcr) {
                let reason =
                    format!("this preconditioner is not linear, which {method} needs: use fgmres or gcr");
                return Err(Error::Unsupported(reason));
            }
            Box::new(Chosen { iterative, options: options.clone() })
        }
    })
}

/// A preconditioner or none, ready for any Krylov method.
pub(super) struct Iterative {
    name: Option<&'static str>,
    preconditioner: Option<Box<dyn Preconditioning>>,
}

impl Iterative {
    pub fn new(system: &System, choice: Option<&Preconditioner>) -> Result<Self> {
        let preconditioner = choice.map(|choice| choice.build(system)).transpose()?;
        Ok(Self { name: choice.map(Preconditioner::name), preconditioner })
    }

    pub fn update(&mut self, system: &System) -> Result<()> {
        self.preconditioner.as_mut().map_or(Ok(()), |preconditioner| preconditioner.update(system))
    }

    pub fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        self.preconditioner.as_deref()
    }

    fn varies(&self) -> bool {
        self.preconditioner().is_some_and(|preconditioner| !preconditioner.is_linear())
    }

    /// Whether the preconditioner is known to have what `method` needs.
    pub fn suits(&self, method: Method) -> bool {
        match method {
            Method::Gmres => true,
            Method::Cg => !self.varies() && self.preconditioner().is_none_or(Preconditioning::is_symmetric),
            _ => !self.varies(),
        }
    }

    pub fn iterate(
        &self,
        method: Method,
        options: &Options,
        run: &mut Run,
        patience: &mut dyn FnMut(Outlook) -> bool,
    ) -> Result<Used> {
        let method = if method == Method::Gmres && self.varies() { Method::Fgmres } else { method };
        let preconditioner = self.preconditioner().map(|preconditioner| preconditioner as &dyn Operator);
        // Plain GMRES applies M once more to form x, where its rounding would cost a restart.
        let rounded =
            method == Method::Gmres && self.preconditioner().is_some_and(Preconditioning::is_rounded);
        run.iterate(
            &*krylov::build(if rounded { Method::Fgmres } else { method }, options)?,
            preconditioner,
            patience,
        )
        .map(|()| (method, self.name))
    }
}

/// The Krylov method that the options name.
struct Chosen {
    iterative: Iterative,
    options: Options,
}

impl Strategy for Chosen {
    fn update(&mut self, system: &System) -> Result<()> {
        self.iterative.update(system)
    }

    fn solve(&mut self, _: &System, run: &mut Run, _: Turn) -> Result<Used> {
        self.iterative.iterate(self.options.method, &self.options, run, &mut |_| true)
    }

    fn preconditioner(&self) -> Option<&dyn Preconditioning> {
        self.iterative.preconditioner()
    }
}
