//! Overlapping Schwarz: each rank applies any preconditioner to its own rows and some layers around them.
//!
//! It is restricted (Cai and Sarkis, SIAM J. Sci. Comput. 21, 1999): a rank keeps only its own rows of the
//! result. For CG and COCG, which need symmetry, the ranks' results add up instead.

use std::sync::{Arc, Mutex, MutexGuard};

use super::fetch::{Fetch, OwnRows};
use super::halo::Halo;
use super::lockstep::Lockstep;
use super::staging::Staged;
use crate::operator::{Operator, System};
use crate::precond::Preconditioning;
use crate::solver::Source;
use crate::space::{Space, Vector};
use crate::sparse::Stack;
use crate::sync::lock;
use crate::{Method, Options, Preconditioner, Result};

pub(crate) struct Schwarz {
    lockstep: Arc<Lockstep>,
    choice: Preconditioner,
    additive: bool,
    halo: Halo,
    pub(super) fetch: Fetch,
    /// `None` before the first values, and on a rank without rows.
    local: Mutex<Option<Subdomain>>,
}

struct Subdomain {
    a: Source,
    system: System,
    /// `None` after a failure, which is met again at the next need.
    inverse: Option<Box<dyn Preconditioning>>,
}

impl Subdomain {
    fn inverse(&mut self, choice: &Preconditioner) -> Result<&dyn Preconditioning> {
        let inverse = self.inverse.take().map_or_else(|| choice.build(&self.system), Ok)?;
        Ok(&**self.inverse.insert(inverse))
    }
}

impl Schwarz {
    /// Without values yet. Collective.
    pub(super) fn plan(
        a: &OwnRows,
        lockstep: &Arc<Lockstep>,
        choice: Preconditioner,
        options: &Options,
    ) -> Result<Self> {
        // A diagonal gains nothing from neighbours, and the user's own is made for the rank's rows.
        let overlaps = !matches!(choice, Preconditioner::Jacobi(_) | Preconditioner::Custom(_));
        let rows = a.grown(if overlaps { options.overlap } else { 0 })?;
        let (halo, fetch) = (Halo::plan(a, &rows)?, a.plan(&rows)?);
        let additive = matches!(options.method, Method::Cg | Method::Cocg);
        Ok(Self { lockstep: lockstep.clone(), choice, additive, halo, fetch, local: Mutex::default() })
    }

    pub fn name(&self) -> &'static str {
        self.choice.name()
    }

    fn local(&self) -> MutexGuard<'_, Option<Subdomain>> {
        lock(&self.local)
    }

    /// Takes the values of the subdomain, and brings its preconditioner up to date. Sends nothing.
    pub(super) fn load(&self, a: &OwnRows, values: &Staged) -> Result<()> {
        let (values, device) = (self.fetch.coefficients(values, a.block_size), &self.lockstep.device);
        let (devices, rows) = (std::slice::from_ref(device), self.fetch.pattern.rows());
        match &mut *self.local() {
            _ if rows == 0 => Ok(()),
            Some(local) => {
                let old = local.inverse.take();
                local.a.update(&values, a.scalar, devices)?;
                local.system.matrix.iter().for_each(|matrix| matrix.values_changed());
                local.inverse = old.map(|mut old| old.update(&local.system).map(|()| old)).transpose()?;
                local.inverse(&self.choice).map(drop)
            }
            empty => {
                let source = Source::store(&values, a.scalar, devices)?;
                let system = source.system(device, 0, a.scalar, a.block_size, Stack::whole(rows))?;
                empty.insert(Subdomain { a: source, system, inverse: None }).inverse(&self.choice).map(drop)
            }
        }
    }

    /// What `ask` says of this rank's preconditioner, if it has one.
    pub(super) fn inspect<T>(&self, ask: impl FnOnce(&dyn Preconditioning) -> T) -> Option<T> {
        self.local().as_ref()?.inverse.as_deref().map(ask)
    }

    fn run(&self, space: &Space, r: &Vector, z: &Vector, transposed: bool) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        let (imports, exports) = (self.additive || !transposed, self.additive || transposed);
        let wide = self.halo.space(space);
        let (given, solved) = (if imports { wide.vector()? } else { wide.zeros()? }, wide.vector()?);
        self.halo.put_own(space, r, &given)?;
        if imports {
            self.halo.import(space, r, &given, &mut || ())?;
        }
        self.lockstep.attempt(|| {
            let mut local = self.local();
            let Some(local) = &mut *local else { return Ok(()) };
            let (space, inverse) = (local.system.space(space.width), local.inverse(&self.choice)?);
            if transposed {
                inverse.apply_transpose(&space, &given, &solved)
            } else {
                inverse.apply(&space, &given, &solved)
            }
        });
        self.halo.take_own(space, &solved, z, false)?;
        if exports { self.halo.export(space, &solved, z, &mut || ()) } else { Ok(()) }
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
    /// New values come through `load`, since they have to be fetched.
    fn update(&mut self, _: &System) -> Result<()> {
        Ok(())
    }

    fn summary(&self) -> Option<String> {
        self.inspect(|local| local.summary()).flatten()
    }
}
