//! MINRES (Paige and Saunders, SIAM J. Numer. Anal. 12, 1975) for a Hermitian A and a definite M.
//!
//! Stops on the recurred residual. With M the method minimises another norm, so there it carries the residual
//! itself along (Choi 2006). Storage: four vectors besides the driver's, and three more with M.

use super::cycle::{Krylov, RestartCycle};
use crate::space::Scalars;
use crate::{Options, Result};

struct Minres;

pub(super) fn new(_: &Options) -> impl Krylov + use<> {
    Minres
}

/// One column's QR factorisation of the Lanczos matrix, by reflections.
#[derive(Clone, Copy, Default)]
struct Qr {
    cosine: f64,
    sine: f64,
    /// The newest column of R, from the top.
    epsilon: f64,
    delta: f64,
    gamma: f64,
    /// The top of the next one, which still awaits the newest reflection.
    pending: [f64; 2],
    /// The step length, and what is left of the right-hand side.
    phi: f64,
    phi_bar: f64,
    /// The largest column so far, which is a lower bound on ‖A‖.
    norm: f64,
    steps: f64,
    /// ‖A r‖ / (‖A‖ ‖r‖), before the newest step.
    image: f64,
}

impl Qr {
    /// Takes the next column. Returns false if the residual is a null vector of A, as far as `rounding` can
    /// tell: x then solves the least-squares problem, and a further step would only blow it up.
    fn extend(&mut self, alpha: f64, beta: f64, rounding: f64) -> bool {
        let Self { cosine, sine, pending: [epsilon, delta_bar], .. } = *self;
        let gamma_bar = sine * delta_bar - cosine * alpha;
        (self.epsilon, self.delta, self.gamma) =
            (epsilon, cosine * delta_bar + sine * alpha, gamma_bar.hypot(beta));
        self.pending = [sine * beta, -cosine * beta];
        (self.cosine, self.sine) = (gamma_bar / self.gamma, beta / self.gamma);
        (self.phi, self.phi_bar) = (self.cosine * self.phi_bar, self.sine * self.phi_bar);
        (self.norm, self.steps) = (self.norm.max(alpha.hypot(beta)), self.steps + 1.0);

        // The image of r is also small where A is only ill-conditioned, but then the step gains more
        // than its rounding costs.
        let image = gamma_bar.hypot(self.pending[1]) / self.norm;
        self.image = image;
        let is_futile = image <= 2.0 * rounding.sqrt() && self.cosine.abs() * image <= 4.0 * rounding;
        let has_no_pivot = self.gamma <= 16.0 * self.steps.sqrt() * rounding * self.norm;
        !(self.norm.is_finite() && (is_futile || has_no_pivot))
    }
}

impl Krylov for Minres {
    // An iteration: 1 product, 2 reductions, and 4 + 3 + 8 = 15 vector transfers; with M⁻¹, 3 and 21.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, preconditioner, r, z) = (cycle.space, cycle.preconditioner, cycle.r, cycle.z);
        let (one, rounding) = (Scalars::from(1.0), space.scalar.precision.epsilon());
        // The Lanczos vectors are u, and v = M⁻¹ u. Without M they are the same, and start in r.
        let (own, extra) = (space.vectors::<4>()?, preconditioner.map(|_| space.vectors::<3>()).transpose()?);
        let [mut previous_u, mut next_u, mut previous_w, mut w] = own.each_ref();
        let [mut u, mut v, mut next_v] = extra.as_ref().map_or([r, r, next_u], |extra| extra.each_ref());

        // A negative definite M serves as well as its opposite.
        let (mut sign, mut length) = (one.clone(), one.clone());
        if let Some(preconditioner) = preconditioner {
            preconditioner.apply(space, r, v)?;
            let [square] = space.pass().dot(r, v).run()?;
            sign = square.map(|square| square.re.signum().into());
            length = (&sign * square).sqrt();
            let scale = cycle.divide(&one, &length);
            space.pass().set(u, &scale * r).set(v, &scale * &sign * v).run::<0>()?;
        }
        let start = |column: usize| Qr { cosine: -1.0, phi_bar: length[column].re, ..Qr::default() };
        let (mut qrs, mut beta) = (Vec::from_iter((0..space.columns()).map(start)), Scalars::from(0.0));
        loop {
            // β' u' = A v − β u₋ − α u
            cycle.a.apply(space, v, next_u)?;
            let [alpha] = space.pass().set(next_u, next_u - &beta * previous_u).dot(v, next_u).run()?;
            let alpha = cycle.kept(&alpha.map(|alpha| alpha.re.into()));
            let mut pass = space.pass().set(next_u, next_u - &alpha * u);
            if let Some(preconditioner) = preconditioner {
                std::mem::replace(&mut pass, space.pass()).run::<0>()?;
                preconditioner.apply(space, next_u, next_v)?;
            }
            let [square] = pass.dot(next_u, next_v).run()?;
            beta = cycle.kept(&(&sign * square).sqrt());
            for (column, qr) in qrs.iter_mut().enumerate() {
                if !qr.extend(alpha[column].re, beta[column].re, rounding) {
                    cycle.abandon(column);
                } else if cycle.is_first() && (qr.gamma / qr.norm).min(0.5 * qr.image) <= rounding.sqrt() {
                    // So small a pivot or image may be rounding alone. A restart keeps x safe from the step.
                    cycle.restart(column);
                }
            }

            // w' = (v − ε w₋ − δ w) / γ;  z += φ w';  r = s² r − c φ̄ u'
            let each = |part: fn(&Qr) -> f64| Scalars::from_iter(qrs.iter().map(part));
            let (gamma, phi_bar) = (each(|qr| qr.gamma), each(|qr| qr.phi_bar));
            let direction = cycle.divide(&one, &gamma) * v
                - cycle.divide(&each(|qr| qr.epsilon), &gamma) * previous_w
                - cycle.divide(&each(|qr| qr.delta), &gamma) * w;
            let scale = cycle.kept(&one.over(&beta));
            let pass = (space.pass().set(previous_w, direction))
                .set(z, z + cycle.kept(&each(|qr| qr.phi)) * previous_w)
                .set(next_u, &scale * next_u);
            let residuals = if preconditioner.is_some() {
                let [kept, added] = [each(|qr| qr.sine * qr.sine), each(|qr| qr.cosine * qr.phi_bar)];
                let pass = pass.set(r, cycle.kept(&kept) * r - cycle.kept(&added) * next_u);
                pass.set(next_v, scale * &sign * next_v)
                    .norm_squared(r)
                    .run()
                    .map(|[square]| square.sqrt())?
            } else {
                pass.run().map(|[]| phi_bar)?
            };
            if !cycle.advance(&residuals)? {
                return Ok(());
            }
            (previous_u, u, next_u, previous_w, w) = (u, next_u, previous_u, w, previous_w);
            (v, next_v) = if preconditioner.is_some() { (next_v, v) } else { (u, next_u) };
        }
    }
}
