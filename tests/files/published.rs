//! Files that others wrote. They are not part of the repository.

use bsrsolve::Complex64;
use bsrsolve::io::{read_matrix, read_problem, read_product_plan};

use crate::reference::reference_file;
use crate::support::*;

#[test]
fn format_tests_of_fast_matrix_market() {
    let Some(folder) = reference_file("data/matrix-market") else { return };
    let read = |name: &str| complex(read_matrix(folder.join(name)).unwrap());
    let mut count = 0;
    for entry in folder.read_dir().unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if let Some(stem) = name.strip_suffix("_general.mtx") {
            assert_eq!(read(&name), read(&format!("{stem}.mtx")), "{name}");
        } else if name.contains("nist_ex1") {
            assert_eq!(read(&name), read("nist_ex1.mtx"), "{name}");
        } else if name.starts_with("permissive") {
            let values = read(&name);
            let n = values.len().isqrt();
            assert!(values.iter().enumerate().all(|(k, &value)| value == f64::from(k % (n + 1) == 0).into()));
        } else {
            continue;
        }
        count += 1;
    }
    assert!(count >= 15);
}

/// The sums Σ aᵢⱼ cos(i + 2j) come from SciPy, and for the Harwell-Boeing files from a Fortran READ.
#[test]
fn suitesparse_matrices() {
    let Some(folder) = reference_file("data/matrices") else { return };
    for (name, order, entries, re, im) in [
        ("494_bus.mtx", 494, 1666, -5267.955999824792, 0.0),
        ("bcsstk01.rsa", 48, 400, -1021807497.5806131, 0.0),
        ("fs_183_6.rua", 183, 1069, 1521159836.009624, 0.0),
        ("olm500.mtx", 500, 1996, -31262.428965613377, 0.0),
        ("qc324.cua", 324, 26730, 0.5618970193923494, -0.03735869547553737),
        ("west0479.mtx", 479, 1910, -152768.0179258655, 0.0),
        ("young1c.mtx", 841, 4089, 625.4957602453972, -101.1144221916619),
    ] {
        let a = read_matrix(folder.join(name)).unwrap().into_bsr::<Complex64>().unwrap();
        assert_eq!((a.shape(), a.values().len()), ((order, order), entries), "{name}");
        let sum: Complex64 = a.entries().map(|(i, j, value)| value * ((i + 2 * j) as f64).cos()).sum();
        assert!((sum - Complex64::new(re, im)).norm() < 1e-12 * sum.norm(), "{name}: {sum}");
    }
}

#[test]
fn files_of_tfqmrgpu() {
    let Some(folder) = reference_file("data/tfqmrgpu") else { return };
    let problem = read_problem(folder.join("FD_problem.xml")).unwrap();
    assert_eq!((problem.a.shape(), problem.a.block_shape()), ((171 * 8, 171 * 8), (8, 8)));
    assert_eq!((problem.pattern.unwrap().blocks(), problem.tolerance), (171, Some(1e-9)));
    assert_eq!(real(problem.b.unwrap()).iter().sum::<f64>(), 8.0);
    let plan = read_product_plan(folder.join("plan_unordered.14-287-16")).unwrap();
    assert_eq!(
        (plan.a_blocks, plan.x_blocks, plan.results.len(), plan.pairs.len()),
        (13_109, 4490, 4490, 50_526)
    );
}
