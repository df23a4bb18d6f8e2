//! A stored A on its way back to the caller, who may want to build the solver again elsewhere.

use super::session::Session;
use super::values::Source;
use crate::backend::{Array, ArrayMut, Blocks, Transfer};
use crate::{Error, Result};

fn no_values() -> Error {
    Error::Unsupported("A is an operator, which has no values".into())
}

impl Session {
    /// How many blocks are stored, and which of them stands at each place of the pattern if some are shared.
    pub fn stored_blocks(&self) -> Result<(usize, Option<&[u32]>)> {
        let (plan, count) = self.configuration.structure.stored.as_ref().ok_or_else(no_values)?;
        Ok((*count, plan.a_blocks.as_deref()))
    }

    /// Copies the stored blocks.
    pub fn copy_blocks(&self, to: ArrayMut) -> Result<()> {
        let Source::Stored(buffers) = &self.values.a else { return Err(no_values()) };
        let (device, n) = (&self.configuration.devices[0], self.blocks().1);
        let from = Array::native(&buffers[0], self.scalar(), (n, n));
        device.copy(&Transfer::new(from, to, (n, n), Blocks::First(self.stored_blocks()?.0)))?;
        device.synchronise()
    }
}
