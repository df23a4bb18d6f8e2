//! The smoothers that a GPU can make by itself from new values on a known pattern.

use std::sync::Arc;

use super::points::{GaussSeidel, comes_first};
use super::{Borrowed, Explicit, repeated};
use crate::amg::device::{Multiply, Smooth, Uploader};
use crate::amg::terms::Terms;
use crate::amg::{Amg, PURPOSE, Smoother};
use crate::backend::{
    Array, Blocks, Buffer, DiagonalFindings, DiagonalInverse, PreparedPlan, RowSums, Shape, Transfer,
    Weighting,
};
use crate::operator::DeviceMatrix;
use crate::space::Space;
use crate::sparse::{Plan, SetupContext};
use crate::{Pattern, Precision, Result, memory};

pub(in crate::amg) fn has_plans(smoother: Smoother) -> bool {
    use Smoother::{Chebyshev, Jacobi, L1Jacobi, PolynomialGaussSeidel};
    matches!(smoother, PolynomialGaussSeidel | Jacobi | L1Jacobi | Chebyshev)
}

/// What the smoother of one level derives from its pattern.
pub(in crate::amg) struct SmootherPlans {
    target: Uploader,
    kind: Smoother,
    diagonal: Arc<PreparedPlan>,
    /// Of polynomial Gauss–Seidel: for forward and for backward steps.
    triangles: Option<[Triangle; 2]>,
}

struct Triangle {
    /// That of the matrix which the smoother keeps.
    plan: Arc<PreparedPlan>,
    /// D⁻¹L
    scaled: Terms,
    /// With one inner step: (D⁻¹L − I) D⁻¹, where −I is one more block after those of D⁻¹L.
    sweep: Option<Terms>,
}

impl SmootherPlans {
    /// For n×n blocks on the sorted pattern `a`.
    pub fn new(target: &Uploader, options: &Amg, level: usize, (a, n): (&Pattern, usize)) -> Result<Self> {
        let kind = options.chosen_smoother(level);
        let triangle = |backward| Triangle::new(target, (a, n), backward, options.chosen_inner_steps() == 1);
        let triangles = match kind {
            Smoother::PolynomialGaussSeidel => Some([triangle(false)?, triangle(true)?]),
            _ => None,
        };
        let diagonal = Arc::new(target.executor.prepare(Plan::new(Arc::new(Pattern::diagonal(a.rows())?)))?);
        Ok(Self { target: target.clone(), kind, diagonal, triangles })
    }

    /// For the matrix that is `exact` in double precision, and `stored` for the cycle. `start` is a random vector.
    pub fn smoother(
        &self,
        options: &Amg,
        exact: &DeviceMatrix,
        stored: &Arc<DeviceMatrix>,
        start: Array,
    ) -> Result<(Box<dyn Smooth>, DiagonalFindings)> {
        let (target, n) = (&self.target, exact.block_shape.0);
        let (inverses, findings) = self.inverse_diagonal(options, exact)?;
        let inverse = || target.store(&self.diagonal, n, &inverses);
        let (a, relaxation) = (stored.clone() as Arc<dyn Multiply>, options.relaxation.unwrap_or(1.0));
        let sweep: Box<dyn Smooth> = match (&self.triangles, self.kind) {
            (Some(triangles), _) => {
                let [forward, backward] = triangles.each_ref().map(|it| it.matrix(target, exact, &inverses));
                let (forward, backward) = (Box::new(forward?) as _, Box::new(backward?) as _);
                match options.chosen_inner_steps() {
                    1 => Box::new(Explicit { a, forward, backward: Some(backward), weight: 1.0 }),
                    steps => {
                        let (inverse, triangles) = (Box::new(inverse()?), [forward, backward]);
                        Box::new(GaussSeidel { a, inverse, triangles, inner_steps: Some(steps) })
                    }
                }
            }
            (_, Smoother::Chebyshev) => {
                let executor = target.executor.with_own_workspace();
                let space = Space::new(executor, target.vectors, 1, vec![0, stored.rows()]);
                let (v, rows) = (space.vector()?, Blocks::First(space.rows()));
                space.executor.copy(&Transfer::new(start, space.array(&v, 1), (1, 1), rows))?;
                let inverse = options.chebyshev().with_inverse(&space, stored, inverse()?, &v)?;
                Box::new(Borrowed { a, inverse, weight: relaxation })
            }
            (_, kind) => {
                let weight = if kind == Smoother::Jacobi { options.jacobi_weight() } else { relaxation };
                Box::new(Explicit { a, forward: Box::new(inverse()?), backward: None, weight })
            }
        };
        Ok((repeated::wrapped(options, stored.clone(), sweep), findings))
    }

    fn inverse_diagonal(&self, options: &Amg, a: &DeviceMatrix) -> Result<(Buffer, DiagonalFindings)> {
        let (weighting, factor) = match self.kind {
            Smoother::Chebyshev => (Weighting::Plain, 1.0),
            Smoother::L1Jacobi => (Weighting::L1, 1.0),
            _ => match options.damping(false) {
                (weight, true) => (Weighting::Dominant, weight.recip()),
                (weight, false) => (Weighting::Plain, weight.recip()),
            },
        };
        let (executor, n) = (&self.target.executor, a.block_shape.0);
        let blocks = || executor.allocate(a.rows() * n * a.scalar.bytes());
        let (sums, work, inverses) =
            (&executor.allocate(a.rows() * size_of::<f64>())?, &blocks()?, blocks()?);
        let matrix = &RowSums { plan: &a.plan, n, scalar: a.scalar, a: &a.values, sums };
        let inverse = DiagonalInverse { matrix, weighting, factor, work, inverses: &inverses };
        executor.invert_diagonal(&inverse).map(|findings| (inverses, findings))
    }
}

impl Triangle {
    fn new(target: &Uploader, (a, n): (&Pattern, usize), backward: bool, is_whole: bool) -> Result<Self> {
        let executor = &target.executor;
        let form = (Shape { rows: n, inner: n, columns: n }, target.vectors);
        let strict = a.positions().enumerate().filter(|&(_, (i, j))| comes_first(j, i, backward));
        let scaled = Terms::single(executor, form, strict.map(|(block, (i, _))| Some([i, block])))?;
        let pattern = SetupContext::new(executor.pool()).pattern((a.rows(), a.rows()), |i, row| {
            let is_kept = |&&j: &&u32| comes_first(j as usize, i, backward) || is_whole && j as usize == i;
            a.row(i).iter().filter(is_kept).for_each(|&j| row.mark(j));
        })?;
        let sweep = is_whole.then(|| {
            let (identity, mut blocks) = (pattern.positions().filter(|(i, j)| i != j).count(), 0..);
            let term = |(i, j)| Some([if i == j { identity } else { blocks.next()? }, j]);
            Terms::single(executor, form, pattern.positions().map(term))
        });
        Ok(Self { sweep: sweep.transpose()?, scaled, plan: Arc::new(executor.prepare(Plan::new(pattern))?) })
    }

    fn matrix(&self, target: &Uploader, a: &DeviceMatrix, inverses: &Buffer) -> Result<DeviceMatrix> {
        let (executor, n) = (&target.executor, a.block_shape.0);
        let Some(sweep) = &self.sweep else {
            return target.store(&self.plan, n, &self.scaled.product(inverses, &a.values)?);
        };
        let (scalar, end) = (target.vectors.with(Precision::Double), self.scaled.bytes());
        let (left, values) =
            (executor.allocate(end + n * n * scalar.bytes())?, executor.allocate(sweep.bytes())?);
        self.scaled.multiply(1.0, inverses, &a.values, &left)?;
        let minus_identity = memory::collect((0..n * n).map(|k| -f64::from(k % (n + 1) == 0)), PURPOSE)?;
        executor.fill(&left.slice(end..left.bytes()), &minus_identity, (n, n), scalar)?;
        sweep.multiply(-1.0, &left, inverses, &values)?;
        target.store(&self.plan, n, &values)
    }
}
