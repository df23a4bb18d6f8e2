//! The CUDA back end. It loads the driver and NVRTC at run time, so one build runs with or without them.

mod api;
mod burn;
pub(crate) mod cache;
pub(crate) mod calibration;
mod context;
mod copy;
mod diagonal;
pub(crate) mod driver;
pub mod foreign;
mod fourier;
mod fused;
mod gpu;
mod kernel;
mod lease;
#[cfg(target_os = "linux")]
mod locale;
mod nvrtc;
mod panels;
mod pool;
mod product;
mod queue;
mod row_sums;
mod stencil;
#[cfg(test)]
#[path = "../../../tests/cuda/internal/mod.rs"]
mod tests;
mod variant;

use std::sync::Arc;

pub(crate) use calibration::rates;
pub(crate) use driver::device_count;
pub(crate) use foreign::ordinal_of;
use gpu::Gpu;
use lease::Lease;
use queue::Queue;
pub(crate) use variant::Variant;

use super::{Backend, Buffer, Fused, Location, PlanData, Product, RowSums, StencilProduct, Transfer};
use super::{Butterflies, DiagonalFindings, DiagonalInverse, Factorisation, Poll, Rates, Substitution};
use crate::sparse::{Plan, Supernodes};
use crate::{Complex64, Precision, Result};

pub(crate) struct Cuda {
    gpu: Arc<Gpu>,
    stream: usize,
    lease: Lease,
    rates: Rates,
    /// Takes the place of the usual choice wherever it applies, so that it can be checked.
    forced: Option<Variant>,
}

/// Opens a GPU, on the caller's stream if one is given.
pub(crate) fn open(ordinal: usize, stream: Option<usize>) -> Result<Arc<dyn Backend>> {
    Ok(Arc::new(Cuda::new(ordinal, stream)?))
}

/// Makes the primary context of this GPU current until the result is dropped, as a callback expects.
pub(crate) fn enter(ordinal: usize) -> Result<impl Sized> {
    context::Context::of(ordinal)?.enter()
}

impl Cuda {
    pub fn new(ordinal: usize, stream: Option<usize>) -> Result<Self> {
        let gpu = Gpu::get(ordinal)?;
        let _entered = gpu.context.enter()?;
        // Every solve needs this kernel. Loading it now proves the GPU usable while `auto` can still choose.
        gpu.function(&copy::kernel(), c"copy")?;
        let (lease, rates) = (Lease::new(&gpu, stream)?, calibration::rates_of(&gpu.properties));
        Ok(Self { gpu, stream: lease.with_queue(|queue| Ok(queue.stream()))?, lease, rates, forced: None })
    }

    pub fn forcing(self, variant: Variant) -> Self {
        Self { forced: Some(variant), ..self }
    }

    /// The version and the file of the NVRTC in use.
    pub fn compiler(&self) -> String {
        self.gpu.nvrtc.to_string()
    }

    /// The product kernels that this GPU can run.
    pub fn variants(&self) -> Vec<Variant> {
        Variant::all(self.gpu.target).collect()
    }

    fn with_queue<T>(&self, work: impl FnOnce(&mut Queue) -> Result<T>) -> Result<T> {
        self.lease.with_queue(work)
    }
}

impl Backend for Cuda {
    fn gpu(&self) -> Option<usize> {
        Some(self.gpu.properties.ordinal)
    }

    fn stream(&self) -> usize {
        self.stream
    }

    fn description(&self) -> String {
        self.gpu.properties.to_string()
    }

    fn rates(&self) -> Option<Rates> {
        Some(self.rates)
    }

    fn burn(&self, precision: Precision, rounds: usize) -> Result<f64> {
        self.with_queue(|queue| burn::run(queue, precision, rounds))
    }

    fn tune(&self, product: &Product) -> Result<Option<String>> {
        self.with_queue(|queue| product::tune(queue, product))
    }

    fn free_bytes(&self) -> Result<usize> {
        Ok(self.gpu.context.free_bytes()? + pool::idle(self.gpu.context).1)
    }

    fn allocate(&self, bytes: usize) -> Result<Buffer> {
        let allocation = self.with_queue(|queue| queue.pool.take(bytes))?;
        // SAFETY: the allocation owns the memory.
        let buffer = unsafe { Buffer::new(allocation.address(), bytes, Location::Gpu, allocation) };
        self.clear(&buffer).map(|()| buffer)
    }

    fn clear(&self, buffer: &Buffer) -> Result<()> {
        // SAFETY: the buffer owns the memory.
        self.with_queue(|queue| unsafe { queue.clear(buffer.address(), buffer.bytes()) })
    }

    fn copy(&self, transfer: &Transfer) -> Result<()> {
        self.with_queue(|queue| copy::run(queue, &transfer.raw()))
    }

    fn prepare(&self, plan: &Plan) -> Result<PlanData> {
        self.with_queue(|queue| Ok(Box::new(product::DevicePlan::new(queue, plan)?) as PlanData))
    }

    fn multiply(&self, product: &Product) -> Result<()> {
        self.with_queue(|queue| product::run(queue, product, self.forced))
    }

    fn fused(&self, pass: &Fused, sums: &mut [Complex64]) -> Result<()> {
        self.with_queue(|queue| fused::run(queue, pass, sums))
    }

    fn stencil(&self, product: &StencilProduct) -> Result<()> {
        self.with_queue(|queue| stencil::run(queue, product))
    }

    fn row_sums(&self, sums: &RowSums) -> Result<()> {
        self.with_queue(|queue| row_sums::run(queue, sums))
    }

    fn invert_diagonal(&self, inverse: &DiagonalInverse) -> Result<DiagonalFindings> {
        self.with_queue(|queue| diagonal::run(queue, inverse))
    }

    fn butterflies(&self, butterflies: &Butterflies) -> Result<()> {
        self.with_queue(|queue| fourier::run(queue, butterflies))
    }

    fn prepare_panels(&self, parts: &[Arc<Supernodes>]) -> Result<PlanData> {
        self.with_queue(|queue| Ok(Box::new(panels::DevicePanels::new(queue, parts)?) as PlanData))
    }

    fn factor(&self, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
        self.with_queue(|queue| panels::factor(queue, factorisation, poll))
    }

    fn substitution_bytes(&self, substitution: &Substitution) -> usize {
        panels::substitution_bytes(substitution)
    }

    fn substitute(&self, substitution: &Substitution, work: &Buffer) -> Result<()> {
        self.with_queue(|queue| panels::substitute(queue, substitution, work))
    }

    fn synchronise(&self) -> Result<()> {
        self.with_queue(Queue::synchronise)
    }
}
