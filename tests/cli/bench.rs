//! The benchmarks run and report consistent figures. How large those are is no matter for a test.

use crate::support::*;

#[test]
fn the_product_is_measured_beside_the_peak_and_the_published_rates() {
    let desk = Desk::new();
    std::fs::copy(repository("tests/data/product.plan"), desk.path("plan")).unwrap();
    let report = desk.json("bench product --plan plan --shape 16,3x5 --device cpu --seconds 0", 0);
    let products = report["products"].as_array().unwrap();
    assert_eq!(products.len(), 4);
    for product in products {
        let [rate, peak, share] =
            ["gflops", "peak_gflops", "share_of_peak"].map(|key| product[key].as_f64().unwrap());
        assert!(rate > 0.0 && (rate / peak / share - 1.0).abs() < 1e-9);
        assert_eq!(product["tfqmrgpu_published_gflops"]["A100"].is_null(), product["n"] == 3);
    }
    let table = desk.run("bench product --sources 2 --atoms 13 --device cpu --seconds 0", 0).out;
    assert_says(&table, &["4x4", "16x32", "complex128", "FMA peak", "%"]);
}

#[test]
fn a_solve_is_measured_only_if_it_converges() {
    let (desk, small) = (Desk::new(), "bench solve --sources 2 --atoms 13 --lmax 1 --device cpu --seconds 0");
    let report = desk.json(small, 0);
    assert!(
        report["residual"].as_f64().unwrap() <= 1e-9 && report["share_of_product"].as_f64().unwrap() > 0.0
    );
    assert_says(&desk.run(&format!("{small} --method direct"), 0).out, &["direct", "GFlop/s", "workspace"]);
    assert_says(&desk.run(&format!("{small} --rtol 1e-30"), 2).err, &["did not converge"]);
}

#[test]
fn a_report_needs_a_gpu() {
    let desk = Desk::new();
    assert_says(&desk.run("bench report --device cpu", 2).err, &["must name a GPU"]);
    assert!(!desk.path("bsrsolve-report.md").exists());
}

#[test]
fn impossible_shapes_are_refused() {
    for shape in ["0", "4x0", "x", "99999999999x99999999999", "1000000"] {
        let refusal =
            Desk::new().run(&format!("bench product --sources 1 --atoms 13 --device cpu --shape {shape}"), 2);
        assert_says(&refusal.err, &["error"]);
    }
}
