//! A preconditioner of P A, where P exchanges rows to bring large entries onto the diagonal.

use std::sync::Arc;

use crate::direct::Matching;
use crate::operator::{Composed, DeviceMatrix, Operator, System};
use crate::precond::host::Store;
use crate::precond::{PURPOSE, Preconditioning};
use crate::space::{Space, Vector};
use crate::sparse::{SetupContext, block};
use crate::{BsrMatrix, Result, Scalar, memory};

pub(super) struct Matched {
    pub p: Arc<DeviceMatrix>,
    pub inner: Box<dyn Preconditioning>,
}

/// P, and the system with P A; `None` if the diagonal is as good as any.
pub(super) fn exchange_rows<T: Scalar>(system: &System) -> Result<Option<(Arc<DeviceMatrix>, System)>> {
    let (a, n) = (system.stored("ilu")?.on_host::<T>()?, system.block_size);
    let sizes = memory::collect(a.values().chunks_exact(n * n).map(block::norm), PURPOSE)?;
    let claim = memory::claim(4 * sizes.len() + 100 * a.rows(), PURPOSE)?;
    let Some(Matching::Rows(rows)) = Matching::new(a.pattern(), &sizes, false) else { return Ok(None) };
    drop((claim, sizes));

    let context = &SetupContext::new(system.executor.pool());
    let exchanged = a.part(context, &rows, &memory::collect(0..a.rows() as u32, PURPOSE)?)?;
    let scalar_rows = rows.iter().flat_map(|&row| row * n as u32..(row + 1) * n as u32);
    let p = BsrMatrix::<T>::selection(context, &memory::collect(scalar_rows, PURPOSE)?, a.unknowns())?;
    let exchanged = Store::new(system, None).matrix(&exchanged, None)?;
    let exchanged = System::of(&system.executor, system.scalar, system.stack.clone(), exchanged);
    Ok(Some((Store::exact(system).matrix(&p, None)?, exchanged)))
}

impl Operator for Matched {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        Composed(&*self.inner, &*self.p).apply(space, r, z)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let between = space.vector()?;
        self.inner.apply_transpose(space, r, &between)?;
        self.p.apply_transpose(space, &between, z)
    }
}

impl Preconditioning for Matched {
    fn summary(&self) -> Option<String> {
        self.inner.summary().map(|summary| summary + "; rows exchanged")
    }

    fn entries(&self) -> Option<usize> {
        self.inner.entries()
    }
}
