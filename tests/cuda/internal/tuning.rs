//! The choice among product kernels.

use std::sync::Arc;
use std::time::Duration;

use super::super::calibration;
use super::super::driver::Properties;
use super::super::gpu::Gpu;
use super::super::product::tuning::{elect, recorded};
use super::super::variant::Variant;
use super::{executor, form, product, simulator};
use crate::backend::Rates;
use crate::sparse::Plan;
use crate::{Complex64, Pattern, Precision, Scalar};

#[test]
fn the_fastest_kernel_is_recorded_but_never_by_a_simulators_clock() {
    let cache = tempfile::tempdir().unwrap();
    simulator::alone(&[("BSRSOLVE_CACHE", cache.path().to_str().unwrap())], || {
        let (executor, gpu, form) = (executor(), Gpu::get(0).unwrap(), form((8, 8), Complex64::TYPE));
        let plan = executor.prepare(Plan::new(Arc::new(Pattern::diagonal(1).unwrap()))).unwrap();
        let buffers = [(); 3].map(|()| executor.allocate(8 * 8 * 16).unwrap());
        let product = product(&plan, form, buffers.each_ref());
        let (winner, counts) = simulator::count(|| executor.tune(&product).unwrap());
        assert_eq!((winner, recorded(&gpu, form)), (None, None));
        let launches = |counts: simulator::Counts| {
            ["thin", "tiled", "mma"].map(|kind| counts.of(&format!("product_{kind}"), "launches"))
        };
        assert_eq!(launches(counts), [1, 3, 3]);

        // These times are made up, and so is the cache that they go to.
        let favourite = Variant::Tiled(4, 2);
        let time = |variant| Ok(Duration::from_micros(if variant == favourite { 1 } else { 2 }));
        assert_eq!(elect(&gpu, form, time).unwrap(), favourite);
        assert_eq!(recorded(&gpu, form), Some(favourite));
        assert_eq!(launches(simulator::count(|| executor.multiply(&product).unwrap()).1), [0, 1, 0]);
    });
}

#[test]
fn the_peak_kernel_does_the_work_that_it_claims() {
    simulator::alone(&[], || {
        let executor = executor();
        let (flops, counts) = simulator::count(|| executor.burn(Precision::Double, 1).unwrap());
        assert_eq!(flops, 2.0 * counts.total("f64_fma") as f64);
    });
}

#[test]
fn recorded_rates_replace_the_nominal_ones() {
    let cache = tempfile::tempdir().unwrap();
    let environment =
        [("BSRSOLVE_CACHE", cache.path().to_str().unwrap()), ("GPU_SIM_DEVICES", "A100,RTX4090")];
    simulator::alone(&environment, || {
        let [a100, rtx] = [0, 1].map(|ordinal| calibration::rates(ordinal).unwrap());
        // NVIDIA's data sheets, in TFlop/s.
        for (found, published) in [a100.flops, rtx.flops].concat().into_iter().zip([19.5, 9.7, 82.6, 1.29]) {
            assert!((found / 1e12 / published - 1.0).abs() < 0.01, "{found}");
        }
        // These rates are made up, and so is the cache that they go to.
        let (gpu, slow) = (Properties::of(0).unwrap(), Rates { launch: 1.0 / 3e4, ..a100 });
        calibration::record(&gpu, &slow).unwrap();
        assert!(calibration::record(&gpu, &Rates { bus: f64::NAN, ..a100 }).is_err());
        assert_eq!([0, 1].map(|ordinal| calibration::rates(ordinal).unwrap()), [slow, rtx]);
        assert_eq!(simulator::counts().total("contexts"), 0);
    });
}
