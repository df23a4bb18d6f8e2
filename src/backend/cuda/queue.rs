//! A stream, and the scratch memory through which its operations get their tables and return their sums.

use std::cell::Cell;
use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;

use super::api;
use super::context::{Allocation, Kind};
use super::driver::{ask, check};
use super::gpu::{Function, Gpu};
use super::pool::{self, Pool, Pooled};
use crate::{Error, Result};

const RING_BYTES: usize = 1 << 20;
const SUMS_BYTES: usize = 256 << 10;
/// Each piece of device scratch starts as this share of the free memory, within these bounds.
const SCRATCH_SHARE: usize = 256;
const SCRATCH_BYTES: Range<usize> = 1 << 10..4 << 20;
const MOST_BLOCKS: usize = i32::MAX as usize;

/// Memory that one operation at a time uses. The stream's order keeps the uses apart.
#[derive(Clone, Copy)]
pub(super) enum Scratch {
    /// A pass's segments and coefficients, or a copy's list of blocks.
    Table,
    /// The ranges of a product's tasks.
    Ranges,
    /// Partial sums, and blocks on their way to or from the host.
    Work,
    /// Pinned memory, into which kernels write a pass's inner products.
    Sums,
    /// Pinned memory, from which small uploads leave without a wait.
    Ring,
}

/// All methods need the GPU's context to be current.
pub(super) struct Queue {
    pub gpu: Arc<Gpu>,
    pub pool: Arc<Pool>,
    /// Where work goes: the caller's stream, or its own, which is made at first need.
    stream: usize,
    own_stream: Option<usize>,
    /// Whether any work has been queued since the last synchronisation.
    is_busy: Cell<bool>,
    scratch: [Allocation; 5],
    /// Scratch that has been outgrown. Freeing it would wait for the device.
    retired: Vec<Allocation>,
    /// Bytes of the ring that uploads since the last synchronisation have taken.
    ring_used: usize,
    /// What `Table` and `Ranges` hold, since consecutive operations often need the same.
    tables: [Vec<u8>; 2],
}

/// The twin of `Tasks` in `common.cuh`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(super) struct Tasks {
    pub ranges: usize,
    pub order: usize,
    pub range_count: u32,
    pub first: u32,
    pub count: u32,
}

/// The address of a kernel's argument.
pub(super) fn argument<T>(value: &T) -> *const c_void {
    std::ptr::from_ref(value).cast()
}

impl Queue {
    /// With this much memory free. It has no stream until [`Queue::work_on`].
    pub fn new(gpu: Arc<Gpu>, free_bytes: usize) -> Result<Self> {
        let context = gpu.context;
        let bytes = (free_bytes / SCRATCH_SHARE).clamp(SCRATCH_BYTES.start, SCRATCH_BYTES.end);
        let (device, pinned) = (
            || pool::allocate(context, bytes, Kind::Device),
            |bytes| pool::allocate(context, bytes, Kind::Pinned),
        );
        Ok(Self {
            scratch: [device()?, device()?, device()?, pinned(SUMS_BYTES)?, pinned(RING_BYTES)?],
            pool: Pool::new(context, gpu.properties.memory),
            gpu,
            stream: 0,
            own_stream: None,
            is_busy: Cell::new(false),
            retired: Vec::new(),
            ring_used: 0,
            tables: Default::default(),
        })
    }

    /// Chooses the caller's stream, or else its own. No work may be queued.
    pub fn work_on(&mut self, stream: Option<usize>) -> Result<()> {
        // SAFETY: the pointer is to a local. Without flags the stream takes turns with the default
        // stream, on which most callers fill their arrays.
        let make = || ask("make a stream", |stream| unsafe { api::cuStreamCreate(stream, 0) });
        self.stream = match stream.or(self.own_stream) {
            Some(stream) => stream,
            None => *self.own_stream.insert(make()?),
        };
        Ok(())
    }

    /// Waits for all its work, although the caller may have destroyed the stream.
    pub fn finish(&mut self) -> Result<()> {
        if self.is_busy.replace(false) {
            if Some(self.stream) == self.own_stream {
                self.synchronise()
            } else {
                self.gpu.context.synchronise()
            }?;
        }
        self.ring_used = 0;
        self.retired.clear();
        Ok(())
    }

    /// Whether its scratch is small enough to lie idle.
    pub fn is_worth_keeping(&self) -> bool {
        let on_device = [Scratch::Table, Scratch::Ranges, Scratch::Work].map(|which| self.capacity(which));
        on_device.iter().sum::<usize>() <= self.pool.budget
    }

    /// The stream, for more work.
    fn submit(&self) -> usize {
        self.is_busy.set(true);
        self.stream
    }

    pub fn stream(&self) -> usize {
        self.stream
    }

    pub fn capacity(&self, which: Scratch) -> usize {
        self.scratch[which as usize].bytes()
    }

    /// The address of at least this much scratch. Growing loses the content.
    pub fn scratch(&mut self, which: Scratch, bytes: usize) -> Result<usize> {
        if bytes > self.capacity(which) {
            let kind =
                if matches!(which, Scratch::Sums | Scratch::Ring) { Kind::Pinned } else { Kind::Device };
            let larger = pool::allocate(self.gpu.context, bytes.max(2 * self.capacity(which)), kind)?;
            self.retired.push(std::mem::replace(&mut self.scratch[which as usize], larger));
        }
        Ok(self.scratch[which as usize].address())
    }

    /// Puts a table in `Table` or `Ranges` for the next launches, and returns its address.
    pub fn table(&mut self, which: Scratch, bytes: &[u8]) -> Result<usize> {
        if self.tables[which as usize] != bytes {
            self.tables[which as usize].clear();
            // Room for the tables of a whole iteration, so that only its reductions wait.
            self.scratch(Scratch::Ring, 4 * bytes.len())?;
            let address = self.scratch(which, bytes.len())?;
            // SAFETY: the scratch has room.
            unsafe { self.upload(address, bytes) }?;
            self.tables[which as usize].extend(bytes);
        }
        Ok(self.scratch[which as usize].address())
    }

    pub fn tasks(&mut self, ranges: &[Range<usize>]) -> Result<Tasks> {
        let (mut table, mut count) = (Vec::new(), 0);
        for range in ranges.iter().filter(|range| !range.is_empty()) {
            table.push([count, range.start as u32]);
            count += range.len() as u32;
        }
        let ranges =
            if table.len() > 1 { self.table(Scratch::Ranges, bytemuck::cast_slice(&table))? } else { 0 };
        let first = table.first().map_or(0, |&[_, first]| first);
        Ok(Tasks { ranges, order: 0, range_count: table.len() as u32, first, count })
    }

    /// The source may change as soon as this returns. Only an upload too large for the ring waits for that.
    ///
    /// # Safety
    /// `to` must be device memory with room for the bytes.
    pub unsafe fn upload(&mut self, to: usize, bytes: &[u8]) -> Result<()> {
        let (staged, mut from) = (bytes.len() <= self.capacity(Scratch::Ring) / 4, bytes.as_ptr());
        if staged {
            if self.ring_used + bytes.len() > self.capacity(Scratch::Ring) {
                self.synchronise()?;
            }
            let place = (self.scratch[Scratch::Ring as usize].address() + self.ring_used) as *mut u8;
            // SAFETY: the ring has room, and no upload in flight reads this part of it.
            unsafe { place.copy_from_nonoverlapping(from, bytes.len()) };
            (from, self.ring_used) = (place, self.ring_used + bytes.len().next_multiple_of(64));
        }
        // SAFETY: the caller's promise; the source lasts until the next synchronisation.
        let status = unsafe { api::cuMemcpyHtoDAsync_v2(to as u64, from.cast(), bytes.len(), self.submit()) };
        check(status, "copy to the GPU")?;
        if staged { Ok(()) } else { self.synchronise() }
    }

    /// Puts the lists in one allocation, and returns their addresses; that of an empty one is 0.
    pub fn upload_lists<const COUNT: usize>(
        &mut self,
        lists: [&[u32]; COUNT],
    ) -> Result<(Pooled, [usize; COUNT])> {
        let room = |list: &[u32]| size_of_val(list).next_multiple_of(32);
        let memory = self.pool.take(lists.map(room).iter().sum())?;
        let (mut addresses, mut next) = ([0; COUNT], memory.address());
        for (address, list) in addresses.iter_mut().zip(lists).filter(|(_, list)| !list.is_empty()) {
            // SAFETY: the allocation has room for all lists.
            unsafe { self.upload(next, bytemuck::cast_slice(list)) }?;
            (*address, next) = (next, next + room(list));
        }
        Ok((memory, addresses))
    }

    /// # Safety
    /// `to` must be host memory and `from` device memory, of this many bytes.
    pub unsafe fn download(&mut self, to: usize, from: usize, bytes: usize) -> Result<()> {
        // SAFETY: the caller's promise.
        let status = unsafe { api::cuMemcpyDtoHAsync_v2(to as _, from as u64, bytes, self.submit()) };
        check(status, "copy from the GPU").and_then(|()| self.synchronise())
    }

    /// # Safety
    /// Both must be device memory of this many bytes, and must not overlap.
    pub unsafe fn duplicate(&self, to: usize, from: usize, bytes: usize) -> Result<()> {
        // SAFETY: the caller's promise.
        check(
            unsafe { api::cuMemcpyDtoDAsync_v2(to as u64, from as u64, bytes, self.submit()) },
            "copy on the GPU",
        )
    }

    /// # Safety
    /// `address` must be device memory of this many bytes.
    pub unsafe fn clear(&self, address: usize, bytes: usize) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        // SAFETY: the caller's promise.
        check(unsafe { api::cuMemsetD8Async(address as u64, 0, bytes, self.submit()) }, "clear memory")
    }

    /// Launches enough thread blocks for this many threads.
    ///
    /// # Safety
    /// The arguments must be those of the kernel, and all that it reaches through them must be valid.
    pub unsafe fn launch(
        &self,
        function: Function,
        threads: usize,
        shared_bytes: usize,
        arguments: &[*const c_void],
    ) -> Result<()> {
        let (blocks, name) = (threads.div_ceil(function.threads), function.name);
        if blocks > MOST_BLOCKS {
            return Err(Error::Unsupported(format!("the problem is too large for one launch of {name:?}")));
        }
        if blocks == 0 {
            return Ok(());
        }
        let [blocks, threads, shared_bytes] =
            [blocks, function.threads, shared_bytes].map(|count| count as u32);
        let (stream, arguments, extra) = (self.submit(), arguments.as_ptr() as _, std::ptr::null_mut());
        // SAFETY: the caller's promise. The driver copies the arguments before it returns.
        let status = unsafe {
            api::cuLaunchKernel(
                function.handle,
                blocks,
                1,
                1,
                threads,
                1,
                1,
                shared_bytes,
                stream,
                arguments,
                extra,
            )
        };
        check(status, format_args!("launch {name:?}"))
    }

    pub fn synchronise(&mut self) -> Result<()> {
        // SAFETY: the stream is ours, or the caller keeps it alive.
        check(unsafe { api::cuStreamSynchronize(self.stream) }, "wait for the GPU")?;
        self.ring_used = 0;
        self.is_busy.set(false);
        Ok(())
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        if let (Some(stream), Ok(_entered)) = (self.own_stream, self.gpu.context.enter()) {
            // SAFETY: the stream is ours. Its pending work still completes.
            unsafe { api::cuStreamDestroy_v2(stream) };
        }
    }
}
