//! Allocation, and questions about pointers.

use super::{Driver, FIRST_CONTEXT, Out, api, host_faults};
use crate::counters::Count;
use crate::error::{Code, Error, Result, require, violation};
use crate::memory::{Allocation, Kind};
use crate::ordering::Region;

impl Driver {
    pub(super) fn capacity(&self, device: usize) -> Result<usize> {
        let own = self.model(device)?.memory_gib << 30;
        Ok(if self.settings.memory == 0 { own } else { self.settings.memory })
    }

    fn available(&self, device: usize) -> Result<usize> {
        Ok(self.capacity(device)?.saturating_sub(self.memory.used(device)))
    }

    fn allocate(&mut self, len: usize, kind: Kind, device: usize) -> Result<&mut Allocation> {
        if len == 0 {
            return Err(Error::Refused(Code::InvalidValue));
        }
        if kind == Kind::Device && len > self.available(device)? {
            return Err(Error::Refused(Code::OutOfMemory));
        }
        if kind != Kind::Device {
            host_faults::install();
        }
        self.count(Count::Allocations, 1);
        self.memory.allocate(len, kind, device)
    }

    fn release(&mut self, address: u64, pinned: bool) -> Result<Allocation> {
        let matches = |allocation: &Allocation| {
            allocation.base == address && (allocation.kind == Kind::Pinned) == pinned
        };
        let index = self.memory.allocations.iter().position(matches);
        let index = index.ok_or_else(|| {
            violation!(InvalidValue, "{address:#x} is not the start of a live allocation of this kind")
        })?;
        self.count(Count::Frees, 1);
        Ok(self.memory.allocations.remove(index))
    }

    /// NVIDIA says only that a free outside a stream may wait. So it costs a wait, and orders nothing.
    fn free(&mut self, address: u64, pinned: bool) -> Result {
        if address != 0 {
            // After a failure no work runs any more.
            if let Some(name) =
                self.release(address, pinned)?.pending_operation().filter(|_| self.sticky.is_none())
            {
                return Err(violation!(LaunchFailed, "{address:#x} is freed while {name} may still use it"));
            }
            self.count(Count::HostSynchronisations, 1);
        }
        Ok(())
    }

    /// Writes a `CU_POINTER_ATTRIBUTE_*`; that of ordinary host memory is zero, or an invalid device.
    fn pointer_attribute(&self, value: &Out<u8>, attribute: u32, address: u64) -> Result {
        let allocation = self.memory.find(address).map(|index| &self.memory.allocations[index]);
        let of = |property: &dyn Fn(&Allocation) -> u64| allocation.map_or(0, property);
        let (answer, bytes) = match attribute {
            1 => (of(&|a| (FIRST_CONTEXT + a.device) as u64), 8),
            2 => (of(&|a| if a.kind == Kind::Pinned { 1 } else { 2 }), 4), // memory type
            3 => (of(&|_| address), 8),                                    // device pointer
            4 => (of(&|a| if a.kind == Kind::Device { 0 } else { address }), 8), // host pointer
            8 => (of(&|a| u64::from(a.kind == Kind::Managed)), 4),
            9 => (allocation.map_or(-2i64 as u64, |a| a.device as u64), 4),
            11 => (of(&|a| a.base), 8),
            12 => (of(&|a| a.len as u64), 8),
            _ => return Err(violation!(NotSupported, "pointer attribute {attribute} is not simulated")),
        };
        value.put_all(&answer.to_le_bytes()[..bytes])
    }

    fn known(&self, address: u64, otherwise: Code) -> Result<&Allocation> {
        self.require_initialised()?;
        Ok(&self.memory.allocations[self.memory.find(address).ok_or(Error::Refused(otherwise))?])
    }
}

api! {
    fn cuMemGetInfo_v2(driver, free: Out<usize>, total: Out<usize>) {
        let device = driver.current()?;
        free.put(driver.available(device)?)?;
        total.put(driver.capacity(device)?)?
    }

    fn cuMemAlloc_v2(driver, address: Out<u64>, len: usize) {
        address.put(driver.allocate(len, Kind::Device, driver.current()?)?.base)?
    }

    fn cuMemAllocManaged(driver, address: Out<u64>, len: usize, _flags: u32) {
        address.put(driver.allocate(len, Kind::Managed, driver.current()?)?.base)?
    }

    fn cuMemAllocHost_v2(driver, address: Out<u64>, len: usize) {
        address.put(driver.allocate(len, Kind::Pinned, driver.current()?)?.base)?
    }

    fn cuMemHostAlloc(driver, address: Out<u64>, len: usize, _flags: u32) {
        address.put(driver.allocate(len, Kind::Pinned, driver.current()?)?.base)?
    }

    fn cuMemAllocAsync(driver, address: Out<u64>, len: usize, stream: usize) {
        driver.current()?;
        let (operation, clock) = driver.enqueue(stream, "cuMemAllocAsync")?;
        if len == 0 {
            return address.put(0);
        }
        let allocation = driver.allocate(len, Kind::Device, driver.streams[&operation.stream].device)?;
        allocation.submit(&operation, &clock, Region::line(0, len), true)?;
        address.put(allocation.base)?
    }

    fn cuMemFree_v2(driver, address: u64) { driver.free(address, false)? }

    fn cuMemFreeHost(driver, address: u64) { driver.free(address, true)? }

    fn cuMemFreeAsync(driver, address: u64, stream: usize) {
        if address != 0 {
            let mut allocation = driver.release(address, false)?;
            let (operation, clock) = driver.enqueue(stream, "cuMemFreeAsync")?;
            allocation.submit(&operation, &clock, Region::line(0, allocation.len), true)?;
        }
    }

    fn cuMemHostGetDevicePointer_v2(driver, address: Out<u64>, host: u64, _flags: u32) {
        driver.current()?;
        require!(driver.known(host, Code::InvalidValue)?.kind == Kind::Pinned, InvalidValue, "{host:#x} is not pinned");
        address.put(host)?
    }

    fn cuMemGetAddressRange_v2(driver, base: Out<u64>, len: Out<usize>, address: u64) {
        driver.current()?;
        let allocation = driver.known(address, Code::NotFound)?;
        if !base.0.is_null() {
            base.put(allocation.base)?;
        }
        if !len.0.is_null() {
            len.put(allocation.len)?;
        }
    }

    fn cuPointerGetAttribute(driver, value: Out<u8>, attribute: u32, address: u64) {
        driver.known(address, Code::InvalidValue)?;
        driver.pointer_attribute(&value, attribute, address)?
    }

    fn cuPointerGetAttributes(driver, count: u32, attributes: *const u32, values: *const Out<u8>, address: u64) {
        for index in 0..count as usize {
            // SAFETY: the caller passes `count` attributes and as many places for their values.
            let (value, attribute) = unsafe { (&*values.add(index), *attributes.add(index)) };
            driver.pointer_attribute(value, attribute, address)?;
        }
    }
}
