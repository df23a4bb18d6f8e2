//! Smoothers that apply another one several times.

use std::sync::Arc;

use crate::Result;
use crate::amg::Amg;
use crate::amg::device::{Iterate, Multiply, Smooth};
use crate::krylov::{Direction, Directions};
use crate::space::Combination;

/// Adds the stages and the Krylov steps to a smoother of `a`.
pub(super) fn wrapped(options: &Amg, a: Arc<dyn Multiply>, mut inner: Box<dyn Smooth>) -> Box<dyn Smooth> {
    if !options.stages.is_empty() {
        inner = Box::new(Multistage { a: a.clone(), inner, stages: options.stages.clone() });
    }
    match options.krylov_steps {
        0 => inner,
        steps => Box::new(Accelerated { a, inner, steps }),
    }
}

/// x_k = x_0 + α_k M⁻¹ (b − A x_{k−1})
struct Multistage {
    a: Arc<dyn Multiply>,
    inner: Box<dyn Smooth>,
    stages: Vec<f64>,
}

impl Smooth for Multistage {
    fn smooth(&self, mut step: Iterate) -> Result<()> {
        let space = step.space;
        let [start, correction] = &space.vectors()?;
        space.set(start, step.base().map_or_else(Combination::default, Combination::from))?;
        for &alpha in &self.stages {
            self.inner.smooth(step.on(&step.residual(&*self.a)?, correction))?;
            space.set(step.x, start + alpha * correction)?;
            step = step.next();
        }
        Ok(())
    }
}

struct Accelerated {
    a: Arc<dyn Multiply>,
    inner: Box<dyn Smooth>,
    steps: usize,
}

impl Smooth for Accelerated {
    fn smooth(&self, step: Iterate) -> Result<()> {
        krylov_steps(&*self.a, step, self.steps, false, &|step| self.inner.smooth(step))
    }
}

/// A fixed number of steps of GCR or, if `definite`, of flexible CG.
pub(in crate::amg) fn krylov_steps(
    a: &dyn Multiply,
    mut step: Iterate,
    steps: usize,
    definite: bool,
    precondition: &dyn Fn(Iterate) -> Result<()>,
) -> Result<()> {
    let space = step.space;
    let mut r = step.residual(a)?;
    let mut directions = Directions::new(definite);
    for number in 1..=steps {
        let [p, c] = space.vectors()?;
        precondition(step.on(&r, &p))?;
        a.map(space, &p, &c)?;
        let (Direction { p, c, size, .. }, reach) = directions.push(space, [p, c], &r, Clone::clone)?;
        let alpha = reach.over(size);
        let update = space.pass().set(step.x, if step.fresh { &alpha * p } else { step.x + &alpha * p });
        let next = space.vector()?;
        let [] = if number < steps { update.set(&next, &r - &alpha * c) } else { update }.run()?;
        (r, step) = (next, step.next());
    }
    Ok(())
}
