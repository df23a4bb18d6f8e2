//! The pattern of X, from where the atoms are.

use super::cell_list::CellList;
use super::check_sources;
use super::lattice::Lattice;
use crate::error::require;
use crate::memory;
use crate::{Pattern, Result};

/// A shell at exactly the radius is taken whole, whichever way its distances were rounded.
const SLACK: f64 = 1.0 + 1e-9;

/// The pattern whose block column `c` holds the atoms within `radius` of the nearest image of `sources[c]`.
///
/// `positions` has a row for each atom, and `cell` one for each periodic direction.
pub fn pattern_from_positions(
    positions: &[f64],
    dimensions: usize,
    sources: &[usize],
    radius: f64,
    cell: &[f64],
) -> Result<Pattern> {
    for (name, values) in [("positions", positions), ("cell", cell)] {
        require!(
            dimensions > 0 && values.len().is_multiple_of(dimensions),
            name,
            "has no rows of {dimensions}"
        );
        for (k, value) in values.iter().enumerate() {
            require!(value.is_finite(), name, "entry [{}, {}] is not finite", k / dimensions, k % dimensions);
        }
    }
    check_sources(sources, positions.len() / dimensions)?;
    require!(radius >= 0.0, "radius", "is {radius}, but must not be negative");
    let lattice = Lattice::new(cell, dimensions)?;
    if radius.is_infinite() {
        return Pattern::full(positions.len() / dimensions, sources.len());
    }
    let reach = lattice.reach(radius * SLACK)?;
    let mut points = memory::collect(positions.iter().copied(), "the positions")?;
    for (atom, point) in points.chunks_exact_mut(dimensions).enumerate() {
        lattice.subtract(point, f64::floor);
        require!(point.iter().all(|x| x.is_finite()), "positions", "atom {atom} is too many cells away");
    }
    let mut images = Vec::new();
    let mut columns = Vec::new();
    for (&atom, column) in sources.iter().zip(0..) {
        lattice.images(&points[atom * dimensions..][..dimensions], &reach, |image| {
            memory::extend(&mut images, image.iter().copied(), "the images of the sources")?;
            memory::push(&mut columns, column, "the images of the sources")
        })?;
    }
    CellList::new(&images, dimensions, radius * SLACK)?.pattern(&columns, &points, sources.len())
}
