//! What `auto` chooses, as a device and as a method, where there is a GPU.

use std::ops::ControlFlow;

use bsrsolve::gallery::{Kkr, poisson};
use bsrsolve::internal::{Coefficients, Session};
use bsrsolve::{BsrMatrix, Device, Method, Scalar, Solver};

use crate::simulator;
use crate::support::*;

/// A problem that is worth a GPU.
pub fn large() -> BsrMatrix<f64> {
    poisson(&[50; 3]).unwrap()
}

pub fn device_for(a: &BsrMatrix<f64>, settings: &[(&str, &str)]) -> Device {
    let options = options(&[&[("device", "auto")], settings].concat());
    Session::new(Coefficients::of(a).unwrap(), f64::TYPE, None, &options).unwrap().device()
}

#[test]
fn small_and_serial_problems_stay_on_the_cpu_without_a_context() {
    simulator::alone(&[], || {
        let (a, b) = (Random(1).system::<f64>(5, 1, 1.0), Random(2).values::<f64>(5));
        let solution =
            Solver::new(&a, None, &options(&[("device", "auto")])).unwrap().solve_dense(&b, 1, None).unwrap();
        assert!(solution.device == Device::Cpu && worst(&dense_residuals(&a, &solution.x, &b, 1)) <= 1e-8);
        let chain = poisson(&[300_000]).unwrap();
        assert_eq!(
            [&poisson(&[35; 3]).unwrap(), &chain].map(|a| device_for(a, &[])),
            [const { Device::Cpu }; 2]
        );
        assert_eq!(["launches", "contexts"].map(|name| simulator::counts().total(name)), [0, 0]);

        assert_eq!(device_for(&large(), &[]), Device::Cuda(vec![0]));
        assert_eq!(device_for(&chain, &[("method", "cg")]), Device::Cuda(vec![0]));
    });
}

#[test]
fn many_columns_take_a_small_matrix_to_the_gpu() {
    simulator::alone(&[], || {
        let a = Random(1).system::<f64>(6, 128, 1.0);
        let options = options(&[("device", "auto"), ("method", "gmres"), ("rtol", "0.1")]);
        for (columns, device) in [(1, Device::Cpu), (32, Device::Cuda(vec![0]))] {
            let b = Random(2).values::<f64>(a.shape().0 * columns);
            let solution = Solver::new(&a, None, &options).unwrap().solve_dense(&b, columns, None).unwrap();
            assert_eq!(solution.device, device);
            assert!(worst(&dense_residuals(&a, &solution.x, &b, columns)) <= 0.1);
        }
    });
}

#[test]
fn a_problem_that_does_not_fit_moves_to_the_cpu() {
    simulator::alone(&[("GPU_SIM_MEMORY", "5000000")], || {
        let a = large();
        assert_eq!(device_for(&a, &[]), Device::Cpu);
        assert_eq!(simulator::counts().total("contexts"), 1);

        // Now A fits, but its vectors do not.
        simulator::set("GPU_SIM_MEMORY", "12500000");
        let b = Random(1).values::<f64>(a.shape().0);
        let solver = |device| {
            Solver::new(&a, None, &options(&[("device", device), ("method", "cg"), ("rtol", "0.1")])).unwrap()
        };
        assert_eq!(device_for(&a, &[("method", "cg")]), Device::Cuda(vec![0]));
        assert!(matches!(solver("cuda").solve_dense(&b, 1, None), Err(bsrsolve::Error::OutOfMemory(_))));
        let solution = solver("auto").solve_dense(&b, 1, None).unwrap();
        assert!(solution.device == Device::Cpu && worst(&dense_residuals(&a, &solution.x, &b, 1)) <= 0.1);
    });
}

#[test]
fn auto_iterates_at_the_easy_energy_and_factors_at_the_hard_one() {
    simulator::alone(&[], || {
        let options = options(&[("device", "cuda"), ("rtol", "1e-9")]);
        let easy = kkr(1, 249, 3, Kkr::EASY_ENERGY);
        let mut solver = Solver::new(&easy.a, Some(&easy.pattern), &options).unwrap();
        // The choice has been made by then, and the rest would take long to simulate.
        solver.observe(
            |progress| if progress.advanced { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
        );
        let (solution, counts) = simulator::count(|| solver.solve(&easy.b, None).unwrap());
        assert_eq!((solution.method, counts.of("panel", "launches")), (Method::Tfqmr, 0));

        let hard = kkr(2, 19, 2, Kkr::HARD_ENERGY);
        let solution =
            Solver::new(&hard.a, Some(&hard.pattern), &options).unwrap().solve(&hard.b, None).unwrap();
        assert!(
            solution.method == Method::Direct && worst(&residuals(&hard.a, &solution.x, &hard.b)) <= 1e-9
        );
    });
}

#[test]
fn a_card_that_is_slow_in_double_precision_factors_in_single() {
    simulator::alone(&[("GPU_SIM_DEVICES", "A100,RTX4090")], || {
        let problem = kkr(2, 19, 3, Kkr::HARD_ENERGY);
        let in_single = ["cuda:0", "cuda:1"].map(|device| {
            let options = options(&[("device", device), ("method", "direct")]);
            let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &options).unwrap();
            let (solution, counts) = simulator::count(|| solver.solve(&problem.b, None).unwrap());
            assert!(worst(&residuals(&problem.a, &solution.x, &problem.b)) <= 1e-8);
            counts.of("panel_update", "f32_fma") > counts.of("panel_update", "f64_fma")
        });
        assert_eq!(in_single, [false, true]);
    });
}
