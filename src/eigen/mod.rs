//! A few eigenpairs of A x = λ M x, by the Krylov–Schur method on a spectral transformation.
//!
//! λ is an eigenvalue of the problem, and θ one of the operator that is iterated on. Vectors are in double
//! precision whatever the input.

mod arnoldi;
mod copies;
mod decomposition;
mod inverse;
mod pencil;
mod problem;
mod ritz;
mod search;
mod selection;
mod transformation;
mod two_sided;

pub use problem::{EigenProblem, Eigenpairs, Given};
pub use search::eigenpairs;

/// What an error says that memory was needed for.
const PURPOSE: &str = "the search for eigenvalues";
