//! Deals a stencil product's cubes to threads.

use super::Cpu;
use crate::backend::StencilProduct;
use crate::{Error, Result};

pub(super) fn run(_cpu: &Cpu, _product: &StencilProduct) -> Result<()> {
    Err(Error::Unsupported("this build has no stencil kernel".into()))
}
