//! Extends an orthonormal basis, by classical Gram–Schmidt that is repeated where it cancels.
//!
//! GMRES can let its basis drift from orthogonality, and has one sequence of vectors. Here a drift would show
//! as false copies of eigenvalues, and the inner product may be that of M.

use super::decomposition::{Column, combination};
use super::pencil::Term;
use crate::error::require;
use crate::space::{Space, Vector};
use crate::{Complex64, Result};

const MOST_SWEEPS: usize = 4;
/// What is left of a vector by this factor is rounding error.
pub(super) const NOTHING: f64 = 8.0 * f64::EPSILON;

/// Makes `w` a unit vector orthogonal to `basis`, and returns its former coefficients in the basis and itself.
/// The last is zero, and `w` of no use, if it lay in the span.
///
/// A first sweep takes only the `recent` last vectors. In Lanczos's method that leaves little for the second.
pub(super) fn orthonormalise(
    space: &Space,
    metric: Option<(&Term, f64)>,
    (basis, recent): (&[Vector], usize),
    w: &Vector,
) -> Result<Column> {
    let (count, mut initial) = (basis.len(), None);
    let (mut sums, mut pending) = (vec![Complex64::ZERO; count + 1], Column::new());
    for sweep in 0..MOST_SWEEPS {
        let first = if sweep == 0 { count.saturating_sub(recent) } else { 0 };
        let mut weighted = None;
        let mut pass = space.pass();
        if sweep > 0 {
            pass = pass.set(w, w - combination(basis, &pending));
        }
        if let Some((metric, _)) = metric {
            std::mem::replace(&mut pass, space.pass().norm_squared(w)).run::<0>()?;
            weighted = Some(metric.product(space, w, false)?);
        }
        let right = weighted.as_ref().unwrap_or(w);
        let dots =
            basis[first..].iter().chain([w]).fold(pass, |pass, left| pass.dot(left, right)).run_all()?;
        let (plain, dots) = dots.split_at(metric.is_some().into());
        let square = dots[count - first][0].re;
        require!(square.is_finite(), "A", "leads to values that are not finite: scale the problem");
        if let Some((metric, norm)) = metric {
            require!(square >= -1e-5 * norm * plain[0][0].re, metric.name, "must be positive definite here");
        }
        pending = vec![Complex64::ZERO; first];
        pending.extend(dots[..count - first].iter().map(|dot| dot[0]));
        sums.iter_mut().zip(&pending).for_each(|(sum, overlap)| *sum += overlap);
        if square <= NOTHING.powi(2) * *initial.get_or_insert(square.max(0.0)) {
            break;
        }
        let remainder = square - pending.iter().map(Complex64::norm_sqr).sum::<f64>();
        if first == 0 && remainder > 0.5 * square {
            // An overlap within rounding is not worth reading its vector once more.
            let length = remainder.sqrt();
            let scaled =
                |overlap: &Complex64| overlap * f64::from(overlap.l1_norm() > f64::EPSILON * length) / length;
            space.set(
                w,
                length.recip() * w - combination(basis, &Column::from_iter(pending.iter().map(scaled))),
            )?;
            sums[count] = length.into();
            break;
        }
    }
    Ok(sums)
}
