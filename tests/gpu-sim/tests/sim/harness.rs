//! Each test runs itself again as a child of `run`, since a violation poisons its process.

use cudarc::driver::sys::{self, CUdevice_attribute::*};
use cudarc::driver::{
    CudaContext, CudaFunction, CudaModule, CudaSlice, CudaStream, DeviceRepr, LaunchConfig,
};
use cudarc::nvrtc::{CompileOptions, Ptx, compile_ptx_with_opts};
use std::ffi::CStr;
use std::process::Command;
use std::sync::Arc;

pub const SIMPLE: &str = include_str!("kernels/simple.cu");
const CHILD: &str = "GPU_SIM_TEST_CHILD";

pub fn is_child() -> bool {
    std::env::var_os(CHILD).is_some()
}

/// Checks that the body passes in a child, that `run` exits with `status`, and that it prints `messages`.
fn spawn(settings: &[(&str, &str)], status: i32, messages: &[&str], body: impl FnOnce()) {
    if is_child() {
        return body();
    }
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/run"))
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(CHILD, "1")
        .envs(settings.iter().copied())
        .output()
        .unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(
        text.contains("ok. 1 passed") && output.status.code() == Some(status),
        "{}: {text}",
        output.status
    );
    for message in messages {
        assert!(text.contains(message), "no `{message}` in {text}");
    }
}

pub fn passes(settings: &[(&str, &str)], body: impl FnOnce()) {
    spawn(settings, 0, &[], body);
}

pub fn prints(settings: &[(&str, &str)], messages: &[&str], body: impl FnOnce()) {
    spawn(settings, 0, messages, body);
}

/// The body swallows the error, and `run` must fail all the same.
pub fn violates(settings: &[(&str, &str)], messages: &[&str], body: impl FnOnce()) {
    spawn(settings, 70, messages, body);
}

pub fn compile(source: &str, sm: i32) -> Ptx {
    let options = vec![format!("-arch=compute_{sm}"), "-lineinfo".into()];
    compile_ptx_with_opts(source, CompileOptions { options, ..Default::default() }).unwrap()
}

pub struct Gpu {
    pub context: Arc<CudaContext>,
    pub stream: Arc<CudaStream>,
    module: Arc<CudaModule>,
}

impl Gpu {
    pub fn new(device: usize, source: &str) -> Self {
        let context = CudaContext::new(device).unwrap();
        let sm = 10 * context.attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR).unwrap();
        Self {
            stream: context.default_stream(),
            module: context.load_module(compile(source, sm)).unwrap(),
            context,
        }
    }

    pub fn kernel(&self, name: &str) -> CudaFunction {
        self.module.load_function(name).unwrap()
    }

    pub fn upload<T: DeviceRepr>(&self, values: &[T]) -> CudaSlice<T> {
        self.stream.clone_htod(values).unwrap()
    }

    pub fn unwritten<T: DeviceRepr>(&self, len: usize) -> CudaSlice<T> {
        // SAFETY: the simulator catches a read before a write.
        unsafe { self.stream.alloc(len) }.unwrap()
    }

    pub fn download<T: DeviceRepr>(&self, values: &CudaSlice<T>) -> Vec<T> {
        self.stream.clone_dtoh(values).unwrap()
    }
}

pub fn shape(blocks: u32, threads: u32, shared_mem_bytes: u32) -> LaunchConfig {
    LaunchConfig { grid_dim: (blocks, 1, 1), block_dim: (threads, 1, 1), shared_mem_bytes }
}

macro_rules! launch {
    ($stream:expr, $kernel:expr, $shape:expr, $($argument:expr),*) => {{
        use cudarc::driver::PushKernelArg;
        let (kernel, shape) = (&$kernel, $shape);
        // SAFETY: the arguments match the kernel's, and the simulator checks every access.
        unsafe { $stream.launch_builder(kernel)$(.arg($argument))*.launch(shape) }.map(drop)
    }};
}

/// Calls the driver directly, to do what cudarc's safe interface would prevent.
macro_rules! raw {
    ($function:ident($($argument:expr),*)) => {
        // SAFETY: host pointers are valid, and the simulator checks the others.
        unsafe { cudarc::driver::sys::$function($($argument),*) }.result()
    };
}
pub(crate) use {launch, raw};

/// Seeded, well-mixed bits.
pub fn random_bits(len: usize, seed: u64) -> Vec<u64> {
    let mix = |x: u64| (x ^ x >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (1..=len as u64).map(|index| mix(mix(mix(index + (seed << 32))))).collect()
}

/// Seeded values between -1 and 1.
pub fn random(len: usize, seed: u64) -> Vec<f64> {
    random_bits(len, seed).into_iter().map(|bits| bits as i64 as f64 / 2f64.powi(63)).collect()
}

pub fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * e.abs().max(1.0), "value {index} is {a}, not {e}");
    }
}

/// A counter of a kernel, or of `"total"`.
pub fn counter(owner: &str, name: &str) -> u64 {
    let mut buffer = vec![0u8; 1 << 16];
    // SAFETY: the signature is the simulator's, and the buffer is as long as stated.
    let status = unsafe {
        let read =
            sys::culib().get::<unsafe extern "C" fn(*mut u8, usize) -> u32>(b"gpu_sim_counters").unwrap();
        read(buffer.as_mut_ptr(), buffer.len())
    };
    assert_eq!(status, 0);
    counter_in(CStr::from_bytes_until_nul(&buffer).unwrap().to_str().unwrap(), owner, name)
}

pub fn counter_in(json: &str, owner: &str, name: &str) -> u64 {
    let counts = json.split_once(&format!("\"{owner}\": ")).unwrap().1;
    counts.split_once(&format!("\"{name}\": ")).unwrap().1.split([',', '}']).next().unwrap().parse().unwrap()
}

pub fn reset_counters() {
    // SAFETY: the signature is the simulator's.
    assert_eq!(
        unsafe { sys::culib().get::<unsafe extern "C" fn() -> u32>(b"gpu_sim_reset_counters").unwrap()() },
        0
    );
}

pub fn set(name: &CStr, value: &CStr) {
    type Set = unsafe extern "C" fn(*const std::ffi::c_char, *const std::ffi::c_char) -> u32;
    // SAFETY: the signature is the simulator's, and both strings end in a NUL.
    assert_eq!(unsafe { sys::culib().get::<Set>(b"gpu_sim_set").unwrap()(name.as_ptr(), value.as_ptr()) }, 0);
}
