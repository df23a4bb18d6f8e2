//! One multigrid hierarchy across the ranks of a solve by rows.
//!
//! Every level is shared by rows as A is, the small ones among fewer ranks. The algorithms are those of
//! [`crate::amg`], run on a rank's rows and the ghosts around them; what is here moves the rows.

mod choice;
mod coarsen;
mod frame;
mod galerkin;
mod matrix;
mod maxwell;
mod plain;
mod setup;
mod smoother;
mod splitting;
mod subdomain;
mod team;
mod transport;

use std::sync::Arc;

use setup::{SharedCycle, SharedSetup};
use team::Team;

use super::fetch::OwnRows;
use super::lockstep::Lockstep;
use super::staging::MessageBuffer;
use crate::amg::device::{Iterate, in_precision};
use crate::amg::preconditioner::no_transpose;
use crate::backend::Blocks;
use crate::backend::cpu::Cpu;
use crate::operator::Operator;
use crate::precond::Preconditioning;
use crate::space::{Space, Vector};
use crate::sparse::{MatrixRef, SetupContext, on_host};
use crate::{BsrMatrix, Preconditioner, Result, Scalar};

pub(super) struct SharedMultigrid {
    pub name: &'static str,
    built: SharedCycle,
    is_rounded: bool,
}

/// A rank's rows of A with their values, and its device. The methods are collective.
#[derive(Clone, Copy)]
pub(super) struct Finest<'a> {
    pub own: &'a OwnRows,
    pub values: &'a MessageBuffer,
    pub lockstep: &'a Arc<Lockstep>,
}

impl<'a> Finest<'a> {
    fn together<R>(self, work: impl FnOnce(&Team) -> Result<R>) -> Result<R> {
        Team::run(&self.own.ranks, &SetupContext::new(self.lockstep.device.pool()), work)
    }

    /// In place, unless the values are in single precision.
    fn on_host<T: Scalar>(self) -> Result<MatrixRef<'a, T>> {
        let (pattern, shape) = (&self.own.pattern, self.own.shape());
        if let Some(values) = self.values.scalars(pattern.blocks() * shape.0 * shape.1) {
            return Ok(MatrixRef::borrowing(pattern.clone(), shape, values));
        }
        let values =
            Cpu::executor(1)?.download(self.values.array(), shape, Blocks::First(pattern.blocks()))?;
        Ok(MatrixRef::new(BsrMatrix::from_parts(pattern.clone(), shape, values)))
    }

    /// Whether `auto` takes multigrid.
    pub fn suits_multigrid(self) -> Result<bool> {
        fn suits<T: Scalar>(a: Finest, team: &Team) -> Result<bool> {
            choice::suits_multigrid(team, a.on_host::<T>()?, a.own.scalar.precision)
        }
        self.together(|team| on_host!(self.own.scalar, suits(self, team)))
    }

    /// The preconditioner, with the grids of the `previous` one. `None` if this choice cannot span ranks.
    pub fn multigrid(
        self,
        choice: &Preconditioner,
        previous: Option<&SharedMultigrid>,
    ) -> Result<Option<SharedMultigrid>> {
        if !matches!(choice, Preconditioner::Amg(_) | Preconditioner::Maxwell(_)) {
            return Ok(None);
        }
        let Self { own: &OwnRows { scalar, .. }, lockstep, .. } = self;
        let kept = previous.map(|previous| previous.built.grids.clone()).unwrap_or_default().into_iter();
        let built = self.together(|team| {
            let setup =
                SharedSetup { team, lockstep, scalar, kept, grids: Vec::new(), summary: String::new() };
            on_host!(scalar, Self::build(self, setup, choice))
        })?;
        Ok(built.map(|built| SharedMultigrid {
            name: choice.name(),
            is_rounded: built.precision < scalar.precision,
            built,
        }))
    }

    fn build<T: Scalar>(self, setup: SharedSetup, choice: &Preconditioner) -> Result<Option<SharedCycle>> {
        let (team, rows) = (setup.team, self.own.pattern.rows());
        match choice {
            Preconditioner::Amg(options) => {
                let Some(options) = choice::shared_options(team, options, rows)? else { return Ok(None) };
                plain::build(setup, &options, self.on_host::<T>()?).map(Some)
            }
            Preconditioner::Maxwell(options) => {
                options.refuse_foreign_options()?;
                let Some(amg) = choice::shared_options(team, &options.amg, rows)? else { return Ok(None) };
                let Some(mesh) = maxwell::Mesh::of(team, options, rows * self.own.block_size)? else {
                    return Ok(None);
                };
                maxwell::build(setup, amg, &mesh, self.on_host::<T>()?).map(Some)
            }
            _ => Ok(None),
        }
    }
}

impl Operator for SharedMultigrid {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        in_precision(self.built.precision, Iterate::new(space, r, z), &|step| self.built.cycle.smooth(step))
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        if self.built.is_own_transpose { self.apply(space, r, z) } else { Err(no_transpose()) }
    }
}

impl Preconditioning for SharedMultigrid {
    fn is_linear(&self) -> bool {
        self.built.is_linear
    }

    fn is_symmetric(&self) -> bool {
        self.built.is_symmetric
    }

    fn knows_symmetry(&self) -> bool {
        self.built.is_own_transpose
    }

    fn is_rounded(&self) -> bool {
        self.is_rounded
    }

    fn summary(&self) -> Option<String> {
        Some(self.built.summary.trim_end().into())
    }
}
