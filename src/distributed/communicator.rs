//! All that the library asks of a message-passing layer.

use crate::Result;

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
}
