//! The options of a solver.

use std::sync::Arc;

use super::device::Device;
use super::method::{Method, Ordering, Orthogonalisation, Transpose};
use super::preconditioner::Preconditioner;
use super::table::{Table, check_tolerance, options};
use super::value::Value;
use crate::error::require;
use crate::{BsrMatrix, Complex64, Precision, Result, threads};

options! {
    /// The options of a [`Solver`](crate::Solver). Use [`Options::builder`], or change the default.
    pub struct Options {
        /// How to solve.
        method: Method = Method::Auto;
        /// With [`Method::Auto`], `None` lets the library choose.
        preconditioner: Option<Preconditioner> = None;
        /// A column has converged when ‖b − A x‖₂ ≤ max(rtol·‖b‖₂, atol). By default 1e-8 in double and
        /// 1e-5 in single precision.
        rtol: Option<f64> = None;
        /// See `rtol`.
        atol: f64 = 0.0;
        /// The most iterations of any column. By default ten times the unknowns, from 1,000 to 20,000.
        maxiter: Option<usize> = None;
        /// Solves with Aᵀ or Aᴴ instead of A, on the same factors and preconditioner.
        transpose: Transpose = Transpose::No;
        /// Where to solve.
        device: Device = Device::Auto;
        /// By default as many as the process may use, or `OMP_NUM_THREADS` if that is fewer.
        /// The result does not depend on it.
        threads: Option<usize> = None, in 1..=4096;
        /// The steps of GMRES, FGMRES and GCR between restarts.
        restart: usize = 30, in 1..=100_000;
        /// Of GMRES and FGMRES.
        orthogonalisation: Orthogonalisation = Orthogonalisation::Triangular;
        /// How the direct method orders the blocks.
        ordering: Ordering = Ordering::Auto;
        /// In which the direct method factors first. By default whichever is quicker; double is the fallback.
        factor_precision: Option<Precision> = None;
        /// A block-diagonal T for which T⁻¹A or T A is symmetric, as Δt is for a KKR matrix at the Γ point. That
        /// halves the work of factoring. A diagonal T is found without it, and one that does not fit is ignored.
        symmetriser: Option<Arc<BsrMatrix<Complex64>>> = None;
        /// Keeps the factors of every view, and after an update first tries them as a preconditioner.
        reuse_factors: bool = false;
        /// A solve without a start vector starts from the last solution.
        warm_start: bool = false;
        /// Returns only those blocks of X at which B has blocks: in a KKR problem, the diagonal ones.
        diagonal_only: bool = false;
        /// In a solve by rows, the layers of other ranks' rows that each rank's Schwarz preconditioner takes in.
        overlap: usize = 1, in 0..=1000;
        /// Above zero, the α of a Robin condition at the edge of those layers.
        robin: f64 = 0.0, in 0.0..=1.0;
        /// Has solves by block columns send no message at all. An error or a failure to converge is then
        /// known only to the rank that meets it.
        independent: bool = false;
    }
    private {
        stream: Option<usize>;
        /// The device was named as plain `cuda`.
        any_gpu: bool;
    }
    check(options) {
        check_tolerance("rtol", options.rtol)?;
        check_tolerance("atol", options.atol)?;
        let is_half = options.factor_precision == Some(Precision::Half);
        require!(!is_half, "factor_precision", "must be single or double");
    }
}

impl Options {
    /// Sets an option by the name of its field, as the other languages do. The preconditioner's own
    /// options follow it, with the prefix `preconditioner.`. A failure changes nothing.
    ///
    /// ```
    /// let mut options = bsrsolve::Options::default();
    /// options.set("method", "tfqmr")?.set("rtol", 1e-9)?;
    /// assert_eq!(options.method, bsrsolve::Method::Tfqmr);
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: impl Into<Value>) -> Result<&mut Self> {
        let mut changed = self.clone();
        let name = name.trim().to_lowercase().replace('-', "_");
        let value = value.into();
        changed.set_in("the solver", &name, &value)?;
        if name == "device" {
            changed.any_gpu = !value.text(&name)?.contains(':');
        }
        *self = changed;
        Ok(self)
    }

    /// Queues all work on the caller's CUDA stream.
    ///
    /// # Safety
    /// `stream` must be a `CUstream` of the device's primary context that outlives the solver, or null.
    pub unsafe fn set_stream(&mut self, stream: *mut std::ffi::c_void) {
        self.stream = Some(stream as usize);
    }

    /// Whether a GPU is wanted, but no particular one.
    pub(crate) fn takes_any_gpu(&self) -> bool {
        self.any_gpu && self.device == Device::Cuda(vec![0])
    }

    /// Checks what depends on the block rows of A and their size.
    pub(crate) fn check_against(&self, (rows, n): (usize, usize)) -> Result<()> {
        if let Some(t) = &self.symmetriser {
            let (shape, order) = (t.shape(), rows * n);
            require!(shape == (order, order), "symmetriser", "has shape {shape:?}, but A has {order} rows");
            require!(t.values().iter().all(|value| value.is_finite()), "symmetriser", "is not finite");
        }
        match &self.preconditioner {
            Some(Preconditioner::Circulant(circulant)) => circulant.check_against(rows),
            _ => Ok(()),
        }
    }

    pub(crate) fn rtol_in(&self, precision: Precision) -> f64 {
        self.rtol.unwrap_or(if precision == Precision::Double { 1e-8 } else { 1e-5 })
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(threads::available)
    }
}
