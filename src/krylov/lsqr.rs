//! LSQR (Paige and Saunders, ACM Trans. Math. Softw. 8, 1982): min ‖b − A x‖² + λ² ‖x − x₀‖² for one column.
//!
//! The driver judges by ‖b − A x‖ alone, so this method has a loop of its own. Its estimates decide when to
//! look, and the recomputed r and Aᴴ r − λ² (x − x₀) decide the outcome. Storage: seven vectors with b and x,
//! one more for x₀, and one more for complex values.

use super::run::{Event, normalise};
use crate::error::require;
use crate::operator::{Operator, apply_adjoint};
use crate::space::{Space, Vector};
use crate::sparse::on_host;
use crate::{Error, Result, Scalar, memory};

/// How many roundings a recomputed residual may hold and still be as small as the precision allows.
const ROUNDINGS: f64 = 100.0;
/// Beyond this size of A, or its inverse, the squares of norms leave the range of floats.
const LARGEST: f64 = 1e120;

/// A least-squares problem, and when it is solved.
#[derive(Clone, Copy, Debug)]
pub struct LeastSquares {
    /// The rows and columns of A. Zeros fill it up to the square matrix that the solver holds.
    pub shape: (usize, usize),
    /// The Frobenius norm of A, or infinity if that is unknown.
    pub frobenius: f64,
    /// λ
    pub damp: f64,
    /// The relative uncertainty of A.
    pub atol: f64,
    /// The relative uncertainty of b.
    pub btol: f64,
    /// The condition estimate at which to stop; zero for none.
    pub conlim: f64,
    /// The most iterations.
    pub maxiter: usize,
    /// Whether to estimate the diagonal of (AᴴA + λ²)⁻¹.
    pub variances: bool,
}

/// Why LSQR has stopped, by its authors' numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stop {
    /// The start vector is exact.
    #[default]
    Start,
    /// ‖r‖ ≤ btol ‖b‖ + atol ‖A‖ ‖x‖
    Residual,
    /// ‖Aᴴ r‖ ≤ atol ‖A‖ ‖r‖
    NormalResidual,
    /// The condition estimate has reached `conlim`.
    Condition,
    /// ‖r‖ is as small as rounding allows.
    ResidualAtFloor,
    /// ‖Aᴴ r‖ is as small as rounding allows.
    NormalResidualAtFloor,
    /// The condition estimate is beyond the precision.
    ConditionAtCeiling,
    /// The iterations are used up, or the recurrence has ended without a solution.
    Unsolved,
}

/// What LSQR has found. A stands for the matrix with λ I below it.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    /// Why it has stopped.
    pub stop: Stop,
    /// How many it took.
    pub iterations: usize,
    /// The recomputed ‖b − A x‖, without the damping.
    pub residual: f64,
    /// The same with the damping.
    pub damped_residual: f64,
    /// The recomputed ‖Aᴴ r‖.
    pub normal_residual: f64,
    /// An estimate of the Frobenius norm of A.
    pub a_norm: f64,
    /// An estimate of the condition number of A, in that norm.
    pub condition: f64,
    /// ‖x‖
    pub x_norm: f64,
    /// If they were asked for.
    pub variances: Vec<f64>,
}

/// A, between the spaces of its rows and of its columns.
struct Rectangle<'a> {
    a: &'a dyn Operator,
    rows: Space,
    columns: Space,
}

impl Rectangle<'_> {
    /// Sets r = b − A x and g = Aᴴ r − λ² (x − x₀), and enters their norms.
    fn measure(
        &self,
        [b, x, x0]: [&Vector; 3],
        damp: f64,
        [r, g]: [&Vector; 2],
        fit: &mut Fit,
    ) -> Result<()> {
        let Self { a, rows, columns } = self;
        a.true_residual(rows, b, x, r)?;
        apply_adjoint(*a, (rows, r), (columns, g))?;
        let moved = &columns.vector()?;
        let pass = columns.pass().set(moved, damp * x - damp * x0).set(g, g - damp * moved);
        let squares = pass.norm_squared(moved).norm_squared(g).norm_squared(x).run()?;
        let [moved, g, x] = squares.map(|square| square[0].re.sqrt());
        fit.residual = rows.norms(r)?[0].re;
        (fit.damped_residual, fit.normal_residual, fit.x_norm) = (fit.residual.hypot(moved), g, x);
        check_finite(fit.damped_residual + g + x)
    }
}

fn check_finite(norm: f64) -> Result<()> {
    require!(norm.is_finite(), "A", "gives a product that is not finite, or whose square overflows");
    Ok(())
}

fn add_squares<T: Scalar>(space: &Space, w: &Vector, rho: f64, sums: &mut [f64]) -> Result<()> {
    let values = space.download::<T>(w)?;
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += (value.widen() / rho).norm_sqr());
    Ok(())
}

impl LeastSquares {
    /// Which tolerance these norms of r and of Aᴴ r meet, with this factor to spare.
    fn met(&self, [r, normal]: [f64; 2], spare: f64, b_norm: f64, fit: &Fit) -> Option<Stop> {
        if spare * r <= self.btol * b_norm + self.atol * fit.a_norm * fit.x_norm {
            return Some(Stop::Residual);
        }
        (spare * normal <= self.atol * fit.a_norm * r).then_some(Stop::NormalResidual)
    }

    /// Which limit it has reached.
    fn limit(&self, fit: &Fit, epsilon: f64) -> Option<Stop> {
        match fit.condition {
            condition if self.conlim > 0.0 && condition >= self.conlim => Some(Stop::Condition),
            condition if condition * epsilon >= 1.0 => Some(Stop::ConditionAtCeiling),
            _ => (fit.iterations >= self.maxiter).then_some(Stop::Unsolved),
        }
    }

    /// Improves x and overwrites b.
    pub(crate) fn solve(
        &self,
        space: &Space,
        a: &dyn Operator,
        [b, x]: [&Vector; 2],
        listener: &dyn Fn(&Event) -> bool,
    ) -> Result<Fit> {
        let part = |rows: usize| space.with_bounds(vec![0, rows]).reserving(space.rows());
        let a = Rectangle { a, rows: part(self.shape.0), columns: part(self.shape.1) };
        let (scale, b_norm) = normalise(space, b, x).map(|(scale, norms)| (scale[0].re, norms[0].re))?;
        let ceiling = self.frobenius.hypot(self.damp * (self.shape.1 as f64).sqrt());
        let mut fit = self.iterate(&a, [b, x], (b_norm, ceiling), listener)?;
        for norm in [&mut fit.residual, &mut fit.damped_residual, &mut fit.normal_residual, &mut fit.x_norm] {
            *norm /= scale;
        }
        require!(fit.x_norm.is_finite(), "b", "is so large that x overflows");
        space.set(x, scale.recip() * x).map(|()| fit)
    }

    // An iteration: 1 product with A and 1 with Aᴴ, 2 reductions, and 3 + 7 = 10 vector transfers.
    fn iterate(
        &self,
        rectangle @ Rectangle { a, rows, columns }: &Rectangle,
        [b, x]: [&Vector; 2],
        (b_norm, ceiling): (f64, f64),
        listener: &dyn Fn(&Event) -> bool,
    ) -> Result<Fit> {
        let (damp, epsilon) = (self.damp, rows.scalar.precision.epsilon());
        let ([u, image], [v, w, back]) = (&rows.vectors()?, &columns.vectors()?);
        let start = (damp > 0.0).then(|| columns.vector()).transpose()?;
        start.iter().try_for_each(|start| columns.set(start, x))?;
        let problem = [b, x, start.as_ref().unwrap_or(x)];
        let variances = memory::zeroed(if self.variances { self.shape.1 } else { 0 }, "the variances")?;
        let mut fit = Fit { variances, ..Fit::default() };

        // u and v are not normalised: their norms are β and α.
        rectangle.measure(problem, damp, [u, back], &mut fit)?;
        let inverse = |norm: f64| if norm > 0.0 { norm.recip() } else { 0.0 };
        columns.set(v, inverse(fit.residual) * back)?;
        // A norm that has underflowed must not pass for an exact start.
        let (scale, norms) = normalise(columns, back, v)?;
        require!(scale[0].re <= LARGEST, "A", "is so small that the squares of its products underflow");
        if norms[0].re == 0.0 {
            return Ok(fit);
        }
        let [square] = columns.pass().set(v, scale[0].re.recip() * v).norm_squared(v).run()?;
        let (mut alpha, mut beta) = (square[0].re.sqrt(), fit.residual);
        let (mut rho_bar, mut phi_bar, mut theta_over_rho) = (alpha, beta, 0.0);
        // The norms of the bidiagonal matrix, of the inverse of its R, and of what damping has left in r.
        let (mut b_frobenius, mut inverse_frobenius, mut damped) = (0f64, 0f64, 0f64);
        // An estimate that has been too hopeful has to fall further before the next look.
        let mut distrust = 1.0;
        fit.stop = Stop::Unsolved;
        while fit.iterations < self.maxiter {
            // β u = A v − α u
            a.apply(rows, v, image)?;
            let [square] =
                rows.pass().set(u, alpha.recip() * image - alpha / beta * u).norm_squared(u).run()?;
            beta = square[0].re.sqrt();
            b_frobenius = b_frobenius.hypot(alpha.hypot(beta).hypot(damp));

            // One rotation removes λ, and the next β.
            let rho_damped = rho_bar.hypot(damp);
            damped = damped.hypot(damp / rho_damped * phi_bar);
            phi_bar *= rho_bar / rho_damped;
            let rho = rho_damped.hypot(beta);
            let (cosine, sine) = (rho_damped / rho, beta / rho);
            let phi = cosine * phi_bar;
            phi_bar *= sine;

            // w = v − (θ / ρ₋) w;  x += (φ / ρ) w;  α v = Aᴴ u − β v
            apply_adjoint(*a, (rows, u), (columns, back))?;
            let pass = (columns.pass().set(w, alpha.recip() * v - theta_over_rho * w))
                .set(x, x + phi / rho * w)
                .set(v, inverse(beta) * back - beta / alpha * v);
            let squares = pass.norm_squared(w).norm_squared(x).norm_squared(v).run()?;
            let w_norm;
            [w_norm, fit.x_norm, alpha] = squares.map(|square| square[0].re.sqrt());
            check_finite(alpha + beta + fit.x_norm)?;
            (theta_over_rho, rho_bar) = (sine * alpha / rho, -cosine * alpha);
            if self.variances {
                on_host!(columns.scalar, add_squares(columns, w, rho, &mut fit.variances))?;
            }

            // Once orthogonality is lost, the estimate of ‖A‖ outgrows it, which would loosen both tolerances.
            inverse_frobenius = inverse_frobenius.hypot(w_norm / rho);
            fit.a_norm = b_frobenius.min(ceiling);
            (fit.condition, fit.iterations) = (fit.a_norm * inverse_frobenius, fit.iterations + 1);
            let (residual, normal) = (phi_bar.hypot(damped), alpha * (sine * phi).abs());
            if !listener(&Event::Iteration { number: fit.iterations, residual: residual / b_norm, x: None }) {
                return Err(Error::interrupted());
            }
            let rounding = epsilon * (b_norm + fit.a_norm * fit.x_norm);
            let is_spent = residual <= rounding || normal <= epsilon * fit.a_norm * residual;
            let is_hopeful = self.met([residual, normal], distrust, b_norm, &fit).is_some();
            let limit = self.limit(&fit, epsilon);
            if !is_hopeful && !is_spent && limit.is_none() {
                continue;
            }
            rectangle.measure(problem, damp, [image, back], &mut fit)?;
            let floor = is_spent.then_some(match ROUNDINGS * rounding {
                floor if fit.damped_residual <= floor => Stop::ResidualAtFloor,
                floor if fit.normal_residual <= floor * fit.a_norm => Stop::NormalResidualAtFloor,
                _ => limit.unwrap_or(Stop::Unsolved),
            });
            let met = self.met([fit.damped_residual, fit.normal_residual], 1.0, b_norm, &fit);
            if let Some(stop) = met.or(floor).or(limit) {
                fit.stop = stop;
                break;
            }
            distrust *= 2.0;
        }
        Ok(fit)
    }
}
