//! Roots of F(x) = 0. The caller's F works on the host; all else is done on the solver's device.

mod bicgstab;
mod difference;
mod function;
mod jacobian;
mod linear;
mod newton;
mod search;

use std::sync::Arc;

use function::Function;
pub use jacobian::{Derivative, Jacobian};
pub use search::NonlinearReport;
use search::Search;

use crate::backend::{self, Array, ArrayMut, Blocks, Transfer};
use crate::error::require;
use crate::operator::Callback;
use crate::options::{Nonlinear, NonlinearAlgorithm, Table};
use crate::solver::Observer;
use crate::space::Space;
use crate::{Device, Error, Method, Options, Preconditioner, Result, Transpose};

/// Seeks a root of `f` from `x0`, in the arithmetic of `f`, and writes the best point that it finds to `x`, which may
/// be `x0`. Both are one column of its order. Without a `derivative`, products with the Jacobian are differences.
pub fn newton_krylov(
    (f, derivative): (&Callback, Option<&mut dyn Derivative>),
    (x0, x): (Array, ArrayMut),
    (options, nonlinear): (&Options, &Nonlinear),
    observer: &mut Observer,
) -> Result<NonlinearReport> {
    options.validate()?;
    nonlinear.validate()?;
    require!(options.transpose == Transpose::No, "transpose", "does not apply to a nonlinear solve");
    if derivative.is_none() {
        check_without_jacobian(options)?;
    }
    // A session for the caller's Jacobian brings threads of its own, and may choose a GPU by itself.
    let threads = if derivative.is_some() { 1 } else { options.thread_count() };
    let device = if options.device == Device::Auto { &Device::Cpu } else { &options.device };
    let executor = backend::open(device, threads, options.stream)?.swap_remove(0);
    let (space, shape) = (&Space::new(executor, f.scalar, 1, vec![0, f.order]), (f.order, 1));

    let start = space.vector()?;
    space.executor.copy(&Transfer::new(x0, space.array(&start, f.order), shape, Blocks::First(1)))?;
    let (solve, maxiter): (fn(&mut Search, _, _) -> _, _) = match nonlinear.algorithm {
        NonlinearAlgorithm::Newton => (newton::solve, 100),
        NonlinearAlgorithm::Bicgstab => (bicgstab::solve, 1000),
    };
    let function = Arc::new(Function::new(f, space)?);
    let mut search = Search::new(space, function, start, (options, maxiter), observer)?;
    let ending = solve(&mut search, derivative, (options, nonlinear))?;
    let report = search.report(ending, nonlinear.algorithm, options.rtol.is_none())?;
    space.executor.copy(&Transfer::new(space.array(&search.x, f.order), x, shape, Blocks::First(1)))?;
    space.executor.synchronise().map(|()| report)
}

fn check_without_jacobian(options: &Options) -> Result<()> {
    require!(options.method != Method::Direct, "method", "direct needs a jacobian to factor");
    match &options.preconditioner {
        None | Some(Preconditioner::Custom(_)) => Ok(()),
        Some(named) => Err(Error::invalid(
            "preconditioner",
            format!(
                "{} is built from the Jacobian's entries: give a jacobian, or a preconditioner that is an operator",
                named.name()
            ),
        )),
    }
}
