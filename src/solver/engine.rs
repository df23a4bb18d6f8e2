//! What a solver does, whether it works alone or with other processes.

use super::coefficients::Coefficients;
use super::dispatch::Observer;
use super::operand::{Operand, Operands, Output};
use super::report::Report;
use super::session::Session;
use crate::{Complex64, Error, Result};

/// One solve.
pub struct Request<'a> {
    /// The right-hand sides.
    pub b: Operand<'a>,
    /// The start vector.
    pub x0: Option<Operand<'a>>,
    /// Made from a pointer, it may be the very array of `x0`, but must not otherwise overlap it or `b`.
    pub x: Output<'a>,
    /// Writes the current iterate to `x` before each call of the observer, at a cost.
    pub shows_x: bool,
}

impl<'a> Request<'a> {
    pub(crate) fn into_operands(self) -> Operands<'a> {
        ([("B", self.b)].into_iter().chain(self.x0.map(|x0| ("x0", x0))).collect(), ("X", self.x))
    }
}

/// What can be applied to a block vector, besides a solve.
#[derive(Clone, Copy, Hash)]
pub enum Operation {
    /// A, cut back to the pattern.
    Multiply,
    /// M⁻¹, the preconditioner that the options name.
    Precondition,
    /// M⁻ᵀ, with nothing conjugated.
    PreconditionTransposed,
}

/// A [`Session`], or something that wraps one.
pub trait Engine: Send {
    /// The session that does this process's work.
    fn session(&self) -> &Session;

    /// The same, to change its limits.
    fn session_mut(&mut self) -> &mut Session;

    /// Takes new values for A, on its pattern or any part of it. If it fails, the old ones stay.
    fn update(&mut self, a: Coefficients) -> Result<()>;

    /// Solves A x = b. An error of the observer ends the solve and comes back.
    fn solve(&mut self, request: Request, observer: &mut Observer) -> Result<Report>;

    /// Takes b and g, then x and y, solves A x = b and Aᵀ y = g from zero, and returns their reports and each
    /// column's corrected gᵀx.
    fn solve_dual(
        &mut self,
        sides: [Operand; 2],
        results: [Output; 2],
        observer: &mut Observer,
    ) -> Result<([Report; 2], Vec<Complex64>)>;

    /// Sets y to the operation's result on x.
    fn apply(&mut self, operation: Operation, x: Operand, y: Output) -> Result<()>;

    /// Whether solves and products send no message.
    fn solves_alone(&self) -> bool {
        true
    }

    /// Stands for a call that this process cannot even begin, so that no other waits for it.
    fn abandon(&self, error: Error) -> Error {
        error
    }
}
