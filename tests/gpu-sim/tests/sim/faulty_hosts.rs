//! Every detector of the driver, against a program that breaks its rule, and the mended program.

use crate::harness::*;
use cudarc::driver::sys::CUfunction_attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES as DYNAMIC_SHARED;
use cudarc::driver::sys::CUresult::*;
use cudarc::driver::{DevicePtr, LaunchConfig};

const UNORDERED: &str = "that no synchronisation has ordered";

fn launch_beyond(message: &str, kernel: &str, shape: LaunchConfig) {
    violates(&[], &[message], || {
        let gpu = Gpu::new(0, SIMPLE);
        assert_eq!(
            launch!(gpu.stream, gpu.kernel(kernel), shape, &0u64, &0u64, &0).unwrap_err().0,
            CUDA_ERROR_INVALID_VALUE
        );
    });
}

#[test]
fn block_too_large() {
    launch_beyond(
        "1056 threads a block are beyond the limit 1024",
        "banks",
        LaunchConfig { block_dim: (32, 33, 1), ..shape(1, 1, 0) },
    );
}

#[test]
fn block_beyond_launch_bounds() {
    launch_beyond("beyond the limit 256", "gather", shape(1, 257, 0));
}

#[test]
fn grid_too_tall() {
    launch_beyond("grid [1, 65536, 1]", "banks", LaunchConfig { grid_dim: (1, 65536, 1), ..shape(1, 1, 0) });
}

#[test]
fn empty_grid() {
    launch_beyond("grid [0, 1, 1]", "banks", shape(0, 32, 0));
}

#[test]
fn shared_memory_without_opting_in() {
    launch_beyond("beyond the limit 49152", "banks", shape(1, 32, 49153));
}

#[test]
fn shared_memory_beyond_the_model() {
    violates(&[("GPU_SIM_DEVICES", "A100,V100")], &["beyond the limit 98304"], || {
        let gpu = Gpu::new(0, SIMPLE);
        let (kernel, out) = (gpu.kernel("banks"), gpu.unwritten::<f64>(32));
        kernel.set_attribute(DYNAMIC_SHARED, 100_000).unwrap();
        launch!(gpu.stream, kernel, shape(1, 32, 100_000), &out, &400).unwrap();
        Gpu::new(1, SIMPLE).kernel("banks").set_attribute(DYNAMIC_SHARED, 100_000).unwrap_err();
    });
}

#[test]
fn no_current_context() {
    violates(&[], &["cuMemAlloc_v2: no current context"], || {
        let _gpu = Gpu::new(0, SIMPLE);
        let result = std::thread::spawn(|| raw!(cuMemAlloc_v2(&mut 0, 8))).join().unwrap();
        assert_eq!(result.unwrap_err().0, CUDA_ERROR_INVALID_CONTEXT);
    });
}

#[test]
fn memory_of_another_device() {
    violates(&[("GPU_SIM_DEVICES", "A100,A100")], &["memory of another device (1)"], || {
        let [first, second] = [0, 1].map(|device| Gpu::new(device, SIMPLE));
        launch!(first.stream, first.kernel("banks"), shape(1, 32, 256), &second.unwritten::<f64>(32), &1)
            .unwrap_err();
    });
}

#[test]
fn function_of_another_device() {
    violates(&[("GPU_SIM_DEVICES", "A100,A100")], &["belongs to another context"], || {
        let [first, second] = [0, 1].map(|device| Gpu::new(device, SIMPLE));
        launch!(first.stream, second.kernel("banks"), shape(1, 32, 256), &0u64, &1).unwrap_err();
    });
}

#[test]
fn use_after_free() {
    violates(&[], &["in no live allocation"], || {
        let gpu = Gpu::new(0, SIMPLE);
        let address = gpu.unwritten::<f64>(32).device_ptr(&gpu.stream).0;
        launch!(gpu.stream, gpu.kernel("banks"), shape(1, 32, 256), &address, &1).unwrap_err();
    });
}

#[test]
fn free_under_a_running_kernel() {
    violates(&[], &["is freed while kernel banks may still use it"], || {
        let gpu = Gpu::new(0, SIMPLE);
        let mut address = 0;
        raw!(cuMemAlloc_v2(&mut address, 256)).unwrap();
        launch!(gpu.stream, gpu.kernel("banks"), shape(1, 32, 256), &address, &1).unwrap();
        raw!(cuMemFree_v2(address)).unwrap_err();
    });
}

#[test]
fn copy_past_the_end() {
    violates(&[], &["cuMemcpyHtoD_v2: out-of-bounds access of 9 bytes"], || {
        let gpu = Gpu::new(0, SIMPLE);
        raw!(cuMemcpyHtoD_v2(gpu.unwritten::<u8>(8).leak(), [0u8; 9].as_ptr().cast(), 9)).unwrap_err();
    });
}

#[test]
fn download_of_a_copy_of_unwritten_memory() {
    violates(&[], &["unwritten global memory at offset 21"], || {
        let gpu = Gpu::new(0, SIMPLE);
        let (mut first, mut second) = (gpu.unwritten::<u8>(40), gpu.upload(&[0u8; 40]));
        gpu.stream.memset_zeros(&mut first.slice_mut(..21)).unwrap();
        gpu.stream.memcpy_dtod(&first, &mut second).unwrap();
        gpu.stream.clone_dtoh(&second).unwrap_err();
    });
}

/// Starts a copy of four bytes between the device and pinned memory, then touches the first on the host.
fn touch_pinned(download: bool, wait: bool) {
    let gpu = Gpu::new(0, SIMPLE);
    let waited = if wait { gpu.stream.clone() } else { gpu.context.new_stream().unwrap() };
    let (device, stream, mut host) =
        (gpu.upload(&[7u8; 4]).leak(), gpu.stream.cu_stream(), std::ptr::null_mut());
    raw!(cuMemHostAlloc(&mut host, 4, 0)).unwrap();
    if download {
        raw!(cuMemcpyDtoHAsync_v2(host, device, 4, stream)).unwrap();
    } else {
        raw!(cuMemcpyHtoDAsync_v2(device, host, 4, stream)).unwrap();
    }
    waited.synchronize().unwrap();
    // SAFETY: the allocation is live.
    unsafe {
        assert_eq!(host.cast::<u8>().read_volatile(), if download { 7 } else { 0xff });
        assert_eq!(counter("total", "violations"), u64::from(download && !wait));
        host.cast::<u8>().write_volatile(1);
    }
}

#[test]
fn host_read_before_the_download_is_awaited() {
    violates(&[], &[UNORDERED], || touch_pinned(true, false));
}

#[test]
fn host_write_before_the_upload_is_awaited() {
    violates(&[], &[UNORDERED], || touch_pinned(false, false));
}

#[test]
fn host_access_after_the_wait_is_fine() {
    passes(&[], || [true, false].into_iter().for_each(|download| touch_pinned(download, true)));
}

#[test]
fn host_read_of_managed_memory_under_a_kernel() {
    violates(&[], &[UNORDERED, "after kernel banks"], || {
        let (gpu, mut address) = (Gpu::new(0, SIMPLE), 0);
        raw!(cuMemAllocManaged(&mut address, 256, 1)).unwrap();
        launch!(gpu.stream, gpu.kernel("banks"), shape(1, 32, 256), &address, &1).unwrap();
        // SAFETY: the allocation is live.
        assert_eq!(unsafe { (address as *const f64).add(31).read_volatile() }, 15.0);
    });
}

/// Writes on a new stream with these flags and reads on the default one; says whether that passed.
fn read_on_another_stream(flags: u32, with_event: bool) -> bool {
    let gpu = Gpu::new(0, SIMPLE);
    let (mut address, mut stream, mut value) = (0, std::ptr::null_mut(), 0u32);
    raw!(cuMemAlloc_v2(&mut address, 4)).unwrap();
    raw!(cuStreamCreate(&mut stream, flags)).unwrap();
    raw!(cuMemsetD32Async(address, 5, 1, stream)).unwrap();
    if with_event {
        let event = gpu.context.new_event(None).unwrap();
        raw!(cuEventRecord(event.cu_event(), stream)).unwrap();
        gpu.stream.wait(&event).unwrap();
    }
    raw!(cuMemcpyDtoH_v2((&raw mut value).cast(), address, 4)).is_ok() && value == 5
}

#[test]
fn unordered_streams() {
    violates(&[], &["stream race", "after a memset"], || assert!(!read_on_another_stream(1, false)));
}

#[test]
fn events_and_the_legacy_stream_order_work() {
    passes(&[], || assert!(read_on_another_stream(1, true) && read_on_another_stream(0, false)));
}
