//! Preconditioners and matrix-free operators, judged by references computed outside the solver.

mod conformance;
#[path = "../support/mod.rs"]
mod support;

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
