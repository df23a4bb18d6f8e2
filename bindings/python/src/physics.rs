//! Contours, leads and periodic Hamiltonians. All arrays are contiguous.

use std::path::PathBuf;

use bsrsolve::Complex64;
use bsrsolve::internal::{self, Lead, Occupation, TightBinding};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::interpreter::detached;
use crate::matrices::{Exported, blocks};
use crate::memory::collect;
use crate::options::Options;
use crate::report::Watcher;

type Vector<'py, T = Complex64> = Bound<'py, PyArray1<T>>;
/// The lattice vectors and their hoppings.
type Periodic<'py> = (PyReadonlyArray2<'py, i64>, PyReadonlyArray3<'py, Complex64>);

/// The energies and the weights.
#[pyfunction]
pub fn contour(
    py: Python<'_>,
    levels: (f64, Option<f64>),
    fermi: f64,
    temperature: f64,
    gap: Option<f64>,
    rtol: f64,
) -> PyResult<(Vector<'_>, Vector<'_>)> {
    let occupation =
        Occupation { lowest: levels.0, highest: levels.1, fermi, temperature, gap, tolerance: rtol };
    let contour = detached(py, || occupation.contour())?;
    Ok((PyArray1::from_vec(py, contour.energies), PyArray1::from_vec(py, contour.weights)))
}

#[pyfunction]
pub fn lead_self_energy<'py>(
    h: [PyReadonlyArray2<'py, Complex64>; 2],
    s: [Option<PyReadonlyArray2<'py, Complex64>>; 2],
    energies: PyReadonlyArray1<'py, Complex64>,
    eta: Option<f64>,
    options: &Options,
) -> PyResult<Vector<'py>> {
    let [own, onward] = s.each_ref().map(|s| s.as_ref().map(PyReadonlyArray2::as_slice).transpose());
    let lead =
        Lead { n: h[0].as_array().nrows(), h: [h[0].as_slice()?, h[1].as_slice()?], s: [own?, onward?] };
    let (py, energies, mut watcher) = (energies.py(), energies.as_slice()?, Watcher::new(None, None));
    let found =
        detached(py, || lead.self_energies(energies, eta, &options.0, &mut |at| watcher.observe(at)))?;
    Ok(PyArray1::from_vec(py, found))
}

/// The orbitals, the lattice vectors and their hoppings.
#[pyfunction]
pub fn read_wannier90(py: Python<'_>, path: PathBuf) -> PyResult<(usize, Vector<'_, i64>, Vector<'_>)> {
    let TightBinding { orbitals, cells, hoppings } = detached(py, || internal::read_wannier90(&path))?;
    Ok((orbitals, PyArray1::from_vec(py, cells.into_flattened()), PyArray1::from_vec(py, hoppings)))
}

fn tight_binding((cells, hoppings): &Periodic<'_>) -> PyResult<TightBinding> {
    Ok(TightBinding {
        orbitals: hoppings.as_array().dim().1,
        cells: collect(cells.as_slice()?.as_chunks().0.iter().copied())?,
        hoppings: collect(hoppings.as_slice()?.iter().copied())?,
    })
}

#[pyfunction]
pub fn bloch_sums<'py>(model: Periodic<'py>, k: PyReadonlyArray2<'py, f64>) -> PyResult<Vector<'py>> {
    let (py, model, k) = (k.py(), tight_binding(&model)?, k.as_slice()?);
    Ok(PyArray1::from_vec(py, detached(py, || model.bloch_sums(k.as_chunks().0))?))
}

#[pyfunction]
pub fn supercell<'py>(
    model: Periodic<'py>,
    counts: [usize; 3],
    periodic: [bool; 3],
) -> PyResult<Exported<'py>> {
    let (py, model) = (model.0.py(), tight_binding(&model)?);
    blocks(py, detached(py, || model.supercell(counts, periodic))?)
}
