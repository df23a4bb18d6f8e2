//! Device memory that is kept for the next request, since allocating and freeing are slow and wait.

use std::sync::{Arc, Mutex, Weak};

use super::context::{Allocation, Context, Kind};
use crate::sync::lock;
use crate::{Error, Result};

/// The idle memory of a GPU is at most this share of all its memory, and this much, in this many pieces.
const IDLE_SHARE: usize = 64;
const MOST_IDLE_BYTES: usize = 128 << 20;
const MOST_IDLE_PIECES: usize = 512;

/// Of all pools, oldest first.
static IDLE: Mutex<Vec<(Weak<Pool>, Allocation)>> = Mutex::new(Vec::new());

/// The memory of one stream. Work on a piece may still be queued when it returns, which the stream's order
/// makes harmless to its next user.
pub(super) struct Pool {
    context: Context,
    /// The most idle bytes of all pools on this GPU together.
    pub budget: usize,
}

/// Memory with any content, which returns to its pool on drop.
pub(super) struct Pooled {
    allocation: Option<Allocation>,
    pool: Weak<Pool>,
}

/// Frees the idle pieces that `chosen` picks, oldest first. Returns whether there were any.
fn free(mut chosen: impl FnMut(&Weak<Pool>, &Allocation) -> bool) -> bool {
    // Freeing waits for the device, so not under the lock.
    let freed: Vec<_> = lock(&IDLE).extract_if(.., |(pool, piece)| chosen(pool, piece)).collect();
    !freed.is_empty()
}

/// The pieces that are idle on a GPU, and their bytes.
pub(super) fn idle(context: Context) -> (usize, usize) {
    let idle = lock(&IDLE);
    let own = idle.iter().filter(|(_, piece)| piece.context == context);
    own.fold((0, 0), |(pieces, bytes), (_, piece)| (pieces + 1, bytes + piece.bytes()))
}

/// New memory, for which idle memory makes room.
pub(super) fn allocate(context: Context, bytes: usize, kind: Kind) -> Result<Allocation> {
    match Allocation::new(context, bytes, kind) {
        Err(Error::OutOfMemory(_)) if free(|_, piece| piece.context == context) => {
            Allocation::new(context, bytes, kind)
        }
        outcome => outcome,
    }
}

impl Pool {
    /// On a GPU with this much memory.
    pub fn new(context: Context, memory: usize) -> Arc<Self> {
        Arc::new(Self { context, budget: (memory / IDLE_SHARE).min(MOST_IDLE_BYTES) })
    }

    /// The smallest idle piece that is large enough and at most twice that, or else a new one.
    pub fn take(self: &Arc<Self>, bytes: usize) -> Result<Pooled> {
        let pool = Arc::downgrade(self);
        let mut idle = lock(&IDLE);
        let suits = |&index: &usize| {
            idle[index].0.ptr_eq(&pool) && (bytes..=bytes.saturating_mul(2)).contains(&idle[index].1.bytes())
        };
        let found = (0..idle.len()).filter(suits).min_by_key(|&index| idle[index].1.bytes());
        let found = found.map(|index| idle.remove(index).1);
        drop(idle);
        Ok(Pooled {
            allocation: Some(found.map_or_else(|| allocate(self.context, bytes, Kind::Device), Ok)?),
            pool,
        })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.context.enter().is_ok() {
            free(|pool, _| pool.strong_count() == 0);
        }
    }
}

impl Pooled {
    pub fn address(&self) -> usize {
        self.allocation.as_ref().map_or(0, Allocation::address)
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        let (Some(pool), Some(piece)) = (self.pool.upgrade(), self.allocation.take()) else { return };
        // A forked child cannot enter, and may have inherited the lock in any state.
        if piece.bytes() > pool.budget / 2 || pool.context.enter().is_err() {
            return;
        }
        lock(&IDLE).push((self.pool.clone(), piece));
        let (mut pieces, mut bytes) = idle(pool.context);
        free(|_, piece| {
            let is_surplus =
                piece.context == pool.context && (pieces > MOST_IDLE_PIECES || bytes > pool.budget);
            if is_surplus {
                (pieces, bytes) = (pieces.saturating_sub(1), bytes.saturating_sub(piece.bytes()));
            }
            is_surplus
        });
    }
}
