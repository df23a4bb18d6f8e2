//! Preconditioners and matrix-free operators, judged by references computed outside the solver.

mod callbacks;
mod conformance;
mod definitions;
mod promises;
mod stencil;
#[path = "../support/mod.rs"]
mod support;

use bsrsolve::internal::{Array, ArrayMut, Coefficients, Engine, Operand, Operation, Session};
use bsrsolve::{BsrMatrix, Complex64, Scalar};

/// Options from words such as "gmres ilu level=1": a method, a preconditioner, and the options of that.
fn parse(words: &str) -> bsrsolve::Options {
    let mut words = words.split(' ');
    let mut options =
        support::options(&[("method", words.next().unwrap()), ("preconditioner", words.next().unwrap())]);
    for (name, value) in words.map(|word| word.split_once('=').unwrap()) {
        options.set(&format!("preconditioner.{name}"), value).unwrap();
    }
    options
}

/// Every preconditioner, and between them every option.
const CHOICES: [&str; 16] = [
    "jacobi",
    "jacobi blocks=false precision=half",
    "neumann",
    "neumann degree=2 blocks=false precision=half",
    "chebyshev ratio=4",
    "chebyshev degree=1 ratio=3 precision=single",
    "ilu",
    "ilu level=1 blocks=false amd=true",
    "ilu sweeps=2 precision=half",
    "ilu sweeps=3 scaling=ruiz",
    "ilu subdomains=2 overlap=1 precision=single",
    "ilut",
    "ilut blocks=false fill=2 scaling=ruiz subdomains=3 amd=true precision=half",
    "schur",
    "schur degree=none",
    "schur degree=3 precision=half",
];

/// M⁻¹ itself, row-major.
fn inverse(a: &BsrMatrix<Complex64>, choice: &str) -> Vec<Complex64> {
    let (order, shape) = (a.shape().0, a.block_shape());
    let values = Array::of(a.values(), shape);
    let coefficients = Coefficients { pattern: a.pattern(), block_size: shape.0, values, indirection: None };
    let mut session =
        Session::new(coefficients, Complex64::TYPE, None, &parse(&format!("gmres {choice}"))).unwrap();
    let (identity, mut result) = (identity(order), identity(order));
    let r = Operand::Dense { values: Array::of(&identity, (order, order)), columns: order };
    let z = Operand::Dense { values: ArrayMut::of(&mut result, (order, order)), columns: order };
    session.apply(Operation::Precondition, r, z).unwrap();
    result
}

fn identity(order: usize) -> Vec<Complex64> {
    (0..order * order).map(|k| f64::from(k % (order + 1) == 0).into()).collect()
}

/// The largest difference, over the largest entry of `expected`.
fn distance(found: &[Complex64], expected: &[Complex64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    let differences: Vec<_> =
        found.iter().zip(expected).map(|(found, expected)| (found - expected).norm()).collect();
    support::worst(&differences) / expected.iter().fold(0.0, |largest: f64, value| largest.max(value.norm()))
}
