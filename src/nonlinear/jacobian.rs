//! The Jacobian that the caller gives.

use std::ffi::c_void;

use crate::backend::cpu::Cpu;
use crate::backend::{Array, Blocks, Transfer};
use crate::error::require;
use crate::operator::Callback;
use crate::solver::{Coefficients, Session};
use crate::space::{Space, Vector};
use crate::{Error, Options, Result};

/// The Jacobian at one point.
pub enum Jacobian<'a> {
    /// Its entries, on any pattern.
    Stored(Coefficients<'a>),
    /// Its products.
    Operator(Callback),
}

/// The caller's way to the Jacobian.
pub trait Derivative {
    /// `x` is on the host, in the type of F, and valid during the call.
    fn at(&mut self, x: *const c_void) -> Result<Jacobian<'_>>;
}

impl<'a> Jacobian<'a> {
    pub(super) fn at(derivative: &'a mut dyn Derivative, space: &Space, x: &Vector) -> Result<Self> {
        let (rows, shape) = (space.rows(), (space.rows(), 1));
        let host = Cpu::executor(1)?.allocate(rows * space.scalar.bytes())?;
        let copy = Array::native(&host, space.scalar, shape);
        space.executor.copy(&Transfer::new(space.array(x, rows), copy, shape, Blocks::First(1)))?;
        let jacobian = derivative.at(host.address() as _)?;
        let size = match &jacobian {
            Self::Stored(a) => {
                [a.pattern.rows(), a.pattern.columns()].map(|count| count.saturating_mul(a.block_size))
            }
            Self::Operator(a) => [a.order; 2],
        };
        require!(size == [rows; 2], "jacobian", "is {}×{}, but x has {rows} entries", size[0], size[1]);
        Ok(jacobian)
    }

    pub(super) fn session(&self, space: &Space, options: &Options) -> Result<Session> {
        match self {
            Self::Stored(a) => Session::new(*a, space.scalar, None, options),
            Self::Operator(a) => Session::from_callback(a.clone(), 1, space.scalar, None, options),
        }
        .map_err(|error| match &error {
            Error::Invalid { argument, .. } if argument == "A" => error.renamed("jacobian"),
            Error::Unsupported(reason) => Error::Unsupported(format!("with the jacobian as A, {reason}")),
            _ => error,
        })
    }
}
