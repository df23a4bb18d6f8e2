//! The inverses of diagonal blocks on a GPU: each times its weighted block must be the identity.

use std::sync::Arc;

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{DiagonalInverse, Executor, RowSums, Weighting};
use crate::scalar::ScalarType;
use crate::sparse::Plan;
use crate::sparse::block::{add_product, norm};
use crate::{Complex64, Error, Pattern, Precision, Result};

/// Block row 1 has no diagonal block, and that of row 3 is zero.
const STARTS: [usize; 6] = [0, 1, 3, 8, 10, 12];
const COLUMNS: [u32; 12] = [0, 0, 2, 0, 1, 2, 3, 4, 1, 3, 2, 4];
const ROWS: usize = STARTS.len() - 1;
const FACTOR: f64 = 1.25;

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(n, scalar): (usize, ScalarType)| {
        let scalar = scalar.with(Precision::Double);
        let run = move |executor: &Executor| {
            let cases = [(Weighting::Plain, 600), (Weighting::Dominant, -600), (Weighting::L1, 0)];
            cases.into_iter().try_for_each(|(kind, power)| run(executor, n, scalar, kind, 2f64.powi(power)))
        };
        Check { name: format!("{n}×{n} blocks, {scalar}"), run: Box::new(run) }
    };
    coverage.cross(&[3, 1, 1, 6]).map(check).collect()
}

fn run(executor: &Executor, n: usize, scalar: ScalarType, weighting: Weighting, scale: f64) -> Result<()> {
    let (pattern, area) = (Arc::new(Pattern::from_parts(ROWS, STARTS.into(), COLUMNS.into())), n * n);
    let mut a = values(COLUMNS.len() * area, 1, scalar);
    a[9 * area..10 * area].fill(Complex64::ZERO);
    if n > 1 && !matches!(weighting, Weighting::L1) {
        // Without an exchange of rows, the first pivot would be zero.
        a[0] = Complex64::ZERO;
    }
    let scaled: Vec<_> = a.iter().map(|value| value * scale).collect();
    let blocks = || executor.upload(&vec![f64::NAN; ROWS * area], (n, n), scalar);
    let matrix = &RowSums {
        plan: &executor.prepare(Plan::new(pattern.clone()))?,
        n,
        scalar,
        a: &executor.upload(&scaled, (n, n), scalar)?,
        sums: &executor.allocate(ROWS * n * size_of::<f64>())?,
    };
    let (work, inverses) = (&blocks()?, &blocks()?);
    let findings =
        executor.invert_diagonal(&DiagonalInverse { matrix, weighting, factor: FACTOR, work, inverses })?;

    let (inverses, mut most) = (fetch(executor, inverses, scalar, (n, n))?, 0f64);
    for (row, inverse) in inverses.chunks_exact(area).enumerate() {
        let Some(pair) = pattern.find(row, row).filter(|_| row != 3) else {
            compare(inverse, &vec![Complex64::ZERO; area], Precision::Double, 0.0)?;
            continue;
        };
        let (all, own) = (&a[STARTS[row] * area..STARTS[row + 1] * area], &a[pair * area..][..area]);
        let is_diagonal = |k: usize| f64::from(k.is_multiple_of(n + 1));
        let weight = |k: usize| match weighting {
            Weighting::Plain => 1.0,
            Weighting::Dominant => (0.5 * norm(all) / norm(own)).max(1.0),
            Weighting::L1 => {
                let sum: f64 = all.chunks_exact(n).skip(k / n).step_by(n).map(norm).sum();
                is_diagonal(k) * sum / own[k / n * (n + 1)].norm()
            }
        };
        let block: Vec<_> = (0..area).map(|k| own[k] * (FACTOR * scale * weight(k))).collect();
        let mut product = vec![Complex64::ZERO; area];
        add_product(&mut product, 1.0, inverse, &block, (n, n, n));
        let identity: Vec<_> = (0..area).map(|k| is_diagonal(k).into()).collect();
        compare(&product, &identity, Precision::Double, 1e4)?;
        most = own.iter().step_by(n + 1).map(|value| value.norm()).fold(most, f64::max);
    }
    if findings.is_regular {
        return Err(Error::Device("a singular block passes for regular".into()));
    }
    compare(
        &findings.moduli.map(|it| (it / scale).into()),
        &[0.0, most].map(Into::into),
        Precision::Double,
        10.0,
    )
}
