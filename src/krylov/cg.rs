//! Conjugate gradients (Hestenes and Stiefel 1952) for a Hermitian definite A and M, and with the
//! bilinear form COCG (van der Vorst and Melissen, IEEE Trans. Magn. 26, 1990) for complex symmetric ones.
//!
//! Stops on the recurred residual. Storage: two vectors besides the driver's.

use super::cycle::{Krylov, RestartCycle};
use crate::space::Scalars;
use crate::{Options, Result};

struct Cg {
    /// Whether inner products conjugate, as they do in CG and do not in COCG.
    hermitian: bool,
}

pub(super) fn hermitian(_: &Options) -> impl Krylov + use<> {
    Cg { hermitian: true }
}

pub(super) fn symmetric(_: &Options) -> impl Krylov + use<> {
    Cg { hermitian: false }
}

impl Krylov for Cg {
    // An iteration: 1 product, 2 reductions, and 3 + 2 + 6 = 11 vector transfers; with M⁻¹, 3 and 13.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, r, z) = (cycle.space, cycle.r, cycle.z);
        let [p, q] = &space.vectors()?;
        let form = |left, right| -> Result<[Scalars; 1]> {
            if self.hermitian { space.pass().dot(left, right) } else { space.pass().bilinear(left, right) }
                .run()
        };
        let [mut r_squared] = form(r, r)?;
        let mut previous_rho = Scalars::from(0.0);
        loop {
            // s = M⁻¹ r;  ρ = ⟨r, s⟩;  p = s + β p
            let (s, [rho]) = match cycle.preconditioner {
                Some(preconditioner) => {
                    preconditioner.apply(space, r, q)?;
                    (q, form(r, q)?)
                }
                None => (r, [r_squared]),
            };
            space.set(p, cycle.kept(&rho.over(&previous_rho)) * p + s)?;

            // α = ρ / ⟨p, A p⟩;  z += α p;  r −= α A p
            cycle.a.apply(space, p, q)?;
            let [curvature] = form(p, q)?;
            let alpha = cycle.divide_nonzero(&rho, &curvature);
            let step = space.pass().set(z, z + &alpha * p).set(r, r - &alpha * q).norm_squared(r);
            let sums = if self.hermitian { step } else { step.bilinear(r, r) }.run_all()?;
            (previous_rho, r_squared) = (rho, sums[sums.len() - 1].clone());
            if !cycle.advance(&sums[0].sqrt())? {
                return Ok(());
            }
        }
    }
}
