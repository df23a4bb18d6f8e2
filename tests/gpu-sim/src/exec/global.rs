//! Checks and counts of a warp's accesses to global memory.

use super::access::select;
use super::shared::Intent;
use super::{Block, Step, fault, first_lane, lanes};
use crate::counters::Count;
use crate::error::violation;
use crate::memory::Kind;
use crate::ptx::Row;

impl Block<'_> {
    /// Checks the lanes that address the same allocation as the first. Gives its bytes, the offsets
    /// into them and those lanes.
    pub(super) fn global(
        &mut self,
        addresses: &Row,
        mask: u32,
        len: usize,
        intent: Intent,
    ) -> Step<(&mut [u8], Row, u32)> {
        let first = first_lane(mask);
        let index = self.memory.locate(addresses[first], len).map_err(|error| fault(first, error))?;
        let allocation = &mut self.memory.allocations[index];
        if allocation.kind == Kind::Device && allocation.device != self.launch.device {
            let error = violation!(
                IllegalAddress,
                "{:#x} is memory of another device ({})",
                addresses[first],
                allocation.device
            );
            return Err(fault(first, error));
        }
        let offsets = addresses.map(|address| address.wrapping_sub(allocation.base));
        let part = select(&offsets, mask, |offset| offset <= (allocation.len - len) as u64);
        let (mut start, mut end) =
            allocation.touched[usize::from(intent != Intent::Read)].unwrap_or((usize::MAX, 0));
        for lane in lanes(part) {
            let offset = offsets[lane] as usize;
            let (written, bits) =
                (&mut allocation.written[offset / 16], (((1u32 << len) - 1) << (offset % 16)) as u16);
            if intent == Intent::Write {
                *written |= bits;
            } else if *written & bits != bits {
                let (address, size) = (addresses[lane], allocation.len);
                let error = violation!(
                    IllegalAddress,
                    "read of unwritten global memory at {address:#x}, offset {offset} in an allocation of {size} bytes"
                );
                return Err(fault(lane, error));
            }
            (start, end) = (start.min(offset), end.max(offset + len));
        }
        allocation.touched[usize::from(intent != Intent::Read)] = Some((start, end));
        Ok((allocation.pages.bytes(), offsets, part))
    }

    /// Counts the distinct bytes and 32-byte sectors of one request.
    pub(super) fn count_sectors(&mut self, addresses: &Row, mask: u32, len: usize, intent: Intent) {
        let mut sorted = *addresses;
        if mask != u32::MAX {
            lanes(mask).enumerate().for_each(|(index, lane)| sorted[index] = addresses[lane]);
        }
        let sorted = &mut sorted[..mask.count_ones() as usize];
        sorted.sort_unstable();
        let distinct =
            |unit: u64| 1 + sorted.iter().zip(&sorted[1..]).filter(|&(a, b)| a ^ b >= unit).count() as u64;
        let (bytes, sectors) = (distinct(1) * len as u64, distinct(32));
        if intent != Intent::Write {
            self.counts[Count::GlobalBytesRead] += bytes;
            self.counts[Count::GlobalSectorsRead] += sectors;
        }
        if intent != Intent::Read {
            self.counts[Count::GlobalBytesWritten] += bytes;
            self.counts[Count::GlobalSectorsWritten] += sectors;
        }
    }
}
