//! Small enough for the GPU simulator.

use bsrsolve::gallery::Kkr;
use bsrsolve::{Complex32, Complex64, Method};

use crate::support::*;
use crate::{solved_dense, solved_kkr};

#[test]
fn each_method_gives_the_answer_of_the_cpu() {
    let problem = kkr(3, 13, 1, Kkr::EASY_ENERGY);
    for method in ["tfqmr", "direct", "auto"] {
        let found = solved_kkr(&problem, 1e-9, &[("method", method)]);
        let expected = solved_kkr(&problem, 1e-12, &[("method", "tfqmr"), ("device", "cpu")]);
        assert!(worst(&relative_errors(&dense(&found.x), &dense(&expected.x), 12)) < 1e-7);
    }
}

#[test]
fn factors_serve_dense_columns_in_each_type() {
    let (mut random, direct) = (Random(1), [("method", "direct")]);
    assert!(solved_dense(&random.system::<Complex64>(5, 16, 0.4), 16, 1e-10, &direct).iterations <= 3);
    assert!(solved_dense(&random.system::<Complex32>(9, 4, 0.3), 4, 1e-5, &direct).iterations <= 2);
    assert!(solved_dense(&random.system::<f64>(9, 3, 0.3), 1, 1e-10, &direct).iterations <= 3);
    assert_eq!(solved_dense(&random.system::<f32>(20, 1, 0.2), 2, 1e-5, &direct).method, Method::Direct);
}
