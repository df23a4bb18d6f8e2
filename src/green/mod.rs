//! Green functions G(E) = (E·S − H)⁻¹, and the geometry of their patterns.

mod cell_list;
mod contour;
mod lattice;
mod neighbours;
mod pencil;

pub use contour::Contour;
pub use neighbours::pattern_from_positions;

use crate::error::require;
use crate::{Result, memory};

/// As `collect`, without an abort where memory runs out.
fn collected<T>(items: impl ExactSizeIterator<Item = T>, purpose: &str) -> Result<Vec<T>> {
    let mut values = memory::reserved(items.len(), purpose)?;
    values.extend(items);
    Ok(values)
}

/// Appends to a vector whose final length is unknown, likewise.
fn append<T: Copy>(values: &mut Vec<T>, more: &[T], purpose: &str) -> Result<()> {
    if values.capacity() - values.len() < more.len() {
        let mut larger = memory::reserved(2 * values.len() + more.len(), purpose)?;
        larger.extend_from_slice(values);
        *values = larger;
    }
    values.extend_from_slice(more);
    Ok(())
}

fn check_sources(sources: &[usize], atoms: usize) -> Result<()> {
    for (place, &atom) in sources.iter().enumerate() {
        require!(atom < atoms, "sources", "index {atom} at position {place} is past the {atoms} atoms");
    }
    crate::sparse::check_size(atoms, sources.len(), 0)
}
