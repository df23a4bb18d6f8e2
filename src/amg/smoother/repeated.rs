//! Smoothers that apply another one several times.

use std::sync::Arc;

use crate::Result;
use crate::amg::device::{Improve, Step};
use crate::operator::{DeviceMatrix, Operator};
use crate::space::{Combination, Scalars, Vector};

/// x_k = x_0 + α_k M⁻¹ (b − A x_{k−1})
pub(super) struct Stages {
    pub a: Arc<DeviceMatrix>,
    pub inner: Box<dyn Improve>,
    pub stages: Vec<f64>,
}

impl Improve for Stages {
    fn improve(&self, mut step: Step) -> Result<()> {
        let space = step.space;
        let [start, correction] = &space.vectors()?;
        space.set(start, step.base().map_or_else(Combination::default, Combination::from))?;
        for &alpha in &self.stages {
            self.inner.improve(step.on(&step.residual(&self.a)?, correction))?;
            space.set(step.x, start + alpha * correction)?;
            step = step.next();
        }
        Ok(())
    }
}

pub(super) struct Krylov {
    pub a: Arc<DeviceMatrix>,
    pub inner: Box<dyn Improve>,
    pub steps: usize,
}

impl Improve for Krylov {
    fn improve(&self, step: Step) -> Result<()> {
        krylov_steps(&self.a, step, self.steps, false, &|step| self.inner.improve(step))
    }
}

/// A direction d, its image z = A d, and the product of z with the test vector.
struct Direction {
    d: Vector,
    z: Vector,
    size: Scalars,
}

/// A fixed number of steps of GCR or, if `definite`, of flexible CG, which tests with d instead of z.
pub(in crate::amg) fn krylov_steps(
    a: &DeviceMatrix,
    mut step: Step,
    steps: usize,
    definite: bool,
    precondition: &dyn Fn(Step) -> Result<()>,
) -> Result<()> {
    let space = step.space;
    let (mut r, mut earlier) = (step.residual(a)?, Vec::<Direction>::new());
    for number in 1..=steps {
        let [d, z] = space.vectors()?;
        precondition(step.on(&r, &d))?;
        a.apply(space, &d, &z)?;
        let mut pass = space.pass();
        if !earlier.is_empty() {
            let dots = earlier
                .iter()
                .fold(space.pass(), |dots, old| dots.dot(if definite { &old.d } else { &old.z }, &z));
            for (old, overlap) in earlier.iter().zip(dots.run_all()?) {
                let beta = overlap.over(&old.size);
                pass = pass.set(&d, &d - &beta * &old.d).set(&z, &z - &beta * &old.z);
            }
        }
        let test = if definite { &d } else { &z };
        let [size, reach] = pass.dot(test, &z).dot(test, &r).run()?;
        let alpha = reach.over(&size);
        let update = space.pass().set(step.x, if step.fresh { &alpha * &d } else { step.x + &alpha * &d });
        let next = space.vector()?;
        let [] = if number < steps { update.set(&next, &r - &alpha * &z) } else { update }.run()?;
        (r, step) = (next, step.next());
        earlier.push(Direction { d, z, size });
    }
    Ok(())
}
