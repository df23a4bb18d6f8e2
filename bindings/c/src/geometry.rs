//! What follows from where the atoms are.

use bsrsolve::precond::cells_from_positions;

use crate::pointer::{In, Out, count};
use crate::status::guard;

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_cells_from_positions(
    atoms: i64,
    dimensions: i64,
    positions: In<f64>,
    vectors: i64,
    lattice: In<f64>,
    cells: Out<i64>,
) -> i32 {
    guard(|| {
        let dimensions = count("dimensions", dimensions, 1)?;
        let [atoms, vectors] = [count("atoms", atoms, 0)?, count("vectors", vectors, 0)?];
        // SAFETY: the header asks for arrays of these lengths.
        unsafe {
            let positions = positions.slice("positions", atoms.saturating_mul(dimensions))?;
            let lattice = lattice.slice("lattice", vectors.saturating_mul(dimensions))?;
            cells.write_all("cells", cells_from_positions(positions, dimensions, lattice)?.as_flattened())
        }
    })
}
