//! The thread pool. The caller works too, so callbacks and signals stay on its thread.

mod count;
mod helpers;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, TryLockError};

pub use count::{available, set_limit};
use helpers::Helpers;

use crate::sync::lock;

pub(crate) struct ThreadPool {
    threads: usize,
    /// Started at first need.
    helpers: Mutex<Option<Helpers>>,
}

/// The next item of one thread's share, on a cache line of its own.
#[repr(align(128))]
struct Cursor(AtomicUsize);

impl ThreadPool {
    pub fn new(threads: usize) -> Self {
        Self { threads: threads.max(1), helpers: Mutex::new(None) }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `own` here, and `job` on each helper that turns up before that returns; `wanted` of them are
    /// woken. The job takes the helper's number, from 1. A nested call gets no help.
    pub fn with_helpers(&self, wanted: usize, job: &(dyn Fn(usize) + Sync), own: &mut dyn FnMut()) {
        let allowed = count::limit().unwrap_or(usize::MAX);
        let wanted = wanted.min(allowed - 1);
        let job = &|number| {
            if number < allowed {
                job(number)
            }
        };
        let mut helpers = match (wanted > 0).then(|| self.helpers.try_lock()) {
            Some(Ok(helpers)) => helpers,
            Some(Err(TryLockError::Poisoned(helpers))) => helpers.into_inner(),
            _ => return own(),
        };
        helpers.take_if(|helpers| !helpers.are_alive());
        helpers.get_or_insert_with(|| Helpers::new(self.threads - 1)).run(wanted, job, own);
    }

    /// Runs `work` on every item. Each thread starts on a contiguous share, which keeps data in its
    /// cache from one call to the next, and then helps with the others'.
    pub fn for_each(&self, items: usize, work: &(dyn Fn(usize) + Sync)) {
        let threads = self.threads.min(items);
        if threads <= 1 {
            return (0..items).for_each(work);
        }
        let start = |share: usize| share * items / threads;
        let cursors: Vec<_> = (0..threads).map(|share| Cursor(start(share).into())).collect();
        let job = |own: usize| {
            for share in (own..threads).chain(0..own.min(threads)) {
                let next = || Some(cursors[share].0.fetch_add(1, Ordering::Relaxed));
                std::iter::from_fn(next).take_while(|&item| item < start(share + 1)).for_each(work);
            }
        };
        self.with_helpers(threads - 1, &job, &mut || job(0));
    }

    /// Maps the items in parallel, and keeps their order.
    pub fn map<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        let slots: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
        self.for_each(slots.len(), &|index| {
            let mut slot = lock(&slots[index]);
            slot.1 = slot.0.take().map(&work);
        });
        slots
            .into_iter()
            .filter_map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner).1)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_done_once_in_calls_that_are_quick_or_nested() {
        let pool = ThreadPool::new(3);
        for items in (0..2000).map(|round| round % 7) {
            let sums =
                pool.map(0..items, |item| pool.map(0..=item, |inner| inner).into_iter().sum::<usize>());
            assert!(sums.into_iter().eq((0..items).map(|item| item * (item + 1) / 2)));
        }
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_pool_works_on() {
        let pool = ThreadPool::new(2);
        assert!(std::panic::catch_unwind(|| pool.for_each(4, &|item| assert_ne!(item, 3))).is_err());
        assert_eq!(pool.map([1, 2], |item| 2 * item), [2, 4]);
    }
}
