//! The simultaneous solve of A x = b and Aᵀ y = g, and the functional gᵀx that follows from both.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::execute::{Outcome, batches};
use super::operand::Fitted;
use super::session::{Group, Lane};
use super::{Observer, Operand, Session};
use crate::backend::Array;
use crate::error::require;
use crate::krylov::{Event, Limits, Run};
use crate::operator::{Operator, Transposed};
use crate::{
    BsrMatrix, Complex64, Error, Method, Options, Progress, Report, Result, Scalar, Solution, Solver,
    Timings, memory,
};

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

/// What all lanes share.
struct Task<'a> {
    options: &'a Options,
    limits: Limits,
    /// b and x, and g and y.
    sides: [&'a [Fitted<'a>]; 2],
    width: usize,
    shares: (usize, usize),
    stop: AtomicBool,
}

/// The outcomes of one batch's two systems, and its functionals.
type Found = ([Outcome; 2], Vec<Complex64>);

impl Session {
    /// Solves A x = b and Aᵀ y = g from zero, and returns their reports and each column's corrected gᵀx.
    /// The observer follows the first lane.
    pub fn solve_dual(
        &mut self,
        b: Operand,
        g: Operand,
        x: Operand,
        y: Operand,
        observer: &mut Observer,
    ) -> Result<(Report, Report, Vec<Complex64>)> {
        let (started, method) = (Instant::now(), self.options.method);
        require!(
            matches!(method, Method::Qmr | Method::Bicg),
            "method",
            "is {method}, but a dual solve needs qmr or bicg"
        );
        let (primal, ..) = self.fit(&[("B", b), ("X", x)])?;
        let (dual, width, block_columns) = self.fit(&[("G", g), ("B", b), ("Y", y)])?;
        let (columns, flops_before) = (primal[0].columns().0, self.flops());
        let (limits, shares) = (self.limits(), (block_columns, self.lanes.len()));
        let task = Task {
            options: &self.options,
            limits,
            sides: [&primal, &dual],
            width,
            shares,
            stop: false.into(),
        };
        let mut found = task.run(&mut self.lanes, columns, observer)?;
        found.sort_by_key(|([outcome, _], _)| outcome.first_column);
        let functionals =
            found.iter().flat_map(|(_, functionals)| functionals).take(columns).copied().collect();
        let (primal, dual) = found.into_iter().map(|([primal, dual], _)| (primal, dual)).unzip();
        let timings = Timings { setup: std::mem::take(&mut self.setup_time), solve: started.elapsed() };
        let report = |outcomes| self.report(outcomes, columns, timings, self.flops() - flops_before);
        Ok((report(primal), report(dual), functionals))
    }
}

impl Task<'_> {
    fn run(&self, lanes: &mut [Lane], columns: usize, observer: &mut Observer) -> Result<Vec<Found>> {
        let Some((first, others)) = lanes.split_first_mut() else { return Ok(Vec::new()) };
        let mut progress = Progress { columns, residual: 1.0, ..Progress::default() };
        let mut observe = |event: &Event| {
            progress.advanced = matches!(event, Event::Iteration { .. });
            if let Event::Iteration { number, residual, .. } = *event {
                (progress.iteration, progress.residual) = (number, residual);
            }
            observer(&progress)
        };
        std::thread::scope(|scope| {
            let spawn = |(lane, index)| {
                std::thread::Builder::new()
                    .spawn_scoped(scope, move || self.lane(lane, index, &mut |_| Ok(true)))
            };
            let threads: Vec<_> = others.iter_mut().zip(1..).map(spawn).collect();
            let mut found = self.lane(first, 0, &mut observe)?;
            for thread in threads {
                let thread =
                    thread.map_err(|reason| Error::Device(format!("cannot start a thread: {reason}")))?;
                found.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
            }
            Ok(found)
        })
    }

    fn lane(
        &self,
        lane: &mut Lane,
        index: usize,
        observe: &mut dyn FnMut(&Event) -> Result<bool>,
    ) -> Result<Vec<Found>> {
        let observe = std::cell::RefCell::new(observe);
        let listen = |event: Event| {
            let going = !self.stop.load(Ordering::Relaxed) && observe.borrow_mut()(&event)?;
            self.stop.fetch_or(!going, Ordering::Relaxed);
            Ok(going)
        };
        let mut found = Vec::new();
        for group in &mut lane.groups {
            for batch in batches(group, index, self.shares) {
                found.push(
                    self.batch(group, batch, &listen)
                        .inspect_err(|_| self.stop.store(true, Ordering::Relaxed))?,
                );
            }
        }
        lane.executor.synchronise().map(|()| found)
    }

    fn batch(
        &self,
        group: &mut Group,
        batch: Range<usize>,
        listen: &dyn Fn(Event) -> Result<bool>,
    ) -> Result<Found> {
        let (space, system) = (group.space(self.width), group.system.clone());
        let load = |side: usize| self.sides[side][0].load(&space, &system.stack, batch.clone());
        // A stored transpose computes its true residual as exactly as A does.
        let stored = system.matrix.as_ref().map(|a| a.transposed()).transpose()?;
        let (a, implicit) = (&*system.operator, Transposed(&*system.operator));
        let transposed = stored.as_deref().map_or(&implicit as &dyn Operator, |stored| stored);

        let (b, g, x, y) = (load(0)?, load(1)?, space.zeros()?, space.zeros()?);
        let (mut first, mut second) = (listen, listen);
        let mut primal = Run::new(&space, a, (&b, &x, true), self.limits, false, &mut first)?;
        let mut dual = Run::new(&space, transposed, (&g, &y, true), self.limits, false, &mut second)?;
        let strategy = group.strategy(self.options)?;
        primal.pair(&mut dual)?;
        primal.poll()?;
        let used = strategy.solve(&system, &mut primal)?;
        primal.hand_over(&mut dual)?;
        dual.poll()?;
        strategy.solve(&system, &mut dual)?;
        let outcome =
            |(verdicts, history)| Outcome { first_column: batch.start * self.width, verdicts, history, used };
        let outcomes = [outcome(primal.finish(&system, used.0)?), outcome(dual.finish(&system, used.0)?)];

        // The runs may have scaled their right-hand sides.
        let (b, g, r) = (load(0)?, load(1)?, b);
        a.true_residual(&space, &b, &x, &r)?;
        let [plain, correction] = space.pass().bilinear(&g, &x).bilinear(&y, &r).run()?;
        for (side, solution) in self.sides.iter().zip([&x, &y]) {
            side[side.len() - 1].store(&space, &system.stack, batch.clone(), solution)?;
        }
        Ok((outcomes, (0..space.columns()).map(|column| plain[column] + correction[column]).collect()))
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
        let watcher = &mut self.watcher;
        self.session.solve_dual(b, g, x, y, &mut |progress| {
            Ok(watcher.as_mut().is_none_or(|watch| watch(progress).is_continue()))
        })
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
