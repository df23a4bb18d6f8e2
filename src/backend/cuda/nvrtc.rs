//! NVIDIA's run-time compiler: finding one that suits the driver and the GPU, and calling it.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::{CString, c_char, c_int, c_void};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use libloading::Library;

use super::kernel::{Format, HEADERS};
use crate::sync::lock;
use crate::{Error, Result};

/// Names the library or its folder, and ends the search.
const VARIABLE: &str = "BSRSOLVE_NVRTC";
/// The major versions of CUDA that will do, best first.
const MAJORS: [u32; 2] = [13, 12];

static PACKAGE_FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Has NVRTC looked for in NVIDIA's wheels under these folders, such as Python's `sys.path`. Loads nothing.
pub fn search_packages(folders: Vec<PathBuf>) {
    *lock(&PACKAGE_FOLDERS) = folders;
}

pub(crate) struct Nvrtc {
    /// Never unloaded, since it registers handlers to run at exit.
    library: ManuallyDrop<Library>,
    pub path: PathBuf,
    pub version: (u32, u32),
    architectures: Vec<u32>,
}

type Program = *mut c_void;
type Strings = *const *const c_char;

/// Calls a function of NVRTC, given with the types of its arguments, for its status.
macro_rules! call {
    ($library:expr, $name:expr, $($argument:expr => $type:ty),*) => {
        $library
            .get::<unsafe extern "C" fn($($type),*) -> c_int>($name.as_bytes())
            .map(|function| function($($argument),*))
            .map_err(|_| format!("it has no {}", $name))
            .and_then(|status| if status == 0 { Ok(()) } else { Err(format!("{} gives error {status}", $name)) })
    };
}

impl Nvrtc {
    /// The first on the search path that can make code for this GPU and this driver.
    pub(super) fn find(architecture: u32, driver: (u32, u32)) -> Result<Self> {
        let mut refusals = Vec::new();
        for path in
            candidates(std::env::var_os(VARIABLE).filter(|value| !value.is_empty()).map(PathBuf::from))
        {
            match Self::load(&path).and_then(|nvrtc| nvrtc.suits(architecture, driver).map(|()| nvrtc)) {
                Ok(nvrtc) => return Ok(nvrtc),
                // Most places that are tried have nothing, which is not worth telling.
                Err(None) => {}
                Err(Some(reason)) => refusals.push(format!("; {}: {reason}", path.display())),
            }
        }
        let places = match std::env::var(VARIABLE) {
            Ok(place) if !place.is_empty() => format!("at {VARIABLE}={place}"),
            _ => "in NVIDIA's Python wheels, on the library path or in a CUDA toolkit".into(),
        };
        Err(Error::Device(format!(
            "no usable NVRTC, the compiler of the GPU kernels, {places}{}. Install it with `pip install \
             nvidia-cuda-nvrtc-cu12` or a toolkit of CUDA 12 or 13, or name its folder in {VARIABLE}",
            refusals.concat()
        )))
    }

    fn load(path: &Path) -> Result<Self, Option<String>> {
        // SAFETY: the library is NVRTC, whose functions have these types; the pointers are to locals.
        unsafe {
            let library = Library::new(path).map_err(|reason| {
                let cause =
                    std::error::Error::source(&reason).map_or(reason.to_string(), ToString::to_string);
                path.is_file().then_some(cause)
            })?;
            let (library, mut major, mut minor, mut count) = (ManuallyDrop::new(library), 0, 0, 0);
            call!(library, "nvrtcVersion", &mut major => *mut u32, &mut minor => *mut u32)?;
            call!(library, "nvrtcGetNumSupportedArchs", &mut count => *mut u32)?;
            let mut architectures = vec![0; count as usize];
            call!(library, "nvrtcGetSupportedArchs", architectures.as_mut_ptr() => *mut u32)?;
            // NVRTC opens this by its bare name, which older releases do not look for beside themselves.
            let builtins = format!("{DLL_PREFIX}nvrtc-builtins{DLL_SUFFIX}.{major}.{minor}");
            std::mem::forget(Library::new(path.with_file_name(builtins)));
            Ok(Self { library, path: path.into(), version: (major, minor), architectures })
        }
    }

    fn suits(&self, architecture: u32, driver: (u32, u32)) -> Result<(), Option<String>> {
        let (major, minor) = self.version;
        let fault = if major < MAJORS[MAJORS.len() - 1] {
            "is too old".into()
        } else if major > driver.0 {
            format!("is newer than the driver, which supports CUDA {}.{}", driver.0, driver.1)
        } else if self.target(architecture).is_none() {
            format!("cannot compile for sm_{architecture}")
        } else {
            return Ok(());
        };
        Err(Some(format!("version {major}.{minor} {fault}")))
    }

    /// The newest architecture known here whose PTX runs on the given one.
    pub(super) fn target(&self, architecture: u32) -> Option<u32> {
        self.architectures.iter().copied().filter(|&known| known <= architecture).max()
    }

    /// Returns the image, which ends in a NUL if it is PTX, and the compiler's log.
    pub(super) fn compile(
        &self,
        source: &str,
        options: &[String],
        format: Format,
    ) -> Result<(Vec<u8>, String)> {
        let text = |text: &str| CString::new(text).unwrap_or_default();
        let pointers = |texts: &[CString]| texts.iter().map(|text| text.as_ptr()).collect::<Vec<_>>();
        let (source, options) = (text(source), options.iter().map(|option| text(option)).collect::<Vec<_>>());
        let (names, headers) = (HEADERS.map(|(name, _)| text(name)), HEADERS.map(|(_, header)| text(header)));
        #[cfg(target_os = "linux")]
        let _locale = super::locale::KeptLocale::new();
        let mut program: Program = std::ptr::null_mut();
        // SAFETY: the types are NVRTC's, the strings outlive the calls, and each output has the size it asked for.
        let outcome = unsafe {
            let library = &self.library;
            call!(
                library, "nvrtcCreateProgram", &mut program => *mut Program, source.as_ptr() => *const c_char,
                c"kernel.cu".as_ptr() => *const c_char, HEADERS.len() as c_int => c_int,
                pointers(&headers).as_ptr() => Strings, pointers(&names).as_ptr() => Strings
            )
            .and_then(|()| {
                let output = |getter: &str| {
                    let mut size = 0;
                    call!(library, format!("{getter}Size"), program => Program, &mut size => *mut usize)?;
                    let mut bytes = vec![0; size];
                    call!(library, getter, program => Program, bytes.as_mut_ptr() => *mut u8).map(|()| bytes)
                };
                let compiled = call!(
                    library, "nvrtcCompileProgram", program => Program, options.len() as c_int => c_int,
                    pointers(&options).as_ptr() => Strings
                );
                let log = output("nvrtcGetProgramLog").unwrap_or_default();
                let log = String::from_utf8_lossy(&log).trim_end_matches('\0').to_owned();
                let getter = if format == Format::Cubin { "nvrtcGetCUBIN" } else { "nvrtcGetPTX" };
                let image =
                    compiled.and_then(|()| output(getter)).map_err(|reason| format!("{reason}\n{log}"));
                call!(library, "nvrtcDestroyProgram", &mut program => *mut Program)
                    .and(image)
                    .map(|image| (image, log))
            })
        };
        outcome.map_err(|reason| Error::Device(format!("{self} cannot compile a kernel: {reason}")))
    }
}

impl std::fmt::Display for Nvrtc {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "NVRTC {}.{} ({})", self.version.0, self.version.1, self.path.display())
    }
}

/// The files to try, in order. A bare name is left to the system's library path.
fn candidates(named: Option<PathBuf>) -> Vec<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let folders = match named {
        Some(file) if !file.is_dir() => return vec![file],
        Some(folder) => vec![folder],
        None => {
            let environments: Vec<_> =
                ["VIRTUAL_ENV", "CONDA_PREFIX"].into_iter().filter_map(variable).collect();
            let mut packages = lock(&PACKAGE_FOLDERS).clone();
            packages.extend(environments.iter().flat_map(|environment| site_packages(environment)));
            let wheels = packages.iter().flat_map(|folder| {
                ["nvidia/cu13/lib", "nvidia/cuda_nvrtc/lib"].map(|wheel| folder.join(wheel))
            });
            let toolkits = ["CUDA_HOME", "CUDA_PATH", "CONDA_PREFIX"].into_iter().filter_map(variable);
            let toolkits = toolkits.chain(["/usr/local/cuda", "/opt/cuda"].map(PathBuf::from));
            let libraries = toolkits.flat_map(|toolkit| ["lib64", "lib"].map(|folder| toolkit.join(folder)));
            wheels.filter(|folder| folder.is_absolute()).chain([PathBuf::new()]).chain(libraries).collect()
        }
    };
    let files =
        |folder: PathBuf| MAJORS.map(|major| folder.join(format!("{DLL_PREFIX}nvrtc{DLL_SUFFIX}.{major}")));
    folders.into_iter().flat_map(files).collect()
}

fn site_packages(environment: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(environment.join("lib")).into_iter().flatten().flatten();
    let pythons = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with("python"));
    pythons.map(|entry| entry.path().join("site-packages")).collect()
}
