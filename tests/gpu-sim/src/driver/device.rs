//! Initialisation, error texts, devices and their primary contexts.

use super::{CONTEXTS, FIRST_CONTEXT, Out, api, current_context};
use crate::counters::Count;
use crate::error::{Code, Error, Result, describe, require, violation};
use crate::settings::{DEFAULT_SHARED_BYTES, MAX_BLOCK, MAX_GRID, MAX_THREADS, Model};

/// The value of a `CU_DEVICE_ATTRIBUTE_*`.
fn attribute(model: &Model, device: u32, attribute: usize) -> Result<u32> {
    Ok(match attribute {
        1 => MAX_THREADS,
        2..=4 => MAX_BLOCK[attribute - 2],
        5..=7 => MAX_GRID[attribute - 5],
        8 => DEFAULT_SHARED_BYTES as u32,
        9 | 12 | 82 => 65536,  // constant memory; registers a block and a multiprocessor
        10 => 32,              // warp size
        11 => i32::MAX as u32, // largest pitch
        13 => model.clock_mhz * 1000,
        16 => model.multiprocessors,
        33 => device + 1, // PCI bus
        36 => model.memory_clock_mhz * 1000,
        37 => model.bus_bits,
        38 => model.l2_mib << 20,
        39 => model.multiprocessor_threads,
        75 => model.sm / 10,
        76 => model.sm % 10,
        81 => model.multiprocessor_shared_kib << 10,
        87 => model.single_to_double as u32,
        97 => model.block_shared_kib << 10,
        106 => model.multiprocessor_blocks,
        111 => (model.multiprocessor_shared_kib - model.block_shared_kib) << 10,
        // Overlap, mapped host memory, concurrent kernels, ECC, unified addresses, managed memory, pools.
        15 | 19 | 31 | 32 | 41 | 83 | 89 | 115 => 1,
        // Timeout, integrated, compute mode, PCI device and domain, pageable access, cooperative launch.
        17 | 18 | 20 | 34 | 50 | 88 | 95 => 0,
        _ => return Err(violation!(NotSupported, "device attribute {attribute} is not simulated")),
    })
}

fn error_text(code: u32, which: usize, text: &Out<*const u8>) -> Result {
    let found = describe(code).map(|texts| texts[which].as_ptr());
    text.put(found.unwrap_or(std::ptr::null()))?;
    found.map(drop).ok_or(Error::Refused(Code::InvalidValue))
}

api! {
    fn cuGetErrorName(_, code: u32, text: Out<*const u8>) { error_text(code, 0, &text)? }

    fn cuGetErrorString(_, code: u32, text: Out<*const u8>) { error_text(code, 1, &text)? }

    fn cuDriverGetVersion(driver, version: Out<u32>) { version.put(driver.settings.driver_version as u32)? }

    fn cuInit(driver, _flags: u32) {
        driver.initialised = !driver.settings.devices.is_empty();
        if !driver.initialised {
            return Err(Error::Refused(Code::NoDevice));
        }
    }

    // NVRTC asks for the driver's private cache, and does without it.
    fn cuGetExportTable(_, table: Out<usize>, _id: usize) {
        table.put(0).and(Err::<(), _>(Error::Refused(Code::NotSupported)))?
    }

    fn cuDeviceGetCount(driver, count: Out<u32>) {
        driver.require_initialised()?;
        count.put(driver.settings.devices.len() as u32)?
    }

    fn cuDeviceGet(driver, device: Out<u32>, ordinal: u32) {
        driver.model(ordinal as usize)?;
        device.put(ordinal)?
    }

    fn cuDeviceGetName(driver, buffer: Out<u8>, capacity: i32, device: u32) {
        require!(capacity > 0, InvalidValue, "no room for the name");
        let mut name = format!("simulated {}", driver.model(device as usize)?.name);
        name.truncate(capacity as usize - 1);
        buffer.put_all((name + "\0").as_bytes())?
    }

    fn cuDeviceGetUuid | cuDeviceGetUuid_v2(driver, uuid: Out<u8>, device: u32) {
        uuid.put_all(format!("simulated {:03}-{device:02}", driver.model(device as usize)?.sm).as_bytes())?
    }

    fn cuDeviceGetAttribute(driver, value: Out<u32>, which: u32, device: u32) {
        value.put(attribute(&driver.model(device as usize)?, device, which as usize)?)?
    }

    fn cuDeviceTotalMem_v2(driver, bytes: Out<usize>, device: u32) { bytes.put(driver.capacity(device as usize)?)? }

    fn cuDeviceCanAccessPeer(_, can: Out<u32>, _device: u32, _peer: u32) { can.put(0)? }

    fn cuDevicePrimaryCtxRetain(driver, context: Out<usize>, device: u32) {
        let device = device as usize;
        driver.model(device)?;
        driver.count(Count::Contexts, usize::from(driver.retained[device] == 0));
        driver.retained[device] += 1;
        context.put(FIRST_CONTEXT + device)?
    }

    fn cuDevicePrimaryCtxRelease_v2(driver, device: u32) {
        let device = driver.context_device(FIRST_CONTEXT + device as usize)?;
        driver.retained[device] -= 1;
        if driver.retained[device] == 0 {
            driver.drain(device);
            driver.memory.allocations.retain(|allocation| allocation.device != device);
            driver.streams.retain(|_, stream| stream.device != device);
            driver.events.retain(|_, event| event.device != device);
            driver.modules.retain(|_, module| module.device != device);
        }
    }

    fn cuCtxGetCurrent(driver, context: Out<usize>) {
        driver.require_initialised()?;
        context.put(current_context().unwrap_or(0))?
    }

    fn cuCtxSetCurrent(driver, context: usize) {
        CONTEXTS.with_borrow_mut(|stack| stack.pop());
        if context != 0 {
            driver.context_device(context)?;
            CONTEXTS.with_borrow_mut(|stack| stack.push(context));
        }
    }

    fn cuCtxPushCurrent_v2(driver, context: usize) {
        driver.context_device(context)?;
        CONTEXTS.with_borrow_mut(|stack| stack.push(context))
    }

    fn cuCtxPopCurrent_v2(_, context: Out<usize>) {
        let popped = CONTEXTS.with_borrow_mut(|stack| stack.pop()).ok_or_else(|| violation!(InvalidContext, "no current context on this thread"))?;
        if !context.0.is_null() {
            context.put(popped)?;
        }
    }

    fn cuCtxGetDevice(driver, device: Out<u32>) {
        // Programs ask this to learn whether they have a context.
        let context = current_context().ok_or(Error::Refused(Code::InvalidContext))?;
        device.put(driver.context_device(context)? as u32)?
    }
}
