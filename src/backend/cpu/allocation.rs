//! Zeroed, aligned host memory.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::backend::{Buffer, Location};
use crate::{Result, memory};

const LINE: usize = 64;
const PAGE: usize = 4096;

pub(super) fn zeroed(bytes: usize) -> Result<Buffer> {
    // Large buffers start at different places in a page, or a pass over many would meet in one cache set.
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let stagger = if bytes < 16 * PAGE { 0 } else { COUNT.fetch_add(1, Ordering::Relaxed) * 9 * LINE % PAGE };
    let mut memory = memory::zeroed::<u8>(bytes.saturating_add(stagger + LINE), "the solver")?;
    let address = (memory.as_mut_ptr() as usize).next_multiple_of(LINE) + stagger;
    // SAFETY: the range is inside the vector, whose memory does not move with it.
    Ok(unsafe { Buffer::new(address, bytes, Location::Host, memory) })
}
