//! Conjugate gradients squared (Sonneveld, SIAM J. Sci. Stat. Comput. 10, 1989), right-preconditioned.
//!
//! Stops on the recurred residual. Storage: four vectors besides the driver's,
//! and one more while the shadow vector is stored.

use super::cycle::{Krylov, RestartCycle};
use super::shadow::Shadow;
use crate::space::Scalars;
use crate::{Options, Result};

struct Cgs;

pub(super) fn new(_: &Options) -> impl Krylov + use<> {
    Cgs
}

impl Krylov for Cgs {
    // An iteration: 2 products, 2 reductions, and 5 + 1 + 6 + 3 = 15 vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, r, z, s) = (cycle.space, cycle.r, cycle.z, Shadow::new(cycle)?);
        let a = cycle.right_preconditioned();
        let [u, p, q, v] = &space.vectors()?;
        let [mut rho] = s.dot(space.pass(), r).run()?;
        // Zero coefficients hide what p and q hold at first.
        let mut beta = Scalars::from(0.0);
        loop {
            // u = r + β q;  p = u + β (q + β p);  α = ρ / ⟨s, A p⟩
            space.pass().set(u, r + &beta * q).set(p, &beta * &beta * p + u + &beta * q).run::<0>()?;
            a.apply(p, v)?;
            let [sigma] = s.dot(space.pass(), v).run()?;
            let alpha = cycle.divide_nonzero(&rho, &sigma);

            // q = u − α A p;  z += α (u + q);  r −= α A (u + q)
            space.pass().set(q, u - &alpha * v).set(u, u + q).set(z, z + &alpha * u).run::<0>()?;
            a.apply(u, v)?;
            let [r_squared, next_rho] =
                s.dot(space.pass().set(r, r - &alpha * v).norm_squared(r), r).run()?;
            let residuals = r_squared.sqrt();
            cycle.watch(&residuals);
            if !cycle.advance(&residuals)? {
                return Ok(());
            }
            beta = cycle.kept(&next_rho.over(&rho));
            rho = next_rho;
        }
    }
}
