//! Loads, stores, atomics and asynchronous copies in every state space.

use super::shared::{Intent, bank_conflicts};
use super::warp::Warp;
use super::{Block, Step, fault, first_lane, lanes};
use crate::counters::Count;
use crate::error::violation;
use crate::ptx::{Access, Instruction, Op, Row, Space};

#[inline(always)]
fn read(bytes: &[u8], at: usize, len: usize) -> u64 {
    let mut value = [0; 8];
    value[..len].copy_from_slice(&bytes[at..at + len]);
    u64::from_le_bytes(value)
}

/// Calls a function with the size of an element as a constant, so that each copy is one move.
macro_rules! sized {
    ($function:ident, $access:expr, $($argument:expr),*) => {
        match $access.element_bytes {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            4 => $function::<4>($($argument),*),
            _ => $function::<8>($($argument),*),
        }
    };
}

fn load<const N: usize>(
    rows: &mut [Row],
    instruction: &Instruction,
    access: Access,
    bytes: &[u8],
    offsets: &Row,
    mask: u32,
) {
    let sign = u64::from(access.signed) << (8 * N - 1);
    let uniform = offsets.iter().fold(0, |differences, offset| differences | offset ^ offsets[0]) == 0;
    for (index, &reg) in instruction.regs[..access.elements.into()].iter().enumerate() {
        let row = &mut rows[reg as usize];
        let value = |offset: u64| (read(bytes, offset as usize + index * N, N) ^ sign).wrapping_sub(sign);
        if mask != u32::MAX {
            lanes(mask).for_each(|lane| row[lane] = value(offsets[lane]));
        } else if uniform {
            *row = [value(offsets[0]); 32];
        } else {
            row.iter_mut().zip(offsets).for_each(|(slot, &offset)| *slot = value(offset));
        }
    }
}

/// Executes any access whose offsets have been checked.
fn transfer<const N: usize>(
    rows: &mut [Row],
    instruction: &Instruction,
    access: Access,
    bytes: &mut [u8],
    offsets: &Row,
    mask: u32,
) {
    let regs = &instruction.regs;
    match instruction.op {
        Op::Store(_) => {
            for (index, &reg) in regs[..access.elements.into()].iter().enumerate() {
                let row = &rows[reg as usize];
                for lane in lanes(mask) {
                    bytes[offsets[lane] as usize + index * N..][..N]
                        .copy_from_slice(&row[lane].to_le_bytes()[..N]);
                }
            }
        }
        Op::Atomic(_, update) => {
            for lane in lanes(mask) {
                let old = read(bytes, offsets[lane] as usize, N);
                let new = update(old, rows[regs[1] as usize][lane], rows[regs[2] as usize][lane]);
                bytes[offsets[lane] as usize..][..N].copy_from_slice(&new.to_le_bytes()[..N]);
                rows[regs[0] as usize][lane] = old;
            }
        }
        _ => load::<N>(rows, instruction, access, bytes, offsets, mask),
    }
}

/// The lanes of a mask whose value passes a test.
#[inline(always)]
pub fn select(row: &Row, mask: u32, test: impl Fn(u64) -> bool) -> u32 {
    mask & (0..32).fold(0, |chosen, lane| chosen | u64::from(test(row[lane])) << lane) as u32
}

#[inline]
fn check_alignment(addresses: &Row, mask: u32, len: usize) -> Step {
    if addresses.iter().fold(0, |bits, address| bits | address) & (len as u64 - 1) == 0 {
        return Ok(());
    }
    lanes(select(addresses, mask, |address| address & (len as u64 - 1) != 0)).next().map_or(Ok(()), |lane| {
        Err(fault(
            lane,
            violation!(MisalignedAddress, "misaligned access of {len} bytes at {:#x}", addresses[lane]),
        ))
    })
}

#[inline]
fn check_bounds(offsets: &Row, mask: u32, len: usize, space: &str, size: usize) -> Step {
    if offsets.iter().fold(0, |signs, offset| signs | (size as u64).wrapping_sub(offset + len as u64)) >> 63
        == 0
    {
        return Ok(());
    }
    lanes(select(offsets, mask, |offset| (offset + len as u64) as i64 > size as i64)).next().map_or(
        Ok(()),
        |lane| {
            Err(fault(
                lane,
                violation!(
                    IllegalAddress,
                    "out-of-bounds access of {len} bytes at {space} address {:#x}",
                    offsets[lane]
                ),
            ))
        },
    )
}

impl Block<'_> {
    pub(super) fn access(
        &mut self,
        warp: &mut Warp,
        instruction: &Instruction,
        access: Access,
        mut mask: u32,
    ) -> Step {
        let addresses = warp.last_operand(instruction).map(|base| base.wrapping_add_signed(access.offset));
        check_alignment(&addresses, mask, access.bytes())?;
        if access.space != Space::Generic {
            return self.access_space(warp, instruction, access, &addresses, mask);
        }
        while mask != 0 {
            let window = addresses[first_lane(mask)] >> 32;
            let space = [Space::Shared, Space::Local, Space::Const, Space::Param]
                .into_iter()
                .find(|space| space.window() >> 32 == window);
            let part = select(&addresses, mask, |address| address >> 32 == window);
            self.access_space(
                warp,
                instruction,
                Access { space: space.unwrap_or(Space::Global), ..access },
                &addresses,
                part,
            )?;
            mask &= !part;
        }
        Ok(())
    }

    fn access_space(
        &mut self,
        warp: &mut Warp,
        instruction: &Instruction,
        access: Access,
        addresses: &Row,
        mut mask: u32,
    ) -> Step {
        let len = access.bytes();
        let intent = match instruction.op {
            Op::Store(_) => Intent::Write,
            Op::Atomic(..) => Intent::Atomic,
            _ => Intent::Read,
        };
        if access.space == Space::Global {
            self.count_sectors(addresses, mask, len, intent);
            while mask != 0 {
                let (bytes, offsets, part) = self.global(addresses, mask, len, intent)?;
                sized!(transfer, access, &mut warp.rows, instruction, access, bytes, &offsets, part);
                mask &= !part;
            }
            return Ok(());
        }
        let mut offsets = addresses.map(|address| address & 0xffff_ffff);
        let bytes = match access.space {
            Space::Shared => {
                self.check_shared(warp.index, &offsets, mask, len, intent)?;
                &mut self.shared.bytes
            }
            Space::Local => {
                let size = self.launch.kernel.local_bytes;
                check_bounds(&offsets, mask, len, "local", size)?;
                for lane in lanes(mask) {
                    let address = offsets[lane];
                    offsets[lane] += (lane * size) as u64;
                    let written = &mut warp.local_written[offsets[lane] as usize..][..len];
                    if intent != Intent::Write && written.contains(&false) {
                        return Err(fault(
                            lane,
                            violation!(IllegalAddress, "read of unwritten local memory at {address:#x}"),
                        ));
                    }
                    written.fill(true);
                }
                &mut warp.local
            }
            space => {
                let (name, bytes) = if space == Space::Param {
                    ("parameter", self.launch.parameters)
                } else {
                    ("constant", self.launch.constants)
                };
                if intent != Intent::Read {
                    return Err(fault(
                        first_lane(mask),
                        violation!(IllegalAddress, "write to {name} memory"),
                    ));
                }
                check_bounds(&offsets, mask, len, name, bytes.len())?;
                sized!(load, access, &mut warp.rows, instruction, access, bytes, &offsets, mask);
                return Ok(());
            }
        };
        sized!(transfer, access, &mut warp.rows, instruction, access, bytes, &offsets, mask);
        Ok(())
    }

    fn check_shared(&mut self, warp: usize, offsets: &Row, mask: u32, len: usize, intent: Intent) -> Step {
        check_bounds(offsets, mask, len, "shared", self.shared.bytes.len())?;
        let (requests, conflicts) = match intent {
            Intent::Read => (Count::SharedLoads, Count::SharedLoadConflicts),
            _ => (Count::SharedStores, Count::SharedStoreConflicts),
        };
        self.counts[requests] += 1;
        self.counts[conflicts] += bank_conflicts(offsets, mask, len);
        self.shared.record(warp, offsets, mask, len, intent)
    }

    /// The bytes move at once, but any access to them before the wait is a violation.
    pub(super) fn copy_async(
        &mut self,
        warp: &Warp,
        instruction: &Instruction,
        access: Access,
        mask: u32,
    ) -> Step {
        let (targets, sizes, len) =
            (warp.row(instruction.regs[0]), warp.row(instruction.regs[1]), access.bytes());
        let sources = warp.last_operand(instruction).map(|base| base.wrapping_add_signed(access.offset));
        check_alignment(targets, mask, len)?;
        self.check_shared(warp.index, targets, mask, len, Intent::CopyAsync)?;
        let mut values = [[0; 16]; 32];
        let mut left = select(sizes, mask, |size| size as u32 != 0);
        check_alignment(&sources, left, len)?;
        while left != 0 {
            let size = sizes[first_lane(left)] as u32 as usize;
            if size > len {
                return Err(fault(
                    first_lane(left),
                    violation!(IllegalAddress, "cp.async of {len} bytes from a source of {size}"),
                ));
            }
            let (bytes, offsets, part) = self.global(
                &sources,
                select(sizes, left, |other| other as u32 as usize == size),
                size,
                Intent::Read,
            )?;
            lanes(part).for_each(|lane| {
                values[lane][..size].copy_from_slice(&bytes[offsets[lane] as usize..][..size])
            });
            self.count_sectors(&sources, part, size, Intent::Read);
            left &= !part;
        }
        lanes(mask).for_each(|lane| {
            self.shared.bytes[targets[lane] as usize..][..len].copy_from_slice(&values[lane][..len])
        });
        Ok(())
    }
}
