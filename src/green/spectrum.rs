//! Where the levels of a Hermitian problem can lie.

use super::hamiltonian::{Hamiltonian, Matrix};
use super::recurrence::{Recurrence, upload};
use crate::backend::cpu::Cpu;
use crate::error::require;
use crate::operator::random_vector;
use crate::space::Space;
use crate::{Complex64, Result, Scalar};

const MOST_STEPS: usize = 4096;

/// The ends of Gershgorin's intervals, which hold all eigenvalues.
pub(super) fn gershgorin(a: &Matrix) -> [f64; 2] {
    (0..a.unknowns()).fold([f64::INFINITY, f64::NEG_INFINITY], |[lowest, highest], i| {
        let (centre, radius) = a.scalars(i).fold((0.0, 0.0), |(centre, radius), (j, value)| match () {
            () if i == j => (value.re, radius),
            () if value.im == 0.0 => (centre, radius + value.re.abs()),
            () => (centre, radius + value.norm()),
        });
        [lowest.min(centre - radius), highest.max(centre + radius)]
    })
}

/// A lower bound on the eigenvalues of S: Gershgorin's, or else half the least Ritz value once that has settled.
pub(super) fn least_eigenvalue(s: &Matrix) -> Result<f64> {
    let [lowest, highest] = gershgorin(s);
    if lowest > 0.1 * highest {
        return Ok(lowest);
    }
    let executor = Cpu::executor(1)?;
    let (space, matrix) =
        (Space::new(executor.clone(), Complex64::TYPE, 1, vec![0, s.unknowns()]), upload(&executor, s)?);
    let mut recurrence = Recurrence::new(&space, &matrix, &random_vector(&space, 0)?)?;
    let (mut tridiagonal, mut least) = (Vec::new(), f64::INFINITY);
    for step in 1..=MOST_STEPS {
        let alpha = recurrence.project()?;
        let [squares] = recurrence.next(&alpha).run()?;
        let beta = recurrence.advance(&squares)[0].re;
        tridiagonal.push([alpha[0].re, beta]);
        let is_exhausted = beta <= 1e-14 * highest;
        if is_exhausted || step >= 16 && step.is_power_of_two() {
            let earlier = std::mem::replace(&mut least, least_ritz_value(&tridiagonal, [lowest, highest]));
            if is_exhausted || least <= 0.0 || least > 0.9 * earlier {
                break;
            }
        }
    }
    Ok(lowest.max(least / 2.0))
}

/// By bisection: the pivots of T − x are all positive just if x lies below it.
fn least_ritz_value(tridiagonal: &[[f64; 2]], [mut below, mut above]: [f64; 2]) -> f64 {
    for _ in 0..60 {
        let x = below.midpoint(above);
        let eliminate = |fill: f64, &[alpha, beta]: &[f64; 2]| {
            Some(alpha - x - fill).filter(|&pivot| pivot > 0.0).map(|pivot| beta * beta / pivot)
        };
        *(if tridiagonal.iter().try_fold(0.0, eliminate).is_some() { &mut below } else { &mut above }) = x;
    }
    below
}

/// An interval that holds the levels at all k-points.
pub(super) fn bounds(hamiltonian: &Hamiltonian) -> Result<[f64; 2]> {
    let (mut all, mut overlap) = ([f64::INFINITY, f64::NEG_INFINITY], [1.0; 2]);
    for (k, h) in hamiltonian.h.iter().enumerate() {
        if let Some(s) = hamiltonian.s.get(k) {
            overlap = [least_eigenvalue(s)?, gershgorin(s)[1]];
            require!(overlap[0] > 0.0, "S", "is not positive definite");
        }
        for end in gershgorin(h).into_iter().flat_map(|end| overlap.map(|overlap| end / overlap)) {
            all = [all[0].min(end), all[1].max(end)];
        }
    }
    Ok(all)
}
