//! Instructions that the lanes of a warp execute together.

use super::warp::{Path, Warp};
use super::{Block, POISON, Step, fault, first_lane, lanes};
use crate::counters::Count;
use crate::error::violation;
use crate::ptx::{Collective, Instruction, Op, Reg, Row};
use std::array::from_fn;

/// Splits lanes into those that name the same members.
fn groups(members: &Row, mut mask: u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let named = (mask != 0).then(|| members[first_lane(mask)] as u32)?;
        let group =
            mask & (0..32).fold(0, |same, lane| same | u32::from(members[lane] as u32 == named) << lane);
        mask &= !group;
        Some(group)
    })
}

/// The lanes whose live members have all arrived with the same mask.
pub fn complete_groups(members: &Row, arrived: u32, live: u32) -> u32 {
    groups(members, arrived)
        .filter(|&group| members[first_lane(group)] as u32 & live == group)
        .fold(0, |all, group| all | group)
}

impl Block<'_> {
    pub(super) fn collective(
        &mut self,
        warp: &mut Warp,
        instruction: &Instruction,
        collective: Collective,
        mask: u32,
    ) -> Step {
        let regs = &instruction.regs;
        let members = *warp.last_operand(instruction);
        for group in groups(&members, mask) {
            match collective {
                Collective::Barrier => self.shared.warp_barrier(warp.index, group),
                Collective::All | Collective::Any | Collective::Ballot => {
                    let yes = warp.predicate(regs[1]) & group;
                    let value = match collective {
                        Collective::All => u64::from(yes == group),
                        Collective::Any => u64::from(yes != 0),
                        _ => yes.into(),
                    };
                    warp.set(regs[0], group, &[value; 32]);
                }
                Collective::Mma { .. } if group != u32::MAX => {
                    return Err(fault(
                        first_lane(group),
                        violation!(LaunchFailed, "divergent warp: mma needs all lanes, not {group:#010x}"),
                    ));
                }
                Collective::Mma { m, k } => {
                    mma(warp, regs, m.into(), k.into());
                    self.counts[Count::Mma] += 1;
                    self.counts[Count::MmaFma] += u64::from(m) * 8 * u64::from(k);
                }
                _ => shuffle(warp, regs, collective, group),
            }
        }
        Ok(())
    }

    /// Since Volta, lanes may meet at different `bar.warp.sync` instructions. Says whether any did.
    pub(super) fn pair_warp_barriers(&mut self, warp: &mut Warp) -> bool {
        let (mut members, mut arrived) = ([0; 32], 0);
        for path in &warp.waiting {
            let instruction = &self.launch.kernel.code[path.pc];
            if matches!(instruction.op, Op::Collective(Collective::Barrier)) {
                lanes(path.mask).for_each(|lane| members[lane] = warp.last_operand(instruction)[lane]);
                arrived |= path.mask;
            }
        }
        let released = complete_groups(&members, arrived, warp.live);
        groups(&members, released).for_each(|group| self.shared.warp_barrier(warp.index, group));
        for path in warp.waiting.iter_mut().filter(|path| path.mask & released != 0) {
            warp.ready.push(Path { pc: path.pc + 1, mask: path.mask & released });
            path.mask &= !released;
        }
        warp.waiting.retain(|path| path.mask != 0);
        released != 0
    }
}

fn shuffle(warp: &mut Warp, regs: &[Reg], mode: Collective, group: u32) {
    let [values, steps, controls] = [2, 3, 4].map(|index| warp.row(regs[index]));
    let (mut results, mut in_range) = ([0; 32], [0; 32]);
    for lane in lanes(group) {
        let (own, step, control) = (lane as i32, steps[lane] as i32 & 31, controls[lane] as i32);
        let segment = control >> 8 & 31;
        let bound = own & segment | control & 31 & !segment;
        let source = match mode {
            Collective::ShuffleUp => own - step,
            Collective::ShuffleDown => own + step,
            Collective::ShuffleButterfly => own ^ step,
            _ => own & segment | step & !segment,
        };
        let valid = if mode == Collective::ShuffleUp { source >= bound } else { source <= bound };
        let source = if valid { source as usize } else { lane };
        results[lane] = if group >> source & 1 == 1 { values[source] } else { POISON };
        in_range[lane] = valid.into();
    }
    warp.set(regs[0], group, &results);
    warp.set(regs[1], group, &in_range);
}

/// D = A B + C in doubles, with A of m x k and B of k x 8. With g = lane / 4, t = lane % 4 and
/// h = m / 8, the PTX manual's "Matrix Fragments" sections put in register i of a lane
/// A[g + 8 (i % h)][t + 4 (i / h)], B[t + 4 i][g] and C[g + 8 (i / 2)][2 t + i % 2].
fn mma(warp: &mut Warp, regs: &[Reg], m: usize, k: usize) {
    let (d, rest) = regs.split_at(m / 4);
    let (a, rest) = rest.split_at(m * k / 32);
    let (b, c) = rest.split_at(k / 4);
    let mut sums = [[0; 32]; 4];
    for (i, sum) in sums.iter_mut().enumerate().take(d.len()) {
        *sum = *warp.row(c[i]);
        for inner in 0..k {
            let (a, b) = (warp.row(a[inner / 4 * (m / 8) + i / 2]), warp.row(b[inner / 4]));
            let b: [f64; 4] = from_fn(|t| f64::from_bits(b[(2 * t + i % 2) * 4 + inner % 4]));
            for (g, sums) in sum.chunks_exact_mut(4).enumerate() {
                let a = f64::from_bits(a[g * 4 + inner % 4]);
                sums.iter_mut()
                    .zip(b)
                    .for_each(|(sum, b)| *sum = a.mul_add(b, f64::from_bits(*sum)).to_bits());
            }
        }
    }
    d.iter().zip(&sums).for_each(|(&reg, sum)| warp.set(reg, u32::MAX, sum));
}
