//! BiCGStab (van der Vorst, SIAM J. Sci. Stat. Comput. 13, 1992), right-preconditioned.
//!
//! Stops on the recurred residual. Storage: three vectors besides the driver's,
//! and one more while the shadow vector is stored.

use super::cycle::{Krylov, RestartCycle};
use super::shadow::Shadow;
use crate::space::Scalars;
use crate::{Complex64, Options, Result};

/// Under this cosine between h and A h, the minimising ω is so small that it would wipe out ρ. It is then
/// taken as for a cosine of 0.7 (Sleijpen and van der Vorst, Numer. Algorithms 10, 1995).
const LEAST_COSINE: f64 = 1e-3;
const SAFE_COSINE: f64 = 0.7;

struct Bicgstab;

pub(super) fn new(_: &Options) -> impl Krylov + use<> {
    Bicgstab
}

/// ω, and ‖h − ω t‖.
fn stabilise(t_h: Complex64, t_squared: f64, h_squared: f64) -> (Complex64, f64) {
    let (t, h) = (t_squared.sqrt(), h_squared.sqrt());
    let cosine = t_h / t / h;
    match cosine.norm() {
        size if !size.is_finite() => (Complex64::ZERO, h),
        ..LEAST_COSINE => ((SAFE_COSINE * h / t).into(), h * SAFE_COSINE.hypot(1.0)),
        size => (cosine * (h / t), h * (1.0 - size * size).max(0.0).sqrt()),
    }
}

impl Krylov for Bicgstab {
    // An iteration: 2 products, 2 reductions, and 1 + 3 + 2 + 8 = 14 vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, r, z, s) = (cycle.space, cycle.r, cycle.z, Shadow::new(cycle)?);
        let a = cycle.right_preconditioned();
        let [p, v, t] = &space.vectors()?;
        let [mut rho] = s.dot(space.pass().set(p, r), r).run()?;
        loop {
            // v = A p;  α = ρ / ⟨s, v⟩;  h = r − α v, in the place of r
            a.apply(p, v)?;
            let [sigma] = s.dot(space.pass(), v).run()?;
            let alpha = cycle.divide_nonzero(&rho, &sigma);
            space.set(r, r - &alpha * v)?;

            // t = A h;  ω = ⟨t, h⟩ / ⟨t, t⟩.  The next ρ and ‖r‖ follow from the same reduction.
            a.apply(r, t)?;
            let pass = space.pass().dot(t, r).norm_squared(t).norm_squared(r);
            let [t_h, t_squared, h_squared, s_h, s_t] = s.dot(s.dot(pass, r), t).run()?;
            let (omega, residuals): (Vec<_>, Vec<_>) =
                (0..space.columns()).map(|c| stabilise(t_h[c], t_squared[c].re, h_squared[c].re)).unzip();
            let omega = cycle.kept(&Scalars::from_iter(omega));
            let next_rho = s_h - &omega * s_t;
            let beta = next_rho.over(&rho) * alpha.over(&omega);
            // Without ω the recurrence cannot go on, which the next α shows.
            rho = next_rho * omega.over(&omega);

            space
                .pass()
                .set(z, z + alpha * p + &omega * r)
                .set(r, r - &omega * t)
                .set(p, &beta * p + r - &beta * omega * v)
                .run::<0>()?;
            let residuals = Scalars::from_iter(residuals);
            cycle.watch(&residuals);
            if !cycle.advance(&residuals)? {
                return Ok(());
            }
        }
    }
}
