//! The shadow vector of the transpose-free methods.
//!
//! A random one all but rules out a breakdown, and needs no memory. But on a nearly symmetric A it lets
//! the recurrence swing far wider than the residual does, which can exhaust single precision. So the two
//! take turns whenever a cycle goes wrong.

use super::cycle::RestartCycle;
use crate::Result;
use crate::space::{Pass, Vector};

pub(super) enum Shadow {
    Hashed(u32),
    Residual(Vector),
}

impl Shadow {
    pub fn new(cycle: &RestartCycle) -> Result<Self> {
        if !cycle.changes_tack() {
            return Ok(Self::Hashed(cycle.seed()));
        }
        let s = cycle.space.vector()?;
        cycle.space.set(&s, cycle.r).map(|()| Self::Residual(s))
    }

    /// Appends ⟨s, vector⟩ to the pass.
    pub fn dot<'a>(&'a self, pass: Pass<'a>, vector: &'a Vector) -> Pass<'a> {
        match self {
            Self::Hashed(seed) => pass.shadow(*seed, vector),
            Self::Residual(s) => pass.dot(s, vector),
        }
    }
}
