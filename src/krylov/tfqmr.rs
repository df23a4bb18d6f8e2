//! Transpose-free QMR (Freund, SIAM J. Sci. Comput. 14, 1993), right-preconditioned.
//!
//! After k half steps ‖r‖ ≤ τ √(k + 1). The bound is loose, so τ only decides when to look at the true
//! residual. Storage: five vectors besides the driver's, and one more while the shadow vector is stored.

use super::cycle::{Krylov, RestartCycle};
use super::shadow::Shadow;
use crate::space::Scalars;
use crate::{Options, Result};

struct Tfqmr;

pub(super) fn new(_: &Options) -> impl Krylov + use<> {
    Tfqmr
}

/// The quasi-minimisation, which is all scalars.
struct Smoothing {
    tau: Scalars,
    /// θ² η, which weighs the old direction in the next.
    memory: Scalars,
}

impl Smoothing {
    /// Takes one half step, and returns γ and η for d = y + γ d; z += η d.
    fn half_step(&mut self, alpha: &Scalars, w_squared: &Scalars) -> (Scalars, Scalars) {
        let tau_squared = &self.tau * &self.tau;
        let total = &tau_squared + w_squared;
        let (cos_squared, sin_squared) = (tau_squared.over(&total), w_squared.over(&total));
        let gamma = self.memory.over(alpha);
        self.tau = &self.tau * sin_squared.sqrt();
        self.memory = sin_squared * alpha;
        (gamma, cos_squared * alpha)
    }
}

impl Krylov for Tfqmr {
    // An iteration: 2 products, 2 reductions, and 3 + 3 + 4 + 10 = 20 vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, w, z, s) = (cycle.space, cycle.r, cycle.z, Shadow::new(cycle)?);
        let a = cycle.right_preconditioned();
        let [y, v, d, u_first, u_second] = &space.vectors()?;
        // Zero coefficients hide what v and d hold at first.
        let mut smoothing = Smoothing { tau: 1.0.into(), memory: 0.0.into() };
        let mut beta = Scalars::from(0.0);
        let [mut rho] = s.dot(space.pass().set(y, w), w).run()?;

        for half_steps in (2u64..).step_by(2) {
            // v = A y + β v;  α = ρ / ⟨s, v⟩
            a.apply(y, u_first)?;
            let [sigma] = s.dot(space.pass().set(v, &beta * v + u_first), v).run()?;
            let alpha = cycle.divide_nonzero(&rho, &sigma);

            space.set(y, y - &alpha * v)?;
            a.apply(y, u_second)?;
            let first = space.pass().set(w, w - &alpha * u_first).norm_squared(w);
            let second = first.set(w, w - &alpha * u_second).norm_squared(w);
            let [w_first, w_second, next_rho] = s.dot(second, w).run()?;
            let (gamma_first, eta_first) = smoothing.half_step(&alpha, &w_first);
            let (gamma_second, eta_second) = smoothing.half_step(&alpha, &w_second);
            // A vanishing ρ shows as a breakdown of the next α, once this step has been counted.
            beta = next_rho.over(&rho);
            rho = next_rho;

            // Both half steps of d and z at once; the first one's y is y + α v again.
            space
                .pass()
                .set(d, gamma_first * d + y + &alpha * v)
                .set(z, z + eta_first * d)
                .set(d, gamma_second * d + y)
                .set(z, z + eta_second * d)
                .set(y, &beta * y + w)
                .set(v, &beta * v + u_second)
                .run::<0>()?;

            cycle.watch(&w_second.sqrt());
            let slack = ((half_steps + 1) as f64).sqrt();
            if !cycle.advance_quasi(&smoothing.tau, slack, [u_first, u_second])? {
                break;
            }
        }
        Ok(())
    }
}
