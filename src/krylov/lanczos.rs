//! BiCG and QMR with one reduction an iteration (after Bücker and Sauren, Euro-Par 1996), and with a
//! dual system the simultaneous solve of that (Lu and Darmofal, SIAM J. Sci. Comput. 24, 2003).
//!
//! The transposed product is taken of the dual residual instead of the dual direction, so all inner
//! products are ready at once. QMR is BiCG's iterates, smoothed (Zhou and Walker 1994). Both stop on a
//! recurred residual. Storage: five vectors besides the driver's, two more with M, two more for QMR.

use super::cycle::{Krylov, RestartCycle};
use crate::operator::{conjugate, random_vector};
use crate::space::{Combination, Scalars, Space, Vector};
use crate::{Complex64, Options, Result};

struct Lanczos {
    /// QMR rather than BiCG.
    smoothed: bool,
}

pub(super) fn qmr(_: &Options) -> impl Krylov + use<> {
    Lanczos { smoothed: true }
}

pub(super) fn bicg(_: &Options) -> impl Krylov + use<> {
    Lanczos { smoothed: false }
}

/// A step of a pass that is yet to be run.
type Update<'a> = (&'a Vector, Combination<'a>);

/// The solution of the primal or of the dual system.
struct Side<'a> {
    z: &'a Vector,
    /// BiCG's residual and direction.
    r: &'a Vector,
    p: &'a Vector,
    /// For QMR: its own residual, and the way from its last iterate to BiCG's.
    smoothing: Option<&'a [Vector; 2]>,
    /// The square of the quasi-residual, and the share that the last iterate kept of the one before.
    tau_squared: Scalars,
    kept: Scalars,
}

impl<'a> Side<'a> {
    fn new(space: &Space, [z, r, p]: [&'a Vector; 3], smoothing: Option<&'a [Vector; 2]>) -> Result<Self> {
        smoothing.map(|[own, _]| space.set(own, r)).transpose()?;
        Ok(Self { z, r, p, smoothing, tau_squared: 1.0.into(), kept: 0.0.into() })
    }

    /// The inner products that `step` needs besides ⟨r, r⟩.
    fn dots(&self) -> Vec<[&'a Vector; 2]> {
        self.smoothing.map_or(Vec::new(), |[own, _]| vec![[own, own], [own, self.r]])
    }

    /// Adds to `updates` the step that made r, of length α. Returns the residual after it.
    fn step(
        &mut self,
        (alpha, r_squared): (&Scalars, &Scalars),
        sums: &mut impl Iterator<Item = Scalars>,
        updates: &mut Vec<Update<'a>>,
    ) -> Scalars {
        let Some([own, way]) = self.smoothing else {
            updates.push((self.z, self.z + alpha * self.p));
            return r_squared.sqrt();
        };
        let [own_squared, mixed] = [(); 2].map(|()| sums.next().unwrap_or(f64::NAN.into()));
        let (total, stepping) =
            (&self.tau_squared + r_squared, alpha.map(|alpha| f64::from(alpha != Complex64::ZERO).into()));
        let (weight, kept) = (self.tau_squared.over(&total) * stepping, r_squared.over(&total));
        updates.push((way, &self.kept * way + alpha * self.p));
        updates.push((self.z, self.z + &weight * way));
        updates.push((own, &kept * own + &weight * self.r));
        let squared = &kept * (&kept * own_squared + Scalars::from(2.0) * &weight * mixed)
            + &weight * &weight * r_squared;
        (self.tau_squared, self.kept) = (&self.tau_squared * &kept, kept);
        squared.map(|squared| squared.re.abs().sqrt().into())
    }
}

/// The conjugate of r, or where that has gone wrong a random vector.
fn shadow(cycle: &RestartCycle) -> Result<Vector> {
    let space = cycle.space;
    if cycle.changes_tack() {
        return random_vector(space, cycle.seed());
    }
    let s = space.vector()?;
    conjugate(space, cycle.r, &s).map(|()| s)
}

impl Krylov for Lanczos {
    fn vectors(&self) -> usize {
        16
    }

    // An iteration: 1 product with A and 1 with Aᵀ, 1 reduction, and 16 vector transfers; QMR has 21.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, a, preconditioner, dual_system, r) =
            (cycle.space, cycle.a, cycle.preconditioner, cycle.dual_system, cycle.r);
        let own_shadow = if dual_system.is_none() { shadow(cycle)? } else { space.vector()? };
        let (s, q) = (dual_system.map_or(&own_shadow, |dual_system| &dual_system.r), &own_shadow);
        // The images under A and Aᵀ of the directions p and q, and t = Aᵀ M⁻ᵀ s.
        let [p, a_p, at_q, t] = &space.vectors()?;
        let spare = |wanted: bool| wanted.then(|| space.vectors::<2>()).transpose();
        let solved = spare(preconditioner.is_some())?;
        let (m_r, mt_s) = solved.as_ref().map_or((r, s), |[m_r, mt_s]| (m_r, mt_s));
        let smoothing = [spare(self.smoothed)?, spare(self.smoothed && dual_system.is_some())?];
        let mut sides = vec![Side::new(space, [cycle.z, r, p], smoothing[0].as_ref())?];
        if let Some(dual_system) = dual_system {
            sides.push(Side::new(space, [&dual_system.z, s, q], smoothing[1].as_ref())?);
        }

        let (mut rho, mut alpha) = (Scalars::from(0.0), Scalars::from(0.0));
        for first in [true].into_iter().chain(std::iter::repeat(false)) {
            // r −= α A p, in the pass of the reduction unless M comes between.
            let mut pass = space.pass();
            if !first {
                a.apply(space, p, a_p)?;
                pass = pass.set(r, r - &alpha * a_p);
            }
            if let Some(preconditioner) = preconditioner {
                if !first {
                    std::mem::replace(&mut pass, space.pass()).run::<0>()?;
                }
                preconditioner.apply(space, r, m_r)?;
                preconditioner.apply_transpose(space, s, mt_s)?;
            }
            a.apply_transpose(space, mt_s, t)?;
            let pass = pass.bilinear(s, m_r).bilinear(t, m_r).norm_squared(r).norm_squared(s);
            let dots = sides.iter().flat_map(Side::dots);
            let mut sums = dots.fold(pass, |pass, [left, right]| pass.dot(left, right)).run_all()?;
            let mut others = sums.split_off(4).into_iter();

            let (mut updates, mut residuals) = (Vec::new(), Scalars::from(0.0));
            for (side, r_squared) in sides.iter_mut().zip(&sums[2..]).filter(|_| !first) {
                let own = side.step((&alpha, r_squared), &mut others, &mut updates);
                residuals = residuals.zip(&own, |worst, own| if own.re <= worst.re { worst } else { own });
            }

            // β = ρ' / ρ;  α = ρ' / (tᵀ M⁻¹ r − β ρ' / α);  p = M⁻¹ r + β p;  s −= α Aᵀ q
            let beta = cycle.kept(&sums[0].over(&rho));
            rho = sums[0].clone();
            let curvature = &sums[1] - (&beta * &rho).over(&alpha);
            let dual_step = cycle.kept(&rho.over(&curvature));
            updates.extend(dual_system.map(|_| (q, &beta * q + mt_s)));
            updates.extend([(p, &beta * p + m_r), (at_q, &beta * at_q + t), (s, s - dual_step * at_q)]);
            updates
                .into_iter()
                .fold(space.pass(), |pass, (target, value)| pass.set(target, value))
                .run::<0>()?;
            cycle.watch(&sums[2].sqrt());
            if !first && !cycle.advance(&residuals)? {
                break;
            }
            alpha = cycle.divide_nonzero(&rho, &curvature);
        }
        Ok(())
    }
}
