//! Contours, leads and periodic Hamiltonians.

use std::ffi::c_char;
use std::path::Path;

use bsrsolve::internal::{Lead, Occupation, TightBinding, collect_in_memory, read_wannier90};

use crate::green::{complex, squares, write_complex};
use crate::handle::Handle;
use crate::matrix::{Matrix, Stored};
use crate::pointer::{In, Out, count};
use crate::solver::Solver;
use crate::status::{Failure, guard};
use crate::values::Owned;

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_contour(
    lowest: f64,
    highest: f64,
    fermi: f64,
    temperature: f64,
    gap: f64,
    rtol: f64,
    energies: Out<f64>,
    weights: Out<f64>,
    capacity: i64,
    length: Out<i64>,
) -> i32 {
    guard(|| {
        let (gap, tolerance) = (Some(gap).filter(|&gap| gap != 0.0), if rtol == 0.0 { 1e-8 } else { rtol });
        let highest = Some(highest).filter(|_| temperature != 0.0);
        let contour = Occupation { lowest, highest, fermi, temperature, gap, tolerance }.contour()?;
        length.offer("length", contour.energies.len() as i64)?;
        if capacity == 0 && !length.is_null() {
            return Ok(());
        }
        count("capacity", capacity, contour.energies.len())?;
        // SAFETY: the header asks for room for `capacity` of each, which is enough.
        unsafe {
            write_complex("energies", energies, &contour.energies)?;
            write_complex("weights", weights, &contour.weights)
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_lead_self_energy(
    solver: Handle<Solver>,
    h00: Handle<Matrix>,
    h01: Handle<Matrix>,
    s00: Handle<Matrix>,
    s01: Handle<Matrix>,
    points: i64,
    energies: In<f64>,
    eta: f64,
    sigma: Handle<Matrix>,
) -> i32 {
    Solver::call(solver, |solver| {
        let [h00, h01] =
            [("H00", h00), ("H01", h01)].map(|(name, given)| squares(name, &Stored::of(name, given)?, 1));
        let [s00, s01] = [("S00", s00), ("S01", s01)].map(|(name, given)| {
            Stored::optional(name, given)?.map(|given| squares(name, &given, 1)).transpose()
        });
        let (((n, h00), (_, h01)), s, sigma) = ((h00?, h01?), [s00?, s01?], Stored::of("sigma", sigma)?);
        if sigma.pattern.is_some() || sigma.values.shape() != (n, n) || !sigma.values.layout.scalar.complex {
            return Err(Failure::invalid("sigma", format!("must be dense, complex and {n}×{n}")));
        }
        let energies = complex("energies", energies, count("points", points, 0)?)?;
        let lead =
            Lead { n, h: [&h00, &h01], s: s.each_ref().map(|s| s.as_ref().map(|(_, values)| &values[..])) };
        let mut found = Owned::zeros(energies.len(), (n, n))?;
        found.entries =
            lead.self_energies(&energies, Some(eta).filter(|&eta| eta != 0.0), &solver.options, &mut |_| {
                Ok(true)
            })?;
        sigma.values.repeated(energies.len())?.write("sigma", &found)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_read_wannier90(
    path: In<c_char>,
    orbitals: Out<i64>,
    cell_count: Out<i64>,
    cells: Out<i64>,
    hoppings: Out<f64>,
) -> i32 {
    guard(|| {
        let model = read_wannier90(Path::new(&path.text("path")?))?;
        let sizes = [model.orbitals as i64, model.cells.len() as i64];
        if cells.is_null() && hoppings.is_null() {
            return orbitals
                .write("orbitals", sizes[0])
                .and_then(|()| cell_count.write("cell_count", sizes[1]));
        }
        if [orbitals.read("orbitals")?, cell_count.read("cell_count")?] != sizes {
            return Err(Failure::invalid(
                "orbitals and cell_count",
                format!("must be those of the file, {sizes:?}"),
            ));
        }
        // SAFETY: the header asks for room for these sizes.
        unsafe {
            cells.write_all("cells", model.cells.as_flattened())?;
            write_complex("hoppings", hoppings, &model.hoppings)
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_bloch_sum(
    orbitals: i64,
    cell_count: i64,
    cells: In<i64>,
    hoppings: In<f64>,
    kpoints: i64,
    k: In<f64>,
    h: Out<f64>,
) -> i32 {
    guard(|| {
        let (n, cell_count) = (count("orbitals", orbitals, 1)?, count("cell_count", cell_count, 0)?);
        let hoppings = complex("hoppings", hoppings, n.saturating_mul(n).saturating_mul(cell_count))?;
        // SAFETY: the header asks for three numbers for each cell and k-point, and for room for a matrix at each.
        unsafe {
            let cells = collect_in_memory(
                cells.cast::<[i64; 3]>().slice("cells", cell_count)?.iter().copied(),
                "cells",
            )?;
            let k = k.cast::<[f64; 3]>().slice("k", count("kpoints", kpoints, 0)?)?;
            write_complex("h", h, &TightBinding { orbitals: n, cells, hoppings }.bloch_sums(k)?)
        }
    })
}
