//! Inversion of blocks that need pivoting, and of a singular one.

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Executor, Inversion};
use crate::scalar::ScalarType;
use crate::{Complex64, Result};

const FLOOR: f64 = 1.0 / 1024.0;

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(n, scalar)| Check {
        name: format!("inversion {n}×{n}, {scalar}"),
        run: Box::new(move |executor| run(executor, n, scalar)),
    };
    coverage.cross(&[9, 1, 16, 3, 32, 2, 50]).map(check).collect()
}

/// Block 0 stays as it is, block 1 is large beside a zero diagonal, and block 2 is zero.
fn run(executor: &Executor, n: usize, scalar: ScalarType) -> Result<()> {
    let size = n * n;
    let mut blocks = values(3 * size, 7, scalar);
    for i in 0..n {
        blocks[size + i * n + i] = Complex64::ZERO;
        blocks[size + i * n + (i + 1) % n] += 2.0 * n as f64;
    }
    blocks[2 * size..].fill(Complex64::ZERO);
    let buffer = executor.upload(&blocks, (n, n), scalar)?;
    executor.invert(&Inversion { values: &buffer, blocks: 1..3, n, scalar, floor: FLOOR })?;
    let found = fetch(executor, &buffer, scalar, (n, n))?;

    let diagonal =
        |value: f64| (0..size).map(|k| if k / n == k % n { value } else { 0.0 }.into()).collect::<Vec<_>>();
    let entry = |k: usize| (0..n).map(|l| blocks[size + k / n * n + l] * found[size + l * n + k % n]).sum();
    compare(&found[..size], &blocks[..size], scalar.precision, 0.0)?;
    compare(&(0..size).map(entry).collect::<Vec<_>>(), &diagonal(1.0), scalar.precision, 50.0)?;
    compare(&found[2 * size..], &diagonal(1.0 / FLOOR), scalar.precision, 1.0)
}
