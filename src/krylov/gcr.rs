//! Generalised conjugate residuals (Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20, 1983).
//!
//! Where a step gains little, the next direction comes from the last image instead of the residual
//! (Jiránek and Rozložník, Numer. Algorithms 53, 2010), so an indefinite A causes no breakdown. Stops on
//! the recurred residual. Storage: two vectors a step, and one more.

use super::cycle::{Krylov, RestartCycle};
use crate::space::{Combination, Scalars, Vector};
use crate::{Options, Result};

/// The squared cosine between residual and image under which the residual is a poor next direction.
const LEAST_GAIN: f64 = 0.01;

struct Gcr {
    restart: usize,
}

pub(super) fn new(options: &Options) -> impl Krylov + use<> {
    Gcr { restart: options.restart }
}

/// A search direction p and its image c = A p, which is orthogonal to the earlier ones.
struct Direction {
    p: Vector,
    c: Vector,
    c_squared: Scalars,
    /// The inner products of c with the earlier images, which rounding leaves.
    overlaps: Vec<Scalars>,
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
        let mut directions: Vec<Direction> = Vec::new();
        for _ in 0..self.restart.min(cycle.unknowns()) {
            let [p, c] = space.vectors()?;
            match cycle.preconditioner {
                Some(preconditioner) => preconditioner.apply(space, source, &p)?,
                None => space.set(&p, source)?,
            }
            cycle.a.apply(space, &p, &c)?;

            // Modified Gram–Schmidt, with the inner products of one pass corrected by the overlaps.
            let dots = directions.iter().fold(space.pass(), |pass, old| pass.dot(&old.c, &c));
            let mut dots = dots.norm_squared(&c).run_all()?;
            let (mut new_p, mut new_c) = (Combination::from(&p), Combination::from(&c));
            let mut betas: Vec<Scalars> = Vec::new();
            for (old, dot) in directions.iter().zip(&dots) {
                let left = old.overlaps.iter().zip(&betas).fold(dot.clone(), |dot, (l, beta)| dot - l * beta);
                let beta = cycle.kept(&left.over(&old.c_squared));
                (new_p, new_c) = (new_p - &beta * &old.p, new_c - &beta * &old.c);
                betas.push(beta);
            }
            let before = dots.swap_remove(directions.len());
            let pass = space.pass().set(&p, new_p).set(&c, new_c).norm_squared(&c).dot(&c, r);
            let mut sums = directions.iter().fold(pass, |pass, old| pass.dot(&c, &old.c)).run_all()?;
            let overlaps = sums.split_off(2);
            // An image that is all rounding error adds nothing to the space.
            let noise = (4.0 * space.scalar.precision.epsilon()).powi(2);
            let c_squared = sums[0].zip(&before, |left, all| left * f64::from(left.re > noise * all.re));

            // α = ⟨c, r⟩ / ⟨c, c⟩;  z += α p;  r −= α c
            let alpha = cycle.divide(&sums[1], &c_squared);
            let gain = alpha.zip(&sums[1], |alpha, dot| alpha * dot.conj()).over(&r_squared);
            let poor = gain.map(|gain| f64::from(gain.re < LEAST_GAIN).into());
            let next = (Scalars::from(1.0) - &poor) * r + poor.over(&c_squared.sqrt()) * &c;
            let step = space.pass().set(z, z + &alpha * &p).set(r, r - &alpha * &c).set(source, next);
            [r_squared] = step.norm_squared(r).run()?;
            directions.push(Direction { p, c, c_squared, overlaps });
            if !cycle.advance(&r_squared.sqrt())? {
                break;
            }
        }
        Ok(())
    }
}
