//! Keeps the ranks of a solve by rows in step when one of them fails or is interrupted.
//!
//! A rank that simply returned would leave the others waiting for its next message. So it notes its
//! error, stops computing, and goes on exchanging until the next reduction, which carries the news to all.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::communicator::Reduce;
use super::ranks::Ranks;
use crate::backend::{
    Backend, Buffer, Butterflies, Executor, Fused, Memo, PlanData, Product, RowSums, StencilProduct, Transfer,
};
use crate::backend::{Factorisation, Poll, Substitution};
use crate::sparse::{Plan, Supernodes};
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Precision, Result};

pub(crate) struct Lockstep {
    ranks: Ranks,
    /// The device itself, whose errors come back at once.
    pub device: Executor,
    failed: AtomicBool,
    failure: Mutex<Option<Error>>,
    wants_stop: AtomicBool,
    /// Whether any rank wanted to stop at the last reduction.
    stopping: AtomicBool,
}

impl Lockstep {
    pub(super) fn new(ranks: &Ranks, device: Executor) -> Arc<Self> {
        let [failed, wants_stop, stopping] = [false; 3].map(AtomicBool::new);
        Arc::new(Self {
            ranks: ranks.clone(),
            device,
            failed,
            failure: Mutex::default(),
            wants_stop,
            stopping,
        })
    }

    /// The device with inner products summed over the ranks, and with its errors put off until then.
    pub fn executor(self: &Arc<Self>) -> Executor {
        let this = self.clone();
        Executor::new(self.clone(), Arc::new(ThreadPool::new(1)))
            .reducing_with(Some(Arc::new(move |sums| this.all_reduce(sums))))
    }

    /// Does work that sends nothing, unless this rank has failed. `None` if it has, before or now.
    pub(super) fn attempt<T>(&self, work: impl FnOnce() -> Result<T>) -> Option<T> {
        if self.failed.load(Relaxed) {
            return None;
        }
        let note = |error| {
            self.failed.store(true, Relaxed);
            *lock(&self.failure) = Some(error);
        };
        work().map_err(note).ok()
    }

    fn defer(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.attempt(work);
        Ok(())
    }

    /// Asks this rank's observer whether to go on, and returns an answer that is the same on all ranks.
    pub fn observe(&self, observer: impl FnOnce() -> Result<bool>) -> bool {
        if !self.wants_stop.load(Relaxed) {
            self.wants_stop.store(self.attempt(observer) == Some(false), Relaxed);
        }
        !self.stopping.load(Relaxed)
    }

    fn all_reduce(&self, sums: &mut [Complex64]) -> Result<()> {
        let news = [&self.failed, &self.wants_stop].map(|flag| f64::from(flag.load(Relaxed)));
        let mut values = [&news, bytemuck::cast_slice(sums)].concat();
        self.ranks.all_reduce(&mut values, Reduce::Sum)?;
        sums.copy_from_slice(bytemuck::cast_slice(&values[2..]));
        self.stopping.store(values[1] > 0.0, Relaxed);
        // `conclude` puts the real error in this one's place.
        if values[0] > 0.0 { Err(Error::Device("a rank has failed".into())) } else { Ok(()) }
    }

    /// Ends a call with the error of the lowest rank that has noted one. Collective.
    pub fn conclude(&self) -> Result<()> {
        [&self.failed, &self.wants_stop, &self.stopping].iter().for_each(|flag| flag.store(false, Relaxed));
        self.ranks.agree(lock(&self.failure).take().map_or(Ok(()), Err))
    }
}

pub(super) fn no_factors() -> Error {
    Error::Unsupported("the direct method cannot span ranks: use a Krylov method, or give X a pattern".into())
}

impl Backend for Lockstep {
    fn gpu(&self) -> Option<usize> {
        self.device.gpu()
    }

    fn stream(&self) -> usize {
        self.device.stream()
    }

    fn checks_bounds(&self) -> bool {
        true
    }

    fn has_failed(&self) -> bool {
        self.failed.load(Relaxed)
    }

    fn description(&self) -> String {
        self.device.description()
    }

    fn burn(&self, precision: Precision, rounds: usize) -> Result<f64> {
        self.device.burn(precision, rounds)
    }

    fn free_bytes(&self) -> Result<usize> {
        self.device.free_bytes()
    }

    fn allocate(&self, bytes: usize) -> Result<Buffer> {
        Ok(self.attempt(|| self.device.allocate(bytes)).unwrap_or_else(Buffer::absent))
    }

    fn clear(&self, buffer: &Buffer) -> Result<()> {
        self.defer(|| self.device.clear(buffer))
    }

    fn copy(&self, copy: &Transfer) -> Result<()> {
        self.defer(|| self.device.copy(copy))
    }

    fn prepare(&self, plan: &Plan) -> Result<PlanData> {
        Ok(self.attempt(|| self.device.prepare(plan.clone())).map_or(Box::new(()), |plan| plan.data))
    }

    fn multiply(&self, product: &Product) -> Result<()> {
        self.defer(|| self.device.multiply(product))
    }

    fn multiply_again(&self, product: &Product, memo: &Memo) -> Result<()> {
        self.defer(|| self.device.multiply_again(product, memo))
    }

    fn fused(&self, pass: &Fused, sums: &mut [Complex64]) -> Result<()> {
        self.defer(|| self.device.fused(pass).map(|own| sums.copy_from_slice(&own)))
    }

    fn stencil(&self, stencil: &StencilProduct) -> Result<()> {
        self.defer(|| self.device.stencil(stencil))
    }

    fn row_sums(&self, sums: &RowSums) -> Result<()> {
        self.defer(|| self.device.row_sums(sums))
    }

    fn butterflies(&self, butterflies: &Butterflies) -> Result<()> {
        self.defer(|| self.device.butterflies(butterflies))
    }

    fn prepare_panels(&self, _: &[Arc<Supernodes>]) -> Result<PlanData> {
        Err(no_factors())
    }

    fn factor(&self, _: &Factorisation, _: Poll) -> Result<bool> {
        Err(no_factors())
    }

    fn substitution_bytes(&self, _: &Substitution) -> usize {
        0
    }

    fn substitute(&self, _: &Substitution, _: &Buffer) -> Result<()> {
        Err(no_factors())
    }

    fn synchronise(&self) -> Result<()> {
        self.defer(|| self.device.synchronise())
    }
}
