//! Finds the lattice behind the positions of atoms, and the cell of each.

use crate::error::require;
use crate::{Result, memory};

type Point = [f64; 3];

const PURPOSE: &str = "the cells";
/// The atoms nearest the centre: those that are searched, and of them those whose translations are tried.
const SEARCHED: usize = 1500;
const TRIED: usize = 120;
/// How far an atom may be from its site, relative to the usual distance between nearest neighbours.
const SLACK: f64 = 0.25;
/// A translation is one of the lattice if it maps this share of the atoms that any does, onto atoms.
const AGREEMENT: f64 = 0.8;

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// a + factor · b
fn moved(a: Point, factor: f64, b: Point) -> Point {
    [0, 1, 2].map(|axis| a[axis] + factor * b[axis])
}

fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

/// The part of `vector` at right angles to all of `basis`.
fn rejection(vector: Point, basis: &[Point]) -> Point {
    let Some((&last, earlier)) = basis.split_last() else { return vector };
    let (own, normal) = (rejection(vector, earlier), rejection(last, earlier));
    moved(own, -dot(own, normal) / dot(normal, normal), normal)
}

/// The integer cell of each atom, as [`Circulant`](crate::precond::Circulant) takes it.
///
/// `positions` has `dimensions` coordinates for each atom, at most three, and `lattice` as many for each lattice
/// vector. If it is empty, the shortest translations that map the atoms onto each other are found. Atoms may be
/// missing, or a little off their sites. For a periodic supercell, give vectors along its edges.
///
/// ```
/// let cells = bsrsolve::precond::cells_from_positions(&[0.0, 0.3, 1.0, 1.3, 2.0, 2.3, 3.0, 3.3], 1, &[])?;
/// assert_eq!((cells[0], cells[6]), (cells[1], cells[7]));
/// assert_eq!(cells[0][0].abs_diff(cells[6][0]), 3);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub fn cells_from_positions(positions: &[f64], dimensions: usize, lattice: &[f64]) -> Result<Vec<[i64; 3]>> {
    require!(
        (1..=3).contains(&dimensions),
        "positions",
        "must have one to three coordinates, not {dimensions}"
    );
    let points = |name: &str, values: &[f64]| {
        require!(values.len().is_multiple_of(dimensions), name, "are no rows of {dimensions} coordinates");
        require!(values.iter().all(|value| value.abs() < 1e100), name, "must be finite");
        let point = |row: &[f64]| [0, 1, 2].map(|axis| row.get(axis).copied().unwrap_or(0.0));
        memory::collect(values.chunks_exact(dimensions).map(point), PURPOSE)
    };
    let (atoms, given) = (points("positions", positions)?, points("lattice", lattice)?);
    let is_independent =
        |index: usize| length(rejection(given[index], &given[..index])) > 1e-6 * length(given[index]);
    require!(
        given.len() <= dimensions && (0..given.len()).all(is_independent),
        "lattice",
        "must be independent vectors"
    );
    if atoms.len() < 2 {
        return Ok(vec![[0; 3]; atoms.len()]);
    }
    let centre = atoms.iter().fold([0.0; 3], |sum, &atom| moved(sum, (atoms.len() as f64).recip(), atom));
    let mut inner = memory::copied(&atoms, PURPOSE)?;
    inner.sort_by(|&a, &b| length(moved(a, -1.0, centre)).total_cmp(&length(moved(b, -1.0, centre))));
    inner.truncate(SEARCHED);
    let basis = if given.is_empty() { translations(&inner, dimensions)? } else { given };

    let mut cells = memory::zeroed::<[i64; 3]>(atoms.len(), PURPOSE)?;
    for (axis, &vector) in basis.iter().enumerate() {
        let others = Vec::from_iter(
            basis.iter().enumerate().filter(|(other, _)| *other != axis).map(|(_, &other)| other),
        );
        let normal = rejection(vector, &others);
        let coordinate = |atom: Point| dot(moved(atom, -1.0, inner[0]), normal) / dot(normal, vector);
        // The walls of the cells go where no site is near.
        let mut fractions = Vec::from_iter(inner.iter().map(|&atom| coordinate(atom).rem_euclid(1.0)));
        fractions.sort_by(f64::total_cmp);
        fractions.push(fractions[0] + 1.0);
        let gap = fractions.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
        let wall = gap.map_or(0.5, |gap| (gap[0] + gap[1]) / 2.0);
        cells
            .iter_mut()
            .zip(&atoms)
            .for_each(|(cell, &atom)| cell[axis] = (coordinate(atom) - wall).floor() as i64);
        let first = cells.iter().map(|cell| cell[axis]).min().unwrap_or(0);
        cells.iter_mut().for_each(|cell| cell[axis] = cell[axis].saturating_sub(first));
    }
    Ok(cells)
}

/// The shortest independent translations that map the `atoms`, which are sorted from the centre, onto themselves.
fn translations(atoms: &[Point], dimensions: usize) -> Result<Vec<Point>> {
    let sample = &atoms[..(atoms.len() / 4).clamp(1, TRIED / 2)];
    let nearest = |point: Point, skipped: usize| {
        let offsets = atoms
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != skipped)
            .map(|(_, &atom)| moved(atom, -1.0, point));
        offsets.min_by(|&a, &b| dot(a, a).total_cmp(&dot(b, b))).unwrap_or_default()
    };
    let mut spacings =
        Vec::from_iter(sample.iter().enumerate().map(|(index, &atom)| length(nearest(atom, index))));
    spacings.sort_by(f64::total_cmp);
    let slack = SLACK * spacings[spacings.len() / 2];
    require!(slack > 0.0, "positions", "has atoms in the same place");
    // How many atoms it maps onto others, forwards or backwards, and the translation that fits those best.
    let fit = |vector: Point| {
        let miss = |(&atom, sign): (&Point, f64)| {
            moved([0.0; 3], sign, nearest(moved(atom, sign, vector), usize::MAX))
        };
        let misses = sample
            .iter()
            .flat_map(|atom| [(atom, 1.0), (atom, -1.0)])
            .map(miss)
            .filter(|&miss| length(miss) < slack);
        let (count, sum) =
            misses.fold((0.0, [0.0; 3]), |(count, sum), miss| (count + 1.0, moved(sum, 1.0, miss)));
        (count, moved(vector, 1.0 / f64::max(count, 1.0), sum))
    };
    let mut found =
        Vec::from_iter(atoms[1..atoms.len().min(TRIED)].iter().map(|&atom| fit(moved(atom, -1.0, atoms[0]))));
    found.retain(|&(_, vector)| length(vector) > 2.0 * slack);
    let best = found.iter().map(|found| found.0).fold(0.0, f64::max);
    require!(best >= sample.len() as f64, "positions", "are not those of a lattice; give its vectors");
    found.retain(|found| found.0 >= AGREEMENT * best);
    found.sort_by(|a, b| length(a.1).total_cmp(&length(b.1)));
    let mut basis = Vec::new();
    for (_, vector) in found {
        if basis.len() < dimensions && length(rejection(vector, &basis)) > 2.0 * slack {
            // Its multiples pin it down, where the atoms are off their sites.
            let sharpen = |vector: Point, multiple: f64| {
                let (count, long) = fit(moved([0.0; 3], multiple, vector));
                if count >= best / 3.0 { moved([0.0; 3], multiple.recip(), long) } else { vector }
            };
            basis.push([1.0, 3.0, 6.0].into_iter().fold(vector, sharpen));
        }
    }
    Ok(basis)
}
