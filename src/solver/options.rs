//! What a solve may be asked to do.

use crate::error::require;
use crate::factor::Ordering;
use crate::names::named_enum;
use crate::{Device, Error, Orthogonalisation, Precision, Preconditioner, Result, Value};

named_enum! {
    /// How to solve.
    #[derive(Default)]
    pub enum Method {
        /// Chooses, and falls back on another method if the first fails.
        #[default]
        Auto = "auto",
        /// Transpose-free QMR.
        Tfqmr = "tfqmr",
        /// A sparse LU of each view, refined to the tolerance.
        Direct = "direct",
        /// Restarted GMRES with one reduction a step.
        Gmres = "gmres",
        /// Flexible GMRES, for a preconditioner that varies.
        Fgmres = "fgmres",
        /// Generalised conjugate residuals, for a preconditioner that varies.
        Gcr = "gcr",
        /// Stabilised biconjugate gradients.
        Bicgstab = "bicgstab",
        /// Conjugate gradients squared.
        Cgs = "cgs",
        /// Conjugate gradients, for a Hermitian definite A.
        Cg = "cg",
        /// Conjugate orthogonal conjugate gradients, for a complex symmetric A.
        Cocg = "cocg",
        /// Quasi-minimal residuals; needs the transpose.
        Qmr = "qmr",
        /// Biconjugate gradients; needs the transpose.
        Bicg = "bicg",
    }
}

const MOST_THREADS: usize = 4096;
const WIDEST_OVERLAP: usize = 1000;
const LONGEST_RESTART: usize = 100_000;

/// The options of a [`Solver`](crate::Solver). Start from the default, then set fields or use [`Options::set`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How to solve.
    pub method: Method,
    /// With [`Method::Auto`], `None` lets the library choose.
    pub preconditioner: Option<Preconditioner>,
    /// A column has converged when ‖b − A x‖₂ ≤ max(rtol·‖b‖₂, atol). By default 1e-8 in double and
    /// 1e-5 in single precision.
    pub rtol: Option<f64>,
    /// See `rtol`.
    pub atol: f64,
    /// The most iterations of any column. By default ten times the unknowns, from 1,000 to 20,000.
    pub maxiter: Option<usize>,
    /// Where to solve.
    pub device: Device,
    /// By default as many as the process may use. The result does not depend on it.
    pub threads: Option<usize>,
    /// The steps of GMRES, FGMRES and GCR between restarts.
    pub restart: usize,
    /// Of GMRES and FGMRES.
    pub orthogonalisation: Orthogonalisation,
    /// How the direct method orders the blocks.
    pub ordering: Ordering,
    /// In which the direct method factors first. By default single, with double to fall back on.
    pub factor_precision: Option<Precision>,
    /// Keeps the factors of every view, and after an update first tries them as a preconditioner.
    pub reuse_factors: bool,
    /// A solve without a start vector starts from the last solution.
    pub warm_start: bool,
    /// Returns only those blocks of X at which B has blocks: in a KKR problem, the diagonal ones.
    pub diagonal_only: bool,
    /// In a solve by rows, the layers of other ranks' rows that each rank's preconditioner takes in.
    pub overlap: usize,
    /// Has solves by block columns send no message at all. An error or a failure to converge is then
    /// known only to the rank that meets it.
    pub independent: bool,
    stream: Option<usize>,
    /// The device was named as plain `cuda`.
    any_gpu: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            preconditioner: None,
            rtol: None,
            atol: 0.0,
            maxiter: None,
            device: Device::Auto,
            threads: None,
            restart: 30,
            orthogonalisation: Orthogonalisation::default(),
            ordering: Ordering::default(),
            factor_precision: None,
            reuse_factors: false,
            warm_start: false,
            diagonal_only: false,
            overlap: 1,
            independent: false,
            stream: None,
            any_gpu: false,
        }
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
        changed.assign(&name.trim().to_lowercase().replace('-', "_"), value.into())?;
        changed.validate()?;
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

    pub(crate) fn stream(&self) -> Option<usize> {
        self.stream
    }

    /// Whether a GPU is wanted, but no particular one.
    pub(crate) fn takes_any_gpu(&self) -> bool {
        self.any_gpu && self.device == Device::Cuda(vec![0])
    }

    fn assign(&mut self, name: &str, value: Value) -> Result<()> {
        match name {
            "method" => self.method = value.text(name)?.parse()?,
            "preconditioner" if value.text(name)?.trim().eq_ignore_ascii_case("none") => {
                self.preconditioner = None
            }
            "preconditioner" => self.preconditioner = Some(value.text(name)?.parse()?),
            "rtol" => self.rtol = value.parse_optional(name)?,
            "atol" => self.atol = value.parse(name)?,
            "maxiter" => self.maxiter = value.parse_optional(name)?,
            "device" => {
                self.device = value.text(name)?.parse()?;
                self.any_gpu = !value.text(name)?.contains(':');
            }
            "threads" => self.threads = value.parse_optional(name)?,
            "restart" => self.restart = value.parse(name)?,
            "orthogonalisation" => self.orthogonalisation = value.text(name)?.parse()?,
            "ordering" => self.ordering = value.text(name)?.parse()?,
            "factor_precision" => self.factor_precision = value.parse_optional(name)?,
            "reuse_factors" => self.reuse_factors = value.parse(name)?,
            "warm_start" => self.warm_start = value.parse(name)?,
            "diagonal_only" => self.diagonal_only = value.parse(name)?,
            "overlap" => self.overlap = value.parse(name)?,
            "independent" => self.independent = value.parse(name)?,
            _ => match (name.strip_prefix("preconditioner."), &mut self.preconditioner) {
                (Some(name), Some(preconditioner)) => preconditioner.set(name, value)?,
                (Some(_), None) => {
                    return Err(Error::invalid(name, "needs a preconditioner to be chosen first"));
                }
                (None, _) => return Err(Error::invalid(name, "is no option of the solver")),
            },
        }
        Ok(())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (name, value) in [("rtol", self.rtol.unwrap_or(0.0)), ("atol", self.atol)] {
            require!(
                value.is_finite() && value >= 0.0,
                name,
                "is {value}, but must be finite and not negative"
            );
        }
        for (name, value, most) in
            [("threads", self.threads.unwrap_or(1), MOST_THREADS), ("restart", self.restart, LONGEST_RESTART)]
        {
            require!((1..=most).contains(&value), name, "is {value}, but must be from 1 to {most}");
        }
        require!(self.overlap <= WIDEST_OVERLAP, "overlap", "must be at most {WIDEST_OVERLAP}");
        require!(
            self.factor_precision != Some(Precision::Half),
            "factor_precision",
            "must be single or double"
        );
        Ok(())
    }

    pub(crate) fn rtol_in(&self, precision: Precision) -> f64 {
        self.rtol.unwrap_or(if precision == Precision::Double { 1e-8 } else { 1e-5 })
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    }
}
