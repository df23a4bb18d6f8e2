//! Fused passes: long combinations, every kind of inner product, idle block columns, blanked columns.

use bsrsolve_simd::fused::shadow;

use super::{Check, Coverage, compare, values};
use crate::backend::Executor;
use crate::scalar::ScalarType;
use crate::space::{Combination, Scalars, Space};
use crate::{Complex64, Result};

const VECTORS: usize = 7;
const SEED: u32 = 5;

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(width, scalar)| Check {
        name: format!("fused pass over {width} columns, {scalar}"),
        run: Box::new(move |executor| run(executor, width, scalar)),
    };
    coverage.cross(&[16, 1, 9, 3, 1, 32, 1, 1, 25, 2]).map(check).collect()
}

fn run(executor: &Executor, width: usize, scalar: ScalarType) -> Result<()> {
    // Block columns that are short, empty, idle, and long enough to be cut up.
    let bounds = vec![0, 5, 5, 12, 12 + 9001 / width];
    let space = Space::new(executor.clone(), scalar, width, bounds.clone());
    space.activate(|column| column / width != 2);
    let (len, columns) = (space.rows() * width, space.columns());
    let mut host: Vec<_> = (0..VECTORS).map(|seed| values(len, seed as u32, scalar)).collect();
    let mut weights: Vec<_> = (0..VECTORS).map(|seed| values(columns, 20 + seed as u32, scalar)).collect();
    (weights[3][0], host[3][0]) = (Complex64::ZERO, f64::NAN.into());

    let device: [_; VECTORS] = space.vectors()?;
    device.iter().zip(&host).try_for_each(|(vector, values)| space.upload(values, vector))?;
    let term = |index: usize| weights[index].iter().copied().collect::<Scalars>() * &device[index];
    let long = (0..VECTORS).rev().fold(Combination::default(), |sum, index| sum + term(index));
    let [u, v, w, ..] = &device;
    let pass = space
        .pass()
        .norm_squared(u)
        .set(u, long)
        .dot(u, v)
        .set(v, w - 0.5 * u)
        .bilinear(v, w)
        .shadow(SEED, v);
    let found = pass.run_all()?;

    let mut sums = vec![vec![Complex64::ZERO; columns]; found.len()];
    for (block_column, rows) in bounds.windows(2).enumerate().filter(|&(index, _)| index != 2) {
        #[allow(clippy::needless_range_loop, reason = "several vectors are indexed in step")]
        for place in rows[0] * width..rows[1] * width {
            let column = block_column * width + place % width;
            sums[0][column] += host[0][place].norm_sqr();
            let live = (0..VECTORS).filter(|&index| weights[index][column] != Complex64::ZERO);
            host[0][place] = live.map(|index| weights[index][column] * host[index][place]).sum();
            sums[1][column] += host[0][place].conj() * host[1][place];
            host[1][place] = host[2][place] - 0.5 * host[0][place];
            sums[2][column] += host[1][place] * host[2][place];
            sums[3][column] += shadow((place / width - rows[0]) as u32, SEED) * host[1][place];
        }
    }
    for (vector, expected) in device.iter().zip(&host).take(3) {
        compare(&space.download(vector)?, expected, scalar.precision, 8.0)?;
    }
    found.iter().zip(&sums).try_for_each(|(found, expected)| {
        compare(
            &(0..columns).map(|column| found[column]).collect::<Vec<_>>(),
            expected,
            scalar.precision,
            2000.0,
        )
    })
}
