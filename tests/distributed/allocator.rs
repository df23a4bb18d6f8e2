//! An allocator that keeps each thread's account, and so each rank's, and can refuse it a large table.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// Smaller allocations are those of a halo's size, which the library takes for granted.
const LARGE: usize = 2048;

thread_local! {
    /// The bytes held now, and the most so far.
    static HELD: Cell<[isize; 2]> = const { Cell::new([0; 2]) };
    /// Counts down the large tables of zeros, and refuses the one that takes it to nought.
    static FUSE: Cell<usize> = const { Cell::new(0) };
}

struct Watching;

#[global_allocator]
static ALLOCATOR: Watching = Watching;

fn note(bytes: isize) {
    let [now, most] = HELD.get();
    HELD.set([now + bytes, most.max(now + bytes)]);
}

// SAFETY: it passes each call on, or fails it.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= LARGE && FUSE.replace(FUSE.get().saturating_sub(1)) == 1 {
            return std::ptr::null_mut();
        }
        note(layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        note(-(layout.size() as isize));
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(old, layout) }
    }
}

/// The most bytes that this thread holds during `work`, beyond those it had.
pub fn peak(work: impl FnOnce()) -> usize {
    HELD.set([0; 2]);
    work();
    HELD.get()[1] as usize
}

/// For messages, which one thread allocates and another frees.
pub fn unwatched(work: impl FnOnce()) {
    let held = HELD.get();
    work();
    HELD.set(held);
}

/// Refuses the large table of zeros with this number, from 1. Also returns whether `work` got that far.
pub fn refusing<R>(number: usize, work: impl FnOnce() -> R) -> (R, bool) {
    FUSE.set(number);
    (work(), number > 0 && FUSE.replace(0) == 0)
}
