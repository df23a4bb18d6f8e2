//! Copies to, within and from the device, through strides, lists, conjugation and precisions.

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Array, ArrayMut, Blocks, Executor, Transfer};
use crate::scalar::ScalarType;
use crate::{Complex64, Precision, Result, Scalar};

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(shape, scalar): ((usize, usize), _)| Check {
        name: format!("copy {}×{}, {scalar}", shape.0, shape.1),
        run: Box::new(move |executor| run(executor, shape, scalar)),
    };
    coverage.cross(&[(3, 5), (1, 1), (16, 16), (40, 1)]).map(check).collect()
}

fn run(executor: &Executor, (n, m): (usize, usize), scalar: ScalarType) -> Result<()> {
    let (shape, size) = ((n, m), n * m);
    let start = values(3 * size, 1, scalar);
    let buffer = executor.upload(&start, shape, scalar)?;
    let native = Array::native(&buffer, scalar, shape);

    // Adds half the conjugates of two column-major blocks, out of order.
    let (extra, list) = (values(2 * size, 2, scalar), [[0, 2], [1, 0]]);
    let from = Array::of(&extra, (m, n)).transposed().conjugated();
    executor.copy(&Transfer {
        scale: 0.5,
        add: true,
        ..Transfer::new(from, native, shape, Blocks::Listed(&list))
    })?;
    let mut expected = start;
    for ([from, to], k) in list.into_iter().flat_map(|pair| (0..size).map(move |k| (pair, k))) {
        expected[to as usize * size + k] += 0.5 * extra[from as usize * size + k % m * n + k / m].conj();
    }
    compare(&fetch(executor, &buffer, scalar, shape)?, &expected, scalar.precision, 0.0)?;

    // On the device to half precision, then back into every other place of a host array.
    let narrow = executor.allocate(3 * size * scalar.with(Precision::Half).bytes())?;
    let half = Array::native(&narrow, scalar.with(Precision::Half), shape);
    executor.copy(&Transfer::new(native, half, shape, Blocks::First(3)))?;
    let mut spaced = vec![Complex64::I; 6 * size];
    let to = ArrayMut::of(&mut spaced, shape).with_layout([4 * size, 4 * m, 4], 1);
    executor.copy(&Transfer::new(half, to, shape, Blocks::First(3)))?;
    let expected: Vec<_> = expected.into_iter().flat_map(|value| [value, Complex64::I]).collect();
    compare(&spaced, &expected, Precision::Half, 1.0)?;

    // Real numbers gain zero imaginary parts.
    let real = values(size, 3, f64::TYPE);
    let parts: Vec<_> = real.iter().map(|value| value.re).collect();
    executor.copy(&Transfer::new(Array::of(&parts, shape), native, shape, Blocks::First(1)))?;
    compare(&fetch(executor, &buffer, scalar, shape)?[..size], &real, scalar.precision, 0.0)?;

    executor.clear(&buffer)?;
    compare(
        &fetch(executor, &buffer, scalar, shape)?,
        &vec![Complex64::ZERO; 3 * size],
        scalar.precision,
        0.0,
    )
}
