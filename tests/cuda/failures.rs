//! Whatever keeps a GPU from working gives a clear error, and `auto` goes on with the CPU.

use bsrsolve::{Device, Error};

use crate::choices::{device_for, large};
use crate::kkr::Problem;
use crate::simulator;

fn problem() -> Problem<f64> {
    Problem::new(2, 13, (1, false, 4))
}

fn assert_unusable(words: &str) {
    let problem = problem();
    let message = problem.solver("cuda").err().expect("the GPU is refused").to_string();
    assert!(message.contains(words), "{message}");
    let solution = problem.solver("auto").unwrap().solve(&problem.b, None).unwrap();
    assert_eq!([&solution.device, &device_for(&large(), &[])], [&Device::Cpu; 2]);
    problem.check(&solution.x);
}

#[test]
fn no_driver() {
    simulator::alone(&[("LD_LIBRARY_PATH", "")], || {
        // SAFETY: the driver may be loaded at any time.
        if unsafe { libloading::Library::new("libcuda.so.1") }.is_ok() {
            return eprintln!("skipped: failures::no_driver needs a machine without a driver");
        }
        assert_unusable("no NVIDIA driver");
    });
}

#[test]
fn no_device() {
    simulator::alone(&[("GPU_SIM_DEVICES", "none")], || assert_unusable("CUDA_ERROR_NO_DEVICE"));
}

#[test]
fn no_such_device() {
    simulator::alone(&[], || {
        assert_eq!(
            problem().solver("cuda:1").err().unwrap().to_string(),
            "there is no GPU 1: the driver sees 1"
        );
    });
}

#[test]
fn no_nvrtc() {
    simulator::alone(&[("BSRSOLVE_NVRTC", env!("CARGO_MANIFEST_DIR"))], || {
        assert_unusable("no usable NVRTC")
    });
}

#[test]
fn a_file_that_is_not_nvrtc() {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    simulator::alone(&[("BSRSOLVE_NVRTC", manifest)], || assert_unusable("invalid ELF header"));
}

#[test]
fn nvrtc_of_a_later_minor_version_than_the_driver() {
    simulator::alone(&[("GPU_SIM_DRIVER_VERSION", "12000")], || {
        assert_unusable("newer than the driver, which supports CUDA 12.0")
    });
}

#[test]
fn nvrtc_of_a_later_major_version_than_the_driver() {
    simulator::alone(&[("GPU_SIM_DRIVER_VERSION", "11080")], || {
        assert_unusable("newer than the driver, which supports CUDA 11.8")
    });
}

#[test]
fn a_full_gpu() {
    simulator::alone(&[("GPU_SIM_MEMORY", "100")], || assert_unusable("out of memory"));
}

#[test]
fn memory_runs_out_at_any_point_and_comes_back() {
    simulator::alone(&[], || {
        let problem = problem();
        for (refusals, bytes) in (4000..).step_by(3000).enumerate() {
            simulator::set("GPU_SIM_MEMORY", &bytes.to_string());
            let (outcome, counts) = simulator::count(|| problem.solver("cuda")?.solve(&problem.b, None));
            assert_eq!(counts.total("allocations"), counts.total("frees"));
            match outcome {
                Ok(solution) => return assert!(refusals > 3 && problem.check(&solution.x).is_finite()),
                Err(Error::OutOfMemory(message)) => assert!(message.contains("on GPU 0"), "{message}"),
                Err(other) => panic!("{other}"),
            }
        }
    });
}

#[test]
fn a_failed_launch() {
    simulator::alone(&[], || {
        let problem = problem();
        for launch in ["1", "2", "5", "20"] {
            simulator::set("GPU_SIM_FAIL_LAUNCH", launch);
            let error =
                problem.solver("cuda").and_then(|mut solver| solver.solve(&problem.b, None)).err().unwrap();
            assert!(
                matches!(&error, Error::Device(message) if message.contains("launch has failed")),
                "{error}"
            );
        }
        assert_unusable("launch has failed");
    });
}

#[test]
fn a_forked_child_leaves_the_driver_alone() {
    simulator::alone(&[], || {
        let problem = problem();
        let mut solver = problem.solver("cuda").unwrap();
        // SAFETY: the only other thread is the harness's, which is waiting for this one.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let checks = std::panic::AssertUnwindSafe(|| {
                simulator::reset();
                assert!(solver.solve(&problem.b, None).err().unwrap().to_string().contains("forked"));
                drop(solver);
                assert_unusable("forked");
                assert_eq!(["frees", "launches"].map(|name| simulator::counts().total(name)), [0, 0]);
            });
            // SAFETY: ending the process is always safe.
            unsafe { libc::_exit(std::panic::catch_unwind(checks).is_err().into()) }
        }
        let mut status = -1;
        // SAFETY: the pointer is to a local.
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!(status, 0);
        problem.check(&solver.solve(&problem.b, None).unwrap().x);
    });
}
