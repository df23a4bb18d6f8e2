//! Tiny solves, which also run on the GPU simulator.

use bsrsolve::gallery::poisson;
use bsrsolve::{BsrMatrix, Complex64, Device, Options, Solver, Value};

use crate::problems::*;
use crate::simulator;
use crate::support::*;

/// Checks the solve on the device under test, and that it follows the CPU's.
#[track_caller]
fn agrees_with_the_cpu<T: bsrsolve::Scalar>(a: &BsrMatrix<T>, options: &Options, most: usize) {
    let mut options = options.clone();
    options.set("preconditioner.coarsest_size", 8).unwrap().set("rtol", 1e-5).unwrap();
    let count = iterations(a, &options);
    options.device = Device::Cpu;
    assert!(
        count <= most && count.abs_diff(iterations(a, &options)) <= 1,
        "{count}: {:?}",
        options.preconditioner
    );
}

#[test]
fn gmres_gives_the_solution_of_the_cpu() {
    let (a, b) = (poisson(&[12, 12]).unwrap(), Random(1).values::<f64>(144 * 3));
    let [here, cpu] = [&*device(), "cpu"].map(|device| {
        let mut options =
            multigrid("gmres", &[("coarsest_size", "8"), ("smoother", "polynomial_gauss_seidel")]);
        options.set("device", device).unwrap();
        Solver::new(&a, None, &options).unwrap().solve_dense(&b, 3, None).unwrap()
    });
    assert!(worst(&dense_residuals(&a, &here.x, &b, 3)) <= 1e-8);
    assert!(here.iterations.abs_diff(cpu.iterations) <= 1 && here.iterations <= 14);
    assert!(here.x.iter().zip(&cpu.x).all(|(x, y)| (x - y).abs() < 1e-6));
}

#[test]
fn every_smoother_and_cycle() {
    for settings in SYMMETRIC.iter().chain(OTHERS) {
        agrees_with_the_cpu(&poisson(&[8, 8]).unwrap(), &multigrid("gcr", settings), 10);
    }
    let mut options = multigrid("cg", &[("max_levels", "2")]);
    let pairs = sparse((63, 64), (0..63).flat_map(|i| [(i, i, 1.0), (i, i + 1, 1.0)]));
    agrees_with_the_cpu(
        &poisson(&[8, 8]).unwrap(),
        options.set("preconditioner.patches", &pairs).unwrap(),
        12,
    );
}

#[test]
fn blocks_complex_numbers_and_single_precision() {
    let scalar = poisson(&[8, 8]).unwrap();
    let blocks = coupled(&scalar, &[2.0, 1.0, 1.0, 3.0]);
    agrees_with_the_cpu(&blocks.cast::<f32>(), &multigrid("cg", &[]), 8);
    let mut options = multigrid("cg", &[]);
    let modes = (0..128).flat_map(|i| [i % 2, 1 - i % 2, i / 2]).map(|value| f64::from(value).into());
    options
        .set("preconditioner.near_null_space", Value::Dense { columns: 3, values: modes.collect() })
        .unwrap();
    agrees_with_the_cpu(&blocks, &options, 10);
    let eddy = scalar.entries().map(|(i, j, value)| (i, j, Complex64::new(value, 0.3 * f64::from(i == j))));
    agrees_with_the_cpu(&sparse((64, 64), eddy), &multigrid("cocg", &[("border", "5")]), 10);
}

#[test]
fn stokes_flow_on_a_staggered_grid() {
    // Turned by a right angle, edges are faces and the curl is the divergence.
    let (divergence, gradient) = square_grid(6);
    let rotation = sparse((49, 60), gradient.entries().map(|(i, j, value)| (j, i, value)));
    let links = divergence.entries().flat_map(|(p, u, value)| [(60 + p, u, value), (u, 60 + p, value)]);
    let a = sparse((96, 96), gram(&divergence).chain(gram(&rotation)).chain(links));
    let mut options = options(&[("method", "gcr"), ("preconditioner", "stokes")]);
    options.set("preconditioner.smoother", "polynomial_gauss_seidel").unwrap();
    options.set("preconditioner.labels", (0..96).map(|i| (i / 30).min(2)).collect::<Vec<i64>>()).unwrap();
    agrees_with_the_cpu(&a, &options, 16);
}

#[test]
fn all_three_maxwell_methods() {
    let (curl, gradient) = square_grid(8);
    let a = sparse((112, 112), gram(&curl).chain((0..112).map(|i| (i, i, 0.01))));
    let nedelec = |n: usize| {
        let entries = (0..2 * n * (n - 1)).flat_map(move |coarse| {
            let (along, across, turned) = (coarse % n, coarse / n % (n - 1), coarse / (n * (n - 1)));
            let fine =
                move |k: usize| (turned * (2 * n - 1) + 2 * across + k / 2) * 2 * n + 2 * along + k % 2;
            (0..6).map(move |k| (fine(k), coarse, if k / 2 == 1 { 0.5 } else { 0.25 }))
        });
        Value::from(&sparse((4 * n * (2 * n - 1), 2 * n * (n - 1)), entries))
    };
    let points = (0..81).flat_map(|node| [node / 9, node % 9]).map(|x| f64::from(x).into()).collect();
    let levels = [("prolongations.0", nedelec(4)), ("prolongations.1", nedelec(2))];
    let hybrid = [&levels[..], &[("coarse_gradients", Value::from(&square_grid(4).1))]].concat();
    for given in [&[("coordinates", Value::Dense { columns: 2, values: points })], &levels[..], &hybrid] {
        let mut options = options(&[("method", "cg"), ("preconditioner", "maxwell")]);
        options.set("preconditioner.smoother", "polynomial_gauss_seidel").unwrap();
        options.set("preconditioner.gradient", &gradient).unwrap();
        for (name, value) in given {
            options.set(&format!("preconditioner.{name}"), value.clone()).unwrap();
        }
        agrees_with_the_cpu(&a, &options, 12);
    }
}

#[test]
fn a_v_cycle_never_waits_for_the_gpu() {
    simulator::alone(&[], || {
        let (a, b) = (poisson(&[12, 12]).unwrap(), Random(1).values::<f64>(144));
        // What one more step of CG costs, in synchronisations and in launches.
        let step = |options: &Options| {
            let [short, long] = [2, 3].map(|maxiter| {
                let mut options = options.clone();
                options.set("device", "cuda").unwrap().set("maxiter", maxiter).unwrap();
                let mut solver = Solver::new(&a, None, &options).unwrap();
                solver.solve_dense(&b, 1, None).unwrap();
                simulator::count(|| solver.solve_dense(&b, 1, None).unwrap()).1
            });
            ["host_synchronisations", "allocations", "launches"]
                .map(|name| long.total(name) - short.total(name))
        };
        let jacobi = step(&options(&[("method", "cg"), ("preconditioner", "jacobi")]));
        for smoother in ["polynomial_gauss_seidel", "ilu,chebyshev"] {
            let cycle = step(&multigrid("cg", &[("coarsest_size", "4"), ("smoother", smoother)]));
            assert!(cycle[..2] == [jacobi[0], 0] && cycle[2] > jacobi[2] + 5, "{cycle:?} beside {jacobi:?}");
        }
    });
}
