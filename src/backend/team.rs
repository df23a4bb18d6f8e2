//! Host threads. The caller works too, so callbacks and signals stay on its thread.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, TryLockError};

use super::crew::Crew;
use crate::sync::lock;

pub(crate) struct Team {
    threads: usize,
    /// Started at first need.
    crew: Mutex<Option<Crew>>,
}

/// The next item of one thread's share, on a cache line of its own.
#[repr(align(128))]
struct Cursor(AtomicUsize);

impl Team {
    pub fn new(threads: usize) -> Self {
        Self { threads: threads.max(1), crew: Mutex::new(None) }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `work` on every item. Each thread starts on a contiguous share, which keeps data in its
    /// cache from one call to the next, and then helps with the others'. A nested call works alone.
    pub fn for_each(&self, items: usize, work: &(dyn Fn(usize) + Sync)) {
        let threads = self.threads.min(items);
        let mut crew = match (threads > 1).then(|| self.crew.try_lock()) {
            Some(Ok(crew)) => crew,
            Some(Err(TryLockError::Poisoned(crew))) => crew.into_inner(),
            _ => return (0..items).for_each(work),
        };
        crew.take_if(|crew| !crew.is_alive());
        let start = |share: usize| share * items / threads;
        let cursors: Vec<_> = (0..threads).map(|share| Cursor(start(share).into())).collect();
        crew.get_or_insert_with(|| Crew::new(self.threads - 1)).run(threads - 1, &|own| {
            for share in (own..threads).chain(0..own.min(threads)) {
                let next = || Some(cursors[share].0.fetch_add(1, Ordering::Relaxed));
                std::iter::from_fn(next).take_while(|&item| item < start(share + 1)).for_each(work);
            }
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
        let team = Team::new(3);
        for items in (0..2000).map(|round| round % 7) {
            let sums =
                team.map(0..items, |item| team.map(0..=item, |inner| inner).into_iter().sum::<usize>());
            assert!(sums.into_iter().eq((0..items).map(|item| item * (item + 1) / 2)));
        }
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_team_works_on() {
        let team = Team::new(2);
        assert!(std::panic::catch_unwind(|| team.for_each(4, &|item| assert_ne!(item, 3))).is_err());
        assert_eq!(team.map([1, 2], |item| 2 * item), [2, 4]);
    }
}
