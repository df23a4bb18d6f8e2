//! The product with a matrix whose rows are distributed over the ranks.

use std::ops::Range;
use std::sync::Arc;

use super::fetch::OwnRows;
use super::halo::Halo;
use super::lockstep::Lockstep;
use super::sorted_set::SortedSet;
use super::staging::MessageBuffer;
use crate::backend::{Blocks, Executor, PreparedPlan, Product, Transfer};
use crate::operator::{DeviceMatrix, MatrixFree, Operator, RowWeights};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::{Plan, Stack};
use crate::{Pattern, Precision, Result, memory};

/// So many consecutive blocks are copied sooner by themselves than by a list.
const LONG_RUN: usize = 1 << 12;

/// A rank's rows, split into those that read only its own part of x and those that need the halo.
///
/// No row is split, so each is summed as in one process, and a residual is rounded once.
pub(super) struct RowSplit {
    lockstep: Arc<Lockstep>,
    /// Square, with the boundary rows left empty.
    interior: Arc<PreparedPlan>,
    /// Takes the halo's wide vector, and writes the boundary rows.
    boundary: Arc<PreparedPlan>,
    boundary_rows: Vec<u32>,
    halo: Halo,
}

/// The values of both parts.
#[derive(Clone)]
pub(super) struct SplitMatrix {
    split: Arc<RowSplit>,
    interior: Arc<DeviceMatrix>,
    boundary: Arc<DeviceMatrix>,
    weights: Option<Arc<RowWeights>>,
}

impl RowSplit {
    /// Collective.
    pub fn new(a: &OwnRows, lockstep: &Arc<Lockstep>) -> Result<Self> {
        let (own, range) = (&a.pattern, a.range());
        // The rows are sorted.
        let ends =
            |row: &u32| own.row(*row as usize).first().into_iter().chain(own.row(*row as usize).last());
        let reaches_out = |row: &u32| ends(row).any(|&j| !range.contains(&(j as usize)));
        let all_rows = || 0..own.rows() as u32;
        let boundary_rows: Vec<_> = all_rows().filter(reaches_out).collect();
        let read = boundary_rows.iter().flat_map(|&row| own.row(row as usize)).copied();
        let read = a.ranks.agree(memory::collect(read, "A").and_then(SortedSet::new))?;
        let halo = Halo::plan(a, &read)?;

        let inner = all_rows().map(|row| if reaches_out(&row) { &[] } else { own.row(row as usize) });
        let interior = renumbered(inner, own.rows(), |column| column - range.start as u32);
        let outer = boundary_rows.iter().map(|&row| own.row(row as usize));
        let boundary = renumbered(outer, read.len(), |column| read.place(column as usize) as u32);
        let place = |plan: Result<Plan>| lockstep.device.prepare(plan?).map(Arc::new);
        let boundary = boundary.map(|plan| Plan { results: Some(boundary_rows.clone()), ..plan });
        let placed = place(interior).and_then(|interior| Ok((interior, place(boundary)?)));
        let (interior, boundary) = a.ranks.agree(placed)?;
        Ok(Self { lockstep: lockstep.clone(), interior, boundary, boundary_rows, halo })
    }

    /// Takes the values of the own rows. Collective.
    pub fn load(self: &Arc<Self>, a: &OwnRows, values: &MessageBuffer) -> Result<SplitMatrix> {
        let loaded = self.parts(a, values).map(|(parts, sums)| {
            let range = RowWeights::range(&sums);
            ((parts, sums), range)
        });
        let (([interior, boundary], sums), [least, most]) = a.ranks.compare(loaded)?;
        let weights = RowWeights::new(&self.lockstep.device, a.scalar, &sums, [least.least, most.most]);
        Ok(SplitMatrix { split: self.clone(), interior, boundary, weights: a.ranks.agree(weights)? })
    }

    /// Also returns the sums of the own rows.
    fn parts(&self, a: &OwnRows, values: &MessageBuffer) -> Result<([Arc<DeviceMatrix>; 2], Vec<f64>)> {
        let (device, n) = (&self.lockstep.device, a.block_size);
        let (starts, rows) = (a.pattern.starts(), &self.boundary_rows);
        let boundary = rows
            .chunk_by(|a, b| a + 1 == *b)
            .map(|run| starts[run[0] as usize]..starts[run[run.len() - 1] as usize + 1]);
        let firsts = [0].into_iter().chain(boundary.clone().map(|run| run.end));
        let interior = firsts.zip(boundary.clone().map(|run| run.start).chain([a.pattern.blocks()]));
        let part = |plan: &Arc<PreparedPlan>, runs: &mut dyn Iterator<Item = Range<usize>>| {
            let buffer = device.allocate(plan.pairs.blocks() * n * n * a.scalar.bytes())?;
            let part = DeviceMatrix::new(device, plan.clone(), a.shape(), a.scalar, buffer);
            let (mut list, mut next) = (Vec::new(), 0);
            for run in runs {
                if run.len() < LONG_RUN {
                    memory::extend(
                        &mut list,
                        run.clone().map(|block| [block as u32, (next + block - run.start) as u32]),
                        "A",
                    )?;
                } else {
                    let (from, to) =
                        (values.array().skipping([run.start, 0, 0]), part.array().skipping([next, 0, 0]));
                    device.copy(&Transfer::new(from, to, a.shape(), Blocks::First(run.len())))?;
                }
                next += run.len();
            }
            device.copy(&Transfer::new(values.array(), part.array(), a.shape(), Blocks::Listed(&list)))?;
            Result::Ok(Arc::new(part))
        };
        let parts = [
            part(&self.interior, &mut interior.map(|(first, end)| first..end))?,
            part(&self.boundary, &mut boundary.clone())?,
        ];
        let mut sums = parts[0].row_sums()?.to_vec();
        for (&row, own) in self.boundary_rows.iter().zip(parts[1].row_sums()?.chunks_exact(n)) {
            sums[row as usize * n..][..n].copy_from_slice(own);
        }
        Ok((parts, sums))
    }
}

impl MatrixFree for SplitMatrix {
    fn bind(&self, _: &Executor, _: ScalarType, _: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(self.clone()))
    }

    /// MPI, like user code, is called only from the caller's thread.
    fn is_foreign(&self) -> bool {
        true
    }

    fn row_weights(&self) -> Option<Arc<RowWeights>> {
        self.weights.clone()
    }
}

impl SplitMatrix {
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
        let device = &self.split.lockstep.device;
        let Some(b) = b else { return device.multiply_again(&product, &part.memo) };
        device.multiply(&Product {
            base: Some(b.buffer()),
            alpha: -1.0,
            arithmetic: Precision::Double,
            ..product
        })
    }

    fn overlapped(&self, space: &Space, b: Option<&Vector>, x: &Vector, y: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        let wide = self.split.halo.space(space).vector()?;
        self.split.halo.put_own(space, x, &wide)?;
        self.split.halo.import(space, x, &wide, &mut || {
            self.split.lockstep.attempt(|| self.multiply(&self.interior, space, b, x, y));
        })?;
        self.split.lockstep.attempt(|| self.multiply(&self.boundary, space, b, &wide, y));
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
        let list: Vec<_> = self.split.boundary_rows.iter().zip(0..).map(|(&row, task)| [row, task]).collect();
        let (picked, wide) =
            (space.with_bounds(vec![0, list.len() * n]).vector()?, self.split.halo.space(space).vector()?);
        let (from, to) = (space.array(x, n), space.array(&picked, n));
        space.executor.copy(&Transfer::new(from, to, (n, space.width), Blocks::Listed(&list)))?;
        let transposed = |part: &DeviceMatrix, x, y| {
            self.split.lockstep.attempt(|| self.multiply(&*part.transposed()?, space, None, x, y));
        };
        transposed(&self.boundary, &picked, &wide);
        self.split.halo.export(space, &wide, y, &mut || transposed(&self.interior, x, y))?;
        self.split.halo.take_own(space, &wide, y, true)
    }
}

fn renumbered<'a>(
    rows: impl Iterator<Item = &'a [u32]> + Clone,
    columns: usize,
    place: impl Fn(u32) -> u32,
) -> Result<Plan> {
    let mut indices = memory::reserved(rows.clone().map(<[u32]>::len).sum(), "A")?;
    let mut starts = memory::reserved(rows.clone().count() + 1, "A")?;
    starts.push(0);
    for row in rows {
        indices.extend(row.iter().map(|&column| place(column)));
        starts.push(indices.len());
    }
    Ok(Plan::new(Arc::new(Pattern::from_parts(columns, starts, indices))))
}
