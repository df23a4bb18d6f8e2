//! `bsrsolve devices`, `selftest` and `bench product` on a GPU, the search for NVRTC, and the cache.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::simulator;

fn command(arguments: &str, environment: &[(&str, &str)]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bsrsolve"));
    command.args(arguments.split(' ')).envs(environment.iter().copied());
    command
}

/// Standard output and standard error of a run that ends with this status.
fn run(arguments: &str, environment: &[(&str, &str)], status: i32) -> (String, String) {
    let output = command(arguments, environment).output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{out}{errors}");
    (out, errors)
}

pub fn devices(environment: &[(&str, &str)]) -> Value {
    serde_json::from_str(&run("devices --json", environment, 0).0).unwrap()
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn selftest(environment: &[(&str, &str)]) {
    simulator::alone(&[], || {
        let (out, _) = run("selftest", environment, 0);
        assert!(out.starts_with("simulated") && out.ends_with("checks passed\n"), "{out}");
        eprint!("{out}");
    });
}

#[test]
fn selftest_passes_on_a_small_v100() {
    // So little memory also cuts copies into small pieces.
    selftest(&[("GPU_SIM_DEVICES", "V100"), ("GPU_SIM_MEMORY", "8000000")]);
}

#[test]
fn the_report_has_every_part_and_no_simulated_time() {
    simulator::alone(&[("GPU_SIM_DEVICES", "H100")], || {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("report.md");
        let arguments = format!(
            "bench report --sources 2 --atoms 4 --lmax 1 --energies 2 --size 6 --shape 4 --tune -o {}",
            text(&path)
        );
        run(&arguments, &[], 0);
        let report = std::fs::read_to_string(&path).unwrap();
        let rows = |section: &str| {
            let section = report.split("\n## ").find(|text| text.starts_with(section)).unwrap();
            let lines = section.lines().filter(|line| line.starts_with("| ")).skip(1);
            Vec::from_iter(lines.map(|line| Vec::from_iter(line.trim_matches('|').split('|').map(str::trim))))
        };
        assert!(
            report.contains("This GPU is simulated") && rows("Machine")[4][1].starts_with("nominal"),
            "{report}"
        );
        assert!(
            rows("Self-test").len() > 10 && rows("Self-test").iter().all(|row| row[2] == "0"),
            "{report}"
        );
        assert_eq!(rows("Block product")[0][..7], ["4x4", "complex64", "-", "-", "-", "510", "490"]);
        let solves = [rows("KKR contour"), rows("Multigrid")].concat();
        assert_eq!(solves.len(), 3 * 2 + 1);
        for row in solves {
            let [cpu_time, difference] = [row[5], row[7]].map(|number| number.parse::<f64>().unwrap());
            assert!([row[4], row[6]] == ["-"; 2] && cpu_time >= 0.0 && difference < 1e-7, "{report}");
        }

        let (_, errors) = run(&arguments, &[("GPU_SIM_FAIL_LAUNCH", "3")], 2);
        assert!(
            errors.contains("Self-test") && std::fs::read_to_string(&path).unwrap().contains("**FAILED:**")
        );
        assert!(run(&arguments, &[("GPU_SIM_DEVICES", "none")], 2).1.contains("no usable GPU"));
    });
}

#[test]
fn selftest_fails_with_a_failed_launch_or_without_a_gpu() {
    simulator::alone(&[], || {
        let (out, _) = run("selftest", &[("GPU_SIM_FAIL_LAUNCH", "3")], 1);
        assert!(out.contains("FAILED") && out.contains("launch has failed"), "{out}");
        assert!(run("selftest", &[("GPU_SIM_DEVICES", "none")], 2).1.contains("no usable GPU"));
    });
}

#[test]
fn devices_says_what_is_usable_and_why_not() {
    simulator::alone(&[], || {
        let (out, _) = run("devices", &[("GPU_SIM_DEVICES", "V100,H100")], 0);
        assert!(
            out.contains("cuda:1    simulated H100, sm_90") && out.ends_with("auto      cuda:0\n"),
            "{out}"
        );
        let without = devices(&[("BSRSOLVE_NVRTC", env!("CARGO_MANIFEST_DIR"))]);
        assert!(without["auto"] == "cpu" && without["gpus"][0]["error"].as_str().unwrap().contains("NVRTC"));
        let none = devices(&[("GPU_SIM_DEVICES", "none")]);
        assert!(none["auto"] == "cpu" && none["driver_error"].is_string());
    });
}

#[test]
fn auto_is_quiet_without_a_gpu() {
    simulator::alone(&[], || {
        let cache = tempfile::tempdir().unwrap();
        let environment = [("GPU_SIM_DEVICES", "none"), ("BSRSOLVE_CACHE", text(cache.path()))];
        // Large enough to be worth one.
        let (_, errors) = run("solve --example kkr --energy easy --sources 1", &environment, 0);
        assert_eq!((&*errors, cache.path().read_dir().unwrap().count()), ("", 0));
    });
}

#[test]
fn the_benchmark_shows_no_simulated_time() {
    simulator::alone(&[], || {
        let (out, _) =
            run("bench product --device cuda --sources 1 --atoms 13 --shape 16 --tune --json", &[], 0);
        let summary: Value = serde_json::from_str(&out).unwrap();
        let rows = summary["products"].as_array().unwrap();
        assert!(summary["simulated"] == true && summary["calibrated"] == false && rows.len() == 2);
        assert!(rows.iter().all(|row| row["gflops"].is_null() && row["kernel"].is_null()), "{out}");
    });
}

#[test]
fn nvrtc_is_found_in_wheels_and_toolkits() {
    simulator::alone(&[], || {
        let folders: Vec<PathBuf> =
            std::env::split_paths(&std::env::var_os("LD_LIBRARY_PATH").unwrap()).collect();
        let [driver, nvrtc] = ["libcuda.so.1", "libnvrtc.so.12"]
            .map(|file| folders.iter().find(|folder| folder.join(file).exists()).unwrap());
        for (variable, place) in [
            ("VIRTUAL_ENV", "lib/python3.13/site-packages/nvidia/cuda_nvrtc/lib"),
            ("VIRTUAL_ENV", "lib/python3.13/site-packages/nvidia/cu13/lib"),
            ("CUDA_HOME", "lib64"),
        ] {
            let root = tempfile::tempdir().unwrap();
            let (link, cache) = (root.path().join(place), root.path().join("cache"));
            std::fs::create_dir_all(link.parent().unwrap()).unwrap();
            std::os::unix::fs::symlink(nvrtc, &link).unwrap();
            let found = devices(&[
                ("LD_LIBRARY_PATH", text(driver)),
                (variable, text(root.path())),
                ("BSRSOLVE_CACHE", text(&cache)),
            ]);
            assert!(
                found["gpus"][0]["compiler"].as_str().is_some_and(|compiler| compiler.contains(text(&link))),
                "{found}"
            );
        }
    });
}

#[test]
fn the_cache_survives_crowds_damage_and_a_home_that_cannot_be_written() {
    simulator::alone(&[], || {
        let cache = tempfile::tempdir().unwrap();
        let compilations = |environment: &[(&str, &str)]| {
            let (out, log) = run("devices -vv", environment, 0);
            assert!(
                out.ends_with("cuda:0\n") && log.contains("using PTX, as the driver refuses a CUBIN"),
                "{out}{log}"
            );
            log.matches("compiling").count()
        };
        let environment = [("BSRSOLVE_CACHE", text(cache.path()))];
        let crowd = [(); 4].map(|()| command("devices", &environment).stdout(Stdio::null()).spawn().unwrap());
        assert_eq!(crowd.map(|mut process| process.wait().unwrap().success()), [true; 4]);
        // The CUBIN and the PTX of one kernel, and no draft.
        let files: Vec<_> = cache.path().read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        assert_eq!((files.len(), compilations(&environment)), (2, 0));

        for file in &files {
            let content = std::fs::read(file).unwrap();
            std::fs::write(file, &content[..content.len() / 2]).unwrap();
        }
        assert_eq!([compilations(&environment), compilations(&environment)], [2, 0]);
        // Not even root can make a folder inside a file.
        assert_eq!(
            compilations(&[("BSRSOLVE_CACHE", ""), ("XDG_CACHE_HOME", ""), ("HOME", text(&files[0]))]),
            2
        );
    });
}
