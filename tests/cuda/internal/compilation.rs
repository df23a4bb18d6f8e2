//! Every kernel compiles to machine code for each architecture, and keeps its values in registers.

use super::super::kernel::Format;
use super::super::kernel::{Kernel, SHARED_BYTES};
use super::super::nvrtc::Nvrtc;
use super::super::product::Thin;
use super::super::variant::{Form, Tiling, Variant};
use super::super::{burn, copy, diagonal, fused, panels, product, row_sums, stencil};
use super::{form, simulator};
use crate::{Complex32, Complex64, Precision, Scalar};

const PAPER: [(usize, usize); 9] =
    [(4, 4), (8, 8), (16, 16), (32, 32), (64, 64), (128, 128), (4, 32), (8, 32), (16, 32)];

fn kernels(architecture: u32) -> Vec<(String, Kernel)> {
    let mut kernels = Vec::new();
    for scalar in [Complex32::TYPE, Complex64::TYPE] {
        for shape in PAPER {
            let form = form(shape, scalar);
            let variant = Variant::usual(form, architecture >= 80);
            let name = format!("{}×{} {scalar}, {variant}", shape.0, shape.1);
            kernels.push((name, Tiling::new(form, variant, [0; 2]).kernel(form)));
        }
    }
    let half = Form { a_precision: Precision::Half, ..form((1, 1), f64::TYPE) };
    let others = [
        ("burn", burn::kernel(Precision::Double)),
        ("copy", copy::kernel()),
        ("diagonal", diagonal::kernel(Complex64::TYPE)),
        ("fused, complex64", fused::kernel(Complex32::TYPE)),
        ("fused, complex128", fused::kernel(Complex64::TYPE)),
        ("row sums", row_sums::kernel(Complex64::TYPE)),
        ("stencil", stencil::kernel(Complex64::TYPE, 64, 8)),
        ("sweep", product::thin_kernel(half, Thin::Sweep)),
        ("thin", product::thin_kernel(form((16, 1), Complex64::TYPE), Thin::Plain)),
        ("long rows", product::thin_kernel(half, Thin::Long)),
    ];
    kernels.extend(others.map(|(name, kernel)| (name.into(), kernel)));
    // Complex double takes the most registers. Wide panels are meant to be in local memory.
    let double = panels::Kernels::new(Complex64::TYPE);
    let [invert, _] = double.invert;
    let direct = [("update, complex128", double.update), ("inversion", invert), ("solve", double.solve)];
    kernels.extend(direct.map(|(name, kernel)| (format!("panel {name}"), kernel)));
    kernels
}

/// The numbers that precede these words in the assembler's report.
fn reported(log: &str, words: &str) -> Vec<usize> {
    let number = |(end, _)| log[..end].split_whitespace().next_back().unwrap().parse().unwrap();
    log.match_indices(words).map(number).collect()
}

fn check(architecture: u32) {
    simulator::alone(&[], || {
        let nvrtc = Nvrtc::find(architecture, (13, 0)).unwrap();
        for (name, kernel) in kernels(architecture) {
            let options =
                [kernel.options(architecture, Format::Cubin), vec!["--ptxas-options=--verbose".into()]]
                    .concat();
            let (image, log) = nvrtc.compile(kernel.family.source().1, &options, Format::Cubin).unwrap();
            let local = ["bytes stack frame", "bytes spill stores", "bytes spill loads"]
                .map(|words| reported(&log, words));
            let (registers, shared) = (reported(&log, "registers"), reported(&log, "bytes smem"));
            eprintln!("sm_{architecture} {name}: registers {registers:?}, shared {shared:?}");
            assert!(image.starts_with(b"\x7fELF") && !log.contains("warning #"), "{name}: {log}");
            assert!(local.iter().all(|bytes| bytes.iter().max() == Some(&0)), "{name}: {log}");
        }
    });
}

#[test]
fn nothing_spills_on_sm_70() {
    check(70);
}

#[test]
fn nothing_spills_on_sm_80() {
    check(80);
}

#[test]
fn nothing_spills_on_sm_90() {
    check(90);
}

#[test]
fn nothing_spills_on_sm_100() {
    check(100);
}

#[test]
fn every_tiling_fits_a_thread_block() {
    let lengths = || (4..=70).chain([100, 128, 1000]);
    for scalar in [f32::TYPE, f64::TYPE, Complex32::TYPE, Complex64::TYPE] {
        for (n, columns) in lengths().flat_map(|n| lengths().map(move |columns| (n, columns))) {
            for (inner, arithmetic) in [(n, scalar.precision), (96, scalar.precision), (n, Precision::Double)]
            {
                let mut form = Form { arithmetic, ..form((n, columns), scalar) };
                form.shape.inner = inner;
                for variant in Variant::all(80).skip(1).filter(|variant| variant.applies_to(form)) {
                    let tiling = Tiling::new(form, variant, [0; 2]);
                    let threads = tiling.kernel(form).threads;
                    assert!(
                        threads <= 256 && threads / tiling.team * tiling.shared_bytes(form) <= SHARED_BYTES,
                        "{variant} on {form:?}"
                    );
                }
            }
        }
    }
}
