//! One budget for all threads. It takes no lock, which a fork could leave held.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::limits;
use crate::{Error, Result};

/// Kept free for the allocations that are too small to be checked.
const MARGIN: usize = 4 << 20;
/// Requests come out of the margin until they add up to this, so a small solve asks the system nothing.
const UNCHECKED: usize = MARGIN / 16;
/// A thread's stack, and the malloc arena of 64 MiB for which glibc first maps twice that.
const THREAD: usize = 130 << 20;
/// How long a reading of the system's counters is trusted.
const FRESH_MILLISECONDS: u64 = 100;
/// A request for more than one part in this many of the free memory is large.
const LARGE: usize = 16;

static CLAIMED: AtomicUsize = AtomicUsize::new(0);
static SINCE_CHECK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The part of `CLAIMED` that this thread claimed.
    static OWN: Arc<AtomicUsize> = Arc::default();
}

/// Memory that other threads, and later claims, cannot count on until this is dropped.
#[must_use]
pub struct Claim {
    bytes: usize,
    owner: Option<Arc<AtomicUsize>>,
    /// Whether it is much of what was free.
    pub(super) is_large: bool,
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(owner) = &self.owner {
            owner.fetch_sub(self.bytes, SeqCst);
            CLAIMED.fetch_sub(self.bytes, SeqCst);
        }
    }
}

/// The last reading of the resident memory that is left, less the requests since. The counters are read
/// again when it is old or `request` is large beside it, so nothing is refused on old numbers.
fn resident(request: usize) -> usize {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    static EXPIRY: AtomicU64 = AtomicU64::new(0);
    static READING: AtomicUsize = AtomicUsize::new(0);
    static REQUESTED: AtomicUsize = AtomicUsize::new(0);
    let now = START.elapsed().as_millis() as u64;
    let earlier = REQUESTED.fetch_add(request, SeqCst);
    let reading = READING.load(SeqCst);
    if now < EXPIRY.load(SeqCst) && earlier.saturating_add(request) <= reading / LARGE {
        return reading - earlier;
    }
    let reading = limits::resident().unwrap_or(usize::MAX);
    READING.store(reading, SeqCst);
    REQUESTED.store(request.min(reading), SeqCst);
    EXPIRY.store(now + FRESH_MILLISECONDS, SeqCst);
    reading
}

/// Bytes that can still be had and that nobody has claimed, where the system says so: the least that the
/// machine, the cgroups and the resource limits leave. It reads their counters ten times a second at most.
pub fn available() -> Option<usize> {
    let free = resident(0).min(limits::address_space().unwrap_or(usize::MAX));
    (free < usize::MAX / 2).then(|| free.saturating_sub(MARGIN + CLAIMED.load(SeqCst)))
}

/// Reserves `bytes` for `purpose`, or refuses them.
///
/// The system counts a page only once it is written, so keep the claim until then, and no longer: from then
/// on it counts twice. The claiming thread's own calls of [`require`] and its allocations may use the claim.
pub fn claim(bytes: usize, purpose: &str) -> Result<Claim> {
    reserve(bytes, purpose, false)
}

/// Refuses `bytes` for `purpose` at once, since Linux would grant them and kill the process later.
pub fn require(bytes: usize, purpose: &str) -> Result<()> {
    reserve(bytes, purpose, true).map(drop)
}

/// Room for one more thread, to be kept until that runs; `None` if address space is not limited.
pub fn claim_thread() -> Result<Option<Claim>> {
    limits::address_space().map(|_| claim(THREAD, "a thread")).transpose()
}

pub(super) fn reserve(bytes: usize, purpose: &str, may_use_own: bool) -> Result<Claim> {
    if bytes < UNCHECKED && SINCE_CHECK.fetch_add(bytes, SeqCst) + bytes < UNCHECKED {
        return Ok(Claim { bytes: 0, owner: None, is_large: false });
    }
    // A thread that is ending has no tally any more.
    let owner = OWN.try_with(Arc::clone).unwrap_or_default();
    loop {
        // In this order, a claim that turns into memory meanwhile is counted at least once.
        let claimed = CLAIMED.load(SeqCst);
        let resident = resident(bytes.max(UNCHECKED));
        let free = resident.min(limits::address_space().unwrap_or(usize::MAX)).min(isize::MAX as usize);
        let others = claimed.saturating_sub(if may_use_own { owner.load(SeqCst) } else { 0 });
        let left = free.saturating_sub(MARGIN + others);
        if bytes > left {
            let [needed, left] = [bytes, left].map(describe);
            return Err(Error::OutOfMemory(format!("{purpose} needs {needed}, and {left} is available")));
        }
        if CLAIMED.compare_exchange(claimed, claimed + bytes, SeqCst, SeqCst).is_ok() {
            SINCE_CHECK.store(0, SeqCst);
            owner.fetch_add(bytes, SeqCst);
            return Ok(Claim { bytes, owner: Some(owner), is_large: bytes > resident / LARGE });
        }
    }
}

/// A byte count as people read it.
pub fn describe(bytes: usize) -> String {
    match bytes.max(1).ilog10() as usize / 3 {
        0 => format!("{bytes} B"),
        power => format!("{:.2} {}B", bytes as f64 / 1e3f64.powi(power as i32), &"kMGTPE"[power - 1..power]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_holds_against_all_but_its_own_thread_until_it_is_dropped() {
        let Some(most) = available().map(|free| free / 5 * 3) else { return };
        let elsewhere = || std::thread::spawn(move || require(most, "a test")).join().unwrap();
        let held = claim(most, "a test").unwrap();
        assert!(available().unwrap() < most);
        assert!(claim(most, "a test").is_err() && elsewhere().is_err());
        assert!(require(most, "a test").is_ok());
        drop(held);
        assert!(elsewhere().is_ok());
    }
}
