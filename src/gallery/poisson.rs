//! The Laplacian on a grid.

use crate::error::require;
use crate::{BsrMatrix, Pattern, Result, memory};

/// The negative Laplacian on a grid of the given extents, with zero boundary values, in 1×1 blocks.
///
/// The diagonal is twice the number of dimensions and each neighbour is −1. The last index runs fastest.
///
/// ```
/// let a = bsrsolve::gallery::poisson(&[10, 10, 10])?;
/// assert_eq!(a.shape(), (1000, 1000));
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub fn poisson(grid: &[usize]) -> Result<BsrMatrix<f64>> {
    require!((1..=3).contains(&grid.len()), "grid", "has {} dimensions, not 1, 2 or 3", grid.len());
    require!(!grid.contains(&0), "grid", "{grid:?} is empty");
    let points = grid.iter().fold(1usize, |points, &extent| points.saturating_mul(extent));
    let most = points.saturating_mul(2 * grid.len() + 1);
    require!(most < u32::MAX as usize, "grid", "{grid:?} is past the limit of 2³² stored entries");
    let purpose = "the Poisson matrix";
    memory::require(most * 12 + points * 8, purpose)?;
    let (mut indices, mut values) = (memory::reserved(most, purpose)?, memory::reserved(most, purpose)?);
    let mut starts = memory::reserved(points + 1, purpose)?;
    let axes: Vec<(usize, usize)> =
        (0..grid.len()).map(|axis| (grid[axis], grid[axis + 1..].iter().product())).collect();
    starts.push(0);
    for point in 0..points {
        let before = axes.iter().filter(|(extent, stride)| point / stride % extent > 0);
        let after = axes.iter().rev().filter(|&&(extent, stride)| point / stride % extent + 1 < extent);
        let row = before
            .map(|(_, stride)| (point - stride, -1.0))
            .chain([(point, 2.0 * grid.len() as f64)])
            .chain(after.map(|(_, stride)| (point + stride, -1.0)));
        for (column, value) in row {
            indices.push(column as u32);
            values.push(value);
        }
        starts.push(indices.len());
    }
    BsrMatrix::new(Pattern::from_parts(points, starts, indices), (1, 1), values)
}
