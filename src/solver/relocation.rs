//! A session whose device was left open follows arrays to their GPU, and leaves a GPU that is too small.

use super::configuration::open;
use super::operand::{Checked, Operand, Operands};
use super::session::Session;
use crate::backend::{Array, Location, cuda};
use crate::{Device, Error, Result};

impl Session {
    fn is_on_cpu(&self) -> bool {
        self.configuration.devices[0].gpu().is_none()
    }

    /// If this fails, it stays as it was.
    fn move_to(&mut self, device: &Device) -> Result<()> {
        let mut moved = self.copied(self.scalar(), open(device, self.options())?)?;
        moved.setup_time += self.setup_time;
        moved.has_solved = self.has_solved;
        *self = moved;
        Ok(())
    }

    /// Gets ready for these arrays, and returns whether all are in host memory.
    pub(super) fn follow<'a>(&mut self, arrays: impl IntoIterator<Item = Array<'a>>) -> Result<bool> {
        let Some(array) = arrays.into_iter().find(|array| array.location == Location::Gpu) else {
            return Ok(true);
        };
        if self.options().device == Device::Auto && self.is_on_cpu() {
            let ordinal = cuda::ordinal_of(array.address)?;
            log::info!("moving to GPU {ordinal}, where an array is");
            self.move_to(&Device::Cuda(vec![ordinal]))?;
        }
        Ok(false)
    }

    /// Follows the operands and checks them. With them comes whether all are in host memory.
    pub(super) fn receive<'a>(&mut self, operands: Operands<'a>) -> Result<(Checked<'a>, bool)> {
        let values =
            |&(_, Operand::Dense { values, .. } | Operand::Sparse { values, .. }): &(_, Operand<'a>)| values;
        let (Operand::Dense { values: result, .. } | Operand::Sparse { values: result, .. }) = &operands.1.1;
        let are_on_host = self.follow(operands.0.iter().map(values).chain([result.as_array()]))?;
        Ok((self.check(operands)?, are_on_host))
    }

    /// The set-up could only guess at the columns, so the first solve may find that they are worth a GPU after all.
    pub(super) fn reconsider(&mut self, width: usize) {
        let is_first = !std::mem::replace(&mut self.has_solved, true);
        if is_first && self.is_on_cpu() && self.configuration.gains_from_gpu(width) {
            match self.move_to(&Device::Cuda(vec![0])) {
                Ok(()) => log::info!("moving to GPU 0 for {width} columns at a time"),
                Err(reason) => log::info!("staying on the CPU: {reason}"),
            }
        }
    }

    /// Does the work, and again on the CPU if the GPU has too little memory for it.
    pub(super) fn wherever_it_fits<R>(
        &mut self,
        are_on_host: bool,
        mut work: impl FnMut(&mut Self) -> Result<R>,
    ) -> Result<R> {
        self.may_leave = are_on_host && self.configuration.may_leave();
        let outcome = work(self);
        match (std::mem::take(&mut self.may_leave), outcome) {
            (true, Err(reason @ Error::OutOfMemory(_))) => {
                log::info!("moving to the CPU: {reason}");
                self.move_to(&Device::Cpu)?;
                work(self)
            }
            (_, outcome) => outcome,
        }
    }
}
