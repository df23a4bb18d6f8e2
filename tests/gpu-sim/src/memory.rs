//! Allocations, with a record of the bytes ever written and of the uses still in flight.

use crate::error::{Code, Error, Result, require, violation};
use crate::ordering::{Clock, Operation, Region, Use};
use crate::pages::Pages;
use std::ops::Range;

/// Device addresses lie where the host maps nothing, and are never reused.
const DEVICE_ADDRESSES: Range<u64> = 0x2000_0000_0000..0x4000_0000_0000;
const GAP: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Device,
    Managed,
    Pinned,
}

pub struct Allocation {
    pub base: u64,
    pub len: usize,
    pub kind: Kind,
    pub device: usize,
    pub pages: Pages,
    /// The program's view of managed or pinned memory.
    host_view: Option<Pages>,
    /// One bit a byte, so that an aligned access falls within one element.
    pub written: Vec<u16>,
    /// First and past-the-last offset that the running kernel has read, and has written.
    pub touched: [Option<(usize, usize)>; 2],
    in_flight: Vec<Use>,
}

/// The elements of `written` that a range of bytes covers, each with its bits.
fn shadow(bytes: Range<usize>) -> impl Iterator<Item = (usize, u16)> {
    (bytes.start / 16..bytes.end.div_ceil(16)).map(move |index| {
        let (low, high) = (bytes.start.saturating_sub(index * 16), (bytes.end - index * 16).min(16));
        (index, ((1u32 << high) - (1 << low)) as u16)
    })
}

impl Allocation {
    pub fn contains(&self, address: u64) -> bool {
        address.wrapping_sub(self.base) < self.len as u64
    }

    pub fn mark(&mut self, bytes: Range<usize>, written: bool) {
        for (index, bits) in shadow(bytes) {
            self.written[index] = self.written[index] & !bits | if written { bits } else { 0 };
        }
    }

    pub fn unwritten(&self, bytes: Range<usize>) -> impl Iterator<Item = usize> {
        let gaps =
            shadow(bytes).map(|(index, bits)| (index, bits & !self.written[index])).filter(|gap| gap.1 != 0);
        gaps.flat_map(|(index, bits)| {
            (0..16).filter(move |bit| bits >> bit & 1 == 1).map(move |bit| index * 16 + bit)
        })
    }

    /// Records a use by the latest operation of the stream that has this clock.
    pub fn submit(&mut self, operation: &Operation, clock: &Clock, region: Region, writes: bool) -> Result {
        let unordered = |old: &&Use| !clock.covers(&old.operation) && old.conflicts(region, writes);
        if let Some(old) = self.in_flight.iter().find(unordered) {
            let (address, name) = (self.base + region.start as u64, &old.operation.name);
            return Err(violation!(
                LaunchFailed,
                "stream race at {address:#x}: nothing orders this after {name} on another stream"
            ));
        }
        self.in_flight.retain(|old| {
            (old.operation.stream, old.region, old.writes) != (operation.stream, region, writes)
        });
        self.in_flight.push(Use { operation: operation.clone(), region, writes });
        self.lock_host_view();
        Ok(())
    }

    /// The name of one that uses it, and that the host has not waited for.
    pub fn pending_operation(&self) -> Option<&str> {
        self.in_flight.first().map(|pending| &*pending.operation.name)
    }

    /// Makes the host fault on the pages that it must not touch yet.
    fn lock_host_view(&self) {
        let Some(view) = &self.host_view else { return };
        for (writes, protection) in [(false, libc::PROT_READ), (true, libc::PROT_NONE)] {
            for pending in self.in_flight.iter().filter(|pending| pending.writes == writes) {
                view.protect(pending.region.start..pending.region.end(), protection);
            }
        }
    }

    /// Judges a fault of the host, and unlocks the page so that the program can go on.
    pub fn host_fault(&self, address: u64) -> Result {
        let offset = (address - self.base) as usize;
        let find =
            |writes| self.in_flight.iter().find(|pending| pending.conflicts(Region::line(offset, 1), writes));
        // Beside bytes that the device writes, the fault may be a harmless read of bytes that it reads.
        let only_writes_fault = self.in_flight.iter().all(|pending| !pending.writes);
        if let Some(view) = &self.host_view {
            view.protect(offset..offset + 1, libc::PROT_READ | libc::PROT_WRITE);
        }
        find(only_writes_fault).map_or(Ok(()), |pending| {
            let name = &pending.operation.name;
            Err(violation!(
                LaunchFailed,
                "host access at {address:#x} that no synchronisation has ordered after {name}"
            ))
        })
    }
}

#[derive(Default)]
pub struct Memory {
    /// Sorted by address.
    pub allocations: Vec<Allocation>,
    addresses_used: u64,
}

impl Memory {
    pub fn next_device_address(&self) -> u64 {
        // Aligned to the 256 bytes that the driver promises, and no better.
        DEVICE_ADDRESSES.start + self.addresses_used + 256
    }

    pub fn allocate(&mut self, len: usize, kind: Kind, device: usize) -> Result<&mut Allocation> {
        let exhausted = Error::Refused(Code::OutOfMemory);
        let (base, pages, host_view) = if kind == Kind::Device {
            let (base, pages) = (self.next_device_address(), Pages::private(len).ok_or(exhausted)?);
            self.addresses_used += (len as u64).next_multiple_of(GAP) + GAP;
            (base, pages, None)
        } else {
            let (mut pages, view) = Pages::twins(len).ok_or(exhausted)?;
            // The host's writes are not seen, so these bytes count as written and start as NaNs.
            pages.bytes().fill(0xff);
            (view.address, pages, Some(view))
        };
        let written = vec![if kind == Kind::Device { 0 } else { u16::MAX }; len.div_ceil(16)];
        let index = self.allocations.partition_point(|other| other.base < base);
        let allocation = Allocation {
            base,
            len,
            kind,
            device,
            pages,
            host_view,
            written,
            touched: [None; 2],
            in_flight: vec![],
        };
        self.allocations.insert(index, allocation);
        Ok(&mut self.allocations[index])
    }

    pub fn used(&self, device: usize) -> usize {
        self.allocations.iter().filter(|a| a.device == device && a.kind == Kind::Device).map(|a| a.len).sum()
    }

    fn at_or_below(&self, address: u64) -> Option<usize> {
        self.allocations.partition_point(|allocation| allocation.base <= address).checked_sub(1)
    }

    pub fn find(&self, address: u64) -> Option<usize> {
        self.at_or_below(address).filter(|&index| self.allocations[index].contains(address))
    }

    /// Whether an address can only be ordinary host memory.
    pub fn is_pageable(&self, address: u64) -> bool {
        !DEVICE_ADDRESSES.contains(&address) && self.find(address).is_none()
    }

    /// The index of the allocation that holds all of these bytes.
    pub fn locate(&self, address: u64, len: usize) -> Result<usize> {
        let is_near = |&index: &usize| {
            address - self.allocations[index].base < self.allocations[index].len as u64 + GAP / 2
        };
        let Some(index) = self.at_or_below(address).filter(is_near) else {
            return Err(violation!(
                IllegalAddress,
                "out-of-bounds access of {len} bytes at {address:#x}, in no live allocation"
            ));
        };
        let (size, offset) = (self.allocations[index].len, (address - self.allocations[index].base) as usize);
        require!(
            offset.saturating_add(len) <= size,
            IllegalAddress,
            "out-of-bounds access of {len} bytes at {address:#x}, offset {offset} from a live allocation of {size} bytes"
        );
        Ok(index)
    }

    /// The bytes from the first to the last that the running kernel has touched in each allocation.
    pub fn footprint(&self) -> u64 {
        let spans = self.allocations.iter().flat_map(|allocation| allocation.touched).flatten();
        spans.map(|(start, end)| (end - start) as u64).sum()
    }

    /// Records what the kernel that has just run touched.
    pub fn submit_touched(&mut self, operation: &Operation, clock: &Clock) -> Result {
        for allocation in &mut self.allocations {
            for writes in [false, true] {
                if let Some((start, end)) = allocation.touched[usize::from(writes)].take() {
                    allocation.submit(operation, clock, Region::line(start, end - start), writes)?;
                }
            }
        }
        Ok(())
    }

    /// Forgets the uses that the host has waited for.
    pub fn complete(&mut self, clock: &Clock) {
        for allocation in self.allocations.iter_mut().filter(|allocation| !allocation.in_flight.is_empty()) {
            allocation.in_flight.retain(|pending| !clock.covers(&pending.operation));
            if let Some(view) = &allocation.host_view {
                view.protect(0..allocation.len, libc::PROT_READ | libc::PROT_WRITE);
                allocation.lock_host_view();
            }
        }
    }
}
