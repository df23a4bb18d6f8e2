//! What passes, sweeps and the stencil cost.

use std::sync::Arc;

use super::{executor, form, product, simulator};
use crate::backend::{Product, StencilProduct};
use crate::space::{Combination, Scalars, Space};
use crate::sparse::Plan;
use crate::{Complex64, Pattern, Scalar};

#[test]
fn a_pass_of_any_length_compiles_nothing_and_waits_at_most_once() {
    simulator::alone(&[], || {
        let space = Space::new(executor(), Complex64::TYPE, 4, vec![0, 150, 160]);
        let basis: Vec<_> = (0..300).map(|_| space.zeros().unwrap()).collect();
        let (w, weights) = (space.zeros().unwrap(), (1..=8).map(f64::from).collect::<Scalars>());
        space.norms(&w).unwrap();
        for length in [1, 2, 7, 111, 112, 300] {
            let terms = basis[..length].iter().fold(Combination::from(&w), |sum, v| sum - &weights * v);
            let ((), combined) = simulator::count(|| space.set(&w, terms).unwrap());
            let dots = basis[..length].iter().fold(space.pass(), |pass, v| pass.dot(v, &w));
            let (_, reduced) = simulator::count(|| dots.run_all().unwrap());
            for (counts, waits) in [(combined, 0), (reduced, 1)] {
                let found =
                    ["host_synchronisations", "allocations", "module_loads"].map(|name| counts.total(name));
                assert_eq!(found, [waits, 0, 0], "at length {length}");
            }
        }
    });
}

#[test]
fn a_chain_is_a_few_bounded_launches_and_a_range_launches_only_its_tasks() {
    simulator::alone(&[], || {
        const TASKS: usize = 2000;
        let (executor, form) = (executor(), form((1, 1), f64::TYPE));
        let before = (0..TASKS as u32).map(|task| task.checked_sub(1).unwrap_or(TASKS as u32)).collect();
        let plan = Plan::new(Arc::new(Pattern::from_parts(TASKS + 1, (0..=TASKS).collect(), before)));
        let sweep = executor.prepare(Plan { chains: Some(vec![0, TASKS]), ..plan.clone() }).unwrap();
        let plan = executor.prepare(plan).unwrap();
        let [a, y] = [(); 2].map(|()| executor.allocate(8 * (TASKS + 1)).unwrap());
        let range = 700..710;
        let some = Product { tasks: std::slice::from_ref(&range), ..product(&plan, form, [&a, &a, &y]) };
        for (product, launches) in [(some, 1), (product(&sweep, form, [&a, &y, &y]), TASKS.div_ceil(512))] {
            let ((), counts) = simulator::count(|| executor.multiply(&product).unwrap());
            let found =
                ["launches", "blocks", "copies", "host_synchronisations"].map(|name| counts.total(name));
            assert_eq!(found, [launches, launches, 0, 0]);
        }
    });
}

#[test]
fn a_norm_of_64_000_rows_reaches_every_multiprocessor() {
    simulator::alone(&[], || {
        let space = Space::new(executor(), f64::TYPE, 1, vec![0, 64_000]);
        let vector = space.vector().unwrap();
        space.upload(&vec![0.5; 64_000], &vector).unwrap();
        let (norms, counts) = simulator::count(|| space.norms(&vector).unwrap());
        assert_eq!(norms[0].re, 16_000f64.sqrt());
        assert!(counts.of("fused", "blocks") >= 108);
    });
}

#[test]
fn the_stencil_shares_its_loads() {
    simulator::alone(&[], || {
        let (executor, scalar, width) = (executor(), Complex64::TYPE, 64);
        let bytes = 64 * width * scalar.bytes();
        let [x, y] = &[(); 2].map(|()| executor.allocate(bytes).unwrap());
        // One cube that is its own neighbour on every side.
        let (neighbours, cubes) =
            (&executor.upload_indices(&[0; 12]).unwrap(), std::slice::from_ref(&(0..1)));
        let stencil = StencilProduct {
            neighbours,
            cubes,
            diagonal: Complex64::I,
            weights: &[1.0; 8],
            scalar,
            width,
            x,
            y,
        };
        let ((), counts) = simulator::count(|| executor.stencil(&stencil).unwrap());
        let read = counts.total("global_bytes_read") as f64;
        let (loads, used) = (read / bytes as f64, read / (32 * counts.total("global_sectors_read")) as f64);
        let conflicts = counts.total("shared_load_conflicts") + counts.total("shared_store_conflicts");
        eprintln!(
            "49-point stencil: {loads:.2} loads a point, {:.1}% of sectors used, {conflicts} conflicts",
            100.0 * used
        );
        assert!(loads < 13.1 && used >= 0.9 && conflicts == 0);
    });
}
