//! What all solvers on one GPU share: its context, a compiler for it, and the kernels loaded so far.

use std::collections::HashMap;
use std::ffi::CStr;
use std::sync::{Arc, Mutex};

use super::api::{self, Code};
use super::cache::Entry;
use super::context::Context;
use super::driver::{self, Properties, ask, check};
use super::kernel::{Format, HEADERS, Kernel};
use super::nvrtc::Nvrtc;
use super::variant::{Form, Variant};
use crate::sync::lock;
use crate::{Error, Result};

pub(super) struct Gpu {
    pub properties: Properties,
    pub context: Context,
    pub nvrtc: Nvrtc,
    /// The architecture to compile for, which is older than the GPU's if NVRTC does not know that.
    pub target: u32,
    /// The variant of each form that has been multiplied.
    pub choices: Mutex<HashMap<Form, Variant>>,
    modules: Mutex<Modules>,
}

struct Modules {
    /// CUBIN, until the driver has refused one.
    format: Format,
    handles: HashMap<Kernel, usize>,
    /// By module and name.
    functions: HashMap<(usize, &'static CStr), usize>,
}

/// A kernel that is ready to launch.
#[derive(Clone, Copy)]
pub(super) struct Function {
    pub handle: usize,
    pub name: &'static CStr,
    pub threads: usize,
}

impl Gpu {
    pub fn get(ordinal: usize) -> Result<Arc<Self>> {
        static OPENED: Mutex<Vec<Arc<Gpu>>> = Mutex::new(Vec::new());
        let properties = Properties::of(ordinal)?;
        let mut opened = lock(&OPENED);
        if let Some(gpu) = opened.iter().find(|gpu| gpu.properties == properties) {
            return Ok(gpu.clone());
        }
        properties.require_supported()?;
        // The context comes last, so that a GPU that cannot be used loses no memory to one.
        let nvrtc = Nvrtc::find(properties.architecture, driver::version()?)?;
        let target = nvrtc.target(properties.architecture).unwrap_or(properties.architecture);
        let format = if target == properties.architecture { Format::Cubin } else { Format::Ptx };
        let modules = Mutex::new(Modules { format, handles: HashMap::new(), functions: HashMap::new() });
        let context = Context::of(ordinal)?;
        log::debug!("{properties} with {nvrtc}");
        let gpu = Arc::new(Self { properties, context, nvrtc, target, choices: Mutex::default(), modules });
        opened.push(gpu.clone());
        Ok(gpu)
    }

    /// Whether the card's tensor cores pay in double precision, and the compiler can use them.
    pub fn prefers_tensor_cores(&self) -> bool {
        self.properties.has_fast_tensor_cores() && self.target >= 80
    }

    /// Compiles and loads the kernel at first need. The context must be current.
    pub fn function(&self, kernel: &Kernel, name: &'static CStr) -> Result<Function> {
        let mut modules = lock(&self.modules);
        let Modules { format, handles, functions } = &mut *modules;
        let module = match handles.get(kernel) {
            Some(&module) => module,
            None => *handles.entry(kernel.clone()).or_insert(self.load(kernel, format)?),
        };
        let handle = match functions.get(&(module, name)) {
            Some(&handle) => handle,
            None => {
                // SAFETY: modules are never unloaded, and the pointer is to a local.
                let find =
                    |handle: &mut usize| unsafe { api::cuModuleGetFunction(handle, module, name.as_ptr()) };
                *functions.entry((module, name)).or_insert(ask("find a kernel", find)?)
            }
        };
        Ok(Function { handle, name, threads: kernel.threads })
    }

    fn load(&self, kernel: &Kernel, format: &mut Format) -> Result<usize> {
        let (image, mut module) = (self.image(kernel, *format)?, 0);
        // SAFETY: the image is NVRTC's, whole; the pointer is to a local.
        match unsafe { api::cuModuleLoadData(&mut module, image.as_ptr().cast()) } {
            status @ (Code::NO_BINARY_FOR_GPU
            | Code::INVALID_IMAGE
            | Code::INVALID_SOURCE
            | Code::NOT_SUPPORTED)
                if *format == Format::Cubin =>
            {
                log::info!("using PTX, as the driver refuses a CUBIN: {}", driver::explain(status));
                *format = Format::Ptx;
                self.load(kernel, format)
            }
            Code::UNSUPPORTED_PTX_VERSION => {
                let (major, minor) = driver::version()?;
                Err(Error::Device(format!(
                    "{} is newer than the driver, which supports CUDA {major}.{minor}: update the driver, or \
                     install an NVRTC of that version",
                    self.nvrtc
                )))
            }
            status => check(status, format_args!("load {}", kernel.family.source().0)).map(|()| module),
        }
    }

    fn image(&self, kernel: &Kernel, format: Format) -> Result<Vec<u8>> {
        let ((file, source), options) = (kernel.family.source(), kernel.options(self.target, format));
        let entry = Entry::new(file.trim_end_matches(".cu"), (source, HEADERS, &options, self.nvrtc.version));
        if let Some(image) = entry.read() {
            return Ok(image);
        }
        log::debug!("compiling {file} {}", options.join(" "));
        let (image, _) = self.nvrtc.compile(source, &options, format)?;
        entry.write(&image).unwrap_or_else(|reason| log::info!("a compiled kernel is not cached: {reason}"));
        Ok(image)
    }
}
