//! Tells how well a cycle suits a matrix, from a few steps of e ← e − M⁻¹ A e.

use crate::Result;
use crate::amg::device::{Iterate, Smooth, Uploader, in_precision};
use crate::backend::Buffer;
use crate::operator::System;
use crate::space::Vector;

const STEPS: usize = 5;
/// A correction this much smaller than the first may be rounding.
const NEGLIGIBLE: f64 = 1e-5;
/// The iterations of a Krylov method grow with the root of 1 / (1 − rate), so this allows about 1.6 times as many.
const SLOWDOWN: f64 = 2.5;
/// Of a rate near one or above, which says little.
const SLACK: f64 = 0.05;

/// The factors by which the last step has shrunk the error and the correction. The first shows a few slow
/// modes soonest, but is one whatever the cycle if A is singular.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rates([f64; 2]);

impl Rates {
    /// `start` is the first error.
    pub fn of(system: &System, target: &Uploader, cycle: &dyn Smooth, start: &Buffer) -> Result<Self> {
        let space = &System { executor: system.executor.with_own_workspace(), ..system.clone() }.space(1);
        let [e, r, z] = &space.vectors()?;
        space.set(e, &Vector::from(start.clone()))?;
        let mut norms: Vec<[f64; 2]> = Vec::new();
        while norms.len() < 2 || norms.len() < STEPS && norms[norms.len() - 1][1] > NEGLIGIBLE * norms[0][1] {
            system.operator.apply(space, e, r)?;
            in_precision(target.vectors.precision, Iterate::new(space, r, z), &|step| cycle.smooth(step))?;
            let squares = space.pass().set(e, e - z).norm_squared(e).norm_squared(z).run()?;
            norms.push(squares.map(|square| square[0].re.sqrt()));
        }
        let (before, last) = (norms[norms.len() - 2], norms[norms.len() - 1]);
        Ok(Self([0, 1].map(|kind| last[kind] / before[kind].max(f64::MIN_POSITIVE))))
    }

    /// Whether they are finite, and not much worse than the `first`.
    pub fn keep_up_with(self, first: Self) -> bool {
        let limit = |rate: f64| (1.0 - (1.0 - rate) / SLOWDOWN).max(rate * (1.0 + SLACK));
        self.0.into_iter().zip(first.0).all(|(rate, first)| rate <= limit(first))
    }
}
