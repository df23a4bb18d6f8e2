//! Random patterns, shapes and types.

use bsrsolve::{Complex32, Complex64, Scalar};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;
use crate::{solved, solved_dense, solver};

fn product_and_solves<T: Scalar>(
    seed: u64,
    (rows, columns): (usize, usize),
    (n, m): (usize, usize),
    rtol: f64,
) {
    let mut random = Random(seed);
    let (a, pattern) = (random.system::<T>(rows, n, 0.3), random.pattern(rows, columns, 0.6));
    let x = random.on::<T>(&pattern, (n, m));
    let y = solver(&a, Some(&pattern), &[]).multiply(&x).unwrap();
    assert!(worst(&relative_errors(&dense(&y), &truncated_product(&a, &x), columns * m)) < rtol / 10.0);
    for method in ["tfqmr", "direct", "auto"] {
        solved(&a, &pattern, &y, rtol, &[("method", method)]);
        solved_dense(&a, columns * m, rtol, &[("method", method)]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_shape_multiplies_and_solves(seed: u64, blocks in (1..12usize, 1..5usize), shape in (1..20usize, 1..20usize)) {
        match seed % 4 {
            0 => product_and_solves::<f32>(seed, blocks, shape, 1e-5),
            1 => product_and_solves::<f64>(seed, blocks, shape, 1e-11),
            2 => product_and_solves::<Complex32>(seed, blocks, shape, 1e-5),
            _ => product_and_solves::<Complex64>(seed, blocks, shape, 1e-11),
        }
    }

    /// A wrong plan would still converge inside the refinement, but not in one step.
    #[test]
    fn the_block_lu_is_exact_in_every_order(seed: u64, rows in 1..60usize, density in 0.0..0.15) {
        let a = Random(seed).system::<Complex64>(rows, 2, density);
        for ordering in ["minimum_degree", "nested_dissection"] {
            let settings = [("method", "direct"), ("factor_precision", "double"), ("ordering", ordering)];
            prop_assert_eq!(solved_dense(&a, 3, 1e-12, &settings).iterations, 1);
        }
    }
}
