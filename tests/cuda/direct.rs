//! What the direct method launches, and how long its serial chain is.

use bsrsolve::gallery::{Kkr, poisson};
use bsrsolve::{BsrMatrix, Pattern, Solver};

use crate::simulator::{self, Counts};
use crate::support::*;

/// The FMA instructions with which one warp multiplies a pair of complex 16×16 blocks.
const PAIR: usize = 4 * 16 * 16 * 16 / 32;

/// Judges the launches by a card with this many multiprocessors, although the solver has seen an A100.
fn solve_kkr(sources: usize, atoms: usize, lmax: usize, multiprocessors: usize) -> Counts {
    let problem = kkr(sources, atoms, lmax, Kkr::HARD_ENERGY);
    let options = options(&[("device", "cuda"), ("method", "direct"), ("rtol", "1e-9")]);
    let (solution, counts) = simulator::count(|| {
        let mut solver = Solver::new(&problem.a, Some(&problem.pattern), &options).unwrap();
        simulator::set("GPU_SIM_MULTIPROCESSORS", &multiprocessors.to_string());
        solver.solve(&problem.b, None).unwrap()
    });
    simulator::set("GPU_SIM_MULTIPROCESSORS", "0");
    assert!(worst(&residuals(&problem.a, &solution.x, &problem.b)) <= 1e-9);
    counts
}

fn check_249_atoms(views: usize, multiprocessors: usize) {
    simulator::alone(&[], || {
        let counts = solve_kkr(views, 249, 3, multiprocessors);
        let (launches, chain) = (counts.total("launches"), counts.total("serial_fmas") / PAIR);
        let full = counts.total("flops_in_full_launches") as f64 / counts.total("flops") as f64;
        eprintln!(
            "{views} views of 249 atoms: {launches} launches, a chain of {chain} pairs, {:.0}% of the flops in \
             launches that fill {multiprocessors} multiprocessors",
            100.0 * full
        );
        let most_launches = if views == 1 { 250 } else { 260 };
        assert!(launches <= most_launches && chain <= 3000 && full >= 0.5);
    });
}

/// Sixteen views fill an A100 if one fills a sixteenth of it, since they only multiply the thread blocks.
#[test]
fn a_view_of_249_atoms_takes_few_wide_and_shallow_launches() {
    check_249_atoms(1, 108usize.div_ceil(16));
}

#[test]
#[ignore = "takes minutes"]
fn sixteen_views_of_249_atoms_fill_an_a100() {
    check_249_atoms(16, 108);
}

#[test]
fn equal_views_multiply_the_thread_blocks_and_not_the_launches() {
    simulator::alone(&[], || {
        let [one, sixteen] = [1, 16].map(|views| solve_kkr(views, 43, 0, 108));
        for kernel in ["panel_invert", "panel_scale", "panel_update"] {
            let [one, sixteen] =
                [&one, &sixteen].map(|counts| ["launches", "blocks"].map(|name| counts.of(kernel, name)));
            assert!(one[0] > 0 && sixteen == [one[0], 16 * one[1]], "{kernel}: {one:?}, {sixteen:?}");
        }
    });
}

fn solve_whole(name: &str, a: &BsrMatrix<f64>) -> Counts {
    let b = Random(2).values::<f64>(a.shape().0);
    let options = options(&[("device", "cuda"), ("method", "direct")]);
    let (solution, counts) =
        simulator::count(|| Solver::new(a, None, &options).unwrap().solve_dense(&b, 1, None).unwrap());
    assert!(solution.iterations <= 3 && worst(&dense_residuals(a, &solution.x, &b, 1)) <= 1e-8);
    eprintln!(
        "{name}: {} launches, {} serial cycles",
        counts.total("launches"),
        counts.total("serial_cycles")
    );
    counts
}

/// Random blocks of this size, with a dominant diagonal, in the columns that each row names.
fn dominant(rows: usize, n: usize, columns: impl Fn(u32) -> Vec<u32>) -> BsrMatrix<f64> {
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for row in 0..rows as u32 {
        indices.extend(columns(row));
        starts.push(indices.len());
    }
    let mut a: BsrMatrix<f64> = Random(1).on(&Pattern::new(rows, &starts, &indices).unwrap(), (n, n));
    for row in 0..rows {
        let span = starts[row]..starts[row + 1];
        let diagonal = span.clone().find(|&block| indices[block] as usize == row).unwrap();
        (0..n).for_each(|i| a.values_mut()[(diagonal * n + i) * n + i] += (n * span.len()) as f64);
    }
    a
}

#[test]
fn a_block_tridiagonal_matrix_is_dissected() {
    simulator::alone(&[], || {
        let a = dominant(4000, 4, |row| (row.saturating_sub(1)..4000.min(row + 2)).collect());
        assert!(solve_whole("4,000 blocks on three diagonals", &a).total("launches") <= 250);
    });
}

#[test]
fn the_many_updates_of_one_tile_are_summed_in_shares() {
    simulator::alone(&[], || {
        const ROWS: u32 = 600;
        let a = dominant(ROWS as usize, 4, |row| if row == 0 { (0..ROWS).collect() } else { vec![0, row] });
        let counts = solve_whole("an arrow of 600 blocks", &a);
        // A leaf's update takes each thread 64 FMAs.
        assert!(counts.of("panel_update", "serial_fmas") <= 64 * ROWS as usize / 10);
    });
}

#[test]
fn a_scalar_matrix_is_factored_on_the_device() {
    simulator::alone(&[], || {
        let a = poisson(&[20, 20]).unwrap();
        let counts = solve_whole("Poisson, 20×20", &a);
        assert!(
            counts.of("panel_update", "flops") > 0
                && counts.total("bytes_device_to_host") < size_of_val(a.values())
        );
    });
}
