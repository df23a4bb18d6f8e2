//! Iteration counts on model problems.

use bsrsolve::gallery::poisson;
use bsrsolve::{BsrMatrix, Complex64, Solver, Value};

use crate::problems::*;
use crate::support::*;

#[test]
fn every_variant_converges_quickly_on_jumping_coefficients() {
    let (a, b) = (jumps(48), Random(2).values(48 * 48));
    let variants = SYMMETRIC.iter().map(|&settings| ("cg", settings));
    for (method, settings) in variants.chain(OTHERS.iter().map(|&settings| ("gcr", settings))) {
        let mut options = multigrid(method, settings);
        options.rtol = Some(1e-6);
        let count = iterations_for(&a, &b, &options);
        assert!(count <= 35, "{count} iterations with {settings:?}");
    }
}

#[test]
fn every_method_takes_the_default_cycle() {
    let a = poisson(&[40, 40]).unwrap();
    let usual = iterations(&a, &multigrid("cg", &[]));
    for method in ["gmres", "fgmres", "gcr", "cocg", "qmr", "bicg", "tfqmr", "bicgstab", "cgs"] {
        assert!(iterations(&a, &multigrid(method, &[])) <= usual + 1, "{method}");
    }
}

#[test]
fn poisson_takes_few_iterations_at_any_size() {
    let [small, large] = [16, 40].map(|n| iterations(&poisson(&[n; 3]).unwrap(), &multigrid("cg", &[])));
    assert!(large <= 15 && large <= small + 3, "{small}, {large}");
}

#[test]
fn two_inner_steps_are_nearly_as_good_as_gauss_seidel() {
    let a = poisson(&[24; 3]).unwrap();
    let exact = iterations(&a, &multigrid("cg", &[("smoother", "gauss_seidel")]));
    assert!(iterations(&a, &multigrid("cg", &[("inner_steps", "2")])) <= exact + 2);
}

#[test]
fn many_inner_steps_are_gauss_seidel() {
    let (a, b) = (poisson(&[12, 12]).unwrap(), Random(3).values::<f64>(144));
    let [exact, polynomial] = [("smoother", "gauss_seidel"), ("inner_steps", "50")].map(|setting| {
        let mut options = multigrid("gmres", &[setting, ("relaxation", "0.9"), ("precision", "double")]);
        options.maxiter = Some(1);
        Solver::new(&a, None, &options).unwrap().solve_dense(&b, 1, None).unwrap().x
    });
    assert!(exact.iter().zip(&polynomial).all(|(x, y)| (x - y).abs() < 1e-12) && exact[0] != 0.0);
}

#[test]
fn three_jacobi_steps_are_nearly_as_good_as_exact_triangular_solves() {
    let count =
        |sweeps| iterations(&jumps(60), &multigrid("cg", &[("smoother", "ilu"), ("ilu.sweeps", sweeps)]));
    assert!(5 * count("3") <= 6 * count("none"));
}

#[test]
fn singular_and_uncoupled_matrices_converge() {
    let neumann = diffusion(&[30, 30], false, |_, _| 0.1);
    // Many small singular pieces, each of which ends as one coarse unknown with a diagonal of zero.
    let islands = diffusion(&[150, 6], false, |i, axis| if axis == 0 && i / 6 % 3 == 2 { 0.0 } else { 0.3 });
    let diagonal = sparse((2000, 2000), (0..2000).map(|i| (i, i, 1.0 + i as f64)));
    for coarsening in ["greedy", "pmis", "pairwise", "smoothed_aggregation"] {
        for a in [&neumann, &islands, &diagonal, &poisson(&[1]).unwrap()] {
            let settings = [("coarsening", coarsening), ("cycle", "v"), ("coarsest_size", "10")];
            assert!(iterations(a, &multigrid("cg", &settings)) <= 35, "{coarsening}");
        }
    }
}

#[test]
fn the_scale_and_sign_of_a_change_nothing() {
    let a = poisson(&[30, 30]).unwrap();
    let usual = iterations(&a, &multigrid("fgmres", &[]));
    for factor in [-1.0, 1e-20, 1e20, 1e-100, -1e100] {
        assert_eq!(iterations(&coupled(&a, &[factor]), &multigrid("fgmres", &[])), usual, "{factor}");
    }
}

#[test]
fn convection_in_either_direction_converges() {
    for step in [-1, 1] {
        let upwind = (0..1600usize).flat_map(|i| {
            let from = (i % 40).checked_add_signed(step).filter(|&place| place < 40);
            from.map(|place| (i, i / 40 * 40 + place, -20.0)).into_iter().chain([(i, i, 20.0)])
        });
        let a = sparse((1600, 1600), poisson(&[40, 40]).unwrap().entries().chain(upwind));
        for smoother in ["auto", "polynomial_gauss_seidel"] {
            assert!(iterations(&a, &multigrid("gmres", &[("smoother", smoother)])) <= 15, "{smoother}");
        }
    }
}

#[test]
fn blocks_are_coarsened_as_nodes() {
    let scalar = poisson(&[24, 24]).unwrap();
    let blocks = coupled(&scalar, &[2.0, 1.9, 0.0, 1.9, 2.0, 0.1, 0.0, 0.1, 50.0]);
    let usual = iterations(&scalar, &multigrid("cg", &[]));
    assert!(iterations(&blocks, &multigrid("cg", &[])) <= usual + 1);
    let flat = sparse(blocks.shape(), blocks.entries());
    assert!(iterations(&flat, &multigrid("cg", &[("block_size", "3")])) <= usual + 1);
    for settings in SYMMETRIC.iter().filter(|settings| !settings.contains(&("smoother", "l1_jacobi"))) {
        assert!(iterations(&blocks, &multigrid("cg", settings)) <= 30, "{settings:?}");
    }
}

#[test]
fn labels_keep_fields_apart() {
    let blocks = coupled(&poisson(&[30, 30]).unwrap(), &[1.0, -0.6, -0.6, 1.0]);
    let (a, b) = (sparse(blocks.shape(), blocks.entries()), Random(4).values(1800));
    for coarsening in ["pairwise", "greedy", "smoothed_aggregation"] {
        let mut options = multigrid("gcr", &[("coarsening", coarsening)]);
        options.set("preconditioner.labels", (0..1800).map(|i| i % 2).collect::<Vec<i64>>()).unwrap();
        assert!(iterations_for(&a, &b, &options) <= 25, "{coarsening}");
    }
}

#[test]
fn a_border_with_zero_diagonal_is_kept_on_all_levels() {
    // Unknowns 0 and 1 prescribe the current through each half of a conductor.
    let field = poisson(&[40, 40]).unwrap();
    let links =
        (0..1600).flat_map(|i| [(i / 800, i + 2), (i + 2, i / 800)]).map(|(i, j)| (i, j, Complex64::I));
    let inner =
        field.entries().map(|(i, j, value)| (i + 2, j + 2, Complex64::new(value, 0.01 * f64::from(i == j))));
    let a = sparse((1602, 1602), inner.chain(links));
    let mut options = multigrid("cocg", &[]);
    assert!(Solver::new(&a, None, &options).is_err());
    options.set("preconditioner.border", vec![1, 0]).unwrap();
    assert!(iterations(&a, &options) <= 20);
}

/// Linear interpolation to a line of 2n + 1 points.
fn linear(n: usize) -> BsrMatrix<f64> {
    sparse((2 * n + 1, n), (0..n).flat_map(|j| [(2 * j, j, 0.5), (2 * j + 1, j, 1.0), (2 * j + 2, j, 0.5)]))
}

#[test]
fn given_prolongations_are_used_and_continued() {
    let a = poisson(&[1023]).unwrap();
    let mut options = multigrid("cg", &[]);
    options.set("preconditioner.prolongations", Value::from(&linear(511))).unwrap();
    options.set("preconditioner.prolongations.1", Value::from(&linear(255))).unwrap();
    assert!(iterations(&a, &options) <= 12);
    // A prolongation that misses the smooth vectors must show.
    let alternating =
        sparse((1023, 511), linear(511).entries().map(|(i, j, w)| (i, j, if w < 1.0 { -w } else { w })));
    options.set("preconditioner.prolongations.0", Value::from(&alternating)).unwrap();
    options.maxiter = Some(30);
    assert!(!Solver::new(&a, None, &options).unwrap().solve_dense(&[1.0; 1023], 1, None).unwrap().converged);
}

#[test]
fn an_update_follows_the_values() {
    let (a, b) = (diffusion(&[48, 48], true, |_, _| 1.0), Random(5).values::<f64>(48 * 48));
    let changed = diffusion(&[48, 48], true, |i, _| 1.01f64.powi(10 * (i / 48) as i32));
    for settings in SYMMETRIC {
        let mut solver = Solver::new(&a, None, &multigrid("cg", settings)).unwrap();
        let first = solver.solve_dense(&b, 1, None).unwrap();
        solver.update(&coupled(&a, &[2.0])).unwrap();
        let second = solver.solve_dense(&b, 1, None).unwrap();
        assert!(first.x.iter().zip(&second.x).all(|(x, half)| (x - 2.0 * half).abs() < 1e-6), "{settings:?}");
        solver.update(&changed).unwrap();
        let third = solver.solve_dense(&b, 1, None).unwrap();
        assert!(worst(&dense_residuals(&changed, &third.x, &b, 1)) <= 1e-8);
        assert!(third.iterations <= first.iterations + 5, "{settings:?}");
    }
}

#[test]
fn an_update_to_other_strengths_does_as_well_as_a_new_set_up() {
    let (a, b) = (diffusion(&[40, 40], true, |_, _| 1.0), Random(5).values::<f64>(1600));
    let rough = Random(6).values::<f64>(3200);
    let anisotropic = diffusion(&[40, 40], true, |_, axis| [1.0, 100.0][axis]);
    let mut solver = Solver::new(&a, None, &multigrid("cg", &[])).unwrap();
    for changed in [anisotropic, diffusion(&[40, 40], true, |i, axis| (6.0 * rough[2 * i + axis]).exp())] {
        solver.update(&changed).unwrap();
        let solution = solver.solve_dense(&b, 1, None).unwrap();
        assert!(worst(&dense_residuals(&changed, &solution.x, &b, 1)) <= 1e-8);
        let mut fresh = Solver::new(&changed, None, &multigrid("cg", &[])).unwrap();
        assert!(solution.iterations <= fresh.solve_dense(&b, 1, None).unwrap().iterations + 2);
    }
}

#[test]
fn auto_takes_multigrid_for_poisson() {
    let a = poisson(&[30; 3]).unwrap();
    let solution =
        Solver::new(&a, None, &options(&[])).unwrap().solve_dense(&vec![1.0; 27_000], 1, None).unwrap();
    assert!(solution.converged && solution.preconditioner == Some("amg"));
}
