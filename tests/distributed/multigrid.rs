//! One multigrid hierarchy across the ranks.

use std::ops::Range;

use bsrsolve::distributed::Ranks;
use bsrsolve::gallery::poisson;
use bsrsolve::internal::{Coefficients, distribute};
use bsrsolve::{
    BsrMatrix, Complex32, Complex64, Error, Method, Options, Pattern, Preconditioner, Scalar, Solver, Value,
};

use crate::problems::*;
use crate::support::{Random, dense_residuals, options, product, worst};
use crate::threads::on_ranks;
use crate::{allocator, own_rows, share, solve_by_rows};

fn even(rows: usize, ranks: usize) -> Vec<usize> {
    (0..=ranks).map(|rank| rank * rows / ranks).collect()
}

/// Two columns in the range of A.
fn right_hand_sides<T: Scalar>(a: &BsrMatrix<T>) -> Vec<T> {
    product(a, &Random(1).values::<T>(2 * a.shape().0), 2).into_iter().map(T::narrow).collect()
}

/// What the preconditioner says of its levels.
fn summary<T: Scalar>(ranks: &Ranks, own: &BsrMatrix<T>, options: &Options) -> String {
    let engine = distribute(ranks, Coefficients::of(own).unwrap(), T::TYPE, None, options).unwrap();
    engine.session().describe_preconditioner().unwrap_or_default()
}

/// Holds the ranks to the residual, and to at most four iterations more than one process takes. `options` is given
/// a range of unknowns. Returns the summary.
#[track_caller]
fn keeps_up<T: Scalar>(
    a: &BsrMatrix<T>,
    cuts: &[usize],
    options: impl Fn(Range<usize>) -> Options + Sync,
) -> String {
    let (n, b) = (a.block_shape().0, right_hand_sides(a));
    let serial = iterations_for(a, &b, &options(0..a.shape().0));
    let mut ends = on_ranks(cuts.len() - 1, |ranks, _| {
        let own = share(cuts, ranks).start * n..share(cuts, ranks).end * n;
        let (rows, options) = (own_rows(a, cuts, ranks), options(own.clone()));
        let mut solver = Solver::distributed(ranks, &rows, None, &options).unwrap();
        (
            solver.solve_dense(&b[2 * own.start..2 * own.end], 2, None).unwrap(),
            summary(ranks, &rows, &options),
        )
    });
    let x: Vec<_> = ends.iter().flat_map(|(solution, _)| solution.x.clone()).collect();
    let ((solution, summary), rtol) = (ends.swap_remove(0), options(0..0).rtol.unwrap_or(1e-8));
    let (residual, count) = (worst(&dense_residuals(a, &x, &b, 2)), solution.iterations);
    assert!(
        residual <= 1.001 * rtol && count <= serial + 4,
        "{residual:e}, {count} against {serial}\n{summary}"
    );
    summary
}

fn with_table(
    mut options: Options,
    name: &str,
    columns: usize,
    values: impl Iterator<Item = f64>,
) -> Options {
    let values: Vec<_> = values.map(Into::into).collect();
    if !values.is_empty() {
        options.set(&format!("preconditioner.{name}"), Value::Dense { columns, values }).unwrap();
    }
    options
}

/// Pressure in layers of rock whose permeability varies by orders of magnitude, with harmonic means on the faces.
fn reservoir(grid: [usize; 3]) -> BsrMatrix<f64> {
    let layers = Random(3).values::<f64>(3 * grid[2]);
    let resistance = |i: usize| {
        let ([x, y], layer) = ([i / grid[2] / grid[1], i / grid[2] % grid[1]], &layers[i % grid[2] * 3..]);
        (6.0 * (0.4 * x as f64 + 9.0 * layer[0]).sin() * (0.3 * y as f64 + 9.0 * layer[1]).sin() + layer[2])
            .exp()
    };
    let strides = [grid[1] * grid[2], grid[2], 1];
    diffusion(&grid, true, |i, axis| {
        [2.0, 8.0, 200.0][axis] / (resistance(i) + resistance(i + strides[axis]))
    })
}

fn position(node: usize, grid: [usize; 3]) -> [f64; 3] {
    [node / grid[2] / grid[1], node / grid[2] % grid[1], node % grid[2]].map(|x| x as f64)
}

/// A beam of springs between all neighbours, held at one end.
fn truss(grid: [usize; 3]) -> BsrMatrix<f64> {
    let (nodes, face) = (grid.iter().product::<usize>(), grid[1] * grid[2]);
    let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in 0..nodes {
        let along = |j: usize| [0, 1, 2].map(|axis| position(j, grid)[axis] - position(i, grid)[axis]);
        let near = i.saturating_sub(2 * face)..nodes.min(i + 2 * face);
        let near: Vec<_> = near.filter(|&j| along(j).iter().all(|step| step.abs() <= 1.0)).collect();
        let spring = |j: usize, k: usize| along(j)[k / 3] * along(j)[k % 3];
        let own = |k: usize| {
            near.iter().map(|&j| spring(j, k)).sum::<f64>() + f64::from(i < face && k.is_multiple_of(4))
        };
        for &j in &near {
            values.extend((0..9).map(|k| if j == i { own(k) } else { -spring(j, k) }));
        }
        columns.extend(near);
        starts.push(columns.len());
    }
    BsrMatrix::new(Pattern::new(nodes, &starts, &columns).unwrap(), (3, 3), values).unwrap()
}

fn with_rigid_motions(options: Options, grid: [usize; 3], unknowns: Range<usize>) -> Options {
    let motions = |i: usize| {
        let [x, y, z] = position(i / 3, grid);
        [[1.0, 0.0, 0.0, 0.0, z, -y], [0.0, 1.0, 0.0, -z, 0.0, x], [0.0, 0.0, 1.0, y, -x, 0.0]][i % 3]
    };
    with_table(options, "near_null_space", 6, unknowns.flat_map(motions))
}

#[test]
fn eight_ranks_keep_up_with_one() {
    for a in [poisson(&[130, 130]).unwrap(), poisson(&[25, 18, 18]).unwrap(), reservoir([20, 22, 14])] {
        let summary = keeps_up(&a, &even(a.shape().0, 8), |_| multigrid("cg", &[]));
        assert!(
            summary.contains("(direct solve)") && summary.contains("level: 8, ") && summary.ends_with(", 1")
        );
    }
    let grid = [27, 7, 7];
    keeps_up(&truss(grid), &even(27 * 49, 8), |own| with_rigid_motions(multigrid("cg", &[]), grid, own));
}

#[test]
fn every_coarsening_smoother_and_cycle_on_uneven_ranks() {
    let (a, cuts) = (poisson(&[40, 40]).unwrap(), [0, 0, 700, 703, 703, 1600]);
    for (method, all) in [("cg", SYMMETRIC), ("gcr", OTHERS)] {
        for settings in all {
            keeps_up(&a, &cuts, |_| multigrid(method, settings));
        }
    }
    keeps_up(&a, &cuts, |_| multigrid("qmr", &[("max_levels", "2")]));
}

#[test]
fn ranks_whose_rows_are_scattered_over_the_grid() {
    let scattered = |i: usize| i * 397 % 900;
    let a = sparse(
        (900, 900),
        poisson(&[30, 30]).unwrap().entries().map(|(i, j, v)| (scattered(i), scattered(j), v)),
    );
    for coarsening in ["greedy", "pmis", "smoothed_aggregation"] {
        keeps_up(&a, &even(900, 5), |_| multigrid("cg", &[("coarsening", coarsening)]));
    }
}

#[test]
fn only_a_symmetric_matrix_has_a_transposed_cycle() {
    // The one entry without its mirror joins two ranks.
    let a = sparse((400, 400), poisson(&[20, 20]).unwrap().entries().chain([(190, 210, 0.01)]));
    on_ranks(2, |ranks, _| {
        let own = own_rows(&a, &even(400, 2), ranks);
        let mut solver = Solver::distributed(ranks, &own, None, &multigrid("qmr", &[])).unwrap();
        assert!(matches!(solver.solve_dense(&[1.0; 200], 1, None), Err(Error::Unsupported(_))));
    });
}

#[test]
fn blocks_labels_and_complex_values() {
    let (scalar, cuts) = (poisson(&[24, 24]).unwrap(), [0, 200, 200, 390, 576]);
    let blocks = coupled(&scalar, &[2.0, 0.3, 0.3, 3.0]);
    keeps_up(&blocks, &cuts, |_| multigrid("cg", &[]));
    let (unblocked, doubled) = (sparse(blocks.shape(), blocks.entries()), cuts.map(|cut| 2 * cut));
    keeps_up(&unblocked, &doubled, |_| multigrid("cg", &[("block_size", "2")]));
    for coarsening in ["pairwise", "greedy"] {
        keeps_up(&unblocked, &doubled, |own| {
            with_table(
                multigrid("gcr", &[("coarsening", coarsening)]),
                "labels",
                1,
                own.map(|i| (i % 2) as f64),
            )
        });
    }
    let damped =
        scalar.entries().map(|(i, j, value)| (i, j, Complex64::new(value, 0.05 * f64::from(i == j))));
    let damped = sparse((576, 576), damped);
    keeps_up(&damped, &cuts, |_| multigrid("cocg", &[]));
    keeps_up(&damped, &cuts, |_| multigrid("cocg", &[("smoother", "chebyshev")]));
    keeps_up(&damped.cast::<Complex32>(), &cuts, |_| {
        Options::clone(multigrid("gmres", &[]).set("rtol", 1e-4).unwrap())
    });
}

#[test]
fn singular_convective_and_tiny_systems() {
    let floating = diffusion(&[30, 30], false, |_, _| 1.0);
    keeps_up(&floating, &even(900, 3), |_| multigrid("cg", &[]));
    // The second vector vanishes on two ranks, and elsewhere repeats the first: coarse rows are then null.
    keeps_up(&floating, &even(900, 3), |own| {
        with_table(multigrid("cg", &[]), "near_null_space", 2, own.flat_map(|i| [1.0, f64::from(i < 300)]))
    });
    let wind = (1..900).filter(|i| i % 30 > 0).flat_map(|i| [(i, i, 5.0), (i, i - 1, -5.0)]);
    let convective = sparse((900, 900), poisson(&[30, 30]).unwrap().entries().chain(wind));
    keeps_up(&convective, &even(900, 3), |_| multigrid("gmres", &[]));
    let summary = keeps_up(&poisson(&[5, 5]).unwrap(), &[0, 1, 1, 12, 25], |_| multigrid("cg", &[]));
    assert!(summary.contains("(direct solve)") && summary.ends_with("level: 3"), "{summary}");
}

#[test]
fn maxwell_with_all_coordinates_or_a_range_of_them() {
    let (curl, gradient) = square_grid(24);
    let (edges, nodes) = gradient.shape();
    let cuts = [0, 300, 300, 800, edges];
    for (beta, has_all) in [(0.01, true), (0.01, false), (0.0, false)] {
        let a = sparse((edges, edges), gram(&curl).chain((0..edges).map(|i| (i, i, beta))));
        let summary = keeps_up(&a, &cuts, |own| {
            let mut options = options(&[("method", "cg"), ("preconditioner", "maxwell"), ("maxiter", "99")]);
            let rows =
                gradient.entries().filter(|(i, ..)| own.contains(i)).map(|(i, j, v)| (i - own.start, j, v));
            options.set("preconditioner.gradient", &sparse((own.len(), nodes), rows)).unwrap();
            let listed = if has_all { 0..nodes } else { own.start * nodes / edges..own.end * nodes / edges };
            with_table(
                options,
                "coordinates",
                2,
                listed.flat_map(|node| [node / 25, node % 25]).map(|x| x as f64),
            )
        });
        assert_eq!(summary.matches("ranks on each level: 3").count(), 3, "{summary}");
    }
}

#[test]
fn auto_takes_it_for_diffusion_only() {
    let a = poisson(&[60, 60]).unwrap();
    let shifted = sparse(a.shape(), a.entries().chain((0..3600).map(|i| (i, i, 4.0))));
    let blocks = coupled(&poisson(&[30, 30]).unwrap(), &[1.0, 0.0, 0.0, 2.0]);
    for (a, ranks, expected) in [(&blocks, 3, "amg"), (&a, 1, "amg"), (&a, 5, "amg"), (&shifted, 5, "ilu")] {
        let b = right_hand_sides(a);
        let (x, report) = solve_by_rows(a, (&b, 2), &even(a.pattern().rows(), ranks), &options(&[]));
        assert!(
            worst(&dense_residuals(a, &x, &b, 2)) <= 1e-8 && report.iterations <= 20,
            "{}",
            report.iterations
        );
        assert_eq!(report.preconditioner, Some(expected));
        assert!(ranks == 1 || (report.method == Method::Cg) == (expected == "amg"), "{}", report.method);
    }
}

#[test]
fn an_update_reaches_every_level_and_threads_change_no_bit() {
    let (a, other, cuts) = (poisson(&[48, 48]).unwrap(), jumps(48), even(48 * 48, 3));
    let b = right_hand_sides(&other);
    let [one, three] = [1, 3].map(|threads| {
        let parts = on_ranks(3, |ranks, _| {
            let (own, mut options) = (share(&cuts, ranks), multigrid("cg", &[]));
            options.set("threads", threads).unwrap();
            let mut solver = Solver::distributed(ranks, &own_rows(&a, &cuts, ranks), None, &options).unwrap();
            let mut after = |a: &BsrMatrix<f64>| {
                solver.update(&own_rows(a, &cuts, ranks)).unwrap();
                solver.solve_dense(&b[2 * own.start..2 * own.end], 2, None).unwrap()
            };
            let [first, second, third] = [&a, &other, &a].map(&mut after);
            assert!(first.x == third.x && second.iterations <= 30, "{}", second.iterations);
            second.x
        });
        parts.concat()
    });
    assert!(one == three && worst(&dense_residuals(&other, &one, &b, 2)) <= 1e-8);
}

#[test]
fn memory_of_a_rank_stays_level() {
    let [two, four, eight] = [2, 4, 8].map(|size| {
        let (a, cuts) = (poisson(&[80 * size, 100]).unwrap(), even(8000 * size, size));
        let peaks = on_ranks(size, |ranks, _| {
            let (own, mut options) = (own_rows(&a, &cuts, ranks), multigrid("cg", &[]));
            options.set("threads", 1).unwrap();
            allocator::peak(|| {
                let mut solver = Solver::distributed(ranks, &own, None, &options).unwrap();
                assert!(solver.solve_dense(&[1.0; 8000], 1, None).unwrap().converged);
            })
        });
        // The first rank also inverts the last level.
        [peaks[0], *peaks[1..].iter().max().unwrap()].map(|bytes| bytes as f64)
    });
    let is_level = |k: usize| four[k].max(eight[k]) <= 1.06 * two[k];
    assert!(is_level(0) && is_level(1), "{two:?}, {four:?}, {eight:?}");
}

#[test]
fn a_rank_may_run_out_of_memory_anywhere() {
    let (a, cuts) = (poisson(&[100, 16]).unwrap(), [0, 300, 1300, 1600]);
    for settings in
        [&[][..], &[("coarsening", "smoothed_aggregation"), ("smoother", "chebyshev,gauss_seidel")]]
    {
        on_ranks(3, |ranks, _| {
            let (own, mut options) = (own_rows(&a, &cuts, ranks), multigrid("cg", settings));
            options.set("threads", 1).unwrap();
            let b = vec![1.0; own.shape().0];
            for number in (1..).step_by(3) {
                let (outcome, was_refused) =
                    allocator::refusing(number * usize::from(ranks.rank() == 1), || {
                        Solver::distributed(ranks, &own, None, &options)?.solve_dense(&b, 1, None)
                    });
                match outcome {
                    Err(Error::OutOfMemory(reason)) => assert!(reason.starts_with("rank 1"), "{reason}"),
                    other => assert!(other.unwrap().converged),
                }
                // A product does without its slices, so a refusal need not end the solve.
                if ranks
                    .agree(if was_refused { Err(Error::OutOfMemory(String::new())) } else { Ok(()) })
                    .is_ok()
                {
                    return assert!(number > 40);
                }
            }
        });
    }
}

#[test]
fn bad_input_on_one_rank_is_an_error_on_all() {
    let (a, cuts) = (poisson(&[20, 20]).unwrap(), [0, 100, 301, 400]);
    let fails = |words: &str, a: &BsrMatrix<f64>, options: &(dyn Fn(&Ranks) -> Options + Sync)| {
        on_ranks(3, |ranks, _| {
            let error =
                Solver::distributed(ranks, &own_rows(a, &cuts, ranks), None, &options(ranks)).err().unwrap();
            assert!(error.to_string().contains(words), "{error}");
            ranks.agree(Ok(())).unwrap();
        });
    };
    let table = |name: &'static str, missing: usize, value: f64| {
        move |ranks: &Ranks| {
            let rows = share(&cuts, ranks).len() - missing * usize::from(ranks.rank() == 1);
            with_table(multigrid("gcr", &[]), name, 1, std::iter::repeat_n(value, rows))
        }
    };
    fails("rank 1: labels: has 200 entries", &a, &table("labels", 1, 0.0));
    fails("rank 1: near_null_space: has 199 rows", &a, &table("near_null_space", 2, 1.0));
    fails("column 0 is zero", &a, &table("near_null_space", 0, 0.0));
    fails("rank 1: block_size: is 2", &a, &|_| multigrid("cg", &[("block_size", "2")]));
    // Rank 0 has this row among its ghosts.
    let holed = sparse(a.shape(), a.entries().filter(|&(i, j, _)| (i, j) != (103, 103)));
    fails("rank 1: A: the diagonal block of row 3 ", &holed, &|_| multigrid("cg", &[]));
}

#[test]
fn ranks_that_differ_in_their_options_build_a_hierarchy_each() {
    let (a, cuts) = (poisson(&[20, 20]).unwrap(), even(400, 2));
    let b = right_hand_sides(&a);
    let parts = on_ranks(2, |ranks, _| {
        let (own, mut options) = (share(&cuts, ranks), multigrid("cg", &[]));
        if let Some(Preconditioner::Amg(amg)) = &mut options.preconditioner {
            (amg.presweeps, amg.postsweeps) = (1 + ranks.rank(), 1 + ranks.rank());
        }
        let mut solver = Solver::distributed(ranks, &own_rows(&a, &cuts, ranks), None, &options).unwrap();
        assert!(!summary(ranks, &own_rows(&a, &cuts, ranks), &options).contains("ranks"));
        solver.solve_dense(&b[2 * own.start..2 * own.end], 2, None).unwrap().x
    });
    assert!(worst(&dense_residuals(&a, &parts.concat(), &b, 2)) <= 1e-8);
}
