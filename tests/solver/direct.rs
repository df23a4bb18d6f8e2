use bsrsolve::gallery::{self, Kkr};
use bsrsolve::{BsrMatrix, Complex64, Method, Status, io};

use crate::support::*;
use crate::{Settings, in_blocks, solved_dense, solved_kkr, solver};

const DIRECT: Settings = &[("method", "direct")];

#[test]
fn single_precision_factors_reach_a_double_precision_residual_in_a_few_steps() {
    let problem = kkr(2, 79, 3, Kkr::HARD_ENERGY);
    let single = solved_kkr(&problem, 1e-11, DIRECT);
    let double = solved_kkr(&problem, 1e-11, &[("method", "direct"), ("factor_precision", "double")]);
    assert!((2..=4).contains(&single.iterations) && double.iterations == 1);
    assert_eq!(single.method, Method::Direct);
}

#[test]
fn a_matrix_too_ill_conditioned_for_single_precision_is_factored_again() {
    // Forty eigenvalues of 1e-9 among others of 2.
    let a = csr(80, |i, j| match (i / 2 == j / 2, i == j) {
        (true, true) => 1.0 + 1e-9 * (1 + i) as f64,
        (true, false) => 1.0,
        _ => 0.0,
    });
    let a = in_blocks(a, 4);
    let solution = solved_dense(&a, 2, 1e-4, &[("method", "direct"), ("factor_precision", "single")]);
    let at_once = solved_dense(&a, 2, 1e-4, &[("method", "direct"), ("factor_precision", "double")]);
    assert!(at_once.iterations < solution.iterations && solution.iterations < 20);
    assert!(solution.condition.unwrap() > 1e8, "only factors in double precision can see that");
}

#[test]
fn singular_pivot_blocks_are_survived() {
    // A cyclic shift by whole blocks has no diagonal block at all.
    for order in [4, 200] {
        solved_dense(
            &in_blocks(csr(order, |i, j| if (i + 2) % order == j { 1.0 + i as f64 } else { 0.0 }), 2),
            2,
            1e-10,
            DIRECT,
        );
    }
    // A saddle point: its last diagonal block is zero, but fills in.
    let saddle = csr(12, |i, j| if i >= 9 && j >= 9 { 0.0 } else { Random((12 * i + j) as u64).unit() });
    solved_dense(&in_blocks(saddle, 3), 2, 1e-10, DIRECT);
}

#[test]
fn a_singular_matrix_is_called_singular() {
    let empty_row = csr(4, |i, j| f64::from(i == j && i != 2));
    let equal_rows = csr(4, |i, j| 1.0 + (i.min(2) * j * j + (i.min(2) * j) % 2) as f64);
    for a in [empty_row.clone(), in_blocks(empty_row, 2), equal_rows.clone(), in_blocks(equal_rows, 2)] {
        for method in ["direct", "auto"] {
            let b = [1.0, 2.0, 3.0, 4.0];
            let solution = solver(&a, None, &[("method", method)]).solve_dense(&b, 1, None).unwrap();
            assert_eq!(solution.status, [Status::Singular], "{method}, {:?}", a.block_shape());
            assert!(dense_residuals(&a, &solution.x, &b, 1)[0] <= 1.0);
        }
    }
}

#[test]
fn a_consistent_column_of_a_singular_system_is_solved() {
    let a = csr(2, |i, j| f64::from(i + j == 0));
    let solution = solver(&a, None, DIRECT).solve_dense(&[1.0, 3.0, 1.0, 0.0], 2, None).unwrap();
    assert_eq!(solution.status, [Status::Singular, Status::Converged]);
    assert!((solution.x[1] - 3.0).abs() < 1e-12);
}

#[test]
fn a_singular_view_does_not_spoil_its_neighbour() {
    let a = csr(41, |i, j| if i == 40 || j == 40 { 0.0 } else { Random((41 * i + j) as u64).unit() - 0.5 });
    let pattern = pattern_where(41, 2, |row, column| (row == 40) == (column == 1));
    let b = Random(1).on(&pattern, (1, 1));
    let solution =
        solver(&a, Some(&pattern), &[("method", "direct"), ("maxiter", "20")]).solve(&b, None).unwrap();
    assert_eq!(solution.status, [Status::Converged, Status::Singular]);
    assert!(residuals(&a, &solution.x, &b)[0] <= 1e-8);
}

#[test]
fn a_neumann_problem_with_a_solution_takes_a_few_steps() {
    let a = csr(600, |i, j| match i.abs_diff(j) {
        0 => 2.0 - f64::from(i == 0 || i == 599),
        distance => -f64::from(distance == 1),
    });
    let b: Vec<_> = product(&a, &Random(2).values::<f64>(600), 1).iter().map(|value| value.re).collect();
    let solution = solver(&a, None, DIRECT).solve_dense(&b, 1, None).unwrap();
    assert!(solution.iterations <= 4 && dense_residuals(&a, &solution.x, &b, 1)[0] <= 1e-8);
}

#[test]
fn the_scale_of_a_does_not_matter() {
    for scale in [1e-60, 1e60] {
        let mut a = Random(2).system::<Complex64>(10, 4, 0.3);
        a.values_mut().iter_mut().for_each(|value| *value *= scale);
        assert!(solved_dense(&a, 2, 1e-10, DIRECT).iterations <= 3);
    }
}

#[test]
fn dense_columns_share_one_factorisation() {
    let a = in_blocks(gallery::poisson(&[8, 12, 12]).unwrap(), 8);
    let b = Random(3).values::<f64>(1152 * 96);
    let flops = |columns: usize| {
        let mut solver = solver(&a, None, &[("method", "direct"), ("factor_precision", "double")]);
        [(); 2].map(|()| solver.solve_dense(&b[..1152 * columns], columns, None).unwrap().flops)
    };
    let ([first, again], [wide_first, wide_again]) = (flops(32), flops(96));
    assert!(first > again);
    assert_eq!(first - again, wide_first - wide_again);
}

#[test]
fn zero_diagonals_of_a_csr_matrix_are_no_obstacle() {
    solved_dense(
        &csr(30, |i, j| if i == j { 0.0 } else { Random((30 * i + j) as u64).unit() }),
        3,
        1e-10,
        DIRECT,
    );
    let Some(path) = reference_file("data/matrices/west0479.mtx") else { return };
    let a: BsrMatrix<f64> = io::read_matrix(path).unwrap().into_bsr().unwrap();
    let b: Vec<_> = product(&a, &[1.0; 479], 1).iter().map(|value| value.re).collect();
    let solution =
        solver(&a, None, &[("method", "direct"), ("rtol", "1e-12")]).solve_dense(&b, 1, None).unwrap();
    assert!(solution.converged && dense_residuals(&a, &solution.x, &b, 1)[0] <= 1e-12);
}

#[test]
fn a_csr_matrix_follows_the_ordering_and_the_precision_asked_for() {
    let a = gallery::poisson(&[12, 12, 12]).unwrap();
    let solve = |ordering, precision| {
        solved_dense(
            &a,
            1,
            1e-10,
            &[("method", "direct"), ("ordering", ordering), ("factor_precision", precision)],
        )
    };
    let [by_degree, dissected] =
        ["minimum_degree", "nested_dissection"].map(|ordering| solve(ordering, "double"));
    assert!(dissected.flops < by_degree.flops && dissected.iterations == 1);
    assert!(solve("auto", "single").iterations > 1);
}
