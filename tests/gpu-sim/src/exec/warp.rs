//! One warp: its registers, and the scheduling of lanes that have taken different paths.

use super::depth::Scoreboard;
use super::{Block, Launch, POISON, Step, coordinates, fault, first_lane, lanes};
use crate::counters::Count;
use crate::error::{Result, violation};
use crate::ptx::{Instruction, Op, Reg, Row};

/// Lanes that stand at the same instruction.
#[derive(Clone, Copy)]
pub struct Path {
    pub pc: usize,
    pub mask: u32,
}

pub struct Warp {
    pub index: usize,
    pub rows: Vec<Row>,
    /// The lanes that hold a thread, and those of them that have not exited.
    pub present: u32,
    pub live: u32,
    pub ready: Vec<Path>,
    /// Waiting for other lanes of this warp.
    pub waiting: Vec<Path>,
    pub at_barrier: Vec<Path>,
    /// The local memory of one lane after another.
    pub local: Vec<u8>,
    pub local_written: Vec<bool>,
    pub scoreboard: Scoreboard,
}

/// Removes the paths at an instruction and gives their lanes.
fn take(paths: &mut Vec<Path>, pc: usize) -> u32 {
    paths.extract_if(.., |path| path.pc == pc).fold(0, |mask, path| mask | path.mask)
}

impl Warp {
    pub fn new(launch: &Launch, index: usize, threads: usize) -> Self {
        let mut rows = vec![[POISON; 32]; launch.kernel.registers];
        for lane in 0..32 {
            let thread = coordinates(index as u64 * 32 + u64::from(lane), launch.block);
            // In the order of `SPECIAL_REGISTERS`.
            let specials = [thread, [lane, (1 << lane) - 1, index as u32], launch.block, launch.grid];
            for (row, value) in
                rows[1..].iter_mut().zip(specials.into_iter().flatten().chain([launch.dynamic_shared as u32]))
            {
                row[lane as usize] = value.into();
            }
        }
        for &(reg, value) in &launch.kernel.constants {
            rows[reg as usize] = [value; 32];
        }
        let present = u32::MAX >> (32 - (threads - index * 32).min(32));
        let (local, local_written) =
            (vec![0; 32 * launch.kernel.local_bytes], vec![false; 32 * launch.kernel.local_bytes]);
        Self {
            index,
            rows,
            present,
            live: 0,
            ready: vec![],
            waiting: vec![],
            at_barrier: vec![],
            local,
            local_written,
            scoreboard: Scoreboard::new(launch.kernel.registers),
        }
    }

    pub fn restart(&mut self) {
        self.live = self.present;
        self.local_written.fill(false);
        self.scoreboard.restart();
        self.resume_all(0);
    }

    pub fn resume_all(&mut self, pc: usize) {
        self.at_barrier.clear();
        self.ready.push(Path { pc, mask: self.present });
    }

    #[inline]
    pub fn row(&self, reg: Reg) -> &Row {
        &self.rows[reg as usize]
    }

    /// The row of an address or of a mask of lanes.
    #[inline]
    pub fn last_operand(&self, instruction: &Instruction) -> &Row {
        self.row(instruction.regs[instruction.regs.len() - 1])
    }

    #[inline]
    pub fn predicate(&self, reg: Reg) -> u32 {
        let row = self.row(reg);
        (0..32).fold(0, |mask, lane| mask | (row[lane] & 1) << lane) as u32
    }

    #[inline]
    pub fn set(&mut self, reg: Reg, mask: u32, values: &Row) {
        let row = &mut self.rows[reg as usize];
        if mask == u32::MAX {
            *row = *values;
        } else {
            for lane in 0..32 {
                let keep = (u64::from(mask) >> lane & 1).wrapping_sub(1);
                row[lane] = row[lane] & keep | values[lane] & !keep;
            }
        }
    }
}

impl Block<'_> {
    /// Runs until every lane has exited or stands at a barrier of the block.
    pub(super) fn run_warp(&mut self, warp: &mut Warp) -> Result {
        let code = &self.launch.kernel.code;
        loop {
            while let Some(pc) = warp.ready.iter().map(|path| path.pc).max_by_key(|&pc| code[pc].depth) {
                let mut path = Path { pc, mask: take(&mut warp.ready, pc) };
                self.run_path(warp, &mut path).map_err(|fault| self.locate(path.pc, warp, *fault))?;
            }
            let Some(&stuck) = warp.waiting.first() else { return Ok(()) };
            if !self.pair_warp_barriers(warp) {
                let lane = first_lane(stuck.mask);
                let members = warp.last_operand(&code[stuck.pc])[lane] as u32;
                let error = violation!(
                    LaunchFailed,
                    "divergent warp: not all of lanes {members:#010x} arrive here with that mask"
                );
                return Err(self.locate(stuck.pc, warp, (lane, error)));
            }
        }
    }

    /// Runs lanes together until they part, wait, exit or may meet others.
    fn run_path(&mut self, warp: &mut Warp, path: &mut Path) -> Step {
        let code = &self.launch.kernel.code;
        let others_depth = warp.ready.iter().map(|other| code[other.pc].depth).max().unwrap_or(0);
        loop {
            let instruction = &code[path.pc];
            let mask = match instruction.guard {
                None => path.mask,
                Some((reg, true)) => path.mask & warp.predicate(reg),
                Some((reg, false)) => path.mask & !warp.predicate(reg),
            };
            self.counts[Count::WarpInstructions] += 1;
            warp.scoreboard.issue(instruction, self.cycles[path.pc]);
            let mut next = path.pc + 1;
            match instruction.op {
                _ if mask == 0 => {}
                Op::Alu(function, count) => {
                    let values = function(&warp.rows, &instruction.regs);
                    warp.set(instruction.regs[0], mask, &values);
                    if let Some(count) = count {
                        self.counts[count] += u64::from(mask.count_ones());
                    }
                }
                Op::Load(access) | Op::Store(access) | Op::Atomic(access, _) => {
                    self.access(warp, instruction, access, mask)?
                }
                Op::CopyAsync(access) => self.copy_async(warp, instruction, access, mask)?,
                Op::CommitCopies => self.shared.commit_copies(warp.index, mask),
                Op::AwaitCopies(groups) => self.shared.await_copies(warp.index, mask, groups),
                Op::ActiveMask => warp.set(instruction.regs[0], mask, &[mask.into(); 32]),
                Op::Branch(target) => {
                    self.branches += 1;
                    if self.branches > self.launch.watchdog {
                        let error = violation!(
                            LaunchTimeout,
                            "endless loop: {} branches in one block",
                            self.branches
                        );
                        return Err(fault(first_lane(mask), error));
                    }
                    if mask != path.mask {
                        warp.ready
                            .extend([Path { pc: target, mask }, Path { pc: next, mask: path.mask & !mask }]);
                        return Ok(());
                    }
                    next = target;
                }
                Op::Collective(collective) => {
                    let arrived = mask | take(&mut warp.waiting, path.pc);
                    let members = warp.last_operand(instruction);
                    if let Some(lane) = lanes(arrived).find(|&lane| members[lane] >> lane & 1 == 0) {
                        return Err(fault(
                            lane,
                            violation!(
                                LaunchFailed,
                                "lane {lane} is not in its own mask {:#010x}",
                                members[lane] as u32
                            ),
                        ));
                    }
                    path.mask = super::collective::complete_groups(members, arrived, warp.live);
                    if path.mask != arrived {
                        warp.waiting.push(Path { pc: path.pc, mask: arrived & !path.mask });
                    }
                    if path.mask == 0 {
                        return Ok(());
                    }
                    self.collective(warp, instruction, collective, path.mask)?;
                }
                Op::Barrier(_) => {
                    warp.at_barrier.push(*path);
                    return Ok(());
                }
                Op::Exit => {
                    // Nobody waits for a lane that has exited.
                    warp.live &= !mask;
                    warp.ready.append(&mut warp.waiting);
                    return Ok(());
                }
                Op::Trap => return Err(fault(first_lane(mask), violation!(LaunchFailed, "trap"))),
            }
            path.pc = next;
            if others_depth > 0 && code[next].is_target && code[next].depth <= others_depth {
                warp.ready.push(*path);
                return Ok(());
            }
        }
    }
}
