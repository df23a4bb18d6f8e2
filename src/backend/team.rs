//! Host threads. The caller works too, so callbacks and signals stay on its thread.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// How long the caller spins for its helpers before it sleeps. Waking costs as much as a short pass.
const SPINS: usize = 20_000;

pub(crate) struct Team {
    threads: usize,
    /// Started at first need, by the process with this id: threads do not survive a fork.
    helpers: Mutex<Option<(u32, Arc<ThreadPool>)>>,
}

/// The next item of one thread's share, on a cache line of its own.
#[repr(align(128))]
struct Cursor(AtomicUsize);

impl Team {
    pub fn new(threads: usize) -> Self {
        Self { threads: threads.max(1), helpers: Mutex::new(None) }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    fn helpers(&self) -> Option<Arc<ThreadPool>> {
        let mut helpers = self.helpers.lock().unwrap_or_else(PoisonError::into_inner);
        forget_if_forked(&mut helpers);
        if helpers.is_none() {
            let pool = ThreadPoolBuilder::new().num_threads(self.threads - 1).build();
            let pool = pool.inspect_err(|reason| log::warn!("working on one thread: {reason}")).ok()?;
            *helpers = Some((std::process::id(), Arc::new(pool)));
        }
        helpers.as_ref().map(|(_, pool)| pool.clone())
    }

    /// Runs `work` on every item. Each thread starts on a contiguous share, which keeps data in its
    /// cache from one call to the next, and then helps with the others'. Calls must not nest.
    pub fn for_each(&self, items: usize, work: &(dyn Fn(usize) + Sync)) {
        let threads = self.threads.min(items);
        let Some(pool) = (threads > 1).then(|| self.helpers()).flatten() else {
            return (0..items).for_each(work);
        };
        let start = |share: usize| share * items / threads;
        let cursors: Vec<_> = (0..threads).map(|share| Cursor(start(share).into())).collect();
        let busy = AtomicUsize::new(threads);
        let take_part = |own: usize| {
            for share in (own..threads).chain(0..own) {
                let next = || Some(cursors[share].0.fetch_add(1, Ordering::Relaxed));
                std::iter::from_fn(next).take_while(|&item| item < start(share + 1)).for_each(work);
            }
            busy.fetch_sub(1, Ordering::Release);
        };
        pool.in_place_scope(|scope| {
            (1..threads).for_each(|own| scope.spawn(move |_| take_part(own)));
            take_part(0);
            (0..SPINS).take_while(|_| busy.load(Ordering::Acquire) > 0).for_each(|_| std::hint::spin_loop());
        });
    }

    /// Maps the items in parallel, and keeps their order.
    pub fn map<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let slots: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
        self.for_each(slots.len(), &|index| {
            let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            slot.1 = slot.0.take().map(&work);
        });
        slots
            .into_iter()
            .filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner).1)
            .collect()
    }
}

/// Dropping a parent's pool could wait on a lock that one of its threads held at the fork.
fn forget_if_forked(helpers: &mut Option<(u32, Arc<ThreadPool>)>) {
    std::mem::forget(helpers.take_if(|(process, _)| *process != std::process::id()));
}

impl Drop for Team {
    fn drop(&mut self) {
        forget_if_forked(self.helpers.get_mut().unwrap_or_else(PoisonError::into_inner));
    }
}
