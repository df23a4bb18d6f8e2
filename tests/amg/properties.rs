//! What holds for any weights on a grid.

use bsrsolve::{Complex64, Solver};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::problems::*;
use crate::support::*;

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..ProptestConfig::default() })]

    /// One step of CG gives a multiple of M b. The factors cancel between the two ways round three vectors.
    #[test]
    fn symmetric_cycles_are_symmetric_and_definite(
        seed: u64,
        grid in prop::collection::vec(3..9usize, 2..=3),
        variant in 0..SYMMETRIC.len(),
    ) {
        let mut random = Random(seed);
        let a = diffusion(&grid, true, |_, _| 100f64.powf(random.unit()));
        let mut options = multigrid("cg", &[SYMMETRIC[variant], &[("precision", "double"), ("coarsest_size", "3")]].concat());
        options.maxiter = Some(1);
        let mut solver = Solver::new(&a, None, &options).unwrap();
        let b = [(); 3].map(|()| product(&a, &random.values::<f64>(a.shape().0), 1).iter().map(|z| z.re).collect::<Vec<_>>());
        let x = b.each_ref().map(|b| solver.solve_dense(b, 1, None).unwrap().x);
        let form = |i: usize, j: usize| b[i].iter().zip(&x[j]).map(|(b, x)| b * x).sum::<f64>();
        prop_assert!((0..3).all(|i| form(i, i) > 0.0));
        let (one_way, other_way) = (form(0, 1) * form(1, 2) * form(2, 0), form(1, 0) * form(2, 1) * form(0, 2));
        prop_assert!((one_way - other_way).abs() <= 1e-7 * one_way.abs(), "{one_way} {other_way}");
    }

    #[test]
    fn complex_blocks_with_many_columns_are_solved(
        seed: u64,
        n in 1..4usize,
        columns in 1..20usize,
        variant in 0..SYMMETRIC.len() + OTHERS.len(),
    ) {
        let mut random = Random(seed);
        let block: Vec<_> = (0..n * n).map(|place| f64::from(place % (n + 1) == 0) + 0.2 * random.unit()).collect();
        let mut a = coupled(&diffusion(&[9, 11], true, |_, _| 0.1 + random.unit()), &block).cast::<Complex64>();
        a.values_mut().iter_mut().for_each(|value| value.im = 0.02 * value.re.abs());
        let settings = SYMMETRIC.iter().chain(OTHERS).nth(variant).unwrap();
        let options = multigrid("fgmres", &[settings, &[("coarsest_size", "8")][..]].concat());
        prop_assert!(iterations_for(&a, &random.values(99 * n * columns), &options) <= 40);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let mut random = Random(7);
    let a = diffusion(&[22, 22, 22], true, |_, _| 0.1 + random.unit());
    let b = random.values::<f64>(a.shape().0);
    for coarsening in ["greedy", "pmis", "pairwise", "smoothed_aggregation"] {
        let [one, three] = [1, 3].map(|threads| {
            let mut options = multigrid("gcr", &[("coarsening", coarsening)]);
            (options.threads, options.maxiter) = (Some(threads), Some(3));
            Solver::new(&a, None, &options).unwrap().solve_dense(&b, 1, None).unwrap().x
        });
        assert!(one == three && one[0] != 0.0, "{coarsening}");
    }
}
