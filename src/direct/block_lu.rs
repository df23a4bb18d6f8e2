//! The numeric block LU of some views, with pivoting inside the diagonal blocks.

use std::ops::Range;
use std::sync::Arc;

use super::analysis::Analysis;
use super::cache::{Cache, Graph};
use super::schedule::Schedule;
use crate::Result;
use crate::backend::{Array, Blocks, Buffer, Executor, Inversion, PreparedPlan, Product, Shape, Transfer};
use crate::operator::Operator;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};

/// The work between two chances to interrupt.
const FLOPS_BETWEEN_POLLS: usize = 1 << 31;

/// As an operator it is A⁻¹ on its own rows, to the precision of the factors, and leaves other rows alone.
pub(crate) struct BlockLu {
    executor: Executor,
    schedule: Arc<Schedule>,
    /// Among the stacked block rows.
    rows: Range<usize>,
    first_pair: usize,
    n: usize,
    scalar: ScalarType,
    /// The factors are those of A over this, which keeps them in the range of single precision.
    magnitude: f64,
    factors: Buffer,
}

impl BlockLu {
    /// Takes memory for the factors of the block rows `rows`, which are the `views` with this `graph`.
    pub fn new(
        executor: &Executor,
        cache: &Cache,
        (graph, views): (&Graph, &[Arc<Analysis>]),
        (rows, first_pair): (Range<usize>, usize),
        n: usize,
        scalar: ScalarType,
    ) -> Result<Self> {
        let schedule = cache.schedule(executor, graph, views)?;
        let factors = executor.borrow_large(schedule.slots * n * n * scalar.bytes())?;
        Ok(Self {
            executor: executor.clone(),
            schedule,
            rows,
            first_pair,
            n,
            scalar,
            magnitude: 1.0,
            factors,
        })
    }

    /// Takes block `block_of(p)` of `a` for pair `p` of the stacked pattern. Rows sum to about `magnitude`.
    /// Returns false, with useless factors, if `go_on` did.
    pub fn factor(
        &mut self,
        a: Array,
        block_of: &dyn Fn(usize) -> usize,
        magnitude: f64,
        go_on: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool> {
        self.magnitude = magnitude;
        let Self { executor, schedule, n, scalar, .. } = &*self;
        let factors = &self.factors.slice(0..schedule.slots * n * n * scalar.bytes());
        let list: Vec<_> = (self.first_pair..)
            .zip(&schedule.slot_of_block)
            .map(|(pair, &slot)| [block_of(pair) as u32, slot])
            .collect();
        let scatter =
            Transfer::new(a, Array::native(factors, *scalar, (*n, *n)), (*n, *n), Blocks::Listed(&list));
        executor.clear(factors)?;
        executor.copy(&Transfer { scale: magnitude.recip(), ..scatter })?;

        // A smaller pivot is noise. Raising it changes A by a low rank, which the Krylov method around repairs.
        let floor = scalar.precision.epsilon().powf(0.8);
        let mut polled_at = executor.flops();
        for level in &schedule.levels {
            self.multiply(&schedule.update, &level.updates, *n, Some(factors), factors, factors)?;
            executor.invert(&Inversion {
                values: factors,
                blocks: level.steps.clone(),
                n: *n,
                scalar: *scalar,
                floor,
            })?;
            self.multiply(&schedule.scale, &level.scalings, *n, None, factors, factors)?;
            if executor.flops() - polled_at > FLOPS_BETWEEN_POLLS as u64 {
                polled_at = executor.flops();
                if !go_on()? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// y = base − F x, or without a base y = F x, with blocks F of the factors.
    fn multiply(
        &self,
        plan: &PreparedPlan,
        tasks: &Range<usize>,
        columns: usize,
        base: Option<&Buffer>,
        x: &Buffer,
        y: &Buffer,
    ) -> Result<()> {
        self.executor.multiply(&Product {
            plan,
            tasks: std::slice::from_ref(tasks),
            shape: Shape { rows: self.n, inner: self.n, columns },
            scalar: self.scalar,
            a_precision: self.scalar.precision,
            arithmetic: self.scalar.precision,
            alpha: if base.is_some() { -1.0 } else { 1.0 },
            a: &self.factors,
            x,
            y,
            base,
        })
    }
}

impl Drop for BlockLu {
    fn drop(&mut self) {
        self.executor.give_back_large(self.factors.clone());
    }
}

impl Operator for BlockLu {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        let (inner, schedule, width) = (space.with_scalar(self.scalar), &self.schedule, space.width);
        let [t, y] = &inner.vectors()?;
        let (shape, first) = ((self.rows.len() * self.n, width), [0, self.rows.start * self.n, 0]);
        let own_rows = |vector| space.array(vector, space.rows()).skipping(first);
        self.executor.copy(&Transfer::new(own_rows(b), inner.array(t, shape.0), shape, Blocks::First(1)))?;
        for level in &schedule.levels {
            self.multiply(&schedule.forward, &level.steps, width, Some(t.buffer()), y.buffer(), t.buffer())?;
            self.multiply(&schedule.diagonal, &level.steps, width, None, t.buffer(), y.buffer())?;
        }
        for level in schedule.levels.iter().rev() {
            self.multiply(&schedule.backward, &level.steps, width, Some(y.buffer()), y.buffer(), y.buffer())?;
        }
        let result = Transfer::new(inner.array(y, shape.0), own_rows(x), shape, Blocks::First(1));
        self.executor.copy(&Transfer { scale: 1.0 / self.magnitude, ..result })
    }
}
