//! Shared memory, with enough history to find races whatever order the threads ran in.
//!
//! Time advances at every barrier. An access precedes another if it is older than the last barrier
//! of the block, or by the same thread, or older than a chain of warp barriers between the two lanes.

use super::access::select;
use super::{Launch, Step, fault, first_lane, lanes};
use crate::error::{Result, require, violation};
use crate::ptx::{Op, Row, Space};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Read,
    Write,
    Atomic,
    CopyAsync,
}

/// Times of a write that mark a gap between variables, and the target of an unfinished `cp.async`.
const GAP: u32 = u32::MAX;
const IN_FLIGHT: u32 = u32::MAX - 1;

/// Accesses by some lanes of one warp.
#[derive(Clone, Copy, Default)]
struct Visit {
    time: u32,
    warp: u32,
    lanes: u32,
}

#[derive(Clone, Copy, Default)]
struct Cell {
    write: Visit,
    reads: Visit,
    atomics: Visit,
}

struct Timeline {
    now: u32,
    block_start: u32,
    last_barrier: u32,
    /// `[warp][a][b]`: what lane b did before this time precedes what lane a does now.
    known: Vec<[[u32; 32]; 32]>,
}

impl Timeline {
    /// The lanes of a visit that nothing orders before this thread.
    #[inline]
    fn unordered(&self, visit: Visit, warp: usize, lane: usize) -> u32 {
        if visit.time < self.last_barrier {
            0
        } else if visit.warp != warp as u32 {
            visit.lanes
        } else {
            lanes(visit.lanes & !(1 << lane))
                .filter(|&other| visit.time >= self.known[warp][lane][other])
                .fold(0, |mask, other| mask | 1 << other)
        }
    }

    /// Warps run in turn, so the first to visit since the barrier is witness enough against later ones.
    #[inline]
    fn add(&self, visit: &mut Visit, warp: usize, lane: usize) {
        if visit.time == self.now {
            visit.lanes |= u32::from(visit.warp == warp as u32) << lane;
        } else if visit.time < self.last_barrier || visit.warp == warp as u32 {
            *visit = Visit {
                time: self.now,
                warp: warp as u32,
                lanes: self.unordered(*visit, warp, lane) | 1 << lane,
            };
        }
    }

    fn check(&self, cell: &Cell, warp: usize, lane: usize, intent: Intent, address: u64) -> Result {
        let (time, writes) = (cell.write.time, matches!(intent, Intent::Write | Intent::CopyAsync));
        require!(
            time != GAP,
            IllegalAddress,
            "out-of-bounds access at shared address {address:#x}, outside every variable"
        );
        require!(
            time != IN_FLIGHT,
            LaunchFailed,
            "shared address {address:#x} is the target of a cp.async that has not been waited for"
        );
        require!(
            writes || time >= self.block_start,
            IllegalAddress,
            "read of unwritten shared memory at {address:#x}"
        );
        let rivals = [
            (cell.write, "write", true),
            (cell.reads, "read", intent != Intent::Read),
            (cell.atomics, "atomic", intent != Intent::Atomic),
        ];
        for (visit, name, conflicts) in rivals {
            let others = if conflicts { self.unordered(visit, warp, lane) } else { 0 };
            if others != 0 {
                let thread = visit.warp as usize * 32 + first_lane(others);
                return Err(violation!(
                    LaunchFailed,
                    "shared-memory race at {address:#x}: no barrier since the {name} by thread {thread}"
                ));
            }
        }
        Ok(())
    }
}

struct AsyncCopy {
    lane: usize,
    cells: Range<usize>,
    group: u32,
}

pub struct Shared {
    pub bytes: Vec<u8>,
    /// A cell is as large as the kernel's smallest access: 2^`cell_shift` bytes.
    cells: Vec<Cell>,
    cell_shift: u32,
    timeline: Timeline,
    /// For each warp, its unfinished copies and the groups that each lane has committed.
    copies: Vec<(Vec<AsyncCopy>, [u32; 32])>,
}

impl Shared {
    pub fn new(launch: &Launch, warps: usize) -> Self {
        let kernel = launch.kernel;
        let sizes = kernel.code.iter().filter_map(|instruction| match instruction.op {
            Op::Load(access) | Op::Store(access) | Op::Atomic(access, _)
                if matches!(access.space, Space::Shared | Space::Generic) =>
            {
                Some(access.bytes())
            }
            Op::CopyAsync(access) => Some(access.bytes()),
            _ => None,
        });
        let cell = sizes.min().unwrap_or(16);
        let dynamic = kernel.dynamic_shared_start..kernel.dynamic_shared_start + launch.dynamic_shared;
        let mut cells = vec![
            Cell { write: Visit { time: GAP, ..Visit::default() }, ..Cell::default() };
            dynamic.end.div_ceil(cell)
        ];
        for variable in kernel.shared.iter().chain([&dynamic]) {
            cells
                .get_mut(variable.start.div_ceil(cell)..variable.end / cell)
                .unwrap_or_default()
                .fill(Cell::default());
        }
        let timeline =
            Timeline { now: 0, block_start: 0, last_barrier: 0, known: vec![[[0; 32]; 32]; warps] };
        Self {
            bytes: vec![0; dynamic.end],
            cells,
            cell_shift: cell.ilog2(),
            timeline,
            copies: (0..warps).map(|_| Default::default()).collect(),
        }
    }

    pub fn start_block(&mut self) {
        for warp in 0..self.copies.len() {
            self.commit_copies(warp, u32::MAX);
            self.await_copies(warp, u32::MAX, 0);
        }
        self.block_barrier();
        self.timeline.block_start = self.timeline.now;
    }

    pub fn block_barrier(&mut self) {
        self.timeline.now += 1;
        self.timeline.last_barrier = self.timeline.now;
    }

    pub fn warp_barrier(&mut self, warp: usize, group: u32) {
        self.timeline.now += 1;
        let known = &mut self.timeline.known[warp];
        let mut joined = lanes(group)
            .fold([0; 32], |joined, lane| std::array::from_fn(|other| known[lane][other].max(joined[other])));
        lanes(group).for_each(|lane| joined[lane] = self.timeline.now);
        lanes(group).for_each(|lane| known[lane] = joined);
    }

    /// The common case: reads of what was written before the last barrier. Says whether all were such.
    fn record_settled_reads(&mut self, warp: usize, offsets: &Row, mask: u32, len: usize) -> bool {
        let (timeline, shift, cells) = (&self.timeline, self.cell_shift, &mut self.cells[..]);
        let (start, barrier) = (timeline.block_start, timeline.last_barrier);
        let mut left = mask;
        while left != 0 {
            // Wide reads are mostly broadcasts, whose lanes are recorded together.
            let lane = first_lane(left);
            let alike = if len >> shift > 1 {
                select(offsets, left, |offset| offset == offsets[lane])
            } else {
                1 << lane
            };
            left &= !alike;
            for cell in &mut cells[offsets[lane] as usize >> shift..][..len >> shift] {
                if cell.write.time.wrapping_sub(start) >= barrier - start || cell.atomics.time >= barrier {
                    return false;
                }
                timeline.add(&mut cell.reads, warp, lane);
                cell.reads.lanes |= if cell.reads.warp == warp as u32 { alike } else { 0 };
            }
        }
        true
    }

    /// Checks an access against the history and adds it.
    pub fn record(&mut self, warp: usize, offsets: &Row, mask: u32, len: usize, intent: Intent) -> Step {
        if intent == Intent::Read && self.record_settled_reads(warp, offsets, mask, len) {
            return Ok(());
        }
        let timeline = &self.timeline;
        for lane in lanes(mask) {
            let first = offsets[lane] as usize >> self.cell_shift;
            let cells = first..first + (len >> self.cell_shift);
            for cell in &mut self.cells[cells.clone()] {
                timeline
                    .check(cell, warp, lane, intent, offsets[lane])
                    .map_err(|error| fault(lane, error))?;
                match intent {
                    Intent::Read => timeline.add(&mut cell.reads, warp, lane),
                    Intent::Atomic => timeline.add(&mut cell.atomics, warp, lane),
                    Intent::Write => {
                        cell.write = Visit { time: timeline.now, warp: warp as u32, lanes: 1 << lane }
                    }
                    Intent::CopyAsync => {
                        cell.write = Visit { time: IN_FLIGHT, warp: warp as u32, lanes: 1 << lane }
                    }
                }
            }
            if intent == Intent::CopyAsync {
                let (copies, committed) = &mut self.copies[warp];
                copies.push(AsyncCopy { lane, cells, group: committed[lane] });
            }
        }
        Ok(())
    }

    pub fn commit_copies(&mut self, warp: usize, mask: u32) {
        lanes(mask).for_each(|lane| self.copies[warp].1[lane] += 1);
    }

    /// A finished copy counts as a write by the waiting thread, so others still need a barrier.
    pub fn await_copies(&mut self, warp: usize, mask: u32, groups_left: u32) {
        let (copies, committed) = &mut self.copies[warp];
        for copy in copies.extract_if(.., |copy| {
            mask >> copy.lane & 1 == 1 && copy.group + groups_left < committed[copy.lane]
        }) {
            self.cells[copy.cells].iter_mut().for_each(|cell| cell.write.time = self.timeline.now);
        }
    }
}

/// The extra passes that a request needs. The 32 banks of 4 bytes serve 128 bytes a pass: a whole warp
/// for accesses up to 4 bytes, a half for 8 and a quarter for 16. Lanes at one address share a pass.
pub fn bank_conflicts(offsets: &Row, mask: u32, len: usize) -> u64 {
    let shift = len.max(4).ilog2();
    let width = 128 >> shift;
    let words = offsets.map(|offset| (offset >> shift) as u32);
    // Each part of the warp gets its own stretch of `served`.
    let banks: [u32; 32] = std::array::from_fn(|lane| lane as u32 & !(width - 1) | words[lane] & (width - 1));
    let (mut served, mut left, mut conflicts) = ([0; 32], mask, 0);
    loop {
        lanes(left).for_each(|lane| served[banks[lane] as usize % 32] = words[lane]);
        left &= (0..32).fold(0, |unserved, lane| {
            unserved | u32::from(served[banks[lane] as usize % 32] != words[lane]) << lane
        });
        if left == 0 {
            return conflicts;
        }
        conflicts +=
            (0..32).step_by(width as usize).filter(|first| left >> first << (32 - width) != 0).count() as u64;
    }
}
