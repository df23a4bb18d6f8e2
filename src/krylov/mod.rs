//! Krylov methods, one a file, and the driver that stops, restarts and judges them all.

mod cycle;
mod driver;
mod tfqmr;

pub(crate) use cycle::Cycle;
pub(crate) use driver::{Event, Limits, Outlook, Run, Verdict};

use crate::names::named_enum;
use crate::{Error, Method, Options, Result};

/// A method, as the work it does between two restarts.
pub(crate) trait Krylov: Send + Sync {
    /// Approaches the solution of A z = r from z = 0 until no column is left in the cycle, or less far.
    fn cycle(&self, cycle: &mut Cycle) -> Result<()>;
}

named_enum! {
    /// How GMRES orthogonalises its basis.
    #[derive(Default)]
    pub enum Orthogonalisation {
        /// Modified Gram–Schmidt in one reduction, with the exact triangular correction.
        #[default]
        Triangular = "triangular",
        /// The same, with the correction cut to the first term of its Neumann series.
        Neumann = "neumann",
        /// Classical Gram–Schmidt, applied twice.
        Cgs2 = "cgs2",
    }
}

pub(crate) fn build(method: Method, _options: &Options) -> Result<Box<dyn Krylov>> {
    match method {
        Method::Tfqmr => Ok(Box::new(tfqmr::Tfqmr)),
        _ => Err(Error::Unsupported(format!("{method} is not built"))),
    }
}

/// The most vectors that a solve holds at once, x and b included.
pub(crate) fn vectors(method: Method, options: &Options) -> usize {
    match method {
        Method::Gmres | Method::Auto => options.restart + 8,
        Method::Fgmres | Method::Gcr => 2 * options.restart + 8,
        _ => 14,
    }
}
