//! Devices, memory and injected failures: what a correct program sees.

use crate::harness::*;
use cudarc::driver::sys::{
    CUDA_MEMCPY2D, CUevent_flags, CUmemorytype::*, CUpointer_attribute::*, CUresult::*,
};
use cudarc::driver::{CudaContext, DevicePtr};
use cudarc::nvrtc::{Ptx, result as nvrtc, sys as nvrtc_sys};
use std::ptr::null_mut;

#[test]
fn poses_as_each_model() {
    passes(&[("GPU_SIM_DEVICES", "V100,a100,H100")], || {
        for (device, (name, major)) in [("V100", 7), ("A100", 8), ("H100", 9)].into_iter().enumerate() {
            let context = CudaContext::new(device).unwrap();
            assert_eq!(context.name().unwrap(), format!("simulated {name}"));
            assert_eq!(context.compute_capability().unwrap(), (major, 0));
        }
        assert_eq!(CudaContext::new(3).unwrap_err().0, CUDA_ERROR_INVALID_DEVICE);
    });
}

#[test]
fn a_mistyped_setting_fails_the_run() {
    violates(&[("GPU_SIM_DEVICES", "B100")], &["unknown device `B100`"], || {
        assert!(CudaContext::new(0).is_err())
    });
}

#[test]
fn no_device() {
    passes(&[("GPU_SIM_DEVICES", "none")], || {
        let error = CudaContext::new(0).unwrap_err();
        assert_eq!(error.error_name().unwrap(), c"CUDA_ERROR_NO_DEVICE");
        assert_eq!(error.error_string().unwrap(), c"no CUDA-capable device is detected");
    });
}

#[test]
fn exhausted_memory_is_not_sticky() {
    passes(&[("GPU_SIM_MEMORY", "1000")], || {
        let gpu = Gpu::new(0, "");
        let held = gpu.unwritten::<u8>(600);
        assert_eq!(gpu.context.mem_get_info().unwrap(), (400, 1000));
        assert_eq!(gpu.stream.alloc_zeros::<u8>(600).unwrap_err().0, CUDA_ERROR_OUT_OF_MEMORY);
        drop(held);
        gpu.stream.alloc_zeros::<u8>(600).unwrap();
    });
}

#[test]
fn a_failed_launch_shows_later_and_stays() {
    passes(&[("GPU_SIM_FAIL_LAUNCH", "2")], || {
        let gpu = Gpu::new(0, SIMPLE);
        let out = gpu.unwritten::<f64>(32);
        let launch = || launch!(gpu.stream, gpu.kernel("banks"), shape(1, 32, 256), &out, &1);
        launch().and_then(|()| gpu.stream.synchronize()).and_then(|()| launch()).unwrap();
        assert_eq!(
            [gpu.stream.synchronize(), launch()].map(|result| result.unwrap_err().0),
            [CUDA_ERROR_LAUNCH_FAILED; 2]
        );
        set(c"GPU_SIM_FAIL_LAUNCH", c"0");
        launch().unwrap();
    });
}

fn cubin() -> Vec<u8> {
    let (program, mut len) = (nvrtc::create_program(c"__global__ void k() {}", None).unwrap(), 0);
    // SAFETY: the program is live, and the buffer has the size that NVRTC asks for.
    unsafe {
        nvrtc::compile_program(program, &["-arch=sm_80"]).unwrap();
        nvrtc_sys::nvrtcGetCUBINSize(program, &mut len).result().unwrap();
        let mut image = vec![0u8; len];
        nvrtc_sys::nvrtcGetCUBIN(program, image.as_mut_ptr().cast()).result().unwrap();
        image
    }
}

#[test]
fn refused_images_leave_the_context_usable() {
    passes(&[("GPU_SIM_DRIVER_VERSION", "11040")], || {
        let context = CudaContext::new(0).unwrap();
        let refusal = |image| context.load_module(image).unwrap_err().0;
        let ptx = compile(SIMPLE, 80).to_src();
        assert_eq!(refusal(Ptx::from_binary(cubin())), CUDA_ERROR_NO_BINARY_FOR_GPU);
        assert_eq!(refusal(Ptx::from_src(&ptx)), CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
        set(c"GPU_SIM_DRIVER_VERSION", c"12090");
        assert_eq!(refusal(compile(SIMPLE, 90)), CUDA_ERROR_INVALID_PTX);
        assert_eq!(refusal(Ptx::from_src(&ptx[..ptx.find("ret;").unwrap()])), CUDA_ERROR_INVALID_PTX);
        context.load_module(Ptx::from_src(ptx)).unwrap();
    });
}

#[test]
fn two_streams_copy_interleaved_columns() {
    passes(&[], || {
        let gpu = Gpu::new(0, "");
        let (host, mut address) = ((0..20).collect::<Vec<u8>>(), 0);
        raw!(cuMemAlloc_v2(&mut address, 12)).unwrap();
        for half in 0..2 {
            let copy = CUDA_MEMCPY2D {
                srcXInBytes: 3 - 3 * half,
                srcY: 1,
                srcMemoryType: CU_MEMORYTYPE_HOST,
                srcHost: host.as_ptr().cast(),
                srcDevice: 0,
                srcArray: null_mut(),
                srcPitch: 5,
                dstXInBytes: 2 * half,
                dstY: 0,
                dstMemoryType: CU_MEMORYTYPE_DEVICE,
                dstHost: null_mut(),
                dstDevice: address,
                dstArray: null_mut(),
                dstPitch: 4,
                WidthInBytes: 2,
                Height: 3,
            };
            let stream = gpu.context.new_stream().unwrap();
            raw!(cuMemcpy2DAsync_v2(&copy, stream.cu_stream())).unwrap();
        }
        gpu.context.synchronize().unwrap();
        let mut back = [0u8; 12];
        raw!(cuMemcpyDtoH_v2(back.as_mut_ptr().cast(), address, 12)).unwrap();
        assert_eq!(back, [8, 9, 5, 6, 13, 14, 10, 11, 18, 19, 15, 16]);
    });
}

#[test]
fn pointers_and_copies_between_devices() {
    passes(&[("GPU_SIM_DEVICES", "A100,H100")], || {
        let [first, mut second] = [0, 1].map(|device| Gpu::new(device, ""));
        // A default stream would mean that of whichever context cudarc bound last.
        second.stream = second.context.new_stream().unwrap();
        let source = first.upload(&[1, 2, 3]);
        let copy = second.stream.clone_dtod(&source).unwrap();
        assert_eq!(second.download(&copy), [1, 2, 3]);
        let attribute = |which, address| {
            let mut value = 0u32;
            raw!(cuPointerGetAttribute((&raw mut value).cast(), which, address))
                .map(|()| value)
                .map_err(|error| error.0)
        };
        let address = copy.device_ptr(&second.stream).0 + 4;
        assert_eq!(attribute(CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, address), Ok(1));
        assert_eq!(attribute(CU_POINTER_ATTRIBUTE_MEMORY_TYPE, address), Ok(CU_MEMORYTYPE_DEVICE as u32));
        assert_eq!(
            attribute(CU_POINTER_ATTRIBUTE_MEMORY_TYPE, &raw const address as u64),
            Err(CUDA_ERROR_INVALID_VALUE)
        );
    });
}

#[test]
fn offsets_past_four_gigabytes() {
    passes(&[], || {
        let (gpu, stride) = (Gpu::new(0, SIMPLE), i32::MAX as usize);
        let (mut from, to) = (gpu.unwritten::<f32>(stride + 1), gpu.unwritten::<f32>(2));
        for (at, value) in [(0, 1.0), (stride, 4.0)] {
            gpu.stream.memcpy_htod(&[value], &mut from.slice_mut(at..=at)).unwrap();
        }
        launch!(gpu.stream, gpu.kernel("gather"), shape(1, 2, 0), &from, &to, &i32::MAX).unwrap();
        assert_eq!(gpu.download(&to), [2.0, 8.0]);
    });
}

#[test]
fn only_timed_events_have_a_time() {
    passes(&[], || {
        let gpu = Gpu::new(0, "");
        let [start, end] =
            [(); 2].map(|()| gpu.stream.record_event(Some(CUevent_flags::CU_EVENT_DEFAULT)).unwrap());
        assert!(start.elapsed_ms(&end).unwrap() > 0.0);
        assert_eq!(
            start.elapsed_ms(&gpu.stream.record_event(None).unwrap()).unwrap_err().0,
            CUDA_ERROR_INVALID_HANDLE
        );
    });
}

#[test]
fn entry_points_follow_the_version_that_is_asked_for() {
    passes(&[], || {
        let find = |name: &std::ffi::CStr, version| {
            let (mut function, mut status) = (std::ptr::null_mut(), 9u32);
            raw!(cuGetProcAddress_v2(name.as_ptr(), &mut function, version, 0, (&raw mut status).cast()))
                .map(|()| (function as usize, status))
        };
        // SAFETY: only the address is taken.
        let own =
            |name: &str| unsafe { *cudarc::driver::sys::culib().get::<usize>(name.as_bytes()).unwrap() };
        assert_eq!(find(c"cuMemAlloc", 12000).unwrap(), (own("cuMemAlloc_v2"), 0));
        assert_eq!(find(c"cuCtxSynchronize", 2000).unwrap(), (own("cuCtxSynchronize"), 0));
        for (name, version) in
            [(c"cuMemAlloc", 3000), (c"cuCtxSynchronize", 13000), (c"cuGraphCreate", 12000), (c"free", 12000)]
        {
            assert_eq!(find(name, version).unwrap(), (0, 1));
        }
        find(c"cuInit", 99000).unwrap_err();
    });
}
