//! The CPU back end: it partitions the work among threads, and `bsrsolve-simd` does it.

mod allocation;
pub(crate) mod copy;
mod fourier;
mod fused;
mod panels;
mod product;
mod row_sums;
mod slices;
mod stencil;

use std::sync::Arc;

use bsrsolve_simd::{Float, Isa};

pub(crate) use self::panels::select_inverse;
use super::{Backend, Buffer, Executor, Fused, Memo, PlanData, Product, RowSums, StencilProduct, Transfer};
use super::{Butterflies, Factorisation, Poll, StoredBlocks, Substitution, Symmetry};
use crate::isa::isa;
use crate::sparse::{Plan, Supernodes};
use crate::threads::ThreadPool;
use crate::{Complex64, Precision, Result, memory};

pub(crate) struct Cpu {
    isa: Isa,
    pool: Arc<ThreadPool>,
}

pub(crate) fn float(precision: Precision) -> Float {
    match precision {
        Precision::Half => Float::Half,
        Precision::Single => Float::Single,
        Precision::Double => Float::Double,
    }
}

fn numbers<T: bytemuck::Pod>(buffer: &Buffer) -> &[T] {
    // SAFETY: a buffer of this back end is aligned host memory, and no operation writes what it reads through this.
    unsafe { std::slice::from_raw_parts(buffer.address() as *const T, buffer.bytes() / size_of::<T>()) }
}

impl Cpu {
    pub fn executor(threads: usize) -> Result<Executor> {
        Ok(Self::executor_on(isa()?, threads))
    }

    pub fn executor_on(isa: Isa, threads: usize) -> Executor {
        let pool = Arc::new(ThreadPool::new(threads));
        Executor::new(Arc::new(Self { isa, pool: pool.clone() }), pool)
    }
}

impl Backend for Cpu {
    fn gpu(&self) -> Option<usize> {
        None
    }

    fn description(&self) -> String {
        let threads = self.pool.threads();
        format!("CPU ({}, {threads} thread{})", self.isa.name(), if threads == 1 { "" } else { "s" })
    }

    fn burn(&self, precision: Precision, rounds: usize) -> Result<f64> {
        let burn = |_| bsrsolve_simd::peak::burn(self.isa, float(precision), 1000 * rounds);
        Ok(self.pool.map(0..self.pool.threads(), burn).into_iter().sum())
    }

    fn free_bytes(&self) -> Result<usize> {
        Ok(memory::available().unwrap_or(usize::MAX))
    }

    fn allocate(&self, bytes: usize) -> Result<Buffer> {
        allocation::zeroed(bytes)
    }

    fn clear(&self, buffer: &Buffer) -> Result<()> {
        const SHARE: usize = 256 << 10;
        self.pool.for_each(buffer.bytes().div_ceil(SHARE), &|share| {
            let (start, bytes) = (share * SHARE, SHARE.min(buffer.bytes() - share * SHARE));
            // SAFETY: the shares lie apart, inside the buffer.
            unsafe { ((buffer.address() + start) as *mut u8).write_bytes(0, bytes) }
        });
        Ok(())
    }

    fn copy(&self, transfer: &Transfer) -> Result<()> {
        copy::run(&self.pool, &transfer.raw())
    }

    fn prepare(&self, _: &Plan) -> Result<PlanData> {
        Ok(Box::new(slices::LazyLayout::new()))
    }

    fn multiply(&self, product: &Product) -> Result<()> {
        product::run(self, product);
        Ok(())
    }

    fn multiply_again(&self, product: &Product, memo: &Memo) -> Result<()> {
        if slices::run(self, product, memo) { Ok(()) } else { self.multiply(product) }
    }

    fn fused(&self, pass: &Fused, sums: &mut [Complex64]) -> Result<()> {
        fused::run(self, pass, sums);
        Ok(())
    }

    fn stencil(&self, product: &StencilProduct) -> Result<()> {
        stencil::run(self, product)
    }

    fn row_sums(&self, sums: &RowSums) -> Result<()> {
        row_sums::run(self, sums);
        Ok(())
    }

    fn butterflies(&self, butterflies: &Butterflies) -> Result<()> {
        fourier::run(self, butterflies);
        Ok(())
    }

    fn prepare_panels(&self, _: &[Arc<Supernodes>]) -> Result<PlanData> {
        Ok(Box::new(()))
    }

    fn symmetry(&self, supernodes: &Supernodes, a: StoredBlocks, sums: &[f64], slack: f64) -> Symmetry {
        panels::symmetry(supernodes, a, sums, slack)
    }

    fn factor(&self, factorisation: &Factorisation, poll: Poll) -> Result<bool> {
        panels::factor(self, factorisation, poll)
    }

    fn substitution_bytes(&self, substitution: &Substitution) -> usize {
        substitution.factors.panels.steps() * panels::sweep(self, substitution, 0).row_bytes()
    }

    fn substitute(&self, substitution: &Substitution, work: &Buffer) -> Result<()> {
        panels::substitute(self, substitution, work);
        Ok(())
    }

    fn synchronise(&self) -> Result<()> {
        Ok(())
    }
}
