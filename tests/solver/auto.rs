use bsrsolve::gallery::{self, Kkr};
use bsrsolve::{BsrMatrix, Complex64, Method, Scalar, Status, io};

use crate::support::*;
use crate::{solved_dense, solved_kkr, solver};

#[test]
fn it_iterates_high_on_the_contour_and_factors_near_the_axis() {
    let easy = solved_kkr(&kkr(1, 555, 2, Kkr::EASY_ENERGY), 1e-6, &[]);
    assert_eq!((easy.method, easy.preconditioner), (Method::Tfqmr, None));
    let hard = solved_kkr(&kkr(1, 555, 2, Kkr::HARD_ENERGY), 1e-6, &[]);
    assert!(
        hard.method == Method::Direct && hard.iterations < 20,
        "{} after {}",
        hard.method,
        hard.iterations
    );
}

#[test]
fn it_takes_multigrid_for_a_large_poisson_problem_and_factors_a_small_one() {
    let large = solved_dense(&gallery::poisson(&[30, 30, 30]).unwrap(), 1, 1e-8, &[]);
    assert_eq!((large.method, large.preconditioner), (Method::Cg, Some("amg")));
    assert_eq!(solved_dense(&gallery::poisson(&[6, 6]).unwrap(), 1, 1e-8, &[]).method, Method::Direct);
}

#[test]
fn it_falls_back_from_a_preconditioner_that_does_not_help() {
    // The eigenvalues surround zero, and Jacobi leaves them there.
    let a = csr(2500, |i, j| Complex64::from(if i == j { 1e-3 } else { f64::from((i + 1) % 2500 == j) }));
    assert_eq!(solved_dense(&a, 1, 1e-8, &[("preconditioner", "jacobi")]).method, Method::Direct);
}

#[test]
fn it_solves_every_reference_matrix() {
    let Some(folder) = reference_file("data/matrices") else { return };
    let paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let matrix = io::read_matrix(&path).unwrap();
        let residual = match matrix.is_complex() {
            true => residual_for_ones::<Complex64>(&matrix.into_bsr().unwrap()),
            false => residual_for_ones::<f64>(&matrix.into_bsr().unwrap()),
        };
        assert!(residual <= 1e-10, "{}: {residual}", path.display());
    }
}

fn residual_for_ones<T: Scalar>(a: &BsrMatrix<T>) -> f64 {
    let b: Vec<_> = product(a, &vec![1.0; a.shape().1], 1).into_iter().map(T::narrow).collect();
    let solution = solver(a, None, &[("rtol", "1e-10")]).solve_dense(&b, 1, None).unwrap();
    assert!(solution.converged, "{:?}", solution.failure());
    dense_residuals(a, &solution.x, &b, 1)[0]
}

#[test]
fn it_does_not_factor_for_a_tolerance_that_rounding_forbids() {
    let a = gallery::poisson(&[24, 24, 24]).unwrap().cast::<f32>();
    let solution = solver(&a, None, &[("rtol", "1e-8")]).solve_dense(&[1.0; 13824], 1, None).unwrap();
    assert_eq!((solution.status[0], solution.preconditioner), (Status::Stagnation, Some("amg")));
}

#[test]
fn it_factors_at_once_when_few_iterations_are_allowed() {
    assert_eq!(
        solved_kkr(&kkr(1, 249, 1, Kkr::HARD_ENERGY), 1e-6, &[("maxiter", "2")]).method,
        Method::Direct
    );
}

#[test]
fn it_pairs_cg_with_ilu() {
    let solution = solved_dense(&gallery::poisson(&[30, 30]).unwrap(), 1, 1e-8, &[("preconditioner", "ilu")]);
    assert_eq!((solution.method, solution.preconditioner), (Method::Cg, Some("ilu")));
}

#[test]
fn it_leaves_a_named_preconditioner_in_time_whatever_the_limit() {
    let a = gallery::poisson(&[1500]).unwrap();
    for maxiter in ["4", "20", "100", "299", "500"] {
        let solution = solved_dense(&a, 1, 1e-8, &[("preconditioner", "jacobi"), ("maxiter", maxiter)]);
        assert_eq!(solution.method, Method::Direct, "{maxiter}");
    }
}
