//! The Helmholtz stencil, beside its matrix and the analytic Green function.

use std::f64::consts::PI;

use bsrsolve::operator::{GreenFunction, Helmholtz};
use bsrsolve::{BsrMatrix, Complex32, Complex64, Scalar, Solver};

use crate::support::*;
use crate::{distance, parse};

fn position(cubes: &[[i32; 3]], row: usize) -> [f64; 3] {
    [0, 1, 2].map(|axis| f64::from(4 * cubes[row / 64][axis]) + ((row >> (2 * axis)) & 3) as f64)
}

mod conformance {
    use super::*;

    fn equals_its_matrix<T: Scalar>(order: usize, width: usize, error: f64) {
        let cubes =
            vec![[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, -1, 0], [0, 1, 0], [0, 0, 2], [0, 0, 1], [-2, 0, 0]];
        let energy = T::narrow(Complex64::new(-0.25, 0.5)).widen();
        let (operator, mut random) =
            (Helmholtz::new(cubes, 0.5, energy, order).unwrap(), Random(order as u64));
        let pattern = pattern_where(8, 2, |row, column| column == 0 || row % 3 != 1);
        let x = random.on::<T>(&pattern, (64, width));
        let found = Solver::from_helmholtz(&operator, Some(&pattern), &parse("tfqmr none"))
            .unwrap()
            .multiply(&x)
            .unwrap();
        let expected = truncated_product(&operator.matrix().unwrap(), &x);
        assert!(distance(&dense(&found), &expected) < error, "{} {order} {width}", T::TYPE);
    }

    #[test]
    fn the_stencil_equals_its_matrix_on_each_view() {
        equals_its_matrix::<Complex64>(16, 9, 1e-14);
        equals_its_matrix::<f64>(10, 1, 1e-14);
        equals_its_matrix::<Complex32>(8, 1, 1e-6);
        equals_its_matrix::<f32>(2, 19, 1e-6);
    }
}

#[test]
fn each_order_is_exact_on_polynomials_of_its_degree() {
    let cubes: Vec<_> = (0..125).map(|k| [k % 5 - 2, k / 5 % 5 - 2, k / 25 - 2]).collect();
    for order in (2..=16).step_by(2) {
        let operator = Helmholtz::new(cubes.clone(), 0.1, 3.0.into(), order as usize).unwrap();
        let sum = |row: usize, power: i32| {
            position(&cubes, row).iter().map(|x| (0.1 * x + 0.5).powi(power)).sum::<f64>()
        };
        let x: Vec<_> = (0..125 * 64).map(|row| sum(row, order)).collect();
        let y = Solver::from_helmholtz(&operator, None, &parse("cg none"))
            .unwrap()
            .multiply_dense(&x, 1)
            .unwrap();
        for row in 62 * 64..63 * 64 {
            let expected = -0.5 * f64::from(order * (order - 1)) * sum(row, order - 2) - 3.0 * x[row];
            assert!((y[row] - expected).abs() < 1e-10, "order {order}");
        }
    }
}

/// The largest relative error from 5 to 8 spacings off the source.
fn green_error(radius: f64, order: usize) -> f64 {
    let mut green = GreenFunction::default();
    (green.radius, green.order, green.spacing, green.energy) = (radius, order, 0.5, (-0.125).into());
    let problem = green.build::<f64>().unwrap();
    let first_point = problem.b.values().iter().copied().step_by(64).collect();
    let b = BsrMatrix::new(problem.b.pattern().clone(), (64, 1), first_point).unwrap();
    let solution = Solver::from_helmholtz(&problem.operator, Some(&problem.pattern), &parse("cg none"))
        .unwrap()
        .solve(&b, None)
        .unwrap();
    let error = |(row, _, value): (usize, usize, f64)| {
        let r = 0.5 * position(problem.operator.cubes(), row).iter().fold(0.0, |r: f64, x| r.hypot(*x));
        (2.5..=4.0).contains(&r).then(|| (value * 2.0 * PI * r / (-0.5 * r).exp() - 1.0).abs())
    };
    worst(&solution.x.entries().filter_map(error).collect::<Vec<_>>())
}

#[test]
fn the_green_function_approaches_the_analytic_one() {
    let errors = [12.0, 16.0, 24.0].map(|radius| green_error(radius, 16));
    let coarse = green_error(24.0, 2);
    eprintln!("errors at radii 12, 16 and 24: {errors:?}; at 24 and order 2: {coarse}");
    assert!(
        errors.is_sorted_by(|near, far| *far < near / 3.0) && errors[2] < 2e-3 && coarse > 5.0 * errors[2]
    );
}

#[test]
fn several_sources_are_solved_in_single_precision() {
    let mut green = GreenFunction::default();
    (green.radius, green.sources, green.energy) = (4.0, 2, Complex64::new(0.1, 0.2));
    let problem = green.build::<Complex32>().unwrap();
    assert_eq!((problem.pattern.blocks(), problem.operator.cubes().len()), (14, 12));
    let solver = Solver::from_helmholtz(&problem.operator, Some(&problem.pattern), &parse("cocg none"));
    let solution = solver.unwrap().solve(&problem.b, None).unwrap();
    let found =
        residuals(&problem.operator.matrix::<Complex64>().unwrap(), &solution.x.cast(), &problem.b.cast());
    assert!(
        solution.converged
            && found.iter().zip(&solution.residuals).all(|(found, told)| (found / told - 1.0).abs() < 1e-4)
    );
}

#[test]
fn bad_grids_are_named() {
    let fault = |cubes: &[[i32; 3]], spacing, order| {
        Helmholtz::new(cubes.to_vec(), spacing, 0.0.into(), order).unwrap_err().to_string()
    };
    assert_eq!(fault(&[[1, 2, 3]; 2], 1.0, 16), "cubes: has [1, 2, 3] twice");
    assert!(fault(&[], 1.0, 18).starts_with("order: is 18") && fault(&[], 1.0, 3).starts_with("order: is 3"));
    assert!(fault(&[], -1.0, 2).starts_with("spacing: is -1"));
    let complex = Helmholtz::new(vec![[i32::MAX, 0, i32::MIN]], 1.0, Complex64::I, 16).unwrap();
    let message =
        Solver::<f64>::from_helmholtz(&complex, None, &parse("cg none")).map(drop).unwrap_err().to_string();
    assert_eq!(message, "energy: is complex, but the solver is real");
    let mut huge = GreenFunction::default();
    huge.radius = 1e9;
    assert!(huge.build::<f32>().is_err());
}
