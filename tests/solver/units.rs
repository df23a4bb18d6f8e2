//! The units of an equation or an unknown change neither the answer nor the verdict.

use bsrsolve::{BsrMatrix, Complex64, Scalar, Solution, Status, gallery};

use crate::support::*;
use crate::{Settings, in_blocks, solver};

fn scaled<T: Scalar>(a: &BsrMatrix<T>, factor: impl Fn(usize, usize) -> f64) -> BsrMatrix<T> {
    let values = a.entries().map(|(i, j, value)| value * T::from_real(factor(i, j))).collect();
    BsrMatrix::new(a.pattern().clone(), a.block_shape(), values).unwrap()
}

fn times<T: Scalar>(a: &BsrMatrix<T>, x: &[T]) -> Vec<T> {
    product(a, x, 1).into_iter().map(T::narrow).collect()
}

fn error<T: Scalar>(x: &[T], exact: &[T]) -> f64 {
    worst(&Vec::from_iter(
        x.iter().zip(exact).map(|(&x, &exact)| (x - exact).magnitude() / exact.magnitude()),
    ))
}

fn solve<T: Scalar>(a: &BsrMatrix<T>, b: &[T], settings: Settings) -> Solution<Vec<T>> {
    solver(a, None, settings).solve_dense(b, 1, None).unwrap()
}

/// A Laplacian whose first edge is held by a penalty, and a solution between 1 and 2.
fn penalised(grid: &[usize], penalty: f64) -> (BsrMatrix<f64>, Vec<f64>) {
    let a =
        scaled(&gallery::poisson(grid).unwrap(), |i, j| if i == j && i < grid[0] { penalty } else { 1.0 });
    let exact = (0..a.shape().0).map(|i| 1.5 + 0.5 * (0.01 * i as f64).sin()).collect();
    (a, exact)
}

#[test]
fn conformance_a_penalty_does_not_hide_the_other_equations() {
    for penalty in [1e10, 1e30] {
        let (a, exact) = penalised(&[6, 4], penalty);
        for (n, method) in [(1, "auto"), (3, "direct")] {
            let solution = solve(&in_blocks(a.clone(), n), &times(&a, &exact), &[("method", method)]);
            assert!(solution.converged && solution.warning.is_none(), "{:?}", solution.report);
            assert!(error(&solution.x, &exact) < 1e-6, "{penalty}, {n}, {method}");
        }
    }
}

#[test]
fn auto_goes_on_iterating_and_a_named_method_warns() {
    for penalty in [1e10, 1e30, 1e150] {
        let (a, exact) = penalised(&[30, 30, 30], penalty);
        let b = times(&a, &exact);
        let solution = solve(&a, &b, &[]);
        assert!(solution.converged && solution.warning.is_none() && error(&solution.x, &exact) < 1e-5);
        assert_eq!(solution.preconditioner, Some("amg"));

        for settings in
            [&[("method", "cg"), ("preconditioner", "amg")], &[("method", "gmres"), ("atol", "0")]]
        {
            let solution = solve(&a, &b, settings);
            assert!(solution.converged && error(&solution.x, &exact) > 1e-3);
            assert!(solution.warning.as_ref().is_some_and(|warning| warning.contains("rows of A differ")));
        }
    }
}

#[test]
fn what_has_converged_stays_so_when_no_iterations_are_left() {
    let (a, exact) = penalised(&[30, 30], 1e30);
    let b = times(&a, &exact);
    let solution = solve(&a, &b, &[("preconditioner", "jacobi"), ("maxiter", "1")]);
    assert!(
        solution.converged
            && solution.warning.is_some()
            && dense_residuals(&a, &solution.x, &b, 1)[0] <= 1e-8
    );
}

#[test]
fn each_view_is_judged_with_its_own_rows_scaled() {
    let problem = kkr(3, 19, 1, gallery::Kkr::HARD_ENERGY);
    let unit = |row: usize| if row.is_multiple_of(4) { 1e12 } else { 1.0 };
    let exact = Random(1).on::<Complex64>(&problem.pattern, (4, 4));
    let a = scaled(&problem.a, |row, _| unit(row));
    let product = truncated_product(&a, &exact);
    let values = exact.entries().map(|(row, column, _)| product[row * 12 + column]).collect();
    let b = BsrMatrix::new(problem.pattern.clone(), (4, 4), values).unwrap();
    for method in ["auto", "direct"] {
        let solution = solver(&a, Some(&problem.pattern), &[("method", method)]).solve(&b, None).unwrap();
        assert!(
            solution.converged && worst(&relative_errors(&dense(&solution.x), &dense(&exact), 12)) < 1e-6
        );
    }
}

#[test]
fn wild_units_of_rows_or_columns_leave_a_regular_matrix_regular() {
    let plain = gallery::poisson(&[10, 10]).unwrap();
    for seed in 0..12 {
        let mut random = Random(seed);
        let mut units =
            |decades: f64| Vec::from_iter((0..100).map(|_| 10f64.powf(decades * (random.unit() - 0.5))));
        let (same, ones) = (units(40.0), vec![1.0; 100]);
        let cases = [
            (units(14.0), ones.clone()),
            (units(60.0), ones.clone()),
            (ones, units(200.0)),
            (same.clone(), same),
            (units(8.0), units(8.0)),
        ];
        for (case, (rows, columns)) in cases.into_iter().enumerate() {
            // A smooth solution, so that large rows cancel to a small b and their rounding swamps the residual.
            let unscaled =
                solve(&plain, &Vec::from_iter(rows.iter().map(|unit| unit.recip())), &[("rtol", "1e-13")]).x;
            let exact: Vec<_> = unscaled.iter().zip(&columns).map(|(x, unit)| x / unit).collect();
            let a = in_blocks(scaled(&plain, |i, j| rows[i] * columns[j]), [1, 2, 5][seed as usize % 3]);
            let solution = solve(&a, &[1.0; 100], &[("method", ["auto", "direct"][seed as usize % 2])]);
            assert!(solution.accepted(), "{seed}, {case}: {:?}", solution.failure());
            assert!(error(&solution.x, &exact) < 1e-5, "{seed}, {case}: {}", error(&solution.x, &exact));
        }
    }
}

#[test]
fn singular_is_decided_by_the_condition_estimate_in_any_units() {
    let neumann = csr(60, |i, j| match i.abs_diff(j) {
        0 => 0.3 * (2.0 - f64::from(i == 0 || i == 59)),
        distance => -0.3 * f64::from(distance == 1),
    });
    let nearly_in_range = |size: f64| Vec::from_iter((0..60).map(|i| f64::from(i % 2) - 0.5 + size));
    for (n, method, size) in [(1, "direct", 1.0), (1, "auto", 1e-4), (3, "direct", 1e-4), (4, "auto", 1e-2)] {
        for unit in [1.0, 1e9] {
            let unit = |row: usize| if row < 30 { unit } else { 1.0 };
            let b: Vec<_> =
                nearly_in_range(size).iter().enumerate().map(|(row, value)| value * unit(row)).collect();
            let solution =
                solve(&in_blocks(scaled(&neumann, |row, _| unit(row)), n), &b, &[("method", method)]);
            let is_flagged =
                solution.status == [Status::Singular] || solution.converged && solution.warning.is_some();
            assert!(is_flagged && solution.condition.unwrap() > 1e14, "{n}, {method}: {:?}", solution.report);
        }
    }
    let solution = solve(&csr(2, |i, j| f64::from(i + j == 0)), &[1.0, 1e-4], &[]);
    assert_eq!((solution.status[0], solution.condition), (Status::Singular, Some(f64::INFINITY)));
}

#[test]
fn the_condition_estimate_is_near_the_true_one() {
    let exact = (2.0 * 51.0 / std::f64::consts::PI).powi(2);
    for n in [1, 5] {
        let a = in_blocks(gallery::poisson(&[50]).unwrap(), n);
        let condition = solve(&a, &[1.0; 50], &[("method", "direct")]).condition.unwrap();
        assert!((exact / 4.0..exact * 2.0).contains(&condition), "{condition}, not {exact}");
    }
}

#[test]
fn only_the_default_tolerance_accepts_what_rounding_allows() {
    let a = gallery::poisson(&[100, 100]).unwrap();
    let exact: Vec<_> = solve(&a, &[1.0; 10_000], &[]).x.iter().map(|&x| x as f32).collect();
    for settings in
        [&[("method", "auto")][..], &[("method", "direct")], &[("method", "cg"), ("preconditioner", "amg")]]
    {
        let solution = solve(&a.cast::<f32>(), &[1.0; 10_000], settings);
        assert!(
            !solution.converged && solution.accepted() && error(&solution.x, &exact) < 1e-3,
            "{settings:?}"
        );
        assert!(solution.warning.as_ref().unwrap().contains(&format!("{:.2e}", solution.residuals[0])));
        let strict = solve(&a.cast::<f32>(), &[1.0; 10_000], &[settings, &[("rtol", "1e-5")]].concat());
        assert!(strict.rounding_limited && !strict.accepted() && strict.warning.is_none());
    }
    let short = solve(&a, &[1.0; 10_000], &[("method", "gmres"), ("restart", "1"), ("maxiter", "50")]);
    assert!(!short.accepted() && !short.rounding_limited);
}
