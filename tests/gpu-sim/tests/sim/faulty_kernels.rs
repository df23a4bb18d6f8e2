//! Every detector of the interpreter, against a kernel that breaks its rule.

use crate::harness::*;
use cudarc::driver::CudaContext;
use cudarc::driver::sys::CUresult::{self, *};

fn run_faulty(name: &str, code: CUresult, messages: &[&str]) {
    let place = format!("kernel {name}, PTX line ");
    violates(&[("GPU_SIM_WATCHDOG", "10000")], &[messages, &[&place]].concat(), || {
        let gpu = Gpu::new(0, include_str!("kernels/faulty.cu"));
        let (data, fresh) = (gpu.upload(&[0; 64]), gpu.unwritten::<i32>(64));
        assert_eq!(
            launch!(gpu.stream, gpu.kernel(name), shape(2, 64, 128), &data, &fresh).unwrap_err().0,
            code
        );
        assert_eq!(gpu.stream.synchronize().unwrap_err().0, code, "the error is sticky");
    });
}

macro_rules! faulty {
    ($($name:ident: $code:ident, $($message:literal),+;)*) => {
        $(#[test] fn $name() { run_faulty(stringify!($name), $code, &[$($message),+]) })*
    };
}

faulty! {
    global_overrun: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [63, 0, 0]: out-of-bounds", "offset 256";
    global_underrun: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [0, 0, 0]: out-of-bounds";
    global_misaligned: CUDA_ERROR_MISALIGNED_ADDRESS, "misaligned access of 8 bytes";
    global_unwritten: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [1, 0, 0]: read of unwritten global", "offset 4 ";
    shared_overrun: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [63, 0, 0]: out-of-bounds", "shared";
    dynamic_overrun: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [32, 0, 0]: out-of-bounds", "shared";
    shared_unwritten: CUDA_ERROR_ILLEGAL_ADDRESS, "block [1, 0, 0]", "unwritten shared";
    local_overrun: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [8, 0, 0]: out-of-bounds", "local";
    local_unwritten: CUDA_ERROR_ILLEGAL_ADDRESS, "thread [1, 0, 0]: read of unwritten local";
    read_after_write: CUDA_ERROR_LAUNCH_FAILED, "thread [32, 0, 0]: shared-memory race", "write by thread 0";
    write_after_read: CUDA_ERROR_LAUNCH_FAILED, "thread [32, 0, 0]: shared-memory race", "read by thread 0";
    write_after_write: CUDA_ERROR_LAUNCH_FAILED, "thread [32, 0, 0]: shared-memory race", "write by thread 0";
    race_within_warp: CUDA_ERROR_LAUNCH_FAILED, "shared-memory race", "write by thread 1";
    race_between_half_warps: CUDA_ERROR_LAUNCH_FAILED, "shared-memory race", "write by thread 16";
    read_after_atomic: CUDA_ERROR_LAUNCH_FAILED, "shared-memory race", "atomic by thread 0";
    barrier_skipped: CUDA_ERROR_LAUNCH_FAILED, "thread [40, 0, 0]: divergent barrier: this thread has exited";
    barriers_differ: CUDA_ERROR_LAUNCH_FAILED, "thread [32, 0, 0]: divergent barrier: this thread waits at";
    shuffle_skipped: CUDA_ERROR_LAUNCH_FAILED, "divergent warp";
    outside_own_mask: CUDA_ERROR_LAUNCH_FAILED, "lane 16 is not in its own mask";
    endless: CUDA_ERROR_LAUNCH_TIMEOUT, "endless loop";
    trapping: CUDA_ERROR_LAUNCH_FAILED, "thread [9, 0, 0]: trap";
    copy_not_awaited: CUDA_ERROR_LAUNCH_FAILED, "cp.async that has not been waited for";
    copy_without_barrier: CUDA_ERROR_LAUNCH_FAILED, "shared-memory race";
    partial_mma: CUDA_ERROR_LAUNCH_FAILED, "mma needs all lanes";
}

fn load_faulty(assembly: &str, sm: i32) {
    let opcode = assembly.split([' ', ';']).next().unwrap();
    violates(&[], &[&format!("unknown instruction `{opcode}` for sm_{sm}"), "PTX line"], || {
        let ptx = compile(&format!("__global__ void k() {{ asm volatile(\"{assembly}\"); }}"), sm);
        assert_eq!(CudaContext::new(0).unwrap().load_module(ptx).unwrap_err().0, CUDA_ERROR_INVALID_PTX);
    });
}

#[test]
fn unknown_instruction() {
    load_faulty("pmevent 1;", 80);
}

#[test]
fn instruction_newer_than_the_target() {
    load_faulty("cp.async.wait_all;", 70);
}
