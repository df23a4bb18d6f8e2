//! Algebraic multigrid.

use crate::operator::System;
use crate::precond::Preconditioning;
use crate::{Error, Result, Value};

/// The options of algebraic multigrid.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Amg {}

impl Amg {
    pub(crate) fn set(&mut self, name: &str, _value: Value) -> Result<()> {
        Err(Error::invalid(name, "is no option of amg"))
    }

    pub(crate) fn build(&self, _system: &System) -> Result<Box<dyn Preconditioning>> {
        Err(Error::Unsupported("amg is not built".into()))
    }
}
