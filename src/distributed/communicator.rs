//! All that the library asks of a message-passing layer.

use std::ffi::CString;

use crate::{Error, Result};

/// Where a process stands among the others.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct Place {
    pub rank: usize,
    pub size: usize,
    /// The same among the ranks that share its memory.
    pub node_rank: usize,
    pub node_size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub enum Reduce {
    Sum,
    Max,
}

/// A private channel between some processes. It is used only from the thread that called the solver.
#[allow(missing_docs, reason = "only the bindings see it")]
pub trait Communicator: Send + Sync {
    fn place(&self) -> Place;

    /// Combines the ranks' values in place. Every rank must get the same bits.
    fn all_reduce(&self, values: &mut [f64], how: Reduce) -> Result<()>;

    /// Sends `counts[r]` to rank `r`, and returns what each rank has sent to this one.
    fn all_to_all(&self, counts: &[u64]) -> Result<Vec<u64>>;

    /// Starts the messages to and from these other ranks, runs `meanwhile`, and waits for them.
    /// None is empty or above a gibibyte, and those between two ranks arrive in order.
    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()>;

    /// If this is MPI: a loaded file that links it, or an empty name if this library does.
    fn mpi_file(&self) -> Option<CString> {
        None
    }

    /// As `exchange`, for MPI. A message is a rank, and an address with a number of bytes.
    ///
    /// # Safety
    /// The memory must be of a kind that MPI can reach, and nothing else may use it until this returns.
    unsafe fn exchange_at(
        &self,
        _sends: &[(usize, (usize, usize))],
        _receives: &[(usize, (usize, usize))],
        _meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        Err(Error::Unsupported("this communicator takes only host memory".into()))
    }
}
