//! What a solver may be asked to do: plain data, with one table of names behind every language.

mod builder;
mod callback;
mod device;
mod method;
mod multigrid;
mod nonlinear;
mod one_level;
mod preconditioner;
mod scoped;
mod solver;
mod status;
mod table;
mod value;

pub use builder::OptionsBuilder;
pub(crate) use callback::no_transpose;
pub use callback::{Application, Callback, CallbackError, LinearOperator};
pub use device::{Device, Location};
pub(crate) use method::krylov_method;
pub use method::{Method, Ordering, Orthogonalisation, Transpose};
pub(crate) use multigrid::LARGEST_DENSE;
pub use multigrid::{Amg, Coarsening, Cycle, Interpolation, Maxwell, Smoother, Stokes};
pub use nonlinear::{Nonlinear, NonlinearAlgorithm};
pub use one_level::{Chebyshev, Circulant, Ilu, Jacobi, Neumann, Scaling, Schur};
pub use preconditioner::Preconditioner;
pub(crate) use preconditioner::with_options;
pub use solver::Options;
pub use status::Status;
pub use table::Entry;
pub(crate) use table::Table;
pub use value::Value;
