//! The product with a matrix whose rows are spread over the ranks.

use std::sync::Arc;

use super::fetch::OwnRows;
use super::halo::Halo;
use super::lockstep::Lockstep;
use super::staging::Staged;
use crate::backend::{Blocks, Executor, Product, Transfer};
use crate::operator::{DeviceMatrix, Operator};
use crate::space::{Space, Vector};
use crate::sparse::Plan;
use crate::{Pattern, Precision, Result};

/// A rank's rows, split into those that read only its own part of x and those that need the halo.
///
/// No row is split, so each is summed as in one process, and a residual is rounded once.
pub(super) struct SplitMatrix {
    lockstep: Arc<Lockstep>,
    /// Square, with the boundary rows left empty.
    interior: DeviceMatrix,
    /// Takes the halo's wide vector, and writes the boundary rows.
    boundary: DeviceMatrix,
    boundary_rows: Vec<u32>,
    halo: Halo,
}

impl SplitMatrix {
    /// Without values yet. Collective.
    pub fn new(a: &OwnRows, lockstep: &Arc<Lockstep>) -> Result<Self> {
        let (own, range) = (&a.pattern, a.range());
        let reaches_out = |row: &u32| own.row(*row as usize).iter().any(|&j| !range.contains(&(j as usize)));
        let all_rows = || 0..own.rows() as u32;
        let boundary_rows: Vec<_> = all_rows().filter(reaches_out).collect();
        let mut read: Vec<_> = boundary_rows.iter().flat_map(|&row| own.row(row as usize)).copied().collect();
        read.sort_unstable();
        read.dedup();
        let halo = Halo::plan(a, &read)?;

        let inner = all_rows().map(|row| if reaches_out(&row) { &[] } else { own.row(row as usize) });
        let interior = renumbered(inner, own.rows(), |column| column - range.start as u32);
        let outer = boundary_rows.iter().map(|&row| own.row(row as usize));
        let boundary = renumbered(outer, read.len(), |column| read.partition_point(|&j| j < column) as u32);
        let place = |plan: Plan| {
            let device = &lockstep.device;
            let values = device.allocate(plan.pairs.blocks() * a.block_size.pow(2) * a.scalar.bytes())?;
            Ok(DeviceMatrix::new(device, Arc::new(device.prepare(plan)?), a.shape(), a.scalar, values))
        };
        let boundary = Plan { results: Some(boundary_rows.clone()), ..boundary };
        let placed = place(interior).and_then(|interior| Ok((interior, place(boundary)?)));
        let (interior, boundary) = a.ranks.agree(placed)?;
        Ok(Self { lockstep: lockstep.clone(), interior, boundary, boundary_rows, halo })
    }

    /// Takes the values of the own rows. Sends nothing.
    pub fn load(&self, a: &OwnRows, values: &Staged) -> Result<()> {
        let (mut lists, mut boundary_rows) = ([Vec::new(), Vec::new()], self.boundary_rows.iter().peekable());
        for row in 0..a.pattern.rows() {
            let list = &mut lists[usize::from(boundary_rows.next_if_eq(&&(row as u32)).is_some())];
            a.pattern.span(row).for_each(|block| list.push([block as u32, list.len() as u32]));
        }
        [&self.interior, &self.boundary].into_iter().zip(&lists).try_for_each(|(part, list)| {
            part.values_changed();
            self.device().copy(&Transfer::new(values.array(), part.array(), a.shape(), Blocks::Listed(list)))
        })
    }

    fn device(&self) -> &Executor {
        &self.lockstep.device
    }

    /// y = A x, or with a `b` the residual b − A x in double precision, on all tasks of one part.
    fn multiply(
        &self,
        part: &DeviceMatrix,
        space: &Space,
        b: Option<&Vector>,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let tasks = 0..part.plan.tasks();
        let product = part.product(space, std::slice::from_ref(&tasks), x, y);
        self.device().multiply(&match b {
            Some(b) => {
                Product { base: Some(b.buffer()), alpha: -1.0, arithmetic: Precision::Double, ..product }
            }
            None => product,
        })
    }

    fn overlapped(&self, space: &Space, b: Option<&Vector>, x: &Vector, y: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        let wide = self.halo.space(space).vector()?;
        self.halo.put_own(space, x, &wide)?;
        self.halo.import(space, x, &wide, &mut || {
            self.lockstep.attempt(|| self.multiply(&self.interior, space, b, x, y));
        })?;
        self.lockstep.attempt(|| self.multiply(&self.boundary, space, b, &wide, y));
        Ok(())
    }
}

impl Operator for SplitMatrix {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.overlapped(space, None, x, y)
    }

    fn true_residual(&self, space: &Space, b: &Vector, x: &Vector, r: &Vector) -> Result<()> {
        self.overlapped(space, Some(b), x, r)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        let n = self.interior.block_shape.0;
        let list: Vec<_> = self.boundary_rows.iter().zip(0..).map(|(&row, task)| [row, task]).collect();
        let (picked, wide) =
            (space.with_bounds(vec![0, list.len() * n]).vector()?, self.halo.space(space).vector()?);
        let (from, to) = (space.array(x, n), space.array(&picked, n));
        space.executor.copy(&Transfer::new(from, to, (n, space.width), Blocks::Listed(&list)))?;
        let transposed = |part: &DeviceMatrix, x, y| {
            self.lockstep.attempt(|| self.multiply(&*part.transposed()?, space, None, x, y));
        };
        transposed(&self.boundary, &picked, &wide);
        self.halo.export(space, &wide, y, &mut || transposed(&self.interior, x, y))?;
        self.halo.take_own(space, &wide, y, true)
    }
}

fn renumbered<'a>(rows: impl Iterator<Item = &'a [u32]>, columns: usize, place: impl Fn(u32) -> u32) -> Plan {
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for row in rows {
        indices.extend(row.iter().map(|&column| place(column)));
        starts.push(indices.len());
    }
    Plan::new(Arc::new(Pattern::from_parts(columns, starts, indices)))
}
