//! What a device has to do, and the two that do it.
//!
//! On a device, a row of a block is its real parts followed by its imaginary parts, and blocks are
//! row-major. A block vector is therefore just rows of `width` columns, whatever the block size.

mod array;
mod buffer;
pub(crate) mod cpu;
#[cfg(feature = "cuda")]
pub(crate) mod cuda;
mod executor;
#[cfg(not(feature = "cuda"))]
pub(crate) mod no_cuda;
mod operations;
mod rates;
mod select;

use std::any::Any;
use std::sync::Arc;

pub use array::{Array, ArrayMut};
pub(crate) use bsrsolve_simd::panels::Symmetry;
pub(crate) use buffer::Buffer;
pub(crate) use executor::Executor;
#[cfg(not(feature = "cuda"))]
pub(crate) use no_cuda as cuda;
pub(crate) use operations::*;
pub(crate) use rates::Rates;
pub(crate) use select::open;

pub(crate) use crate::options::Location;
use crate::sparse::{Plan, Supernodes};
use crate::{Complex64, Error, Precision, Result};

/// Whatever a back end derives from a plan.
pub(crate) type PlanData = Box<dyn Any + Send + Sync>;

/// The operations in which every algorithm is written. [`Executor`] checks their bounds first.
///
/// Operations take effect in order, but may return before they have run. Only a pass with inner
/// products, a copy to the host and `synchronise` wait.
pub(crate) trait Backend: Send + Sync {
    /// The GPU's ordinal; `None` for the host.
    fn gpu(&self) -> Option<usize>;

    /// The stream on which a GPU's work is queued, for callbacks on device pointers.
    fn stream(&self) -> usize {
        0
    }

    /// Whether it passes every operation on to an [`Executor`] of its own, which then checks it.
    fn checks_bounds(&self) -> bool {
        false
    }

    /// Whether it has put off an error, and does no work until that is reported.
    fn has_failed(&self) -> bool {
        false
    }

    /// The hardware, for people. That of a simulator contains "simulated".
    fn description(&self) -> String;

    /// Those of a GPU.
    fn rates(&self) -> Option<Rates> {
        None
    }

    /// Queues multiply-adds and nothing else on the whole device, `rounds` times some fixed amount, and
    /// returns their operations. Timing it gives the peak rate.
    fn burn(&self, precision: Precision, rounds: usize) -> Result<f64>;

    /// Times the kernels that compete for this product, keeps the winner and returns its name.
    fn tune(&self, _product: &Product) -> Result<Option<String>> {
        Ok(None)
    }

    /// Bytes that can still be allocated.
    fn free_bytes(&self) -> Result<usize>;

    /// Zeroed memory, aligned to at least 64 bytes. `bytes` may be 0.
    fn allocate(&self, bytes: usize) -> Result<Buffer>;

    fn clear(&self, buffer: &Buffer) -> Result<()>;

    /// A host array may be freed as soon as this returns.
    fn copy(&self, copy: &Transfer) -> Result<()>;

    fn prepare(&self, plan: &Plan) -> Result<PlanData>;

    fn multiply(&self, product: &Product) -> Result<()>;

    /// The same bits, for one of many products with the matrix to which `memo` belongs.
    fn multiply_again(&self, product: &Product, _memo: &Memo) -> Result<()> {
        self.multiply(product)
    }

    /// Adds inner product `i` of column `c` to `sums[i * pass.columns + c]`, summed in a fixed order.
    fn fused(&self, pass: &Fused, sums: &mut [Complex64]) -> Result<()>;

    fn stencil(&self, stencil: &StencilProduct) -> Result<()>;

    fn row_sums(&self, sums: &RowSums) -> Result<()>;

    /// For a GPU, whose sums of the rows are there already. It waits. The host has `sparse::block` for this.
    fn invert_diagonal(&self, _inverse: &DiagonalInverse) -> Result<DiagonalFindings> {
        Err(Error::Unsupported("this device leaves the inverse of a diagonal to the host".into()))
    }

    fn butterflies(&self, butterflies: &Butterflies) -> Result<()>;

    /// The CPU takes one part, in which views are stacked. A GPU takes one for each view.
    fn prepare_panels(&self, parts: &[Arc<Supernodes>]) -> Result<PlanData>;

    /// Whether A equals its transpose or adjoint, if the back end gains from that. Two entries are equal
    /// within `slack` times the smaller of their rows' `sums`.
    fn symmetry(&self, _supernodes: &Supernodes, _a: StoredBlocks, _sums: &[f64], _slack: f64) -> Symmetry {
        Symmetry::General
    }

    /// Returns false, with useless factors, if `poll` did or it has given up.
    fn factor(&self, factorisation: &Factorisation, poll: Poll) -> Result<bool>;

    /// The size of the `work` memory of [`Backend::substitute`].
    fn substitution_bytes(&self, substitution: &Substitution) -> usize;

    fn substitute(&self, substitution: &Substitution, work: &Buffer) -> Result<()>;

    fn synchronise(&self) -> Result<()>;
}
