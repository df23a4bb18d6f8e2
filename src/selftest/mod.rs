//! Seeded checks of each operation of a device against plain loops on the host.

mod copy;
mod diagonal;
mod fourier;
mod fused;
pub(crate) mod gpu;
mod panels;
mod product;
mod row_sums;
mod stencil;

use bsrsolve_simd::fused::shadow;

use crate::backend::{Array, Blocks, Buffer, Executor};
use crate::scalar::ScalarType;
use crate::{Complex32, Complex64, Error, Precision, Result, Scalar};

/// One case of one operation.
pub(crate) struct Check {
    pub name: String,
    /// Fails with the first wrong number.
    pub run: Box<Body>,
}

type Body = dyn Fn(&Executor) -> Result<()>;

/// Each shape is a kernel to compile on a GPU, so there is a choice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// Every kind of kernel, with the shapes shared out among the scalar types.
    Brief,
    /// Every shape in every scalar type.
    Full,
}

impl Coverage {
    /// Pairs the cases with scalar types.
    pub fn cross<Case: Copy>(self, cases: &[Case]) -> impl Iterator<Item = (Case, ScalarType)> {
        let types = [Complex64::TYPE, f32::TYPE, Complex32::TYPE, f64::TYPE];
        let all = cases
            .iter()
            .enumerate()
            .flat_map(move |(index, &case)| (0..4).map(move |kind| (index, case, kind)));
        let chosen = all.filter(move |&(index, _, kind)| self == Self::Full || kind == index % 4);
        chosen.map(move |(_, case, kind)| (case, types[kind]))
    }
}

pub(crate) fn all(coverage: Coverage) -> Vec<Check> {
    [
        copy::checks,
        product::checks,
        fused::checks,
        panels::checks,
        stencil::checks,
        row_sums::checks,
        fourier::checks,
    ]
    .iter()
    .flat_map(|checks| checks(coverage))
    .collect()
}

/// Values in the unit square that every precision holds exactly.
pub(crate) fn values(count: usize, seed: u32, scalar: ScalarType) -> Vec<Complex64> {
    let part = |position: usize| (shadow(position as u32, seed) * 1024.0).round() / 1024.0;
    (0..count)
        .map(|i| Complex64::new(part(2 * i), if scalar.complex { part(2 * i + 1) } else { 0.0 }))
        .collect()
}

pub(crate) fn fetch(
    executor: &Executor,
    buffer: &Buffer,
    scalar: ScalarType,
    shape: (usize, usize),
) -> Result<Vec<Complex64>> {
    let blocks = Blocks::First(buffer.bytes() / scalar.bytes() / (shape.0 * shape.1));
    executor.download(Array::native(buffer, scalar, shape), shape, blocks)
}

/// Allows `roundings` of the precision, relative to the largest expected value.
pub(crate) fn compare(
    found: &[Complex64],
    expected: &[Complex64],
    precision: Precision,
    roundings: f64,
) -> Result<()> {
    let allowed =
        roundings * precision.epsilon() * expected.iter().map(|value| value.norm()).fold(0.0, f64::max);
    assert_eq!(found.len(), expected.len());
    let is_right = |&index: &usize| (found[index] - expected[index]).norm() <= allowed;
    match (0..found.len()).find(|index| !is_right(index)) {
        Some(index) => {
            Err(Error::Device(format!("value {index} is {}, not {}", found[index], expected[index])))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod conformance {
    use bsrsolve_simd::Isa;

    use super::*;
    use crate::backend::cpu::Cpu;

    #[test]
    fn every_operation_matches_plain_loops() {
        let (executors, coverage) = match std::env::var("BSRSOLVE_TEST_DEVICE") {
            Ok(device) if device != "cpu" => {
                (crate::backend::open(&device.parse().unwrap(), 1, None).unwrap(), Coverage::Brief)
            }
            _ => (Isa::available().into_iter().map(|isa| Cpu::executor_on(isa, 2)).collect(), Coverage::Full),
        };
        let mut failures = Vec::new();
        for check in all(coverage) {
            for executor in &executors {
                if let Err(reason) = (check.run)(executor) {
                    failures.push(format!("{} on {}: {reason}", check.name, executor.description()));
                }
            }
        }
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }

    #[test]
    fn a_wrong_or_missing_number_fails() {
        let expected = [Complex64::ONE; 2];
        for wrong in [1.0 + 1e-12, f64::NAN] {
            assert!(compare(&[Complex64::ONE, wrong.into()], &expected, Precision::Double, 100.0).is_err());
        }
    }
}
