//! The solve with the factors, on the device: gather, L⁻¹, D⁻¹, U⁻¹, scatter.

use std::sync::Arc;

use crate::backend::Executor;
use crate::operator::{DeviceMatrix, Operator};
use crate::precond::PURPOSE;
use crate::precond::host::on_rows;
use crate::space::{Space, Vector};
use crate::sparse::Plan;
use crate::{Pattern, Result, memory};

/// I + T, where T is strictly triangular.
pub(super) struct Triangle {
    matrix: Arc<DeviceMatrix>,
    solver: Substitution,
}

enum Substitution {
    /// The same values, as a sweep.
    Exact(Box<DeviceMatrix>),
    /// This many steps of y = r − T y, from y = r.
    Iterated(usize),
}

impl Triangle {
    /// `chains` bounds its diagonal blocks. It takes the sweep's plan from `old` if that has the same pattern.
    pub fn new(
        executor: &Executor,
        matrix: Arc<DeviceMatrix>,
        backward: bool,
        sweeps: Option<usize>,
        chains: &[usize],
        old: Option<&Self>,
    ) -> Result<Self> {
        if let Some(steps) = sweeps {
            return Ok(Self { matrix, solver: Substitution::Iterated(steps) });
        }
        let plan = match old.filter(|old| Arc::ptr_eq(&old.matrix.plan, &matrix.plan)).map(|old| &old.solver)
        {
            Some(Substitution::Exact(sweep)) => sweep.plan.clone(),
            _ => {
                let pattern = matrix.pattern();
                let plan = if backward { reversed(pattern, chains)? } else { Plan::new(pattern.clone()) };
                Arc::new(executor.prepare(Plan { chains: Some(chains.to_vec()), ..plan })?)
            }
        };
        let mut sweep =
            DeviceMatrix::new(executor, plan, matrix.block_shape, matrix.scalar, matrix.values.clone());
        sweep.scale = matrix.scale;
        Ok(Self { matrix, solver: Substitution::Exact(Box::new(sweep)) })
    }

    pub fn matrix(&self) -> &Arc<DeviceMatrix> {
        &self.matrix
    }

    /// y = (I + T)⁻¹ r.
    pub fn solve(&self, space: &Space, r: &Vector, y: &Vector) -> Result<()> {
        match self.solver {
            Substitution::Exact(ref sweep) => sweep.multiply(space, Some(r), -1.0, y, y),
            Substitution::Iterated(0) => space.set(y, r),
            Substitution::Iterated(steps) => {
                let (other, mut last) = (space.vector()?, r);
                for left in (0..steps).rev() {
                    let next = if left % 2 == 0 { y } else { &other };
                    self.matrix.multiply(space, Some(r), -1.0, last, next)?;
                    last = next;
                }
                Ok(())
            }
        }
    }
}

/// Each chain from its last row to its first. Within a row, too, the newest unknown comes last, so that
/// the sum need not wait for it.
fn reversed(pattern: &Pattern, chains: &[usize]) -> Result<Plan> {
    let mut rows = memory::reserved(pattern.rows(), PURPOSE)?;
    rows.extend(chains.windows(2).flat_map(|chain| (chain[0] as u32..chain[1] as u32).rev()));
    let mut starts = memory::zeroed(rows.len() + 1, PURPOSE)?;
    let mut blocks = memory::reserved(pattern.blocks(), PURPOSE)?;
    for (&row, end) in rows.iter().zip(&mut starts[1..]) {
        blocks.extend(pattern.span(row as usize).rev().map(|block| block as u32));
        *end = blocks.len();
    }
    let indices = memory::collect(blocks.iter().map(|&block| pattern.indices()[block as usize]), PURPOSE)?;
    let pairs = Arc::new(Pattern::from_parts(pattern.columns(), starts, indices));
    Ok(Plan { a_blocks: Some(blocks), results: Some(rows), ..Plan::new(pairs) })
}

/// From the rows of A to those of the factors, and back.
pub(super) struct Ends {
    pub gather: Arc<DeviceMatrix>,
    pub scatter: Arc<DeviceMatrix>,
    /// Of the views among the factors' scalar rows.
    pub bounds: Vec<usize>,
}

pub(super) struct StoredLdu {
    pub ends: Option<Ends>,
    pub lower: Triangle,
    pub inverses: Arc<DeviceMatrix>,
    pub upper: Triangle,
    /// Of the subdomains among the factors' block rows.
    pub chains: Vec<usize>,
    /// The Jacobi steps for each triangle, unless it is solved exactly.
    pub sweeps: Option<usize>,
}

impl StoredLdu {
    pub fn solve(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let Some(ends) = &self.ends else { return self.substitute(space, r, z) };
        let inner = on_rows(space, &ends.bounds, r);
        let [gathered, solved] = &inner.vectors()?;
        ends.gather.apply(&inner, r, gathered)?;
        self.substitute(&inner, gathered, solved)?;
        ends.scatter.apply(space, solved, z)
    }

    fn substitute(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let between = space.vector()?;
        self.lower.solve(space, r, z)?;
        self.inverses.apply(space, z, &between)?;
        self.upper.solve(space, &between, z)
    }

    pub fn transposed(&self, executor: &Executor) -> Result<Self> {
        let flip = |triangle: &Triangle, backward: bool| {
            Triangle::new(executor, triangle.matrix.transposed()?, backward, self.sweeps, &self.chains, None)
        };
        let exchange = |Ends { gather, scatter, bounds }: &Ends| -> Result<Ends> {
            Ok(Ends { gather: scatter.transposed()?, scatter: gather.transposed()?, bounds: bounds.clone() })
        };
        Ok(Self {
            ends: self.ends.as_ref().map(exchange).transpose()?,
            lower: flip(&self.upper, false)?,
            inverses: self.inverses.transposed()?,
            upper: flip(&self.lower, true)?,
            chains: self.chains.clone(),
            sweeps: self.sweeps,
        })
    }
}
