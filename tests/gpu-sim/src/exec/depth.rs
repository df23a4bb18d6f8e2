//! The serial depth of a warp: how long it would take with a scheduler to itself.
//!
//! Between two branches an instruction waits only for its operands, as the assembler reorders them.

use crate::counters::Count;
use crate::estimate::BARRIER_CYCLES;
use crate::ptx::{Collective, Instruction, Op};

#[derive(Clone, Copy, Default)]
pub struct Depth {
    pub cycles: u64,
    /// Requests, not threads.
    pub fmas: u64,
}

impl Depth {
    pub fn max(self, other: Self) -> Self {
        Self { cycles: self.cycles.max(other.cycles), fmas: self.fmas.max(other.fmas) }
    }
}

pub struct Scoreboard {
    /// When each register's value arrives.
    ready: Vec<u64>,
    /// When the scheduler is free, and when the latest instruction has started.
    free: u64,
    started: u64,
    fmas: u64,
    /// The cycles that it has occupied its scheduler.
    pub busy: u64,
}

impl Scoreboard {
    pub fn new(registers: usize) -> Self {
        Self { ready: vec![0; registers], free: 0, started: 0, fmas: 0, busy: 0 }
    }

    pub fn restart(&mut self) {
        self.ready.fill(0);
        (self.free, self.started, self.fmas, self.busy) = (0, 0, 0, 0);
    }

    #[inline]
    pub fn issue(&mut self, instruction: &Instruction, (occupied, latency): (u64, u64)) {
        let (results, operands) = instruction.regs.split_at(instruction.results.into());
        let guard = instruction.guard.map_or(0, |(reg, _)| self.ready[reg as usize]);
        let start =
            operands.iter().fold(self.free.max(guard), |start, &reg| start.max(self.ready[reg as usize]));
        results.iter().for_each(|&reg| self.ready[reg as usize] = start + latency);
        (self.free, self.busy, self.started) =
            (self.free + occupied, self.busy + occupied, self.started.max(start));
        match instruction.op {
            Op::Alu(_, Some(Count::F32Fma | Count::F64Fma)) => self.fmas += 1,
            Op::Collective(Collective::Mma { m, k }) => self.fmas += u64::from(m) * u64::from(k) / 4,
            Op::Branch(_) | Op::Collective(Collective::Barrier) => self.free = self.depth().cycles,
            _ => {}
        }
    }

    pub fn depth(&self) -> Depth {
        Depth { cycles: self.free.max(self.started), fmas: self.fmas }
    }

    /// Goes on from a barrier, which the slowest warp has reached at this depth.
    pub fn resume(&mut self, slowest: Depth) {
        (self.free, self.fmas) = (slowest.cycles + BARRIER_CYCLES, slowest.fmas);
    }
}
