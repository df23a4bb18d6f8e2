//! What the block product does for each pair of blocks, and the roofline estimate that follows from it.

use bsrsolve::gallery::Kkr;
use bsrsolve::{Complex32, Complex64, Precision, Scalar, Solver};

use crate::simulator;
use crate::support::*;

/// Published peaks of the SXM models: TFlop/s in single, in double and on the FP64 tensor cores, and TB/s.
struct Model {
    name: &'static str,
    tflops: [f64; 3],
    bandwidth: f64,
}

const V100: Model = Model { name: "V100", tflops: [15.7, 7.8, 0.0], bandwidth: 0.9 };
const A100: Model = Model { name: "A100", tflops: [19.5, 9.7, 19.5], bandwidth: 1.555 };
const H100: Model = Model { name: "H100", tflops: [66.9, 33.5, 66.9], bandwidth: 3.35 };

/// The tfQMRgpu paper's pattern: blocks of A, blocks of X, and pairs.
const PAPER: [f64; 3] = [13_109.0, 4_490.0, 50_526.0];

fn check<T: Scalar>(model: &Model, n: usize) {
    let (problem, mut random) = (kkr(1, 19, 0, Kkr::EASY_ENERGY), Random(n as u64));
    let (a, x) = (random.on::<T>(problem.a.pattern(), (n, n)), random.on::<T>(&problem.pattern, (n, n)));
    let mut solver =
        Solver::new(&a, Some(&problem.pattern), &options(&[("device", "cuda"), ("method", "tfqmr")]))
            .unwrap();
    let (y, counts) = simulator::count(|| solver.multiply(&x).unwrap());
    let is_double = T::TYPE.precision == Precision::Double;
    assert!(
        worst(&relative_errors(&truncated_product(&a, &x), &dense(&y), n))
            < if is_double { 1e-14 } else { 1e-5 }
    );

    // One source sees all of A.
    let (pairs, count) = (a.pattern().blocks() as f64, |name: &str| counts.of("product", name) as f64);
    let arithmetic = ["f32", "f64"]
        .iter()
        .flat_map(|kind| ["fma", "mul", "add", "special"].map(|name| count(&format!("{kind}_{name}"))));
    // Scaling the result takes one more for each of its real numbers, however many pairs there are.
    let scaling = 2.0 * x.values().len() as f64;
    let instructions = (arithmetic.sum::<f64>() + count("mma_fma")) / (pairs * n.pow(3) as f64);
    let in_the_loop = instructions - scaling / (pairs * n.pow(3) as f64);
    let barriers = count("barriers") / pairs;
    let [bytes, sectors] = ["bytes", "sectors"]
        .map(|unit| count(&format!("global_{unit}_read")) + count(&format!("global_{unit}_written")));
    let (used, conflicts) = (bytes / (32.0 * sectors), count("shared_load_conflicts"));
    let block_bytes = (n * n * size_of::<T>()) as f64;
    let reads = 32.0 * count("global_sectors_read") / pairs / block_bytes;

    let peak = model.tflops[if count("mma") > 0.0 { 2 } else { is_double.into() }] * 4.0 / instructions;
    let rate =
        |blocks: f64| peak.min(model.bandwidth * 8.0 * n.pow(3) as f64 * PAPER[2] / (blocks * block_bytes));
    eprintln!(
        "{} {n}×{n} {}: {instructions:.3} instructions a multiply-add ({in_the_loop:.3} in the loop), {barriers} barriers \
         and {reads:.2} blocks read a pair, {:.1}% of sectors used, {conflicts} conflicts in {} shared loads, {} in {} \
         stores; estimated roofline {:.1} TFlop/s with no cache, {:.1} with a perfect one",
        model.name,
        T::TYPE,
        100.0 * used,
        count("shared_loads"),
        count("shared_store_conflicts"),
        count("shared_stores"),
        rate(reads * PAPER[2] + PAPER[1]),
        rate(PAPER[0] + 2.0 * PAPER[1]),
    );
    assert!((in_the_loop - 4.0).abs() < 1e-9 && barriers <= 2.0 && used >= 0.9 && reads < 2.1);
    assert!(count("shared_loads") > 0.0 && conflicts == 0.0 && count("shared_store_conflicts") == 0.0);
    assert_eq!(count("mma") > 0.0, is_double && model.name != "V100");
}

fn check_on(model: &Model) {
    simulator::alone(&[("GPU_SIM_DEVICES", model.name)], || {
        for n in [16, 32] {
            check::<Complex32>(model, n);
            check::<Complex64>(model, n);
        }
    });
}

#[test]
fn counts_on_v100() {
    check_on(&V100);
}

#[test]
fn counts_on_a100() {
    check_on(&A100);
}

#[test]
fn counts_on_h100() {
    check_on(&H100);
}
