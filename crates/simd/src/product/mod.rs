//! Y = C + α A X over a plan.

mod blocks;
mod csr;
pub mod slices;
mod tile;
mod tiling;
mod walk;

use std::ops::Range;

use crate::lanes::prefetch;
use crate::{Float, Isa};

/// One product. Task `t` sums the pairs `starts[t]..starts[t + 1]` into one block of Y.
pub struct Product<'a> {
    pub starts: &'a [usize],
    pub x_blocks: &'a [u32],
    /// Without it pair `p` takes block `p` of A.
    pub a_blocks: Option<&'a [u32]>,
    /// Without it task `t` writes block `t` of Y.
    pub results: Option<&'a [u32]>,
    /// A's blocks are `rows`×`inner`, and X's `inner`×`columns`.
    pub rows: usize,
    pub inner: usize,
    pub columns: usize,
    pub complex: bool,
    /// Of X, Y and C.
    pub float: Float,
    /// Of A; no wider than `arithmetic`.
    pub a_float: Float,
    /// No narrower than `float`.
    pub arithmetic: Float,
    pub alpha: f64,
    pub a: usize,
    pub x: usize,
    pub y: usize,
    pub base: Option<usize>,
}

impl Product<'_> {
    /// Runs the tasks in order.
    ///
    /// # Safety
    /// Every block that the tasks name must be valid, no task may read as A or X the block it writes,
    /// and no other thread may write what they read or touch what they write.
    pub unsafe fn run(&self, isa: Isa, tasks: Range<usize>) {
        match walk::choose(isa, self) {
            Some(kernel) => kernel(&walk::Walk { product: std::ptr::from_ref(self).cast(), tasks }),
            None => blocks::run(isa, self, tasks),
        }
    }

    fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    #[inline(always)]
    unsafe fn a_block(&self, pair: usize) -> usize {
        self.a_blocks.map_or(pair, |blocks| *blocks.get_unchecked(pair) as usize)
    }

    /// Asks for a later pair's block of `len` numbers. Left to the hardware, a walk gets half the bandwidth.
    #[inline(always)]
    unsafe fn prefetch_after<A>(&self, pair: usize, len: usize) {
        // Entries this small are bound by instructions, not by memory.
        if len * size_of::<A>() <= 4 {
            return;
        }
        let later = pair + (512 / len).max(32);
        prefetch(self.x_blocks.as_ptr().wrapping_add(later));
        let block =
            self.a_blocks.map_or(later, |blocks| blocks.get(later).map_or(0, |&block| block as usize));
        for line in (0..len * size_of::<A>()).step_by(64) {
            prefetch((self.a + block * len * size_of::<A>() + line) as *const u8);
        }
    }

    #[inline(always)]
    unsafe fn result(&self, task: usize) -> usize {
        self.results.map_or(task, |blocks| *blocks.get_unchecked(task) as usize)
    }
}
