//! Solvers that span the ranks of an MPI communicator. Every build has these functions.

use bsrsolve::Error;
use bsrsolve::distributed::{Ranks, deal_sources};

use crate::handle::Handle;
use crate::pointer::{In, Out, count};
use crate::solver::Solver;
use crate::status::{
    BSRSOLVE_ERROR_CALLBACK, BSRSOLVE_ERROR_DEVICE, BSRSOLVE_ERROR_MEMORY, BSRSOLVE_ERROR_UNSUPPORTED,
    Failure, Result, guard, last_error,
};

#[cfg(feature = "mpi")]
fn ranks_of(communicator: i32) -> bsrsolve::Result<Ranks> {
    // SAFETY: the header asks for the handle of a live communicator.
    unsafe { Ranks::from_fortran(communicator) }
}

#[cfg(not(feature = "mpi"))]
fn ranks_of(_: i32) -> bsrsolve::Result<Ranks> {
    Err(Error::Unsupported("this library was built without MPI: build it with `make MPI=1`".into()))
}

/// The nearest of the errors that ranks can pass to each other.
fn error_of(Failure { code, message }: Failure) -> Error {
    match code {
        BSRSOLVE_ERROR_UNSUPPORTED => Error::Unsupported(message),
        BSRSOLVE_ERROR_MEMORY => Error::OutOfMemory(message.trim_start_matches("out of memory: ").into()),
        BSRSOLVE_ERROR_DEVICE => Error::Device(message),
        BSRSOLVE_ERROR_CALLBACK => Error::Callback(message.into()),
        _ => {
            let (argument, reason) = message.split_once(": ").unwrap_or(("input", &message));
            Error::invalid(argument, reason)
        }
    }
}

impl Solver {
    /// Those that take part in every solve and product.
    pub fn solving_ranks(&self) -> Option<Ranks> {
        self.ranks.clone().filter(|_| self.engine.as_ref().is_none_or(|engine| !engine.solves_alone()))
    }

    /// As [`Solver::call`], for a call that the `ranks` make together. If this one fails before its first
    /// message, the others' call fails too.
    pub fn collective(
        handle: Handle<Self>,
        ranks: fn(&Self) -> Option<Ranks>,
        work: impl FnOnce(&mut Self) -> Result,
    ) -> i32 {
        Self::call(handle, |solver| {
            let Some(ranks) = ranks(solver) else { return work(solver) };
            let before = ranks.agreements();
            match work(solver) {
                Err(failure) if ranks.agreements() == before => Ok(ranks.agree(Err(error_of(failure)))?),
                outcome => outcome,
            }
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_set_communicator(solver: Handle<Solver>, communicator: i32) -> i32 {
    guard(|| {
        let ranks = ranks_of(communicator)?;
        let set = Solver::with(solver, |solver| {
            solver.ranks = Some(ranks.clone());
            solver.outdate("the communicator");
            Ok(())
        });
        Ok(ranks.agree(set.map_err(error_of))?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_agree(solver: Handle<Solver>, status: i32) -> i32 {
    let code = Solver::call(solver, |solver| {
        let outcome = if status < 0 { Err(Failure::new(status, last_error())) } else { Ok(()) };
        match &solver.ranks {
            Some(ranks) => Ok(ranks.agree(outcome.map_err(error_of))?),
            None => outcome,
        }
    });
    if code == 0 { status } else { code }
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_deal_sources(
    sources: i64,
    dimensions: i64,
    positions: In<f64>,
    costs: In<f64>,
    ranks: i32,
    owners: Out<i32>,
) -> i32 {
    guard(|| {
        let (sources, dimensions) = (count("sources", sources, 0)?, count("dimensions", dimensions, 1)?);
        // SAFETY: the header asks for this many coordinates.
        let positions = unsafe { positions.slice("positions", sources.saturating_mul(dimensions)) }?;
        // SAFETY: the header asks for a cost for each source, or null.
        let costs = (costs.address() != 0).then(|| unsafe { costs.slice("costs", sources) }).transpose()?;
        let chosen = deal_sources(positions, dimensions, costs, count("ranks", ranks, 1)?)?;
        // SAFETY: the header asks for room for an owner of each source.
        unsafe { owners.write_all("owners", &Vec::from_iter(chosen.into_iter().map(|rank| rank as i32))) }
    })
}
