use bsrsolve::gallery::Kkr;
use serde_json::json;

use crate::support::*;

#[test]
fn symmetries_are_found_from_the_values() {
    let desk = Desk::new();
    for (body, symmetry) in [
        ("real general\n2 2 2\n1 2 3\n2 1 3", "symmetric"),
        ("real general\n2 2 2\n1 2 3\n2 1 -3", "skew-symmetric"),
        ("real general\n2 2 3\n1 2 3\n2 1 3.000001\n1 1 1e30", "symmetric pattern only"),
        ("real general\n2 2 1\n1 2 3", "none"),
        ("real general\n2 3 1\n1 1 3", "not square"),
        ("complex hermitian\n2 2 1\n2 1 3 1", "Hermitian"),
        ("complex symmetric\n2 2 1\n2 1 3 1", "complex symmetric"),
    ] {
        desk.put("a.mtx", &format!("%%MatrixMarket matrix coordinate {body}"));
        assert_eq!(desk.json("info a.mtx", 0)["symmetry"], symmetry);
    }
}

#[test]
fn trouble_is_pointed_out() {
    let desk = Desk::new();
    desk.put("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 1 inf\n2 1 1\n3 3 0");
    assert_says(&desk.run("info a.mtx", 0).out, &["2 zeros", "1 row of zeros", "infinity in 1 place"]);
}

#[test]
fn size_blocks_and_memory() {
    let (desk, mut kkr) = (Desk::new(), Kkr::default());
    (kkr.sources, kkr.atoms, kkr.lmax) = (1, 43, 2);
    let a = kkr.build().unwrap().a;
    let entries = a.values().len();
    desk.save("a.mtx", a);
    assert_says(
        &desk.run("info a.mtx", 0).out,
        &["Matrix Market", "387 × 387", "complex128", "--block-size 9"],
    );
    let report = desk.json("info a.mtx", 0);
    assert!(
        report["direct"]["entries"].as_u64() >= report["shape"][0].as_u64()
            && report["direct"]["flops"].as_f64() > Some(0.0)
    );
    assert_eq!((&report["shape"], &report["entries"]), (&json!([387, 387]), &json!(entries)));
    let [matrix, tfqmr] = ["matrix", "tfqmr"].map(|key| report["memory"][key].as_u64().unwrap());
    assert_eq!(matrix as usize, entries * 20 + 388 * 8);
    let used =
        desk.json("solve a.mtx --method tfqmr --maxiter 2 --device cpu", 1)["workspace"].as_u64().unwrap();
    assert!((used..4 * used).contains(&(tfqmr - 2 * matrix)), "{tfqmr} for a workspace of {used}");
    assert_says(
        &desk.run("info problem.xml", 0).out,
        &["2 blocks of 2×1", "3 blocks in 2 block columns", "1e-10"],
    );
}
