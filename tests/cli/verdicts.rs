//! What the command says of a doubtful or singular solve.

use bsrsolve::gallery;
use bsrsolve::io::Matrix;

use crate::support::*;

const ORDER: usize = 200;

/// With a chain that has these diagonal entries at its ends, and a constant b.
fn desk(first: f64, last: f64) -> Desk {
    let (desk, mut a) = (Desk::new(), gallery::poisson(&[ORDER]).unwrap());
    let [start, .., end] = a.values_mut() else { unreachable!() };
    (*start, *end) = (first, last);
    desk.save("chain.mtx", a);
    desk.save("b.npy", Matrix::vector(vec![0.1; ORDER]));
    desk
}

#[test]
fn a_penalty_is_solved_by_default_and_a_named_method_warns() {
    let desk = desk(1e30, 2.0);
    let solved = desk.json("solve chain.mtx", 0);
    assert!(solved["x_error"].as_f64().unwrap() < 1e-6 && solved["warning"].is_null());
    assert_says(&desk.run("solve chain.mtx -m gmres", 0).err, &["warning", "rows of A differ"]);
    let named = desk.json("solve chain.mtx -m gmres", 0);
    assert!(named["converged"] == true && named["warning"].is_string());
}

#[test]
fn a_singular_matrix_fails_with_its_condition_estimate() {
    let desk = desk(1.0, 1.0);
    assert_says(&desk.run("solve chain.mtx --rhs b.npy", 1).err, &["singular", "condition estimate"]);
    let result = desk.json("solve chain.mtx --rhs b.npy", 1);
    assert!(result["accepted"] == false && result["condition"].as_f64().unwrap() > 1e14);
}

#[test]
fn only_the_default_tolerance_accepts_what_rounding_allows() {
    let (desk, command) = (desk(2.0, 2.0), "solve chain.mtx --rhs b.npy --precision single");
    let run = desk.run(command, 0);
    assert_says(&run.out, &["as accurate as rounding allows"]);
    assert_says(&run.err, &["warning", "misses the default tolerance"]);
    for (flags, status) in [("", 0), ("--rtol 1e-5", 1)] {
        let result = desk.json(&format!("{command} {flags}"), status);
        assert!(result["converged"] == false && result["rounding_limited"] == true);
        assert!(result["accepted"] == (status == 0) && result["warning"].is_string() == (status == 0));
    }
}
