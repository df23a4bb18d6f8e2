//! The simultaneous solve of A x = b and Aᵀ y = g, and the functional gᵀx that follows from both.

use std::time::Instant;

use super::dispatch::{self, Batch};
use super::execute::Outcome;
use super::lanes::Group;
use super::{Observer, Operand, Session, observer};
use crate::backend::Array;
use crate::error::require;
use crate::krylov::{Event, Run};
use crate::operator::{Operator, Transposed};
use crate::{BsrMatrix, Complex64, Method, Report, Result, Scalar, Solution, Solver, memory};

/// The solutions of A x = b and of Aᵀ y = g, where nothing is conjugated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DualSolution<X> {
    /// x
    pub primal: Solution<X>,
    /// y. Its counts include the iterations that it shared with x; times and operations are those of both.
    pub dual: Solution<X>,
    /// Each column's gᵀx + yᵀ(b − A x), whose error is of the order of the product of the two residuals.
    pub functionals: Vec<Complex64>,
}

impl Session {
    /// Solves A x = b and Aᵀ y = g from zero, and returns their reports and each column's corrected gᵀx.
    pub fn solve_dual(
        &mut self,
        b: Operand,
        g: Operand,
        x: Operand,
        y: Operand,
        observer: &mut Observer,
    ) -> Result<(Report, Report, Vec<Complex64>)> {
        let (began, method) = (Instant::now(), self.options.method);
        require!(
            matches!(method, Method::Qmr | Method::Bicg),
            "method",
            "is {method}, but a dual solve needs qmr or bicg"
        );
        let (primal, _) = self.fit(&[("B", b), ("X", x)])?;
        let (dual, columns) = self.fit(&[("G", g), ("B", b), ("Y", y)])?;
        let (start, limits, sides) = (self.start(began), self.limits(), [&primal, &dual]);
        let work = |group: &mut Group, batch: &Batch| {
            let (space, system) = (group.space(columns.width), group.system.clone());
            let load = |side: usize| sides[side][0].load(&space, &system.stack, &batch.block_columns);
            // A stored transpose computes its true residual as exactly as A does.
            let stored = system.matrix.as_ref().map(|a| a.transposed()).transpose()?;
            let (a, implicit) = (&*system.operator, Transposed(&*system.operator));
            let transposed = stored.as_deref().map_or(&implicit as &dyn Operator, |stored| stored);

            let (b, g, x, y) = (load(0)?, load(1)?, space.zeros()?, space.zeros()?);
            let [mut first, mut second] = [|event: Event| Ok(batch.report(&event)); 2];
            let mut primal = Run::new(&space, a, (&b, &x, true), limits, false, &mut first)?;
            let mut dual = Run::new(&space, transposed, (&g, &y, true), limits, false, &mut second)?;
            let strategy = group.strategy(&self.options)?;
            primal.pair(&mut dual)?;
            primal.poll()?;
            let used = strategy.solve(&system, &mut primal, batch.turn)?;
            primal.hand_over(&mut dual)?;
            dual.poll()?;
            strategy.solve(&system, &mut dual, batch.turn)?;
            let outcome = |run: Run| {
                run.finish(&system, used.0).map(|(verdicts, history)| Outcome { verdicts, history, used })
            };
            let outcomes = (outcome(primal)?, outcome(dual)?);

            // The runs may have scaled their right-hand sides.
            let (b, g, r) = (load(0)?, load(1)?, b);
            a.true_residual(&space, &b, &x, &r)?;
            let [plain, correction] = space.pass().bilinear(&g, &x).bilinear(&y, &r).run()?;
            for (side, solution) in sides.iter().zip([&x, &y]) {
                side[side.len() - 1].store(&space, &system.stack, &batch.block_columns, solution)?;
            }
            Ok((outcomes, (0..space.columns()).map(|column| plain[column] + correction[column]).collect()))
        };
        let ((primal, dual), functionals): ((Vec<_>, Vec<_>), Vec<Vec<_>>) =
            dispatch::run(&mut self.lanes, columns, observer, &work)?.into_iter().unzip();
        let primal = self.report(&primal, columns.count, &start);
        let dual = Report { timings: primal.timings, ..self.report(&dual, columns.count, &start) };
        Ok((primal, dual, functionals.into_iter().flatten().take(columns.count).collect()))
    }
}

impl<T: Scalar> Solver<T> {
    /// Solves A X = B and Aᵀ Y = G in one run of QMR or BiCG, for a block-sparse B and G of one shape.
    pub fn solve_dual(&mut self, b: &BsrMatrix<T>, g: &BsrMatrix<T>) -> Result<DualSolution<BsrMatrix<T>>> {
        let (pattern, shape, mut x) = self.result_like(b, None)?;
        let mut y = memory::zeroed(x.len(), "Y")?;
        let results = [&mut x, &mut y].map(|values| Operand::Sparse {
            values: Array::of_mut(values, shape),
            pattern: &pattern,
            width: shape.1,
        });
        let reports = self.run_dual([self.sparse("B", b)?, self.sparse("G", g)?], results)?;
        Ok(joined([BsrMatrix::new(pattern.clone(), shape, x)?, BsrMatrix::new(pattern, shape, y)?], reports))
    }

    /// As [`Solver::solve_dual`], for a dense, row-major B and G of this many columns.
    pub fn solve_dual_dense(&mut self, b: &[T], g: &[T], columns: usize) -> Result<DualSolution<Vec<T>>> {
        let (given, shape) =
            ([self.dense("B", b, columns)?, self.dense("G", g, columns)?], (self.unknowns(), columns));
        let mut solutions = [memory::zeroed(b.len(), "X")?, memory::zeroed(b.len(), "Y")?];
        let results = solutions
            .each_mut()
            .map(|values| Operand::Dense { values: Array::of_mut(values, shape), columns });
        let reports = self.run_dual(given, results)?;
        Ok(joined(solutions, reports))
    }

    fn run_dual(
        &mut self,
        [b, g]: [Operand; 2],
        [x, y]: [Operand; 2],
    ) -> Result<(Report, Report, Vec<Complex64>)> {
        self.session.solve_dual(b, g, x, y, &mut observer(&mut self.watcher))
    }
}

fn joined<X>(
    [x, y]: [X; 2],
    (primal, dual, functionals): (Report, Report, Vec<Complex64>),
) -> DualSolution<X> {
    DualSolution {
        primal: Solution { x, report: primal },
        dual: Solution { x: y, report: dual },
        functionals,
    }
}
