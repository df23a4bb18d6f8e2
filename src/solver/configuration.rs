//! What stays through updates and changes of the partition.

use std::sync::Arc;

use super::coefficients::Coefficients;
use super::partition::Resources;
use super::structure::Structure;
use super::values::Source;
use crate::backend::{self, Buffer, Executor};
use crate::error::require;
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::{Error, Options, Pattern, Precision, Preconditioner, Result};

#[derive(Clone)]
pub(super) struct Configuration {
    pub structure: Arc<Structure>,
    /// One for each GPU, or one for the CPU.
    pub devices: Vec<Executor>,
    pub scalar: ScalarType,
    pub options: Options,
}

impl Configuration {
    /// For a stored A, and with it where the caller's blocks go unless they can stay as they are.
    pub fn of(
        a: Coefficients,
        scalar: ScalarType,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<(Self, Option<Vec<u32>>)> {
        let structure = Structure::new((a.pattern.rows(), a.block_size), pattern)?;
        let devices = open(scalar, options)?;
        a.check(scalar, &devices[0])?;
        let (plan, places) = a.canonical_plan()?;
        let blocks = if a.indirection.is_some() { a.stored() } else { plan.pairs.blocks() };
        let structure = Arc::new(Structure { stored: Some((plan, blocks)), ..structure });
        Ok((Self { structure, devices, scalar, options: options.clone() }, places))
    }

    /// The same for other values, which it checks.
    pub fn places_of(&self, a: Coefficients) -> Result<Option<Vec<u32>>> {
        let (given, expected) =
            ((a.pattern.rows(), a.block_size), (self.structure.block_rows, self.structure.block_size));
        require!(given == expected, "A", "has (block rows, block size) = {given:?}, but had {expected:?}");
        let no_values = || Error::invalid("A", "was given as an operator, which has no values to update");
        let (plan, blocks) = self.structure.stored.as_ref().ok_or_else(no_values)?;
        a.check(self.scalar, &self.devices[0])?;
        a.places_in(plan, *blocks)
    }

    pub fn resources(&self, a: &Source) -> Resources<'_> {
        let is_foreign = matches!(a, Source::Free(a, _) if a.is_foreign())
            || matches!(self.options.preconditioner, Some(Preconditioner::Custom(_)));
        Resources {
            structure: &self.structure,
            devices: &self.devices,
            scalar: self.scalar,
            options: &self.options,
            is_foreign,
        }
    }

    /// Room for the blocks of A on each device.
    pub fn allocate(&self) -> Result<Vec<Buffer>> {
        let blocks = self.structure.stored.as_ref().map_or(0, |&(_, blocks)| blocks);
        let bytes = blocks * self.structure.block_size.pow(2) * self.scalar.bytes();
        self.devices.iter().map(|device| device.allocate(bytes)).collect()
    }
}

pub(super) fn open(scalar: ScalarType, options: &Options) -> Result<Vec<Executor>> {
    options.validate()?;
    require!(scalar.precision != Precision::Half, "precision", "must be single or double");
    backend::open(&options.device, options.thread_count(), options.stream)
}
