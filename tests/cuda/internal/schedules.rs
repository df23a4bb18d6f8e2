//! What the host does to get views ready for factoring.

use std::alloc::{GlobalAlloc, Layout, System as Heap};
use std::cell::Cell;
use std::sync::Arc;

use super::{executor, simulator};
use crate::direct::{self, Cache, Symbolic};
use crate::gallery::Kkr;
use crate::operator::{DeviceMatrix, System};
use crate::sparse::{Plan, Stack};
use crate::{Complex64, Ordering, Scalar};

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get().wrapping_add(layout.size()));
        // SAFETY: the caller's promise.
        unsafe { Heap.alloc(layout) }
    }

    unsafe fn dealloc(&self, address: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Heap.dealloc(address, layout) }
    }
}

#[global_allocator]
static COUNTING: Counting = Counting;

/// The bytes that the analysis and the schedules allocate on the host, and those that they upload.
fn set_up(views: usize) -> [usize; 2] {
    let (executor, scalar) = (executor(), Complex64::TYPE);
    let problem = Kkr { sources: views, lmax: 0, ..Kkr::default() }.build().unwrap();
    let (pattern, stack) =
        (problem.a.pattern(), Stack::of(&problem.pattern.transposed().unwrap().0, 0..views).unwrap());
    let plan = executor.prepare(stack.plan(&Plan::new(Arc::new(pattern.clone()))).unwrap()).unwrap();
    let values = executor.allocate(pattern.blocks() * 16 * 16 * scalar.bytes()).unwrap();
    let matrix = DeviceMatrix::new(&executor, Arc::new(plan), (16, 16), scalar, values);
    let system = System::of(&executor, scalar, Arc::new(stack), Arc::new(matrix));

    simulator::reset();
    let before = ALLOCATED.get();
    let analyses = direct::analyse(&system, &Cache::default(), Ordering::Auto).unwrap();
    Symbolic::new(&system, 0..system.stack.block_rows(), &analyses).unwrap();
    [ALLOCATED.get() - before, simulator::counts().total("bytes_host_to_device")]
}

#[test]
fn equal_views_share_their_set_up() {
    simulator::alone(&[], || {
        let [one, many] = [1, 160].map(set_up);
        eprintln!("bytes allocated and uploaded for one view of 249 atoms: {one:?}; for 160: {many:?}");
        assert!(one[1] > 0 && many[0] <= 2 * one[0] && many[1] <= 2 * one[1]);
    });
}
