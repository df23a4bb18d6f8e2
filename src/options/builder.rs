//! Options as one expression.

use super::device::Device;
use super::method::Method;
use super::preconditioner::Preconditioner;
use super::solver::Options;
use super::table::Table;
use super::value::Value;
use crate::Result;

/// Builds [`Options`]. Later calls override earlier ones, and the first error waits for [`build`](Self::build).
#[derive(Debug)]
#[must_use]
pub struct OptionsBuilder(Result<Options>);

impl Options {
    /// Starts from the defaults.
    ///
    /// ```
    /// use bsrsolve::{Method, Options};
    ///
    /// let options = Options::builder().method(Method::Gmres).rtol(1e-10).set("restart", 50).build()?;
    /// assert_eq!((options.rtol, options.restart), (Some(1e-10), 50));
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn builder() -> OptionsBuilder {
        OptionsBuilder(Ok(Self::default()))
    }
}

impl OptionsBuilder {
    fn change(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self(self.0.map(change).and_then(|options| options.validate().map(|()| options)))
    }

    /// Sets [`Options::method`].
    pub fn method(self, method: Method) -> Self {
        self.change(|options| Options { method, ..options })
    }

    /// Sets [`Options::preconditioner`].
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        self.change(|options| Options { preconditioner: Some(preconditioner), ..options })
    }

    /// Sets [`Options::rtol`].
    pub fn rtol(self, rtol: f64) -> Self {
        self.change(|options| Options { rtol: Some(rtol), ..options })
    }

    /// Sets [`Options::atol`].
    pub fn atol(self, atol: f64) -> Self {
        self.change(|options| Options { atol, ..options })
    }

    /// Sets [`Options::maxiter`].
    pub fn maxiter(self, maxiter: usize) -> Self {
        self.change(|options| Options { maxiter: Some(maxiter), ..options })
    }

    /// Sets [`Options::device`].
    pub fn device(self, device: Device) -> Self {
        self.change(|options| Options { device, any_gpu: false, ..options })
    }

    /// Sets [`Options::threads`].
    pub fn threads(self, threads: usize) -> Self {
        self.change(|options| Options { threads: Some(threads), ..options })
    }

    /// Sets any option by its name, as [`Options::set`] does.
    pub fn set(self, name: &str, value: impl Into<Value>) -> Self {
        Self(self.0.and_then(|mut options| options.set(name, value).map(drop).map(|()| options)))
    }

    /// The options, or the first error.
    pub fn build(self) -> Result<Options> {
        self.0
    }
}
