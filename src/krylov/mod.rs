//! Krylov methods, one a file, and the driver that stops, restarts and judges them all.

mod arnoldi;
mod balance;
mod bicgstab;
mod cg;
mod cgs;
mod craig;
mod cycle;
mod driver;
mod dual;
mod floor;
mod gcr;
mod gmres;
mod lanczos;
mod lsqr;
mod minres;
mod rate;
mod reduced;
mod refine;
mod run;
mod shadow;
mod substitute;
mod tfqmr;

pub(crate) use cycle::Krylov;
pub(crate) use gcr::{Direction, Directions};
pub use lsqr::{Fit, LeastSquares, Stop};
pub(crate) use rate::{Outlook, RateMonitor};
pub(crate) use run::{Caveat, Event, Limits, Run, Verdict};

use crate::options::krylov_method;
use crate::{Error, Method, Options, Result};

pub(crate) fn build(method: Method, options: &Options) -> Result<Box<dyn Krylov>> {
    let built: Option<Box<dyn Krylov>> = krylov_method!(method, options);
    built.ok_or_else(|| Error::Unsupported(format!("{method} is no Krylov method")))
}

/// The most vectors that a solve holds at once, x and b included. Refinement takes as few as tfQMR.
pub(crate) fn vectors(options: &Options) -> usize {
    let method = match options.method {
        Method::Auto => Method::Gmres,
        Method::Direct => Method::Tfqmr,
        method => method,
    };
    build(method, options).map_or(0, |method| method.vectors())
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/methods.md")]
struct Manual;
