//! How many Jacobi steps stand in for a triangular solve on a GPU, where substitution takes a launch a level.

use bsrsolve_simd::fused::shadow;

use crate::precond::PURPOSE;
use crate::sparse::block::frobenius_norm;
use crate::{BsrMatrix, Result, Scalar, memory};

/// The relative residual of a triangular solve that costs a Krylov method few further iterations.
const TOLERANCE: f64 = 0.1;
const MOST_SWEEPS: usize = 24;
/// A Jacobi step does the arithmetic of all levels, so it has to replace at least this many.
const LEVELS_PER_SWEEP: usize = 3;

/// For the strict triangles of L and U. Both get the same number, which keeps a symmetric M so. `None` where
/// the steps converge so slowly, or the levels are so few, that substitution is better.
pub(super) fn enough<T: Scalar>([lower, upper]: &[BsrMatrix<T>; 2]) -> Result<Option<usize>> {
    let rows = 0..lower.rows();
    let levels = levels(lower, rows.clone())?.max(levels(upper, rows.rev())?);
    let most = (levels / LEVELS_PER_SWEEP).min(MOST_SWEEPS);
    let Some(first) = steps(lower, most)? else { return Ok(None) };
    Ok(steps(upper, most)?.map(|second| first.max(second)))
}

fn levels<T: Scalar>(triangle: &BsrMatrix<T>, order: impl Iterator<Item = usize>) -> Result<usize> {
    let mut depths: Vec<u32> = memory::zeroed(triangle.rows(), PURPOSE)?;
    for row in order {
        depths[row] =
            1 + triangle.pattern().row(row).iter().map(|&other| depths[other as usize]).max().unwrap_or(0);
    }
    Ok(depths.into_iter().max().unwrap_or(0) as usize)
}

/// After k steps of y = r − T y the residual is ±Tᵏ⁺¹ r. The trial r has a mean, since smooth vectors fade last.
fn steps<T: Scalar>(triangle: &BsrMatrix<T>, most: usize) -> Result<Option<usize>> {
    let entry = |row: usize| T::narrow((1.0 + shadow(row as u32, 0)).into());
    let mut power = memory::collect((0..triangle.unknowns()).map(entry), PURPOSE)?;
    let target = TOLERANCE * frobenius_norm(&power);
    for steps in 0..=most {
        let entry = |row: usize| {
            triangle.scalars(row).fold(T::ZERO, |sum, (column, value)| sum + value * power[column])
        };
        power = memory::collect((0..power.len()).map(entry), PURPOSE)?;
        if steps > 0 && frobenius_norm(&power) <= target {
            return Ok(Some(steps));
        }
    }
    Ok(None)
}
