//! The stencil, on cubes whose neighbours are arbitrary and partly absent.

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Executor, StencilProduct};
use crate::scalar::ScalarType;
use crate::{Complex64, Result, Scalar};

const EDGE: usize = 4;
const POINTS: usize = EDGE * EDGE * EDGE;
const CUBES: usize = 4;
const ABSENT: u32 = u32::MAX;

/// Columns and reach. The columns fill whole registers, part of one, or both.
const CASES: [(usize, usize); 4] = [(16, 8), (1, 1), (21, 5), (3, 4)];

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |((width, reach), scalar)| Check {
        name: format!("stencil of reach {reach} on {width} columns, {scalar}"),
        run: Box::new(move |executor| run(executor, width, reach, scalar)),
    };
    coverage.cross(&CASES).map(check).collect()
}

/// The row that lies `distance` points along `axis` from `row`, unless x is zero there.
fn shifted(neighbours: &[u32], row: usize, axis: usize, distance: isize) -> Option<usize> {
    let (cube, point) = (row / POINTS, row % POINTS);
    let stride = EDGE.pow(axis as u32);
    let from = point / stride % EDGE;
    let to = from as isize + distance;
    let side = [-2, -1, 1, 2].iter().position(|&step| step == to.div_euclid(EDGE as isize));
    let other = side.map_or(cube as u32, |side| neighbours[12 * cube + 4 * axis + side]);
    let point = point - from * stride + to.rem_euclid(EDGE as isize) as usize * stride;
    (other != ABSENT).then(|| other as usize * POINTS + point)
}

/// Cube 1 of y stays as it is.
fn run(executor: &Executor, width: usize, reach: usize, scalar: ScalarType) -> Result<()> {
    let shape = (POINTS, width);
    let neighbours: Vec<_> = [2, 0, ABSENT, 3, 1].into_iter().cycle().take(12 * CUBES).collect();
    let weights: Vec<_> = values(reach, 1, f64::TYPE).iter().map(|weight| weight.re).collect();
    let diagonal = values(1, 2, scalar)[0];
    let [x, mut y] = [3, 4].map(|seed| values(CUBES * POINTS * width, seed, scalar));
    let y_buffer = executor.upload(&y, shape, scalar)?;
    let cubes = [0..1, 2..CUBES];
    executor.stencil(&StencilProduct {
        neighbours: &executor.upload_indices(&neighbours)?,
        cubes: &cubes,
        diagonal,
        weights: &weights,
        scalar,
        width,
        x: &executor.upload(&x, shape, scalar)?,
        y: &y_buffer,
    })?;

    for row in cubes.into_iter().flat_map(|range| range.start * POINTS..range.end * POINTS) {
        for column in 0..width {
            let mut sum: Complex64 = diagonal * x[row * width + column];
            for axis in 0..3 {
                for (weight, distance) in weights.iter().zip(1..) {
                    let others = [-distance, distance].map(|step| shifted(&neighbours, row, axis, step));
                    for other in others.into_iter().flatten() {
                        sum += weight * x[other * width + column];
                    }
                }
            }
            y[row * width + column] = sum;
        }
    }
    compare(&fetch(executor, &y_buffer, scalar, shape)?, &y, scalar.precision, 20.0)
}
