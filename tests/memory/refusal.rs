//! An allocator that forks at each large allocation, and refuses it in the child.

use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

static LARGE: AtomicUsize = AtomicUsize::new(usize::MAX);
static IS_CHILD: AtomicBool = AtomicBool::new(false);
static REFUSED: AtomicUsize = AtomicUsize::new(0);
static FATAL: AtomicUsize = AtomicUsize::new(0);

struct Refusing;

#[global_allocator]
static ALLOCATOR: Refusing = Refusing;

// SAFETY: it passes each call on, or fails it.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        if refuses(layout.size()) { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        if refuses(layout.size()) { std::ptr::null_mut() } else { unsafe { System.alloc_zeroed(layout) } }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if size > layout.size() && refuses(size) {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promise.
        unsafe { System.realloc(old, layout, size) }
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(old, layout) }
    }
}

fn refuses(bytes: usize) -> bool {
    if bytes < LARGE.load(Relaxed) {
        return false;
    }
    let large = LARGE.swap(usize::MAX, Relaxed);
    let Some(status) = fork() else {
        IS_CHILD.store(true, Relaxed);
        return true;
    };
    REFUSED.fetch_add(1, Relaxed);
    if status != 0 && FATAL.fetch_add(1, Relaxed) < 3 {
        eprintln!("refusing {bytes} bytes here is fatal:\n{}", Backtrace::force_capture());
    }
    LARGE.store(large, Relaxed);
    false
}

/// The child gets `None` and an alarm against hanging; the parent waits for it, and gets its status.
pub fn fork() -> Option<i32> {
    let mut status = 0;
    // SAFETY: the process has one thread.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(120);
                // Unwinding would run the destructors of the parent, and delete its files.
                std::panic::set_hook(Box::new(|panic| {
                    eprintln!("{panic}");
                    exit(101)
                }));
                return None;
            }
            child => assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child),
        }
    }
    Some(status)
}

pub fn exit(code: i32) -> ! {
    // SAFETY: a fork must not run its parent's destructors.
    unsafe { libc::_exit(code) }
}

/// Whether `work`, on one thread, has allocations of `large` bytes or more and copes with the refusal of each.
pub fn survives(large: usize, work: &dyn Fn() -> bsrsolve::Result<()>) -> bool {
    let status = fork().unwrap_or_else(|| {
        LARGE.store(large, Relaxed);
        let result = work();
        LARGE.store(usize::MAX, Relaxed);
        let is_right = match result {
            Err(bsrsolve::Error::OutOfMemory(_)) => IS_CHILD.load(Relaxed),
            Err(error) => {
                eprintln!("{error}");
                false
            }
            Ok(()) => IS_CHILD.load(Relaxed) || (REFUSED.load(Relaxed) > 0 && FATAL.load(Relaxed) == 0),
        };
        exit(i32::from(!is_right))
    });
    status == 0
}
