//! What stays through updates and changes of the partition.

use std::sync::Arc;

use super::coefficients::Coefficients;
use super::partition::Resources;
use super::placement;
use super::structure::Structure;
use super::values::Source;
use crate::backend::{self, Buffer, Executor, Location, cuda};
use crate::error::require;
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::{Device, Error, Options, Pattern, Precision, Preconditioner, Result};

#[derive(Clone)]
pub(super) struct Configuration {
    pub structure: Arc<Structure>,
    /// One for each GPU, or one for the CPU.
    pub devices: Vec<Executor>,
    pub scalar: ScalarType,
    pub options: Options,
    /// Where a callback for A works.
    pub callback: Option<Location>,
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
        check(scalar, options)?;
        // The values are checked where they are, before the pattern can tell which device suits.
        let is_on_gpu = a.values.location == Location::Gpu;
        let device = match &options.device {
            Device::Auto if is_on_gpu => &Device::Cuda(vec![cuda::ordinal_of(a.values.address)?]),
            Device::Auto => &Device::Cpu,
            named => named,
        };
        let devices = open(device, options)?;
        a.check(scalar, &devices[0])?;
        let (plan, places) = a.canonical_plan()?;
        let blocks = if a.indirection.is_some() { a.stored() } else { plan.pairs.blocks() };
        let structure = Arc::new(Structure { stored: Some((plan, blocks)), ..structure });
        let this = Self { structure, devices, scalar, options: options.clone(), callback: None };
        Ok((if is_on_gpu { this } else { this.placed()? }, places))
    }

    /// For the stencil, or for a callback that works there.
    pub fn matrix_free(
        structure: Structure,
        callback: Option<Location>,
        scalar: ScalarType,
        options: &Options,
    ) -> Result<Self> {
        check(scalar, options)?;
        let devices =
            open(if options.device == Device::Auto { &Device::Cpu } else { &options.device }, options)?;
        Self { structure: Arc::new(structure), devices, scalar, options: options.clone(), callback }.placed()
    }

    /// Where each of the caller's operators works.
    fn callbacks(&self) -> impl Iterator<Item = Location> {
        let preconditioner = match &self.options.preconditioner {
            Some(Preconditioner::Custom(callback)) => Some(callback.location),
            _ => None,
        };
        self.callback.into_iter().chain(preconditioner)
    }

    fn expects_gpu(&self) -> bool {
        self.options.stream.is_some() || self.callbacks().any(|location| location == Location::Gpu)
    }

    /// That of the block columns, until a solve tells.
    pub fn usual_width(&self) -> usize {
        if self.structure.views.is_some() { self.structure.block_size } else { 1 }
    }

    fn reason_for_cpu(&self, width: usize) -> Option<String> {
        match self.callbacks().next() {
            _ if self.expects_gpu() => None,
            Some(_) => Some("an operator works in host memory".into()),
            None => placement::reason_for_cpu(&self.structure, self.scalar, &self.options, width),
        }
    }

    /// Takes a GPU if the device is left open, the problem is worth it and it is usable.
    fn placed(self) -> Result<Self> {
        if self.options.device != Device::Auto {
            return Ok(self);
        }
        if let Some(reason) = self.reason_for_cpu(self.usual_width()) {
            log::info!("using the CPU: {reason}");
            return Ok(self);
        }
        Ok(Self { devices: open(&Device::Auto, &self.options)?, ..self })
    }

    /// Whether block columns of this width are worth a GPU that the usual ones were not.
    pub fn gains_from_gpu(&self, width: usize) -> bool {
        self.options.device == Device::Auto
            && width > self.usual_width()
            && self.reason_for_cpu(width).is_none()
            && self.reason_for_cpu(self.usual_width()).is_some()
    }

    /// Whether it is on a GPU by its own choice.
    pub fn may_leave(&self) -> bool {
        self.options.device == Device::Auto && self.devices[0].gpu().is_some() && !self.expects_gpu()
    }

    /// Sets something up, and again on the CPU if the GPU has too little memory for it.
    pub fn wherever_it_fits<R>(self, is_on_host: bool, set_up: impl Fn(Self) -> Result<R>) -> Result<R> {
        if !is_on_host || !self.may_leave() {
            return set_up(self);
        }
        match set_up(self.clone()) {
            Err(reason @ Error::OutOfMemory(_)) => {
                log::info!("using the CPU: {reason}");
                set_up(Self { devices: open(&Device::Cpu, &self.options)?, ..self })
            }
            outcome => outcome,
        }
    }

    /// Never [`Device::Auto`].
    pub fn device(&self) -> Device {
        self.devices.iter().map(Executor::gpu).collect::<Option<_>>().map_or(Device::Cpu, Device::Cuda)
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

pub(super) fn check(scalar: ScalarType, options: &Options) -> Result<()> {
    options.validate()?;
    require!(scalar.precision != Precision::Half, "precision", "must be single or double");
    Ok(())
}

pub(super) fn open(device: &Device, options: &Options) -> Result<Vec<Executor>> {
    backend::open(device, options.thread_count(), options.stream)
}
