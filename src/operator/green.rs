//! The model problem of the stencil: a Green function, truncated around its sources.

use super::Helmholtz;
use super::helmholtz::{EDGE, POINTS};
use crate::error::require;
use crate::{BsrMatrix, Complex64, Pattern, Result, Scalar, memory};

/// (−½Δ − E) G = δ, for all 64 points of each source cube. For E < 0, G approaches exp(−κr) / (2πr) with
/// κ = √(−2E).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GreenFunction {
    /// A view holds the cubes whose centres lie within this many grid spacings of its source's.
    pub radius: f64,
    /// The source cubes, in a row from the origin along the first axis.
    pub sources: usize,
    /// The distance between grid points.
    pub spacing: f64,
    /// E
    pub energy: Complex64,
    /// Of the differences: even, and at most 16.
    pub order: usize,
}

impl Default for GreenFunction {
    fn default() -> Self {
        Self { radius: 16.0, sources: 1, spacing: 1.0, energy: (-0.1).into(), order: 16 }
    }
}

/// What [`GreenFunction::build`] makes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GreenProblem<T> {
    /// A
    pub operator: Helmholtz,
    /// Of X, with a block column for each source.
    pub pattern: Pattern,
    /// The identity over the volume of a grid cell, at each source cube.
    pub b: BsrMatrix<T>,
}

impl GreenFunction {
    /// Makes the grid, the pattern and the right-hand side.
    pub fn build<T: Scalar>(&self) -> Result<GreenProblem<T>> {
        let &Self { radius, sources, spacing, .. } = self;
        require!(
            radius.is_finite() && radius >= 0.0,
            "radius",
            "is {radius}, but must be finite and not negative"
        );
        require!(sources > 0, "sources", "must be at least 1");
        let reach = radius / EDGE as f64;
        let blocks = (4.2 * reach.powi(3) + 1.0) * sources as f64;
        memory::require((blocks * (POINTS * POINTS * size_of::<T>()) as f64) as usize, "the Green function")?;
        require!(blocks < f64::from(i32::MAX), "radius", "and sources make too many blocks");

        let (most, sources) = (reach as i32, sources as i32);
        let (mut cubes, mut starts, mut indices) = (Vec::new(), vec![0], Vec::new());
        let (mut b_starts, mut b_indices) = (vec![0], Vec::new());
        for (k, j) in (-most..=most).flat_map(|k| (-most..=most).map(move |j| (k, j))) {
            let left = reach * reach - f64::from(j * j + k * k);
            if left < 0.0 {
                continue;
            }
            let half = left.sqrt() as i32;
            for i in -half..sources + half {
                cubes.push([i, j, k]);
                indices.extend((i - half).max(0)..sources.min(i + half + 1));
                starts.push(indices.len());
                b_indices.extend(Some(i).filter(|i| (j, k) == (0, 0) && (0..sources).contains(i)));
                b_starts.push(b_indices.len());
            }
        }
        let operator = Helmholtz::new(cubes, spacing, self.energy, self.order)?;
        let mut b = BsrMatrix::zeros(Pattern::new(self.sources, &b_starts, &b_indices)?, (POINTS, POINTS))?;
        for block in b.values_mut().chunks_exact_mut(POINTS * POINTS) {
            block.iter_mut().step_by(POINTS + 1).for_each(|entry| *entry = T::from_real(spacing.powi(-3)));
        }
        Ok(GreenProblem { operator, pattern: Pattern::new(self.sources, &starts, &indices)?, b })
    }
}
