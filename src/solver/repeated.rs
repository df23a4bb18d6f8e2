//! The solver for a matrix whose equal blocks are stored once.

use super::Session;
use crate::operator::RepeatedBlocks;
use crate::{Options, Pattern, Result, Scalar, Solver};

impl<T: Scalar> Solver<T> {
    /// As [`Solver::new`], for a matrix whose equal blocks are stored once.
    pub fn from_repeated(
        a: &RepeatedBlocks<T>,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        Ok(Self::around(Session::new(a.coefficients(), T::TYPE, pattern, options)?, pattern))
    }

    /// Takes new values for the blocks of [`Solver::from_repeated`]. The pattern and the list must be the same.
    pub fn update_repeated(&mut self, a: &RepeatedBlocks<T>) -> Result<()> {
        self.session.update(a.coefficients())
    }
}
