//! What a tfQMR iteration costs on a GPU.

use bsrsolve::gallery::Kkr;
use bsrsolve::{Complex32, Complex64, Scalar, Solver};

use crate::simulator::{self, Counts};
use crate::support::*;

/// Counts solves of two lengths, so that their difference is iterations and nothing else.
fn check_iteration<T: Scalar>(lmax: usize) {
    const EXTRA: usize = 2;
    let problem = kkr(2, 19, lmax, Kkr::HARD_ENERGY);
    let (a, b) = (problem.a.cast::<T>(), problem.b.cast::<T>());
    // The first solver allocates what the others take over.
    let [_, short, long] = [1, 1, 1 + EXTRA].map(|maxiter| {
        let options = options(&[("device", "cuda"), ("method", "tfqmr"), ("maxiter", &maxiter.to_string())]);
        let mut solver = Solver::new(&a, Some(&problem.pattern), &options).unwrap();
        let (solution, counts) = simulator::count(|| solver.solve(&b, None).unwrap());
        assert_eq!(solution.iterations, maxiter);
        counts
    });
    let each = |count: &dyn Fn(&Counts) -> usize| (count(&long) - count(&short)) as f64 / EXTRA as f64;
    let [launches, copies, waits, allocations] =
        ["launches", "copies", "host_synchronisations", "allocations"]
            .map(|name| each(&|counts| counts.total(name)));
    let moved = |counts: &Counts| {
        let besides_products = |name| counts.total(name) - counts.of("product", name);
        besides_products("global_bytes_read")
            + besides_products("global_bytes_written")
            + 2 * counts.total("bytes_device_to_device")
            + counts.total("bytes_set")
    };
    let n = a.block_shape().0;
    let transfers = each(&moved) / (problem.pattern.blocks() * n * n * size_of::<T>()) as f64;
    eprintln!(
        "tfQMR {n}×{n} {}: {launches} launches, {copies} uploads of coefficients, {waits} synchronisations, \
         {transfers:.2} vector transfers, {allocations} allocations",
        T::TYPE
    );
    assert!(launches <= 10.0 && waits <= 2.0 && allocations == 0.0);
    assert!((20.0..=21.0).contains(&transfers));
}

#[test]
fn tfqmr_keeps_to_its_budget() {
    simulator::alone(&[], || {
        check_iteration::<Complex64>(3);
        check_iteration::<Complex32>(3);
    });
}
