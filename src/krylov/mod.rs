//! Krylov methods, one a file, and the driver that stops, restarts and judges them all.

mod arnoldi;
mod backward;
mod bicgstab;
mod cg;
mod cgs;
mod cycle;
mod driver;
mod floor;
mod gcr;
mod gmres;
mod lanczos;
mod partner;
mod reduced;
mod shadow;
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
        /// The same, with the correction cut to the first term of its Neumann series while the rest is rounding.
        Neumann = "neumann",
        /// Classical Gram–Schmidt, applied twice, the second time one step late.
        Cgs2 = "cgs2",
    }
}

pub(crate) fn build(method: Method, options: &Options) -> Result<Box<dyn Krylov>> {
    let &Options { restart, orthogonalisation, .. } = options;
    Ok(match method {
        Method::Tfqmr => Box::new(tfqmr::Tfqmr),
        Method::Gmres | Method::Fgmres => {
            Box::new(gmres::Gmres { restart, orthogonalisation, flexible: method == Method::Fgmres })
        }
        Method::Gcr => Box::new(gcr::Gcr { restart }),
        Method::Bicgstab => Box::new(bicgstab::Bicgstab),
        Method::Cgs => Box::new(cgs::Cgs),
        Method::Cg | Method::Cocg => Box::new(cg::Cg { hermitian: method == Method::Cg }),
        Method::Qmr | Method::Bicg => Box::new(lanczos::Lanczos { smoothed: method == Method::Qmr }),
        Method::Auto | Method::Direct => {
            return Err(Error::Unsupported(format!("{method} is no Krylov method")));
        }
    })
}

/// The most vectors that a solve holds at once, x and b included.
pub(crate) fn vectors(method: Method, options: &Options) -> usize {
    match method {
        Method::Gmres | Method::Auto => options.restart + 8,
        Method::Fgmres | Method::Gcr => 2 * options.restart + 8,
        Method::Qmr | Method::Bicg => 16,
        _ => 14,
    }
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/methods.md")]
struct Manual;
