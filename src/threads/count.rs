//! How many threads to use: what the machine has, and what the user's environment allows.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Zero while there is none.
static LIMIT: AtomicUsize = AtomicUsize::new(0);

/// The default number of threads.
pub fn available() -> usize {
    limit().unwrap_or_else(unlimited)
}

/// The most threads that work on one job of any pool.
pub(super) fn limit() -> Option<usize> {
    Some(LIMIT.load(Relaxed)).filter(|&limit| limit > 0)
}

/// Makes `threads` the default, and the most that existing pools use. The usual default lifts the limit,
/// because threadpoolctl ends one by setting the number that it found.
pub fn set_limit(threads: usize) {
    LIMIT.store(if threads == unlimited() { 0 } else { threads }, Relaxed);
}

/// The cores that the process may use, or fewer if `OMP_NUM_THREADS` says so. Finding out takes longer than
/// a small solve, so it is done ten times a second at most.
fn unlimited() -> usize {
    thread_local!(static KNOWN: Cell<Option<(Instant, usize)>> = const { Cell::new(None) });
    let fresh = KNOWN.get().filter(|(found, _)| found.elapsed() < Duration::from_millis(100));
    let known = fresh.unwrap_or_else(|| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let asked = std::env::var("OMP_NUM_THREADS").ok().and_then(|list| outermost(&list));
        (Instant::now(), asked.map_or(cores, |asked| asked.min(cores)))
    });
    KNOWN.set(Some(known));
    known.1
}

/// OpenMP takes a count for each level of nesting. The variable is not ours, so a bad one is passed over.
fn outermost(list: &str) -> Option<usize> {
    list.split(',').next()?.trim().parse().ok().filter(|&count| count > 0)
}
