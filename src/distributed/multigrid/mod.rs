//! One multigrid hierarchy across the ranks of a solve by rows.
//!
//! Every level is shared by rows as A is, the small ones among fewer ranks. The algorithms are those of
//! [`crate::amg`], run on a rank's rows and the ghosts around them; what is here moves the rows.

mod choice;
mod coarsen;
mod frame;
mod matrix;
mod setup;
mod smoother;
mod splitting;
mod subdomain;
mod team;
mod transport;

use std::sync::Arc;

use setup::SharedCycle;
use team::Team;

use super::fetch::OwnRows;
use super::lockstep::Lockstep;
use super::staging::MessageBuffer;
use crate::amg::Amg;
use crate::amg::device::{Iterate, Smooth, in_precision};
use crate::amg::preconditioner::no_transpose;
use crate::backend::Blocks;
use crate::backend::cpu::Cpu;
use crate::operator::Operator;
use crate::options::Table;
use crate::precond::Preconditioning;
use crate::space::{Space, Vector};
use crate::sparse::{SetupContext, on_host};
use crate::{BsrMatrix, Result, Scalar};

pub(super) struct SharedMultigrid {
    cycle: SharedCycle,
    is_linear: bool,
    /// Whether the cycle is symmetric if A is.
    is_symmetric: bool,
    is_rounded: bool,
}

/// A rank's rows of A with their values, and its device. The methods are collective.
#[derive(Clone, Copy)]
pub(super) struct Finest<'a> {
    pub own: &'a OwnRows,
    pub values: &'a MessageBuffer,
    pub lockstep: &'a Arc<Lockstep>,
}

impl Finest<'_> {
    fn together<R>(self, work: impl FnOnce(&Team) -> Result<R>) -> Result<R> {
        Team::run(&self.own.ranks, &SetupContext::new(self.lockstep.device.pool()), work)
    }

    fn on_host<T: Scalar>(self) -> Result<BsrMatrix<T>> {
        let (pattern, shape) = (&self.own.pattern, self.own.shape());
        let values =
            Cpu::executor(1)?.download(self.values.array(), shape, Blocks::First(pattern.blocks()))?;
        Ok(BsrMatrix::from_parts(pattern.try_clone()?, shape, values))
    }

    /// Whether `auto` takes multigrid.
    pub fn suits_multigrid(self) -> Result<bool> {
        fn suits<T: Scalar>(a: Finest, team: &Team) -> Result<bool> {
            choice::suits_multigrid(team, a.on_host::<T>()?, a.own.scalar.precision)
        }
        self.together(|team| on_host!(self.own.scalar, suits(self, team)))
    }

    /// The hierarchy, with the grids of the `previous` one. `None` if these options cannot span ranks.
    pub fn multigrid(
        self,
        options: &Amg,
        previous: Option<&SharedMultigrid>,
    ) -> Result<Option<SharedMultigrid>> {
        self.together(|team| {
            options.validate()?;
            let Some(options) = &choice::shared_options(team, options, self.own.pattern.rows())? else {
                return Ok(None);
            };
            let cycle = on_host!(self.own.scalar, Self::cycle(self, team, options, previous))?;
            let is_rounded = cycle.precision < self.own.scalar.precision;
            let (is_linear, is_symmetric) = (options.is_linear(), options.has_symmetric_cycle());
            Ok(Some(SharedMultigrid { cycle, is_linear, is_symmetric, is_rounded }))
        })
    }

    fn cycle<T: Scalar>(
        self,
        team: &Team,
        options: &Amg,
        previous: Option<&SharedMultigrid>,
    ) -> Result<SharedCycle> {
        let grids = previous.map(|previous| previous.cycle.grids.clone()).unwrap_or_default();
        SharedCycle::new(team, self.lockstep, options, (self.on_host::<T>()?, self.own.scalar), grids)
    }
}

impl Operator for SharedMultigrid {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        in_precision(self.cycle.precision, Iterate::new(space, r, z), &|step| {
            self.cycle.hierarchy.smooth(step)
        })
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        if self.is_symmetric && self.cycle.is_symmetric {
            self.apply(space, r, z)
        } else {
            Err(no_transpose())
        }
    }
}

impl Preconditioning for SharedMultigrid {
    fn is_linear(&self) -> bool {
        self.is_linear
    }

    fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    fn is_rounded(&self) -> bool {
        self.is_rounded
    }

    fn summary(&self) -> Option<String> {
        Some(self.cycle.summary.clone())
    }
}
