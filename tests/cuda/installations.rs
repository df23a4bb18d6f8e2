//! What real machines have: a toolkit's stub, a driver with codes of its own, an old NVRTC, newer cards.

use std::ffi::CStr;
use std::path::Path;
use std::process::Command;

use bsrsolve::{Complex64, Solver};

use crate::command::devices;
use crate::kkr::Problem;
use crate::simulator;
use crate::support::*;

/// Builds a library in which every driver function that bsrsolve knows returns this code.
fn stub(path: &Path, code: u32) {
    let api = include_str!("../../src/backend/cuda/api.rs");
    let names = api.split("    fn cu").skip(1).map(|rest| rest.split('(').next().unwrap());
    let source = path.with_file_name("stub.c");
    std::fs::write(
        &source,
        String::from_iter(names.map(|name| format!("int cu{name}(void) {{ return {code}; }}\n"))),
    )
    .unwrap();
    assert!(
        Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([path, &source]).status().unwrap().success()
    );
}

#[test]
fn a_stub_hides_no_driver_and_any_code_is_an_error() {
    simulator::alone(&[], || {
        let with_stub = |name: &str, code: u32| {
            let folder = tempfile::tempdir().unwrap();
            stub(&folder.path().join(name), code);
            let path = format!("{}:{}", folder.path().display(), std::env::var("LD_LIBRARY_PATH").unwrap());
            devices(&[("LD_LIBRARY_PATH", &path)])
        };
        assert_eq!(with_stub("libcuda.so", 34)["auto"], "cuda:0");
        for (code, words) in [(34, "toolkit's stub"), (54_321, "CUDA error 54321")] {
            let found = with_stub("libcuda.so.1", code);
            assert!(
                found["auto"] == "cpu" && found["driver_error"].as_str().unwrap().contains(words),
                "{found}"
            );
        }
    });
}

fn encoding() -> String {
    // SAFETY: the answer is a string, and is copied at once.
    unsafe { CStr::from_ptr(libc::nl_langinfo(libc::CODESET)) }.to_str().unwrap().into()
}

/// NVRTC 12.1 knows no card after sm_90, whose tensor cores pay.
#[test]
fn an_old_nvrtc_keeps_the_locale_and_serves_a_new_card() {
    let cache = tempfile::tempdir().unwrap();
    let nvrtc = std::env::var("BSRSOLVE_TEST_OLD_NVRTC").unwrap_or_default();
    let environment = [
        ("BSRSOLVE_NVRTC", &*nvrtc),
        ("BSRSOLVE_CACHE", cache.path().to_str().unwrap()),
        ("GPU_SIM_DEVICES", "RTX5090"),
        ("LC_ALL", "C.UTF-8"),
    ];
    simulator::alone(&environment, || {
        if nvrtc.is_empty() {
            return eprintln!("skipped: the test with NVRTC 12.1 needs tests/cuda/run");
        }
        // SAFETY: no other thread of this process is at work.
        unsafe { libc::setlocale(libc::LC_ALL, c"".as_ptr()) };
        assert_eq!(encoding(), "UTF-8");
        let problem = Problem::<Complex64>::new(2, 4, (3, false, 16));
        let options = options(&[("device", "cuda"), ("method", "direct")]);
        let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &options).unwrap();
        let (solution, counts) = simulator::count(|| solver.solve(&problem.b, None).unwrap());
        assert_eq!(encoding(), "UTF-8");
        problem.check(&solution.x);
        assert!(counts.of("product_tiled", "launches") > 0 && counts.total("mma") == 0);
        assert!(devices(&[])["gpus"][0]["compiler"].as_str().unwrap().starts_with("NVRTC 12.1 "));
    });
}

#[test]
fn consumer_cards_do_without_their_tensor_cores() {
    simulator::alone(&[("GPU_SIM_DEVICES", "RTX4090,RTX5090")], || {
        let problem = Problem::<f64>::new(2, 4, (3, false, 16));
        let (solution, counts) =
            simulator::count(|| problem.solver("cuda:0,1").unwrap().solve(&problem.b, None).unwrap());
        problem.check(&solution.x);
        assert_eq!([counts.total("contexts"), counts.total("mma")], [2, 0]);
    });
}
