//! Inexact Newton (McHugh and Knoll 1994): solves J s = F until ‖J s − F‖ ≤ η ‖F‖, and steps to x − λ s.
//!
//! The forcing term η is Eisenstat and Walker's second choice (SIAM J. Sci. Comput. 17, 1996), and λ backtracks
//! until ‖F‖ has fallen by Armijo's rule.

use super::function::norm;
use super::jacobian::Derivative;
use super::linear::LinearSolver;
use super::search::{Ending, Search};
use crate::options::Nonlinear;
use crate::space::Vector;
use crate::{Options, Report, Result, Status};

/// A looser solve saves less than the further step costs.
const LOOSEST: f64 = 0.1;
/// The share of the predicted gain that a step must bring.
const ARMIJO: f64 = 1e-4;
const BACKTRACKS: usize = 40;
/// So many steps in a row that gain less than this are taken for a standstill.
const STRIKES: usize = 5;
const PROGRESS: f64 = 0.9999;

pub(super) fn solve(
    search: &mut Search,
    derivative: Option<&mut dyn Derivative>,
    (options, nonlinear): (&Options, &Nonlinear),
) -> Result<Ending> {
    let (mut linear, step) = (LinearSolver::new(derivative, options, nonlinear), search.space.vector()?);
    let tightest = search.space.scalar.precision.epsilon().sqrt();
    let (mut gain, mut strikes) = (1f64, 0);
    while search.status().is_none() {
        let before = search.residual;
        // The last step need only reach the tolerance.
        let adaptive = (0.9 * gain * gain).max(0.5 * search.tolerance / before).clamp(tightest, LOOSEST);
        let report = linear.solve(search, &step, nonlinear.forcing.unwrap_or(adaptive))?;
        if !line_search(search, &step, report.residuals[0])? {
            if linear.refine() {
                continue;
            }
            return Ok(Some(standstill(&report)));
        }
        search.advance()?;
        gain = search.residual / before;
        strikes = if gain < PROGRESS { 0 } else { strikes + 1 };
        if strikes == STRIKES {
            return Ok(Some(standstill(&report)));
        }
    }
    Ok(None)
}

/// Moves against `step`, which leaves this share of ‖F‖ in the linear model. Returns whether it did.
fn line_search(search: &mut Search, step: &Vector, left: f64) -> Result<bool> {
    let space = search.space;
    let [x, f] = &space.vectors()?;
    let (length, resolution) =
        (norm(space, step)?, space.scalar.precision.epsilon() * norm(space, &search.x)?);
    let mut lambda = 1.0;
    for _ in 0..BACKTRACKS {
        if length == 0.0 || !search.poll()? {
            break;
        }
        space.set(x, &search.x - lambda * step)?;
        let residual = search.function.evaluate(space, x, f)?;
        let ratio = residual / search.residual;
        if ratio < 1.0 - ARMIJO * lambda * (1.0 - left).max(0.0) {
            return search.accept(x, f, residual).map(|()| true);
        } else if ratio == 1.0 && lambda * length <= resolution {
            break;
        }
        // The least of the parabola through ‖F‖² and its slope at 0, and ‖F‖² at λ.
        let least = lambda / (ratio * ratio - 1.0 + 2.0 * lambda);
        lambda *= if residual.is_finite() { least.clamp(0.1, 0.5) } else { 0.25 };
    }
    Ok(false)
}

/// Why ‖F‖ no longer falls, given the last linear solve.
fn standstill(linear: &Report) -> (Status, String) {
    let (method, residual) = (linear.method, linear.residuals[0]);
    match linear.status[0] {
        Status::Singular => (Status::Singular, "the Jacobian is singular at x: try another start".into()),
        status if residual > LOOSEST && status != Status::Converged => (
            if status == Status::Breakdown { status } else { Status::Stagnation },
            format!(
                "{method} left {residual:.2e} of the linear residual: the Jacobian may be singular at x, or need a \
                 better preconditioner or a higher linear_maxiter"
            ),
        ),
        _ => (
            Status::Stagnation,
            "Newton's steps no longer lower ‖F‖: there may be no root near x, or the Jacobian may be wrong"
                .into(),
        ),
    }
}
