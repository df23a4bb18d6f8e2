//! Stages of a Fourier transform, with twists and absent points, against the sums that define them.

use std::f64::consts::TAU;

use bsrsolve_simd::fourier::ABSENT;

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Butterflies, Executor};
use crate::scalar::ScalarType;
use crate::{Complex64, Result};

const LINES: usize = 3;

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |((radix, shape), scalar): ((usize, (usize, usize)), ScalarType)| {
        let scalar = ScalarType { complex: true, ..scalar };
        Check {
            name: format!("Fourier stage of {radix} blocks of {}×{}, {scalar}", shape.0, shape.1),
            run: Box::new(move |executor| {
                (0..4).try_for_each(|way| run(executor, (radix, shape), scalar, way))
            }),
        }
    };
    coverage.cross(&[(14, (2, 19)), (5, (3, 17)), (2, (1, 1)), (31, (1, 8))]).map(check).collect()
}

fn run(
    executor: &Executor,
    (radix, shape): (usize, (usize, usize)),
    scalar: ScalarType,
    way: u8,
) -> Result<()> {
    let (adjoint, conjugate, size, span) = (way & 1 == 1, way & 2 == 2, shape.0 * shape.1, LINES * radix);
    let x_point =
        |line: usize, j: usize| if (line, j) == (1, 1) { ABSENT } else { (j * LINES + line) as u32 };
    let y_point = |line: usize, k: usize| (line * radix + k) as u32;
    let of_line = |line| {
        let points =
            (0..radix).map(move |j| x_point(line, j)).chain((0..radix).map(move |k| y_point(line, k)));
        points.chain([line as u32])
    };
    let lines = executor.prepare_lines(&Vec::from_iter((0..LINES).flat_map(of_line)), radix, span)?;
    let (input, mut expected) = (values(span * size, 1, scalar), vec![Complex64::ZERO; span * size]);
    let (from, to) = (executor.upload(&input, shape, scalar)?, executor.upload(&expected, shape, scalar)?);
    let (range, precision) = (1..LINES, scalar.precision);
    executor.butterflies(&Butterflies {
        lines: &lines,
        range,
        adjoint,
        conjugate,
        shape,
        precision,
        from: &from,
        to: &to,
    })?;

    for (line, j, k) in
        (radix * radix..LINES * radix * radix).map(|i| (i / radix / radix, i / radix % radix, i % radix))
    {
        let angle = TAU * (k * line + j * k * LINES) as f64 / span as f64;
        let root = Complex64::cis(if adjoint == conjugate { -angle } else { angle });
        let [x, y] = [x_point(line, j), y_point(line, k)].map(|point| point as usize * size);
        let (source, target) = if adjoint { (y, x) } else { (x, y) };
        if x_point(line, j) != ABSENT {
            (0..size).for_each(|entry| expected[target + entry] += root * input[source + entry]);
        }
    }
    compare(&fetch(executor, &to, scalar, shape)?, &expected, precision, 100.0)
}
