//! Batches of dense matrices. Small ones are inverted whole; the rest, and any that this fails on, get a solver.

use std::time::Instant;

use bsrsolve_simd::panels::{SmallSolver, Squares};

use super::members::{Member, solve_numbered};
use crate::backend::cpu::Cpu;
use crate::backend::{Array, ArrayMut, Blocks, Location, Transfer};
use crate::error::require;
use crate::isa::isa;
use crate::operator::RowWeights;
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::solver::coefficients::Coefficients;
use crate::solver::dispatch::Observer;
use crate::solver::operand::{Operand, check_result, check_type, held};
use crate::solver::report::{Progress, Report};
use crate::sparse::on_host;
use crate::threads::ThreadPool;
use crate::{Device, Method, Options, Pattern, Precision, Result, Scalar, Status, Transpose, memory};

const LARGEST_SMALL: usize = 80;
/// The scalars of the members that one thread stages at a time, and that lie between two calls of the observer.
const STAGED: usize = 1 << 11;
const BETWEEN_POLLS: usize = 1 << 23;
/// Outside this range, the squares of a residual may be lost.
const SAFE_SQUARES: std::ops::Range<f64> = 1e-250..1e250;
const PURPOSE: &str = "a batch";

/// Each array has a block for each member.
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct DenseBatch<'a> {
    pub count: usize,
    /// Of a member of B or X.
    pub shape: (usize, usize),
    pub a: Array<'a>,
    pub b: Array<'a>,
    pub x: ArrayMut<'a>,
}

/// The same once it is checked. Each member of X is written by one thread at a time.
struct SmallBatch<'a> {
    shape: (usize, usize),
    arrays: [Array<'a>; 3],
    scalar: ScalarType,
    options: &'a Options,
}

impl DenseBatch<'_> {
    /// The report has the columns of one member after those of the other.
    pub fn solve(self, scalar: ScalarType, options: &Options, observer: &mut Observer) -> Result<Report> {
        let (started, Self { count, shape: shape @ (n, columns), a, b, x }) = (Instant::now(), self);
        options.validate()?;
        let x = held("X", x)?;
        check_result("X", x, (count, shape), scalar)?;
        for (name, values, shape) in [("A", a, (n, n)), ("B", b, shape)] {
            require!(values.holds(count, shape), name, "has too few values for its shape");
            check_type(name, values, scalar)?;
        }
        let mut report = Report { method: Method::Direct, ..Report::of(&[], 0, options, Device::Cpu) };
        report.status = memory::filled(count.saturating_mul(columns), Status::Converged, PURPOSE)?;
        report.residuals = memory::zeroed(report.status.len(), PURPOSE)?;
        let is_small = n <= LARGEST_SMALL
            && matches!((options.method, &options.preconditioner), (Method::Auto | Method::Direct, None))
            && matches!(options.device, Device::Auto | Device::Cpu)
            && options.maxiter.is_none_or(|maxiter| maxiter >= SmallSolver::STEPS)
            && [a, b, x].iter().all(|array| array.location == Location::Host);
        let left = match () {
            () if n * columns == 0 => Vec::new(),
            () if is_small => {
                SmallBatch { shape, arrays: [a, b, x], scalar, options }.invert_all(&mut report, observer)?
            }
            () => memory::collect(0..count, PURPOSE)?,
        };
        let pattern = &Pattern::diagonal(1)?;
        let member = |number: usize| {
            let [a, b, x] = [a, b, x].map(|array| array.skipping([number, 0, 0]));
            // SAFETY: X came as an `ArrayMut` whose members lie apart.
            let x = Operand::Dense { values: unsafe { x.assume_writable() }, columns };
            let a = Coefficients { pattern, block_size: n, values: a, indirection: None };
            (number, Member { a, b: Operand::Dense { values: b, columns }, x })
        };
        let members = memory::collect(left.into_iter().map(member), PURPOSE)?;
        for (number, own) in solve_numbered(members, (scalar, None, options), observer)? {
            report.include(number, number * columns, own);
        }
        report.timings.solve = started.elapsed();
        Ok(report)
    }
}

impl SmallBatch<'_> {
    /// Returns the members that are left.
    fn invert_all(&self, report: &mut Report, observer: &mut Observer) -> Result<Vec<usize>> {
        let ((n, columns), all) = (self.shape, report.residuals.len());
        let (size, mut left) = (n * (n + columns), Vec::new());
        let pool = ThreadPool::new(self.options.thread_count().min(all / columns * size / (32 * STAGED)));
        let (round, mut goes_on) = (BETWEEN_POLLS.div_ceil(size), true);
        for (first, residuals) in (0..).step_by(round).zip(report.residuals.chunks_mut(round * columns)) {
            let count = residuals.len() / columns;
            goes_on = goes_on
                && observer(&Progress {
                    columns: all,
                    columns_done: first * columns,
                    ..Progress::default()
                })?;
            if !goes_on {
                memory::extend(&mut left, first..first + count, PURPOSE)?;
                continue;
            }
            let share = count.div_ceil(4 * pool.threads() - 3);
            let shares = (first..).step_by(share).zip(residuals.chunks_mut(share * columns));
            for outcome in pool
                .map(shares, |(first, residuals)| on_host!(self.scalar, Self::invert(self, first, residuals)))
            {
                let (steps, own) = outcome?;
                report.iterations = report.iterations.max(steps);
                memory::extend(&mut left, own, PURPOSE)?;
            }
        }
        report.history = vec![1.0, report.residuals.iter().copied().fold(0.0, f64::max)];
        report.flops =
            ((all / columns - left.len()) * 2 * n * n * (n + 2 * columns) * self.scalar.parts().pow(2))
                as u64;
        Ok(left)
    }

    /// Solves the members from `first` on. Returns the most steps of any, and those that it has failed on.
    fn invert<T: Scalar>(&self, first: usize, residuals: &mut [f64]) -> Result<(usize, Vec<usize>)> {
        let (shape @ (n, columns), [a, b, x]) = (self.shape, self.arrays);
        let a = match self.options.transpose {
            Transpose::No => a,
            Transpose::Transposed => a.transposed(),
            Transpose::Adjoint => a.transposed().conjugated(),
        };
        let (executor, staged) = (Cpu::executor(1)?, STAGED.div_ceil(n * (n + columns)));
        let _claim = memory::claim(200 * n * (n + columns), PURPOSE)?;
        let mut solver = SmallSolver::new(isa()?, self.scalar.complex, n, columns);
        let [mut own_a, mut own_b, mut own_x] =
            [n, columns, columns].map(|width| vec![T::ZERO; staged * n * width]);
        let (mut most_steps, mut left) = (0, Vec::new());
        for (first, residuals) in (first..).step_by(staged).zip(residuals.chunks_mut(staged * columns)) {
            let (skipped, blocks) = ([first, 0, 0], Blocks::First(residuals.len() / columns));
            executor.copy(&Transfer::new(
                a.skipping(skipped),
                ArrayMut::of(&mut own_a, (n, n)),
                (n, n),
                blocks,
            ))?;
            executor.copy(&Transfer::new(
                b.skipping(skipped),
                ArrayMut::of(&mut own_b, shape),
                shape,
                blocks,
            ))?;
            for (k, residuals) in residuals.chunks_mut(columns).enumerate() {
                let (a, b) = (&own_a[k * n * n..][..n * n], &own_b[k * n * columns..][..n * columns]);
                let x = bytemuck::cast_slice_mut(&mut own_x[k * n * columns..][..n * columns]);
                let is_zero =
                    |column: usize| b[column..].iter().step_by(columns).all(|&value| value == T::ZERO);
                let mut accepts = |b: &Squares, r: &Squares| self.judge([b, r], &is_zero, residuals);
                match solver.solve(
                    [a, b].map(bytemuck::cast_slice),
                    x,
                    self.scalar.precision == Precision::Single,
                    &mut accepts,
                ) {
                    Some(steps) => most_steps = most_steps.max(steps),
                    None => {
                        residuals.fill(0.0);
                        memory::push(&mut left, first + k, PURPOSE)?
                    }
                }
            }
            // SAFETY: X came as an `ArrayMut` whose members lie apart, and these are this thread's.
            let to = unsafe { x.skipping(skipped).assume_writable() };
            executor.copy(&Transfer::new(Array::of(&own_x, shape), to, shape, blocks))?;
        }
        Ok((most_steps, left))
    }

    /// Whether every column has converged, also with the rows scaled alike. It notes their relative residuals.
    fn judge(&self, [b, r]: [&Squares; 2], is_zero: &dyn Fn(usize) -> bool, residuals: &mut [f64]) -> bool {
        let (rtol, atol) = (self.options.rtol_in(self.scalar.precision).powi(2), self.options.atol.powi(2));
        residuals.iter_mut().enumerate().all(|(column, residual)| {
            let ([b, scaled_b], [r, scaled_r]) = ([b[0][column], b[1][column]], [r[0][column], r[1][column]]);
            if !SAFE_SQUARES.contains(&b) || !SAFE_SQUARES.contains(&scaled_b) {
                *residual = 0.0;
                return r == 0.0 && is_zero(column);
            }
            let allowed = (rtol * b).max(atol);
            *residual = (r / b).sqrt();
            r <= allowed && scaled_r / scaled_b <= RowWeights::EVEN.powi(2) * allowed / b
        })
    }
}
