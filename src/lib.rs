//! Block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs.
//!
//! [`Solver`] solves A X = B, where A is a [`BsrMatrix`] and X is dense or lives on a [`Pattern`] to
//! which every product is cut back. A column has converged only if its recomputed residual says so.
//!
//! ```
//! use bsrsolve::{Options, Solver, gallery::Kkr};
//!
//! let mut kkr = Kkr::default();
//! (kkr.sources, kkr.atoms) = (2, 19);
//! let problem = kkr.build()?;
//! let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &Options::default())?;
//! let solution = solver.solve(&problem.b, None)?;
//! assert!(solution.converged);
//! assert_eq!(solution.x.pattern(), &problem.pattern);
//! # Ok::<(), bsrsolve::Error>(())
//! ```

#![deny(missing_docs)]
// Some helpers serve only the optional parts. The default build finds those that serve none.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

pub mod amg;
mod backend;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod direct;
pub mod distributed;
mod eigen;
mod error;
pub mod gallery;
mod green;
#[cfg(feature = "io")]
pub mod io;
mod isa;
mod krylov;
mod memory;
mod names;
mod nonlinear;
pub mod operator;
mod options;
pub mod precond;
mod scalar;
#[cfg(feature = "cli")]
mod selftest;
mod solver;
mod space;
mod sparse;
mod sync;
mod threads;

pub use error::{Error, Result};
pub use num_complex::{Complex32, Complex64};
pub use options::{
    Amg, Device, Maxwell, Method, Options, OptionsBuilder, Ordering, Orthogonalisation, Preconditioner,
    Status, Stokes, Transpose, Value,
};
pub use scalar::{Precision, Scalar};
pub use solver::{
    DualSolution, Estimate, Layout, Progress, Report, Solution, Solver, Timings, solve_batch,
    solve_dense_batch,
};
pub use sparse::{BsrMatrix, Pattern};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct RustPage;

/// For this project's own bindings. Nothing in here is stable.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "cuda")]
    pub use crate::backend::cuda::foreign as gpu;
    pub use crate::backend::{Array, ArrayMut};
    pub use crate::distributed::communicator::{Communicator, Place, Reduce};
    pub use crate::distributed::distribution::distribute;
    pub use crate::eigen::{EigenProblem, Eigenpairs, Given, eigenpairs};
    pub use crate::green::{
        Algorithm, Contact, Contour, Electrons, Hamiltonian, Lead, Occupation, Sample, Selection, SelfEnergy,
        Summary, Sweep, TightBinding, check_energies, pattern_from_positions, transmission,
    };
    #[cfg(feature = "io")]
    pub use crate::io::wannier90::read_wannier90;
    pub use crate::krylov::{Fit, LeastSquares, Stop};
    pub use crate::memory::{
        Claim, claim as claim_memory, collect as collect_in_memory, require as require_memory,
    };
    pub use crate::nonlinear::{Derivative, Jacobian, NonlinearReport, newton_krylov};
    pub use crate::options::{Entry, Location, Nonlinear, NonlinearAlgorithm};
    pub use crate::scalar::ScalarType;
    pub use crate::solver::batch::{DenseBatch, Member, solve_members};
    pub use crate::solver::{Coefficients, Engine, Observer, Operand, Operation, Output, Request, Session};
    pub use crate::threads::{available as available_threads, set_limit as limit_threads};
}
