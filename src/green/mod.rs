//! Green functions G(E) = (E·S − H − Σ)⁻¹, what follows from them, and the geometry of their patterns.
//!
//! A `Sweep` turns its arguments into a `Job`, has `choice` pick an algorithm, and deals the points to workers
//! on a `Stage`. Each algorithm is one file, judges its result by a residual, and leaves to `columns` what it
//! cannot vouch for.

mod algorithm;
mod cell_list;
mod choice;
mod columns;
mod contour;
mod density;
mod diagonalisation;
mod eigenpairs;
mod hamiltonian;
mod inversion;
mod job;
mod lanczos;
mod lattice;
mod layers;
mod lead;
mod neighbours;
mod patterns;
mod pencil;
mod periodic;
mod recurrence;
mod selected;
mod share;
mod shifted;
mod spectrum;
mod stage;
mod sweep;
mod transmission;
mod truncation;

pub use algorithm::Algorithm;
pub use contour::{Contour, Occupation};
pub use density::Electrons;
pub use hamiltonian::Hamiltonian;
pub use job::{Sample, Selection};
pub use lead::Lead;
pub use neighbours::pattern_from_positions;
pub use periodic::TightBinding;
pub use sweep::{SelfEnergy, Summary, Sweep};
pub use transmission::{Contact, transmission};

use crate::error::require;
use crate::{Complex64, Result};

/// Names the first that is not finite.
pub fn check_energies(energies: &[Complex64]) -> Result<()> {
    for (place, energy) in energies.iter().enumerate() {
        require!(energy.is_finite(), "energies", "entry {place} is not finite");
    }
    Ok(())
}

fn check_sources(sources: &[usize], atoms: usize) -> Result<()> {
    for (place, &atom) in sources.iter().enumerate() {
        require!(atom < atoms, "sources", "index {atom} at position {place} is past the {atoms} atoms");
    }
    crate::sparse::check_size(atoms, sources.len(), 0)
}
