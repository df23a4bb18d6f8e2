//! Copies and memsets, which wait for the device as the driver's "API synchronization behavior" says.

use super::{Driver, api};
use crate::counters::Count;
use crate::error::{Result, require, violation};
use crate::memory::Kind;
use crate::ordering::{Clock, Operation, Region};

/// Values of `CUmemorytype`.
const HOST: u32 = 1;
const DEVICE: u32 = 2;
const UNIFIED: u32 = 4;

/// One half of a `CUDA_MEMCPY2D`.
#[repr(C)]
struct Side {
    x_bytes: usize,
    y: usize,
    memory_type: u32,
    host: usize,
    device: usize,
    array: usize,
    pitch: usize,
}

#[repr(C)]
struct Copy2d {
    from: Side,
    to: Side,
    width: usize,
    height: usize,
}

/// Checked rows within an allocation, or at their own addresses in pageable memory.
struct Place {
    allocation: Option<usize>,
    region: Region,
    on_device: bool,
}

impl Driver {
    fn place(&self, memory_type: u32, region: Region) -> Result<Place> {
        let address = region.start as u64;
        require!(
            matches!(memory_type, HOST | DEVICE | UNIFIED),
            InvalidValue,
            "memory type {memory_type} is not simulated"
        );
        require!(address != 0, InvalidValue, "null pointer");
        if memory_type != DEVICE && self.memory.is_pageable(address) {
            return Ok(Place { allocation: None, region, on_device: false });
        }
        let index = self.memory.locate(address, region.end() - region.start)?;
        let allocation = &self.memory.allocations[index];
        require!(
            memory_type != HOST || allocation.kind != Kind::Device,
            InvalidValue,
            "{address:#x} is device memory, not host memory"
        );
        let region = Region { start: (address - allocation.base) as usize, ..region };
        Ok(Place {
            allocation: Some(index),
            region,
            on_device: memory_type != HOST && allocation.kind != Kind::Pinned,
        })
    }

    fn submit(&mut self, place: &Place, (operation, clock): &(Operation, Clock), writes: bool) -> Result {
        place.allocation.map_or(Ok(()), |index| {
            self.memory.allocations[index].submit(operation, clock, place.region, writes)
        })
    }

    fn origin(&mut self, place: &Place) -> usize {
        place.allocation.map_or(0, |index| self.memory.allocations[index].pages.address as usize)
    }

    /// A copy without a stream is one of the synchronous calls.
    fn copy(&mut self, to: (u32, Region), from: (u32, Region), stream: Option<usize>) -> Result {
        self.current()?;
        let work = self.enqueue(stream.unwrap_or(0), "a copy")?;
        let bytes = to.1.width * to.1.height;
        if bytes == 0 {
            return Ok(());
        }
        let (to, from) = (self.place(to.0, to.1)?, self.place(from.0, from.1)?);
        self.submit(&from, &work, false)?;
        self.submit(&to, &work, true)?;
        let origins = (self.origin(&to), self.origin(&from));
        for (target, source) in to.region.rows().zip(from.region.rows()) {
            let allocations = &mut self.memory.allocations;
            let mut unwritten =
                from.allocation.into_iter().flat_map(|index| allocations[index].unwritten(source.clone()));
            // Within device memory, unwritten bytes stay unwritten; to hand them to the host is to read them.
            if let Some(index) = to.allocation.filter(|&index| allocations[index].kind == Kind::Device) {
                let gaps: Vec<_> = unwritten.map(|offset| offset - source.start + target.start).collect();
                allocations[index].mark(target.clone(), true);
                gaps.into_iter().for_each(|offset| allocations[index].mark(offset..offset + 1, false));
            } else if let Some(offset) = unwritten.next() {
                return Err(violation!(
                    IllegalAddress,
                    "read of unwritten global memory at offset {offset} of the source's allocation"
                ));
            }
            // SAFETY: rows in an allocation were checked above; the caller vouches for pageable memory.
            unsafe {
                std::ptr::copy(
                    (origins.1 + source.start) as *const u8,
                    (origins.0 + target.start) as *mut u8,
                    source.len(),
                )
            };
        }
        self.count(Count::Copies, 1);
        match (from.on_device, to.on_device) {
            (false, true) => self.count(Count::BytesHostToDevice, bytes),
            (true, false) => self.count(Count::BytesDeviceToHost, bytes),
            (true, true) => self.count(Count::BytesDeviceToDevice, bytes),
            (false, false) => {}
        }
        match (stream, from.on_device, to.on_device) {
            (_, false, false) | (None, true, false) => self.host_waits(&work.1),
            (Some(_), true, false) if to.allocation.is_none() => self.host_waits(&work.1),
            // From pageable memory, the call waits for earlier work, but not for the bytes to arrive.
            (None, false, true) if from.allocation.is_none() => self.host_waits(&work.1.before(&work.0)),
            (None, false, true) => self.host_waits(&work.1),
            _ => {}
        }
        Ok(())
    }

    fn copy_line(
        &mut self,
        types: [u32; 2],
        to: usize,
        from: usize,
        len: usize,
        stream: Option<usize>,
    ) -> Result {
        self.copy((types[0], Region::line(to, len)), (types[1], Region::line(from, len)), stream)
    }

    fn copy_2d(&mut self, copy: Option<&Copy2d>, stream: Option<usize>) -> Result {
        let &Copy2d { ref from, ref to, width, height } =
            copy.ok_or_else(|| violation!(InvalidValue, "null pointer"))?;
        let rows = |side: &Side| {
            let pitch = side.pitch;
            require!(
                height <= 1 || (side.x_bytes + width..=i32::MAX as usize).contains(&pitch),
                InvalidValue,
                "pitch {pitch} for rows of {width} bytes"
            );
            let start = if side.memory_type == HOST { side.host } else { side.device }
                + side.y * pitch
                + side.x_bytes;
            Ok((side.memory_type, Region { start, width, pitch: pitch.max(width), height }))
        };
        self.copy(rows(to)?, rows(from)?, stream)
    }

    fn set(&mut self, address: usize, value: &[u8], count: usize, stream: usize) -> Result {
        self.current()?;
        let (work, len) = (self.enqueue(stream, "a memset")?, count.saturating_mul(value.len()));
        if len == 0 {
            return Ok(());
        }
        require!(address.is_multiple_of(value.len()), InvalidValue, "misaligned memset at {address:#x}");
        let allocation = self.memory.locate(address as u64, len)?;
        let allocation = &mut self.memory.allocations[allocation];
        let start = address - allocation.base as usize;
        allocation.submit(&work.0, &work.1, Region::line(start, len), true)?;
        allocation.mark(start..start + len, true);
        match (value, &mut allocation.pages.bytes()[start..start + len]) {
            (&[byte], bytes) => bytes.fill(byte),
            (_, bytes) => {
                bytes.chunks_exact_mut(value.len()).for_each(|element| element.copy_from_slice(value))
            }
        }
        self.count(Count::Memsets, 1);
        self.count(Count::BytesSet, len);
        Ok(())
    }

    /// The calls without a stream wait only when the host can see the target.
    fn set_now(&mut self, address: usize, value: &[u8], count: usize) -> Result {
        self.set(address, value, count, 0)?;
        if self
            .memory
            .find(address as u64)
            .is_some_and(|index| self.memory.allocations[index].kind != Kind::Device)
        {
            let (_, clock) = self.enqueue(0, "a memset")?;
            self.host_waits(&clock);
        }
        Ok(())
    }
}

api! {
    fn cuMemcpy(driver, to: usize, from: usize, len: usize) { driver.copy_line([UNIFIED; 2], to, from, len, None)? }
    fn cuMemcpyHtoD_v2(driver, to: usize, from: usize, len: usize) { driver.copy_line([DEVICE, HOST], to, from, len, None)? }
    fn cuMemcpyDtoH_v2(driver, to: usize, from: usize, len: usize) { driver.copy_line([HOST, DEVICE], to, from, len, None)? }
    fn cuMemcpyDtoD_v2(driver, to: usize, from: usize, len: usize) { driver.copy_line([DEVICE; 2], to, from, len, None)? }
    fn cuMemcpy2D_v2 | cuMemcpy2DUnaligned_v2(driver, copy: Option<&Copy2d>) { driver.copy_2d(copy, None)? }
    fn cuMemcpy2DAsync_v2(driver, copy: Option<&Copy2d>, stream: usize) { driver.copy_2d(copy, Some(stream))? }

    fn cuMemcpyAsync(driver, to: usize, from: usize, len: usize, stream: usize) {
        driver.copy_line([UNIFIED; 2], to, from, len, Some(stream))?
    }
    fn cuMemcpyHtoDAsync_v2(driver, to: usize, from: usize, len: usize, stream: usize) {
        driver.copy_line([DEVICE, HOST], to, from, len, Some(stream))?
    }
    fn cuMemcpyDtoHAsync_v2(driver, to: usize, from: usize, len: usize, stream: usize) {
        driver.copy_line([HOST, DEVICE], to, from, len, Some(stream))?
    }
    fn cuMemcpyDtoDAsync_v2(driver, to: usize, from: usize, len: usize, stream: usize) {
        driver.copy_line([DEVICE; 2], to, from, len, Some(stream))?
    }
    fn cuMemcpyPeerAsync(driver, to: usize, _to_context: usize, from: usize, _from_context: usize, len: usize, stream: usize) {
        driver.copy_line([DEVICE; 2], to, from, len, Some(stream))?
    }

    fn cuMemsetD8_v2(driver, to: usize, value: u8, count: usize) { driver.set_now(to, &[value], count)? }
    fn cuMemsetD32_v2(driver, to: usize, value: u32, count: usize) { driver.set_now(to, &value.to_le_bytes(), count)? }
    fn cuMemsetD8Async(driver, to: usize, value: u8, count: usize, stream: usize) { driver.set(to, &[value], count, stream)? }
    fn cuMemsetD32Async(driver, to: usize, value: u32, count: usize, stream: usize) {
        driver.set(to, &value.to_le_bytes(), count, stream)?
    }
}
