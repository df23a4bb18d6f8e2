//! Modules, their functions, and launches.

use super::{Driver, Out, Text, api, lookup};
use crate::counters::Count;
use crate::error::{Code, Error, Result, require, violation};
use crate::estimate;
use crate::exec::{self, Launch};
use crate::memory::Kind;
use crate::ptx::{Kernel, Module};
use crate::settings::{DEFAULT_SHARED_BYTES, Estimates, MAX_BLOCK, MAX_GRID, MAX_THREADS};
use std::sync::Arc;

pub struct Loaded {
    pub device: usize,
    module: Arc<Module>,
    globals_address: u64,
    /// The handle of each kernel.
    functions: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Function {
    module: usize,
    index: usize,
    max_dynamic_shared: usize,
}

fn max_threads(kernel: &Kernel) -> u32 {
    kernel.max_threads.unwrap_or(MAX_THREADS).min(MAX_THREADS)
}

fn check_limits(launch: &Launch, max_dynamic_shared: usize) -> Result {
    let &Launch { kernel, grid, block, dynamic_shared, .. } = launch;
    for (name, extents, limits) in [("grid", grid, MAX_GRID), ("block", block, MAX_BLOCK)] {
        let fits = extents.iter().zip(limits).all(|(extent, limit)| (1..=limit).contains(extent));
        require!(fits, InvalidValue, "{name} {extents:?} is empty or beyond the limit {limits:?}");
    }
    let (threads, limit) = (block.iter().product::<u32>(), max_threads(kernel));
    require!(threads <= limit, InvalidValue, "{threads} threads a block are beyond the limit {limit}");
    require!(
        kernel.required_block.is_none_or(|required| required == block),
        InvalidValue,
        "block {block:?} is not the one required"
    );
    require!(
        dynamic_shared <= max_dynamic_shared,
        InvalidValue,
        "{dynamic_shared} bytes of dynamic shared memory are beyond the limit {max_dynamic_shared}"
    );
    Ok(())
}

impl Driver {
    fn load(&mut self, image: &str) -> Result<usize> {
        let device = self.current()?;
        if image.starts_with("\x7fELF") {
            self.count(Count::CubinsRefused, 1);
            return Err(Error::Refused(Code::NoBinaryForGpu));
        }
        let globals_address = self.memory.next_device_address();
        let module =
            Module::parse(image, self.settings.newest_ptx(), self.model(device)?.sm, globals_address)?;
        if !module.globals.is_empty() {
            let allocation = self.memory.allocate(module.globals.len(), Kind::Device, device)?;
            allocation.pages.bytes().copy_from_slice(&module.globals);
            allocation.mark(0..module.globals.len(), true);
        }
        let (handle, mut functions) = (self.new_handle(), vec![]);
        for (index, kernel) in module.kernels.iter().enumerate() {
            functions.push(self.new_handle());
            let max_dynamic_shared = DEFAULT_SHARED_BYTES - kernel.static_shared_bytes();
            self.functions.insert(functions[index], Function { module: handle, index, max_dynamic_shared });
        }
        self.modules.insert(handle, Loaded { device, module: Arc::new(module), globals_address, functions });
        self.count(Count::ModuleLoads, 1);
        Ok(handle)
    }

    /// A function, with its module and device.
    fn function(&mut self, handle: usize) -> Result<(Function, Arc<Module>, usize)> {
        let function = *lookup(&mut self.functions, handle, "function")?;
        let loaded = lookup(&mut self.modules, function.module, "module")?;
        Ok((function, loaded.module.clone(), loaded.device))
    }

    fn launch(&mut self, launch: &Launch, stream: usize) -> Result {
        let (operation, clock) = self.enqueue(stream, &format!("kernel {}", launch.kernel.name))?;
        let same_context = [self.current()?, self.streams[&operation.stream].device] == [launch.device; 2];
        require!(
            same_context,
            InvalidHandle,
            "{}: the function or the stream belongs to another context",
            operation.name
        );
        if self.settings.fail_launch > 0 {
            self.settings.fail_launch -= 1;
            if self.settings.fail_launch == 0 {
                // As on a GPU, the launch is accepted and later calls report its failure.
                self.sticky = Some(Code::LaunchFailed);
                return Ok(());
            }
        }
        let (mut counts, load) = exec::run(launch, &mut self.memory)?;
        load.settle(&mut counts, &launch.model);
        if self.settings.estimates == Estimates::Launches {
            let (blocks, share) = (counts[Count::Blocks], 100.0 * load.share(&launch.model));
            eprintln!(
                "gpu-sim: {}: {blocks} blocks, {share:.1}% of the card; {}",
                operation.name,
                estimate::describe(&counts)
            );
        }
        self.counters.add_launch(&launch.kernel.name, &counts);
        self.memory.submit_touched(&operation, &clock).map_err(|error| error.at(&operation.name))
    }
}

api! {
    fn cuModuleLoadData(driver, module: Out<usize>, image: Text) { module.put(driver.load(&image.get()?)?)? }

    fn cuModuleLoadDataEx(driver, module: Out<usize>, image: Text, _count: u32, _options: usize, _values: usize) {
        module.put(driver.load(&image.get()?)?)?
    }

    fn cuModuleUnload(driver, module: usize) {
        let loaded = lookup(&mut driver.modules, module, "module")?;
        if !loaded.module.globals.is_empty() {
            driver.memory.allocations.retain(|allocation| allocation.base != loaded.globals_address);
        }
        driver.functions.retain(|_, function| function.module != module);
        driver.modules.remove(&module)
    }

    fn cuModuleGetFunction(driver, function: Out<usize>, module: usize, name: Text) {
        let (loaded, name) = (lookup(&mut driver.modules, module, "module")?, name.get()?);
        let index = loaded.module.kernels.iter().position(|kernel| kernel.name == name);
        function.put(loaded.functions[index.ok_or(Error::Refused(Code::NotFound))?])?
    }

    fn cuFuncGetAttribute(driver, value: Out<u32>, attribute: u32, function: usize) {
        let (function, module, device) = driver.function(function)?;
        let kernel = &module.kernels[function.index];
        value.put(match attribute {
            0 => max_threads(kernel),
            1 => kernel.static_shared_bytes() as u32,
            2 => module.constants.len() as u32,
            3 => kernel.local_bytes as u32,
            4 => 0, // registers, which PTX does not tell
            5 => module.target,
            6 => driver.model(device)?.sm,
            8 => function.max_dynamic_shared as u32,
            _ => return Err(violation!(NotSupported, "function attribute {attribute} is not simulated")),
        })?
    }

    fn cuFuncSetAttribute(driver, handle: usize, attribute: u32, value: u32) {
        let (function, module, device) = driver.function(handle)?;
        let kernel = &module.kernels[function.index];
        match attribute {
            8 => {
                let limit = (driver.model(device)?.block_shared_kib << 10) - kernel.static_shared_bytes() as u32;
                require!(value <= limit, InvalidValue, "kernel {}: {value} bytes of dynamic shared memory are beyond the limit {limit}", kernel.name);
                driver.functions.insert(handle, Function { max_dynamic_shared: value as usize, ..function });
            }
            9 => {} // the preferred carve-out, a hint
            _ => return Err(violation!(NotSupported, "function attribute {attribute} is not simulated")),
        }
    }

    fn cuFuncSetCacheConfig(driver, function: usize, _preference: u32) { driver.function(function)? }

    // An upper bound, as it cannot count registers.
    fn cuOccupancyMaxActiveBlocksPerMultiprocessor(driver, blocks: Out<u32>, function: usize, threads: u32, dynamic_shared: usize) {
        let (function, module, device) = driver.function(function)?;
        let model = driver.model(device)?;
        let reserved = (model.multiprocessor_shared_kib - model.block_shared_kib) << 10;
        let shared = (module.kernels[function.index].static_shared_bytes() + dynamic_shared) as u32 + reserved;
        blocks.put((model.multiprocessor_threads / threads.max(1).next_multiple_of(32)).min(model.multiprocessor_blocks).min((model.multiprocessor_shared_kib << 10) / shared.max(1)))?
    }

    fn cuLaunchKernel(
        driver, function: usize, grid_x: u32, grid_y: u32, grid_z: u32, block_x: u32, block_y: u32, block_z: u32,
        dynamic_shared: u32, stream: usize, arguments: *const *const u8, extra: usize
    ) {
        driver.current()?;
        let (function, module, device) = driver.function(function)?;
        let kernel = &module.kernels[function.index];
        require!(extra == 0, NotSupported, "parameters in `extra` are not simulated");
        require!(kernel.parameters.is_empty() || !arguments.is_null(), InvalidValue, "kernel {} needs parameters", kernel.name);
        let mut parameters = vec![];
        for (index, place) in kernel.parameters.iter().enumerate() {
            parameters.resize(place.start, 0);
            // SAFETY: the caller passes a pointer to a value of each parameter.
            parameters.extend(unsafe { std::slice::from_raw_parts(*arguments.add(index), place.len()) });
        }
        let launch = Launch {
            kernel,
            grid: [grid_x, grid_y, grid_z],
            block: [block_x, block_y, block_z],
            dynamic_shared: dynamic_shared as usize,
            parameters: &parameters,
            constants: &module.constants,
            device,
            model: driver.model(device)?,
            is_reversed: driver.settings.is_reversed,
            watchdog: driver.settings.watchdog,
        };
        check_limits(&launch, function.max_dynamic_shared).map_err(|error| error.at(format!("kernel {}", kernel.name)))?;
        driver.launch(&launch, stream)?
    }
}
