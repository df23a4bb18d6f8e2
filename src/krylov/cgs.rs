//! Conjugate gradients squared (Sonneveld, SIAM J. Sci. Stat. Comput. 10, 1989), right-preconditioned.
//!
//! Stops on the recurred residual. Storage: four vectors besides the driver's, and none for the shadow
//! vector.

use super::{Cycle, Krylov};
use crate::Result;
use crate::space::Scalars;

pub(super) struct Cgs;

impl Krylov for Cgs {
    // An iteration: 2 products, 2 reductions, and 5 + 1 + 6 + 3 = 15 vector transfers.
    fn cycle(&self, cycle: &mut Cycle) -> Result<()> {
        let (space, r, z, seed) = (cycle.space, cycle.r, cycle.z, cycle.seed());
        let a = cycle.right_preconditioned();
        let [u, p, q, v] = &space.vectors()?;
        let [mut rho] = space.pass().shadow(seed, r).run()?;
        // Zero coefficients hide what p and q hold at first.
        let mut beta = Scalars::from(0.0);
        loop {
            // u = r + β q;  p = u + β (q + β p);  α = ρ / ⟨s, A p⟩
            space.pass().set(u, r + &beta * q).set(p, &beta * &beta * p + u + &beta * q).run::<0>()?;
            a.apply(p, v)?;
            let [sigma] = space.pass().shadow(seed, v).run()?;
            let alpha = cycle.divide_nonzero(&rho, &sigma);

            // q = u − α A p;  z += α (u + q);  r −= α A (u + q)
            space.pass().set(q, u - &alpha * v).set(u, u + q).set(z, z + &alpha * u).run::<0>()?;
            a.apply(u, v)?;
            let [r_squared, next_rho] =
                space.pass().set(r, r - &alpha * v).norm_squared(r).shadow(seed, r).run()?;
            if !cycle.advance(&r_squared.sqrt())? {
                return Ok(());
            }
            beta = cycle.kept(&next_rho.over(&rho));
            rho = next_rho;
        }
    }
}
