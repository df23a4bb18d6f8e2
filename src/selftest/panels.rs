//! Supernodal factors that need pivoting, judged by the residuals of solves with them.

use std::sync::Arc;

use bsrsolve_simd::panels::{Floor, Panel, Pivots};

use super::{Check, Coverage, compare, fetch, values};
use crate::backend::{Executor, Factorisation, PanelFactors, StoredBlocks, Substitution, Symmetry};
use crate::scalar::ScalarType;
use crate::sparse::{Permutation, Plan, Supernodes, TwoWayPattern};
use crate::{Complex64, Pattern, Result, Scalar};

/// The pairs of leaves, the widths of the two panels above them, the columns of b, and what A is.
type Case = (u32, [u32; 2], usize, Symmetry);

pub(super) fn checks(coverage: Coverage) -> Vec<Check> {
    let check = |(case @ (pairs, widths, columns, symmetry), scalar): (Case, _)| Check {
        name: format!(
            "factors with {pairs} pairs of leaves under {widths:?}, {symmetry:?}, {columns} columns, {scalar}"
        ),
        run: Box::new(move |executor| run(executor, case, scalar)),
    };
    // On a GPU the last two take several tiles, and have so many leaves that their updates are summed in shares.
    let cases = [
        (1, [18, 6], 3, Symmetry::Hermitian),
        (1, [2, 6], 1, Symmetry::General),
        (1, [10, 6], 17, Symmetry::Symmetric),
        (1, [36, 6], 2, Symmetry::General),
        (10, [64, 66], 18, Symmetry::General),
        (9, [70, 4], 1, Symmetry::General),
    ];
    coverage.cross(&cases).map(check).collect()
}

/// Pairs of leaves, which touch every third and every other step above them, and a supernode of two panels.
fn panels(pairs: u32, [wide, last]: [u32; 2]) -> (Vec<Panel>, Vec<u32>) {
    let (top, mut rows) = (8 * pairs, Vec::new());
    let panel = |(first, width, stride): (u32, u32, usize)| {
        let start = rows.len() as u32;
        rows.extend(((first + width).max(top)..top + wide + last).step_by(stride));
        Panel { first, width, height: rows.len() as u32 - start, rows: start, lower: 0, upper: 0 }
    };
    let leaves = (0..pairs).flat_map(|pair| [(8 * pair, 2, 3), (8 * pair + 2, 6, 2)]);
    (leaves.chain([(top, wide, 1), (top + wide, last, 1)]).map(panel).collect(), rows)
}

/// Row-major, with large entries beside the diagonal, which is zero.
fn matrix(panels: &[Panel], rows: &[u32], symmetry: Symmetry, scalar: ScalarType) -> Vec<Complex64> {
    let n = panels.iter().map(|panel| panel.width as usize).sum::<usize>();
    let (random, mut a) = (values(n * n, 3, scalar), vec![Complex64::ZERO; n * n]);
    for &Panel { first, width, height, rows: start, .. } in panels {
        for j in first..first + width {
            for i in (j + 1..first + width).chain(rows[start as usize..][..height as usize].iter().copied()) {
                let (i, j) = (i as usize, j as usize);
                let large = if i == j ^ 1 { 2.0 * n as f64 } else { 0.0 };
                a[i * n + j] = random[i * n + j] + large;
                a[j * n + i] = match symmetry {
                    Symmetry::General => random[j * n + i] - large,
                    Symmetry::Symmetric => a[i * n + j],
                    Symmetry::Hermitian => a[i * n + j].conj(),
                };
            }
        }
    }
    a
}

fn run(executor: &Executor, (pairs, widths, width, symmetry): Case, scalar: ScalarType) -> Result<()> {
    let ((panels, rows), n) = (panels(pairs, widths), (8 * pairs + widths[0] + widths[1]) as usize);
    let a = matrix(&panels, &rows, symmetry, scalar);
    let stored = Vec::from_iter((0..n * n).filter(|&place| a[place] != Complex64::ZERO));
    let starts = (0..=n).map(|row| stored.partition_point(|&place| place < row * n)).collect();
    let pattern =
        Arc::new(Pattern::from_parts(n, starts, stored.iter().map(|place| (place % n) as u32).collect()));
    let order = Permutation::new((0..n as u32).collect())?;
    let supernodes =
        Supernodes::new(TwoWayPattern::new(pattern.clone())?, 1, [order.clone(), order], panels, rows)?;
    let panels = &executor.prepare_panels(vec![Arc::new(supernodes)])?;

    let entries = Vec::from_iter(stored.iter().map(|&place| a[place]));
    let (plan, entries) =
        (&executor.prepare(Plan::new(pattern))?, &executor.upload(&entries, (1, 1), scalar)?);
    let blocks = StoredBlocks { plan, first_pair: 0, scalar, values: entries };
    let symmetry = executor.symmetry(panels, blocks, &vec![1.0; n])?;
    let scales = Vec::from_iter((0..n).map(|row| f64::from(1 << (row % 2))));
    let scales =
        &[executor.upload(&scales, (1, 1), f64::TYPE)?, executor.upload(&scales, (1, 1), f64::TYPE)?];
    let memory = &executor.allocate(PanelFactors::bytes(panels, symmetry, scalar))?;
    let factors = PanelFactors { panels, symmetry, scalar, values: memory };
    let (floor, pivots) = (
        Floor { least: 1e-6, substitute: 1.0 },
        &executor.allocate((2 * pairs as usize + 2) * size_of::<Pivots>())?,
    );
    executor.factor(
        &Factorisation { factors, a: blocks, scales, floor, most_growth: f64::INFINITY, pivots },
        &mut |_| Ok(true),
    )?;

    let expected = values(n * width, 5, scalar);
    let [b, x] =
        &[executor.upload(&expected, (n, width), scalar)?, executor.allocate(n * width * scalar.bytes())?];
    [false, true].into_iter().try_for_each(|transposed| {
        let (scales, precision) = (Some(scales), scalar.precision);
        executor.substitute(&Substitution {
            factors,
            scales,
            transposed,
            precision,
            width,
            first_row: 0,
            b,
            x,
        })?;
        let x = fetch(executor, x, scalar, (n, width))?;
        let entry = |i: usize, j: usize| if transposed { a[j * n + i] } else { a[i * n + j] };
        let product =
            |place: usize| (0..n).map(|j| entry(place / width, j) * x[j * width + place % width]).sum();
        compare(&Vec::from_iter((0..n * width).map(product)), &expected, precision, 100.0)
    })
}
