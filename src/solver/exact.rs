//! Schur complements, and the solves to full accuracy that they and other derived results rest on.

use super::coefficients::Coefficients;
use super::dispatch::Observer;
use super::engine::{Engine, Request};
use super::operand::{Operand, check_result, held};
use super::report::Progress;
use super::session::Session;
use crate::backend::{Array, ArrayMut, Blocks, Transfer};
use crate::error::require;
use crate::operator::System;
use crate::sparse::{NONE, SetupContext, Zeros, chosen, numbered, on_host};
use crate::{BsrMatrix, Error, Method, Options, Precision, Result, Scalar, Status, memory};

const PURPOSE: &str = "the Schur complement";
/// The columns that are solved at a time.
const WIDTH: usize = 32;
const TOLERANCE: f64 = 1e-13;

/// Solves with a matrix on the host as exactly as double precision allows.
pub(super) struct ExactSolver {
    session: Session,
    /// Of the matrix, for an error.
    name: &'static str,
}

/// Calls its second argument with the row and the value of each entry of a column.
type Column<'a, T> = &'a dyn Fn(usize, &mut dyn FnMut(usize, T));
/// Takes a column's number, and its value in any row.
type Sink<'a, T> = &'a mut dyn FnMut(usize, &dyn Fn(usize) -> T);

impl ExactSolver {
    /// On the device and the threads of `like`.
    pub fn new<T: Scalar>(a: &BsrMatrix<T>, like: &Session, name: &'static str) -> Result<Self> {
        let (mut options, own) = (Options::default(), like.options());
        (options.method, options.factor_precision, options.rtol) =
            (Method::Direct, Some(Precision::Double), Some(TOLERANCE));
        (options.device, options.stream, options.threads, options.ordering) =
            (like.device(), own.stream, own.threads, own.ordering);
        Ok(Self { session: Session::new(Coefficients::of(a)?, T::TYPE, None, &options)?, name })
    }

    pub fn solve<T: Scalar>(
        &mut self,
        columns: usize,
        b: Column<T>,
        observer: &mut Observer,
        take: Sink<T>,
    ) -> Result<()> {
        let (rows, width) = (self.session.blocks().0 * self.session.blocks().1, WIDTH.min(columns));
        let (mut sides, mut x) =
            (memory::zeroed(rows * width, PURPOSE)?, memory::zeroed(rows * width, PURPOSE)?);
        for first in (0..columns).step_by(WIDTH) {
            let count = width.min(columns - first);
            sides.fill(T::ZERO);
            (0..count).for_each(|j| b(first + j, &mut |row, value| sides[row * width + j] = value));
            let request = Request {
                b: Operand::Dense { values: Array::of(&sides, (rows, width)), columns: width },
                x0: None,
                x: Operand::Dense { values: ArrayMut::of(&mut x, (rows, width)), columns: width },
                shows_x: false,
            };
            let mut relay = |progress: &Progress| {
                observer(&Progress { advanced: false, columns_done: first, columns, ..*progress })
            };
            let report = self.session.solve(request, &mut relay)?;
            if report.status.contains(&Status::Interrupted) {
                return Err(Error::interrupted());
            }
            let is_regular = report.condition.is_none_or(|condition| condition * f64::EPSILON < 0.05);
            require!(
                is_regular && (report.converged || report.rounding_limited),
                self.name,
                "is singular to working precision"
            );
            (0..count).for_each(|j| take(first + j, &|row| x[row * width + j]));
        }
        Ok(())
    }
}

/// An array of the caller's that is known to suit a result. It stays as it is until that is complete.
pub(super) struct HeldResult<'a>(Array<'a>, usize, (usize, usize));

impl<'a> HeldResult<'a> {
    pub fn new(
        session: &Session,
        name: &str,
        values: ArrayMut<'a>,
        (blocks, shape): (usize, (usize, usize)),
    ) -> Result<Self> {
        let values = held(name, values)?;
        check_result(name, values, (blocks, shape), session.scalar()).map(|()| Self(values, blocks, shape))
    }

    pub fn write<T: Scalar>(&self, session: &Session, values: &[T]) -> Result<()> {
        let (&Self(to, blocks, shape), device) = (self, &session.configuration.devices[0]);
        // SAFETY: it came as an `ArrayMut`, and only this writes it.
        let to = unsafe { to.assume_writable() };
        device.copy(&Transfer::new(Array::of(values, shape), to, shape, Blocks::First(blocks)))?;
        device.synchronise()
    }
}

impl Session {
    /// A itself, for `user`, which has no meaning on views.
    pub(super) fn whole(&self, user: &str) -> Result<System> {
        require!(
            self.configuration.structure.truncated().is_none(),
            "pattern",
            "cuts A into views, but {user} is that of all of A"
        );
        let system = &self.values.groups[0][0].system;
        system.stored(user).map(|_| system.clone())
    }

    /// Writes the dense matrix that is left for these unknowns, in their order, once all others are eliminated.
    pub fn schur(&mut self, indices: &[usize], result: ArrayMut, observer: &mut Observer) -> Result<()> {
        let is_on_host = self.follow([result.as_array()])?;
        let result = &HeldResult::new(self, "S", result, (1, (indices.len(), indices.len())))?;
        self.wherever_it_fits(is_on_host, |session| {
            on_host!(session.scalar(), Self::eliminate(session, indices, result, observer))
        })
    }

    /// S = A₂₂ − A₂₁ A₁₁⁻¹ A₁₂. It factors A₁₁, since A may well be singular where S is wanted.
    fn eliminate<T: Scalar>(
        &self,
        indices: &[usize],
        result: &HeldResult,
        observer: &mut Observer,
    ) -> Result<()> {
        let whole = self.whole("a Schur complement")?;
        let context = &SetupContext::new(whole.executor.pool());
        let a = whole.stored(PURPOSE)?.on_host::<T>()?.reblocked(context, (1, 1), Zeros::Keep)?;
        let (order, m) = (a.rows(), indices.len());
        let mut kept = memory::filled(order, NONE, PURPOSE)?;
        for (place, &index) in indices.iter().enumerate() {
            require!(index < order, "indices", "entry {place} is {index}, but A has {order} unknowns");
            require!(
                std::mem::replace(&mut kept[index], place as u32) == NONE,
                "indices",
                "has {index} twice"
            );
        }
        let inner = numbered(kept.iter().map(|&place| place == NONE))?;
        let (inner_rows, kept_rows) =
            (chosen(&inner)?, memory::collect(indices.iter().map(|&index| index as u32), PURPOSE)?);
        let mut s = a.part(context, &kept_rows, &kept)?.dense()?;
        if !inner_rows.is_empty() {
            let a21 = a.part(context, &kept_rows, &inner)?;
            let a12 = a.part(context, &inner_rows, &kept)?.transposed()?;
            let mut solver =
                ExactSolver::new(&a.part(context, &inner_rows, &inner)?, self, "A without these indices")?;
            drop(a);
            solver.solve(
                m,
                &|j, put| a12.row(j).for_each(|(row, value)| put(row, value)),
                observer,
                &mut |j, x| {
                    (0..m).for_each(|i| a21.row(i).for_each(|(row, value)| s[i * m + j] -= value * x(row)))
                },
            )?;
        }
        result.write(self, &s)
    }
}
