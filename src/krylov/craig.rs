//! Craig's method (J. Math. Phys. 34, 1955): conjugate gradients on B Bᴴ y = M⁻¹ r, with B = M⁻¹ A and z = Bᴴ y.
//! It minimises the error, and of many solutions finds the shortest.
//!
//! Stops on the recurred residual of the system itself. Storage: two vectors besides the driver's, one more
//! with M, and one more for complex values.

use super::cycle::{Krylov, RestartCycle};
use crate::operator::apply_adjoint;
use crate::space::Scalars;
use crate::{Options, Result};

struct Craig;

pub(super) fn new(_: &Options) -> impl Krylov + use<> {
    Craig
}

impl Krylov for Craig {
    // An iteration: 1 product with A and 1 with Aᴴ, 2 reductions, and 3 + 6 = 9 vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, r, z) = (cycle.space, cycle.r, cycle.z);
        let [p, q] = &space.vectors()?;
        let (mut r_squared, mut previous_rho) = (Scalars::from(1.0), Scalars::from(0.0));
        // p is stored times this, since A p would otherwise be of the size of ‖A‖².
        let mut unit = None;
        loop {
            // ρ = ‖M⁻¹ r‖²;  p = Bᴴ M⁻¹ r + β p
            let rho = if let Some(preconditioner) = cycle.preconditioner {
                let between = &space.vector()?;
                preconditioner.apply(space, r, q)?;
                let [rho] = space.pass().norm_squared(q).run()?;
                apply_adjoint(preconditioner, (space, q), (space, between))?;
                apply_adjoint(cycle.a, (space, between), (space, q)).map(|()| rho)?
            } else {
                apply_adjoint(cycle.a, (space, r), (space, q)).map(|()| r_squared)?
            };
            let unit = match &unit {
                Some(known) => known,
                None => unit.insert(Scalars::from(1.0).over(&space.norms(q)?)),
            };
            let beta = cycle.kept(&rho.over(&previous_rho));
            let [p_squared] = space.pass().set(p, beta * p + unit * q).norm_squared(p).run()?;

            // α = ρ / ‖p‖²;  z += α p;  r −= α A p
            let alpha = cycle.divide_nonzero(&(&rho * unit), &p_squared);
            cycle.a.apply(space, p, q)?;
            [r_squared] = space.pass().set(z, z + &alpha * p).set(r, r - &alpha * q).norm_squared(r).run()?;
            previous_rho = rho;
            if !cycle.advance(&r_squared.sqrt())? {
                return Ok(());
            }
        }
    }
}
