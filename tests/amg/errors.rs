//! Bad input is refused with its cause.

use bsrsolve::gallery::poisson;
use bsrsolve::{BsrMatrix, Complex64, Options, Solver, Value};

use crate::problems::*;
use crate::support::*;

fn refusal(a: &BsrMatrix<f64>, name: &str, settings: &[(&str, Value)]) -> String {
    let attempt = || {
        let mut options = options(&[("method", "gcr"), ("preconditioner", name)]);
        for (name, value) in settings {
            options.set(&format!("preconditioner.{name}"), value.clone())?;
        }
        Solver::new(a, None, &options).map(|_| ())
    };
    attempt().expect_err("it is refused").to_string()
}

#[track_caller]
fn check(name: &str, cases: &[(&[(&str, Value)], &str)]) {
    let a = poisson(&[10, 10]).unwrap();
    for (settings, wanted) in cases {
        let message = refusal(&a, name, settings);
        assert!(message.contains(wanted), "\"{message}\" lacks \"{wanted}\"");
    }
}

fn array(rows: usize, columns: usize, value: impl Fn(usize) -> Complex64) -> Value {
    Value::Dense { columns, values: (0..rows * columns).map(value).collect() }
}

fn ones(rows: usize, columns: usize) -> Value {
    Value::from(&sparse((rows, columns), (0..rows).map(|i| (i, i % columns, 1.0))))
}

#[test]
fn options_of_amg() {
    let patch = ("smoother", Value::from("patch"));
    check(
        "amg",
        &[
            (&[("smoother", "ilu,sor".into())], "\"sor\" is not one of"),
            (&[("smoothers", "ilu".into())], "is no option of"),
            (&[("strength", "nan".into())], "strength: is NaN"),
            (&[("presweeps", 0.into()), ("postsweeps", 0.into())], "postsweeps"),
            (&[("stages", "0.5,-1".into())], "stages: is -1"),
            (&[("block_size", 3.into())], "does not divide the 100 unknowns"),
            (&[("labels", vec![0; 99].into())], "labels: has 99 entries, but A has 100"),
            (&[("labels", vec![0, -1].into())], "labels: entry 1 is -1"),
            (&[("border", vec![100].into())], "border: names unknown 100"),
            (&[("border", vec![4, 4].into())], "unknown 4 twice"),
            (&[("near_null_space", array(99, 2, |_| Complex64::ONE))], "has 99 rows"),
            (&[("near_null_space", array(100, 2, |_| Complex64::I))], "must be real"),
            (
                &[("near_null_space", array(100, 2, |k| (1.0 / (k as f64 - 7.0)).into()))],
                "entry (3, 1) is inf",
            ),
            (&[("prolongations", ones(90, 9))], "prolongations.0: has 90 rows, but level 0 has 100"),
            (&[("prolongations", ones(100, 9)), ("prolongations.1", ones(8, 2))], "level 1 has 9"),
            (&[("prolongations.1", ones(9, 2))], "is set before number 0"),
            (&[patch], "patches.0: is missing"),
            (&[("patches", ones(5, 100))], "unknown 5 is in no patch"),
            (&[("patches", ones(5, 7))], "has 7 columns"),
        ],
    );
}

#[test]
fn labels_of_stokes() {
    check(
        "stokes",
        &[
            (&[], "labels: are missing"),
            (&[("labels", vec![0, 1].into())], "labels: has 2 entries, but A has 100"),
            (&[("labels", vec![1; 100].into())], "name no velocity"),
            (&[("labels", vec![1; 100].into()), ("pressure", 2.into())], "no unknown has that label"),
        ],
    );
    let saddle = sparse((3, 3), [(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0)]);
    let with = |labels: Vec<i64>| refusal(&saddle, "stokes", &[("labels", labels.into())]);
    assert!(with(vec![0, 0, 1]).contains("make unknown 1 a velocity, but its diagonal entry is zero"));
    assert!(with(vec![0, 1, 1]).contains("make unknown 2 a pressure, but it is coupled to no velocity"));
}

#[test]
fn gradient_and_coordinates_of_maxwell() {
    let chain = |end: f64| sparse((100, 101), (0..100).flat_map(|i| [(i, i, -1.0), (i, i + 1, end)]));
    let gradient = || ("gradient", Value::from(&chain(1.0)));
    let points = |rows, axes| ("coordinates", array(rows, axes, |k| (k as f64).into()));
    check(
        "maxwell",
        &[
            (&[points(101, 2)], "gradient: is missing"),
            (&[("gradient", ones(99, 5))], "gradient: has 99 rows, but there are 100 edges"),
            (&[("gradient", Value::from(&chain(-1.0)))], "gradient: row 0 holds"),
            (&[gradient()], "coordinates: are missing"),
            (&[gradient(), points(100, 3)], "coordinates: has 100 rows, but there are 101 nodes"),
            (&[gradient(), points(101, 4)], "coordinates: has 4 columns"),
            (&[gradient(), ("coordinates", array(101, 2, |_| Complex64::ONE))], "both ends of edge 0"),
            (&[("gradient", ones(100, 9)), points(9, 2)], "keep the boundary's nodes"),
            (&[gradient(), ("coarse_gradients", ones(9, 2))], "need prolongations"),
            (&[gradient(), ("prolongations", ones(100, 9)), ("node_prolongations", ones(9, 2))], "101 nodes"),
        ],
    );
}

#[test]
fn a_missing_diagonal_is_named() {
    let a = sparse((400, 400), poisson(&[20, 20]).unwrap().entries().filter(|&(i, j, _)| (i, j) != (77, 77)));
    for smoother in ["polynomial_gauss_seidel", "gauss_seidel", "jacobi", "l1_jacobi", "chebyshev", "line"] {
        let message = refusal(&a, "amg", &[("smoother", smoother.into())]);
        assert!(message.contains("row 77"), "{message}");
    }
}

#[test]
fn a_truncated_pattern_and_a_rigid_method_are_refused() {
    let (a, band) = (poisson(&[100]).unwrap(), pattern_where(100, 3, |row, column| row / 40 == column));
    let message = |pattern, options: &Options| Solver::new(&a, pattern, options).err().unwrap().to_string();
    assert!(message(Some(&band), &multigrid("gmres", &[])).contains("truncated pattern"));
    assert!(message(None, &multigrid("bicgstab", &[("cycle", "k")])).contains("not linear"));
    let mut solver = Solver::new(&a, None, &multigrid("qmr", &[("presweeps", "2")])).unwrap();
    assert!(solver.solve_dense(&[1.0; 100], 1, None).unwrap_err().to_string().contains("needs a transpose"));
}
