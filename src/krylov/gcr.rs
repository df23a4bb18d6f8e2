//! Generalised conjugate residuals (Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20, 1983).
//!
//! Where a step gains little, the next direction comes from the last image instead of the residual
//! (Jiránek and Rozložník, Numer. Algorithms 53, 2010), so an indefinite A causes no breakdown. Stops on
//! the recurred residual. Storage: two vectors a step, and one more.

use super::cycle::{Krylov, RestartCycle};
use crate::space::{Combination, Scalars, Space, Vector};
use crate::{Options, Result};

/// The squared cosine between residual and image under which the residual is a poor next direction.
const LEAST_GAIN: f64 = 0.01;

struct Gcr {
    restart: usize,
}

pub(super) fn new(options: &Options) -> impl Krylov + use<> {
    Gcr { restart: options.restart }
}

/// A search direction p and its image c = A p, which is orthogonal to the earlier test vectors t.
pub(crate) struct Direction {
    pub p: Vector,
    pub c: Vector,
    /// ⟨t, c⟩
    pub size: Scalars,
    /// The inner products of t with the earlier images, which rounding leaves.
    overlaps: Vec<Scalars>,
}

/// The directions of GCR, which tests with t = c, or of flexible CG, which tests with t = p.
pub(crate) struct Directions {
    tests_with_p: bool,
    list: Vec<Direction>,
}

impl Directions {
    pub fn new(tests_with_p: bool) -> Self {
        Self { tests_with_p, list: Vec::new() }
    }

    fn test<'a>(&self, p: &'a Vector, c: &'a Vector) -> &'a Vector {
        if self.tests_with_p { p } else { c }
    }

    /// Adds p and c = A p, made orthogonal, and returns them with ⟨t, r⟩. `kept` zeroes finished columns.
    pub fn push(
        &mut self,
        space: &Space,
        [p, c]: [Vector; 2],
        r: &Vector,
        kept: impl Fn(&Scalars) -> Scalars,
    ) -> Result<(&Direction, Scalars)> {
        let (t, mut pass, mut before) = (self.test(&p, &c), space.pass(), None);
        if !self.list.is_empty() {
            // Modified Gram–Schmidt, with the inner products of one pass corrected by the overlaps.
            let dots =
                self.list.iter().fold(space.pass(), |pass, old| pass.dot(self.test(&old.p, &old.c), &c));
            let mut dots = dots.dot(t, &c).run_all()?;
            let (mut new_p, mut new_c) = (Combination::from(&p), Combination::from(&c));
            let mut betas: Vec<Scalars> = Vec::new();
            for (old, dot) in self.list.iter().zip(&dots) {
                let left = old.overlaps.iter().zip(&betas).fold(dot.clone(), |dot, (l, beta)| dot - l * beta);
                let beta = kept(&left.over(&old.size));
                (new_p, new_c) = (new_p - &beta * &old.p, new_c - &beta * &old.c);
                betas.push(beta);
            }
            before = dots.pop();
            pass = pass.set(&p, new_p).set(&c, new_c);
        }
        let mut sums =
            self.list.iter().fold(pass.dot(t, &c).dot(t, r), |pass, old| pass.dot(t, &old.c)).run_all()?;
        let overlaps = sums.split_off(2);
        // An image that is all rounding error adds nothing to the space.
        let noise = (4.0 * space.scalar.precision.epsilon()).powi(2);
        let size = sums[0].zip(before.as_ref().unwrap_or(&sums[0]), |left, all| {
            left * f64::from(left.l1_norm() > noise * all.l1_norm())
        });
        self.list.push(Direction { p, c, size, overlaps });
        Ok((&self.list[self.list.len() - 1], sums.swap_remove(1)))
    }
}

impl Krylov for Gcr {
    fn vectors(&self) -> usize {
        2 * self.restart + 8
    }

    fn is_flexible(&self) -> bool {
        true
    }

    // Step j: 1 product, 3 reductions, and about 3 j + 12 vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, r, z) = (cycle.space, cycle.r, cycle.z);
        let (source, mut r_squared) = (&space.vector()?, Scalars::from(1.0));
        space.set(source, r)?;
        let mut directions = Directions::new(false);
        for _ in 0..self.restart.min(cycle.unknowns()) {
            let [p, c] = space.vectors()?;
            match cycle.preconditioner {
                Some(preconditioner) => preconditioner.apply(space, source, &p)?,
                None => space.set(&p, source)?,
            }
            cycle.a.apply(space, &p, &c)?;
            let (Direction { p, c, size, .. }, reach) =
                directions.push(space, [p, c], r, |beta| cycle.kept(beta))?;

            // α = ⟨c, r⟩ / ⟨c, c⟩;  z += α p;  r −= α c
            let alpha = cycle.divide(&reach, size);
            let gain = alpha.zip(&reach, |alpha, dot| alpha * dot.conj()).over(&r_squared);
            let poor = gain.map(|gain| f64::from(gain.re < LEAST_GAIN).into());
            let next = (Scalars::from(1.0) - &poor) * r + poor.over(&size.sqrt()) * c;
            let step = space.pass().set(z, z + &alpha * p).set(r, r - &alpha * c).set(source, next);
            [r_squared] = step.norm_squared(r).run()?;

            if !cycle.advance(&r_squared.sqrt())? {
                break;
            }
        }
        Ok(())
    }
}
