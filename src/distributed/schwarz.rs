//! Overlapping Schwarz: each rank applies any preconditioner to its own rows and some layers around them.
//!
//! It is restricted (Cai and Sarkis, SIAM J. Sci. Comput. 21, 1999): a rank keeps only its own rows of the
//! result. For CG and COCG, which need symmetry, the ranks' results add up instead. With Robin coupling, one
//! more layer holds the ghosts.

use std::sync::Arc;

use super::fetch::{Fetch, OwnRows};
use super::halo::Halo;
use super::lockstep::Lockstep;
use super::staging::MessageBuffer;
use crate::backend::{Blocks, PreparedPlan, Transfer};
use crate::error::require;
use crate::operator::{DeviceMatrix, Operator, System};
use crate::precond::{Preconditioning, robin};
use crate::solver::NamedPreconditioner;
use crate::space::{Space, Vector};
use crate::sparse::{Plan, Stack, on_host};
use crate::{Method, Options, Preconditioner, Result, Scalar, memory};

/// The subdomain of this rank.
pub(super) struct Overlap {
    lockstep: Arc<Lockstep>,
    pub choice: Preconditioner,
    additive: bool,
    /// The α of Robin coupling, and for each row whether it is a ghost.
    robin: Option<(f64, Vec<bool>)>,
    halo: Halo,
    fetch: Fetch,
    plan: Arc<PreparedPlan>,
}

pub(super) struct Schwarz {
    pub overlap: Arc<Overlap>,
    /// `None` on a rank without rows.
    local: Option<(System, NamedPreconditioner)>,
    /// Whether it is so on every rank.
    is_linear: bool,
}

impl Overlap {
    /// Collective.
    pub fn plan(
        a: &OwnRows,
        lockstep: &Arc<Lockstep>,
        choice: Preconditioner,
        options: &Options,
    ) -> Result<Self> {
        // A diagonal gains nothing from neighbours, and the user's own is made for the rank's rows.
        let overlaps = !matches!(choice, Preconditioner::Jacobi(_) | Preconditioner::Custom(_));
        let additive = matches!(options.method, Method::Cg | Method::Cocg | Method::Minres);
        let mut rows = a.grown(if overlaps { options.overlap } else { 0 })?;
        let mut robin = None;
        if overlaps && options.robin > 0.0 {
            let method = options.method;
            require!(!additive, "robin", "makes the preconditioner unsymmetric, which {method} cannot use");
            let inner = std::mem::replace(&mut rows, a.grown(options.overlap + 1)?);
            let ghosts =
                memory::collect(rows.iter().map(|row| inner.binary_search(row).is_err()), "the ghosts");
            robin = Some((options.robin, a.ranks.agree(ghosts)?));
        }
        let (halo, fetch) = (Halo::plan(a, &rows)?, a.plan(&rows)?);
        let plan =
            Arc::new(a.ranks.agree(lockstep.device.prepare(Plan::new(Arc::new(fetch.pattern.clone()))))?);
        Ok(Self { lockstep: lockstep.clone(), choice, additive, robin, halo, fetch, plan })
    }

    /// The preconditioner for these values of the own rows, which may share work with the `previous`. Collective.
    pub fn load(
        self: &Arc<Self>,
        a: &OwnRows,
        values: &MessageBuffer,
        previous: Option<&Schwarz>,
    ) -> Result<Schwarz> {
        let values = a.send(&self.fetch, a.ranks.agree(a.pack(&self.fetch, values))?)?;
        let (device, pattern) = (&self.lockstep.device, &self.fetch.pattern);
        let set_up = || {
            let buffer = device.allocate(pattern.blocks() * a.block_size.pow(2) * a.scalar.bytes())?;
            let matrix = DeviceMatrix::new(device, self.plan.clone(), a.shape(), a.scalar, buffer);
            device.copy(&Transfer::new(
                values.array(),
                matrix.array(),
                a.shape(),
                Blocks::First(pattern.blocks()),
            ))?;
            on_host!(a.scalar, couple(self, &matrix))?;
            let system =
                System::of(device, a.scalar, Arc::new(Stack::whole(pattern.rows())), Arc::new(matrix));
            let previous = previous.and_then(|previous| Some(&previous.local.as_ref()?.1));
            NamedPreconditioner::new(&self.choice, &system, previous)
                .map(|preconditioner| (system, preconditioner))
        };
        let local = (pattern.rows() > 0).then(set_up).transpose().map(|local| {
            let varies =
                local.as_ref().is_some_and(|(_, preconditioner)| !preconditioner.inverse.is_linear());
            (local, [f64::from(varies)])
        });
        let (local, [varies]) = a.ranks.compare(local)?;
        Ok(Schwarz { overlap: self.clone(), local, is_linear: varies.most == 0.0 })
    }
}

/// Gives any ghosts in the subdomain's new `matrix` their Robin condition.
fn couple<T: Scalar>(overlap: &Overlap, matrix: &DeviceMatrix) -> Result<()> {
    let Some((alpha, ghosts)) = &overlap.robin else { return Ok(()) };
    let mut own = matrix.download::<T>()?;
    robin::couple(&mut own, &|row| ghosts[row], *alpha)?;
    overlap.lockstep.device.fill(&matrix.values, own.values(), matrix.block_shape, matrix.scalar)
}

impl Schwarz {
    fn run(&self, space: &Space, r: &Vector, z: &Vector, transposed: bool) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        let Overlap { lockstep, halo, additive, .. } = &*self.overlap;
        let (imports, exports) = (*additive || !transposed, *additive || transposed);
        let wide = halo.space(space);
        let (given, solved) = (if imports { wide.vector()? } else { wide.zeros()? }, wide.vector()?);
        halo.put_own(space, r, &given)?;
        if imports {
            halo.import(space, r, &given, &mut || ())?;
        }
        lockstep.attempt(|| {
            let Some((system, NamedPreconditioner { inverse, .. })) = &self.local else { return Ok(()) };
            let space = system.space(space.width);
            if transposed {
                inverse.apply_transpose(&space, &given, &solved)
            } else {
                inverse.apply(&space, &given, &solved)
            }
        });
        halo.take_own(space, &solved, z, false)?;
        if exports { halo.export(space, &solved, z, &mut || ()) } else { Ok(()) }
    }
}

impl Operator for Schwarz {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.run(space, r, z, false)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.run(space, r, z, true)
    }
}

impl Preconditioning for Schwarz {
    fn is_linear(&self) -> bool {
        self.is_linear
    }

    fn summary(&self) -> Option<String> {
        self.local.as_ref()?.1.inverse.summary()
    }
}
