//! Nonlinear BiCGStab (Venturino, Graves-Morris and De Rossi 2006), which accelerates x += R(x) with
//! R = −θ M⁻¹F. It takes three evaluations an iteration, and on a linear F it is BiCGStab.
//!
//! θ starts at one. A recurrence that goes astray starts again from the best point, with shorter steps.

use super::function::bind;
use super::jacobian::{Derivative, Jacobian};
use super::search::{Ending, Search};
use crate::operator::Operator;
use crate::options::Nonlinear;
use crate::precond::Ilu;
use crate::solver::{Engine, Operand, Operation};
use crate::space::{Scalars, Vector};
use crate::{Method, Options, Preconditioner, Result, Status};

/// A recurrence is astray after so many evaluations without a better point, or this far above the best.
const PATIENCE: usize = 300;
const FAR: f64 = 1e6;
/// Restarts in a row that may fail to halve ‖F‖.
const STRIKES: usize = 12;

/// z = M⁻¹ r
type Inverse<'a> = Box<dyn FnMut(&Vector, &Vector) -> Result<()> + 'a>;

struct Recurrence<'a> {
    inverse: Inverse<'a>,
    theta: f64,
    since_best: usize,
}

pub(super) fn solve(
    search: &mut Search,
    derivative: Option<&mut dyn Derivative>,
    (options, _): (&Options, &Nonlinear),
) -> Result<Ending> {
    search.tally.report.method = Method::Bicgstab;
    if search.status().is_some() {
        return Ok(None);
    }
    let mut recurrence =
        Recurrence { inverse: inverse(search, derivative, options)?, theta: 1.0, since_best: 0 };
    let mut strikes = 0;
    while search.status().is_none() {
        let before = search.residual;
        recurrence.run(search)?;
        strikes = if search.residual < 0.5 * before { 0 } else { strikes + 1 };
        if strikes == STRIKES {
            let advice = "restarts no longer lower ‖F‖: try a better preconditioner, or the algorithm newton";
            return Ok(Some((Status::Stagnation, advice.into())));
        }
        recurrence.theta *= if strikes > 0 { 0.25 } else { 1.0 };
    }
    Ok(None)
}

/// The caller's M, or one of the Jacobian at the start, or the identity.
fn inverse<'a>(
    search: &mut Search<'a, '_>,
    derivative: Option<&mut dyn Derivative>,
    options: &Options,
) -> Result<Inverse<'a>> {
    let (space, report) = (search.space, &mut search.tally.report);
    let identity = Box::new(|r: &Vector, z: &Vector| space.set(z, r));
    report.preconditioner = options.preconditioner.as_ref().map(Preconditioner::name);
    let jacobian = match (&options.preconditioner, derivative) {
        (Some(Preconditioner::Custom(m)), _) => {
            let m = bind("preconditioner", m, space)?;
            return Ok(Box::new(move |r, z| m.apply(space, r, z)));
        }
        (_, Some(derivative)) => Jacobian::at(derivative, space, &search.x)?,
        (_, None) => return Ok(identity),
    };
    let choice = match (&options.preconditioner, &jacobian) {
        (Some(choice), _) => choice.clone(),
        (None, Jacobian::Stored(_)) => Preconditioner::Ilu(Ilu::default()),
        (None, Jacobian::Operator(_)) => return Ok(identity),
    };
    report.preconditioner = Some(choice.name());
    // The flexible method takes every preconditioner, and is never run.
    let options = Options { method: Method::Fgmres, preconditioner: Some(choice), ..options.clone() };
    let mut session = jacobian.session(space, &options)?;
    (report.device, report.timings.setup) = (session.device(), session.setup_time);
    Ok(Box::new(move |r, z| {
        let [r, z] = [r, z].map(|vector| space.array(vector, space.rows()));
        let (r, z) =
            (Operand::Dense { values: r, columns: 1 }, Operand::Dense { values: z.into(), columns: 1 });
        space.executor.synchronise()?;
        session.apply(Operation::Precondition, r, z)
    }))
}

impl Recurrence<'_> {
    /// Iterates from the best point until the search ends or the recurrence goes astray.
    fn run(&mut self, search: &mut Search) -> Result<()> {
        let (space, one) = (search.space, &Scalars::from(1.0));
        let [w, x0, r0, x1, r1, trial, t] = &space.vectors()?;
        self.since_best = 0;
        (self.inverse)(&search.f, r0)?;
        space.pass().set(r0, -self.theta * r0).set(w, r0).set(x0, &search.x).set(x1, x0 + r0).run::<0>()?;
        while search.status().is_none() {
            let mut iterate = || -> Result<bool> {
                if !self.residual(search, x1, r1)? {
                    return Ok(false);
                }
                // α = ⟨w, r₁⟩ / ⟨w, r₀ − r₁⟩;  x̄ = x₁ + α (x₁ − x₀);  r̄ = r₁ + α (r₁ − r₀)
                let [rho0, rho1] = &space.pass().dot(w, r0).dot(w, r1).run()?;
                let alpha = &rho1.over(&(rho0 - rho1));
                let pass = space.pass().set(x0, x1 - x0).set(x0, x1 + alpha * x0);
                pass.set(r0, (one + alpha) * r1 - alpha * r0).set(trial, x0 + r0).run::<0>()?;
                if !self.residual(search, trial, t)? {
                    return Ok(false);
                }
                // t = R(x̄ + r̄) − r̄;  ω = −⟨t, r̄⟩ / ⟨t, t⟩;  x₂ = x̄ + ω r̄
                let [tr, tt] = &space.pass().set(t, t - r0).dot(t, r0).norm_squared(t).run()?;
                let omega = &(-tr).over(tt);
                space.set(x0, x0 + omega * r0)?;
                if omega[0].norm() == 0.0 || !self.residual(search, x0, r0)? {
                    return Ok(false);
                }
                // β = ⟨w, r₂⟩ / ⟨w, ω r₁ − r₂⟩;  x₃ = (1 + β)(x₂ + r₂) − β (x₁ + ω r₁)
                let [rho2] = &space.pass().dot(w, r0).run()?;
                let beta = &rho2.over(&(omega * rho1 - rho2));
                let pass = space.pass().set(x1, x0 - x1).set(x1, x1 + r0 - omega * r1);
                pass.set(x1, x0 + r0 + beta * x1).run().map(|[]| true)
            };
            let goes_on = iterate()?;
            search.advance()?;
            if !goes_on {
                break;
            }
        }
        Ok(())
    }

    /// Sets r = R(x), offers x to the search, and returns whether to go on.
    fn residual(&mut self, search: &mut Search, x: &Vector, r: &Vector) -> Result<bool> {
        let (space, f) = (search.space, &search.space.vector()?);
        let residual = search.function.evaluate(space, x, f)?;
        self.since_best += 1;
        if residual < search.residual {
            self.since_best = 0;
            search.accept(x, f, residual)?;
        }
        if search.status().is_some() || residual / FAR > search.residual || self.since_best > PATIENCE {
            return Ok(false);
        }
        (self.inverse)(f, r)?;
        space.set(r, -self.theta * r).map(|()| true)
    }
}
