//! Runs a kernel: block after block, and within a block each warp in turn up to the next barrier.
//! Both go from the first to the last, or the other way round.

mod access;
mod collective;
mod depth;
mod global;
mod shared;
mod warp;

use crate::counters::{Count, Counts};
use crate::error::{Error, Result, violation};
use crate::estimate::{self, Load};
use crate::memory::Memory;
use crate::ptx::{Kernel, Op, SPECIAL_REGISTERS};
use crate::settings::Model;
use depth::Depth;
use shared::Shared;
use warp::Warp;

/// What an undefined register holds: a NaN of either size, and no valid address.
const POISON: u64 = 0xfff7_dead_fff7_dead;

pub struct Launch<'a> {
    pub kernel: &'a Kernel,
    pub grid: [u32; 3],
    pub block: [u32; 3],
    pub dynamic_shared: usize,
    pub parameters: &'a [u8],
    pub constants: &'a [u8],
    pub device: usize,
    pub model: Model,
    pub is_reversed: bool,
    pub watchdog: usize,
}

/// What the warps of the running block share.
struct Block<'a> {
    launch: &'a Launch<'a>,
    memory: &'a mut Memory,
    shared: Shared,
    counts: Counts,
    index: [u32; 3],
    branches: usize,
    /// Of each instruction, as [`estimate::cycles`] gives them.
    cycles: Vec<(u64, u64)>,
}

/// A violation, and the lane that caused it.
type Fault = Box<(usize, Error)>;
type Step<T = ()> = std::result::Result<T, Fault>;

#[cold]
fn fault(lane: usize, error: Error) -> Fault {
    Box::new((lane, error))
}

/// The lanes of a mask, in rising order.
#[inline]
fn lanes(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| first_lane(mask));
        mask &= mask.wrapping_sub(1);
        lane
    })
}

#[inline]
fn first_lane(mask: u32) -> usize {
    mask.trailing_zeros() as usize % 32
}

fn coordinates(index: u64, extents: [u32; 3]) -> [u32; 3] {
    let [x, y, _] = extents.map(u64::from);
    [index % x, index / x % y, index / x / y].map(|coordinate| coordinate as u32)
}

pub fn run(launch: &Launch, memory: &mut Memory) -> Result<(Counts, Load)> {
    let threads = launch.block.iter().product::<u32>() as usize;
    let mut warps: Vec<_> =
        (0..threads.div_ceil(32)).map(|index| Warp::new(launch, index, threads)).collect();
    if launch.is_reversed {
        warps.reverse();
    }
    let shared = Shared::new(launch, warps.len());
    let cycles = launch
        .kernel
        .code
        .iter()
        .map(|instruction| estimate::cycles(&instruction.op, &launch.model))
        .collect();
    let mut block =
        Block { launch, memory, shared, counts: Counts::default(), index: [0; 3], branches: 0, cycles };
    let blocks: u64 = launch.grid.map(u64::from).iter().product();
    let mut load =
        Load { threads: blocks * threads as u64, warps_per_block: warps.len() as u64, ..Load::default() };
    let mut deepest = Depth::default();
    for turn in 0..blocks {
        block.index = coordinates(if launch.is_reversed { blocks - 1 - turn } else { turn }, launch.grid);
        block.run(&mut warps)?;
        let depth = slowest(&warps);
        deepest = deepest.max(depth);
        load.block_cycles += depth.cycles;
        load.issue_cycles += warps.iter().map(|warp| warp.scoreboard.busy).sum::<u64>();
    }
    let mut counts = block.counts;
    (counts[Count::Launches], counts[Count::SerialCycles], counts[Count::SerialFmas]) =
        (1, deepest.cycles, deepest.fmas);
    Ok((counts, Load { footprint: memory.footprint(), ..load }))
}

fn slowest(warps: &[Warp]) -> Depth {
    warps.iter().map(|warp| warp.scoreboard.depth()).fold(Depth::default(), Depth::max)
}

impl Block<'_> {
    fn run(&mut self, warps: &mut [Warp]) -> Result {
        self.counts[Count::Blocks] += 1;
        self.branches = 0;
        self.shared.start_block();
        for warp in warps.iter_mut() {
            warp.restart();
            for (row, index) in warp.rows[SPECIAL_REGISTERS.len() - 3..].iter_mut().zip(self.index) {
                *row = [index.into(); 32];
            }
        }
        loop {
            for warp in warps.iter_mut() {
                self.run_warp(warp)?;
            }
            match warps.iter().find_map(|warp| warp.at_barrier.first()) {
                Some(path) => self.pass_barrier(path.pc, warps)?,
                None => return Ok(()),
            }
        }
    }

    fn pass_barrier(&mut self, pc: usize, warps: &mut [Warp]) -> Result {
        for warp in warps.iter() {
            let absent = warp
                .at_barrier
                .iter()
                .filter(|path| path.pc == pc)
                .fold(warp.present, |absent, path| absent & !path.mask);
            if absent != 0 {
                let lane = first_lane(absent);
                let instead = match warp.at_barrier.iter().find(|path| path.mask >> lane & 1 == 1) {
                    Some(path) => format!("waits at PTX line {}", self.launch.kernel.code[path.pc].line),
                    None => "has exited".into(),
                };
                return Err(self.locate(
                    pc,
                    warp,
                    (lane, violation!(LaunchFailed, "divergent barrier: this thread {instead}")),
                ));
            }
        }
        let instruction = &self.launch.kernel.code[pc];
        if let (Op::Barrier(Some(reduce)), &[result, vote]) = (instruction.op, &*instruction.regs) {
            let yes =
                warps.iter().map(|warp| (warp.predicate(vote) & warp.present).count_ones()).sum::<u32>();
            let value = reduce(yes.into(), self.launch.block.iter().product::<u32>().into());
            warps.iter_mut().for_each(|warp| warp.rows[result as usize] = [value; 32]);
        }
        let depth = slowest(warps);
        for warp in warps {
            warp.resume_all(pc + 1);
            warp.scoreboard.resume(depth);
        }
        self.shared.block_barrier();
        self.counts[Count::Barriers] += 1;
        Ok(())
    }

    #[cold]
    fn locate(&self, pc: usize, warp: &Warp, (lane, error): (usize, Error)) -> Error {
        let kernel = self.launch.kernel;
        let thread = coordinates((warp.index * 32 + lane) as u64, self.launch.block);
        error.at(format!(
            "kernel {}, PTX line {}, block {:?}, thread {thread:?}",
            kernel.name, kernel.code[pc].line, self.index
        ))
    }
}
