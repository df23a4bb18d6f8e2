//! A Hamiltonian, its Green function, and what follows from that.

use bsrsolve::internal::{self, Contact, Electrons, Sample, Selection, SelfEnergy, Sweep};
use bsrsolve::{BsrMatrix, Complex64, Options as Settings};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::interpreter::{carried, detached, exception, flush_log};
use crate::memory::{collect, scalar_type};
use crate::options::Options;
use crate::report::{Watcher, fields};
use crate::sparse::Pattern;

/// Contiguous blocks.
#[derive(FromPyObject)]
enum Values<'py> {
    Real(PyReadonlyArray3<'py, f64>),
    Complex(PyReadonlyArray3<'py, Complex64>),
}

/// One sparse matrix, or without a pattern a stack of dense ones.
type Term<'py> = (Values<'py>, Option<Bound<'py, Pattern>>);
/// The sources, the views, and the blocks that are kept.
type Wanted<'py> = (PyReadonlyArray1<'py, usize>, Option<Bound<'py, Pattern>>, Bound<'py, Pattern>);
type Hook = Option<Py<PyAny>>;

fn matrices(terms: &[Term<'_>]) -> PyResult<Vec<BsrMatrix<Complex64>>> {
    let mut all = Vec::new();
    for (values, pattern) in terms {
        let (count, rows, columns) = match values {
            Values::Real(values) => values.as_array().dim(),
            Values::Complex(values) => values.as_array().dim(),
        };
        let widened = |part: std::ops::Range<usize>| match values {
            Values::Real(values) => collect(values.as_slice()?[part].iter().map(Complex64::from)),
            Values::Complex(values) => collect(values.as_slice()?[part].iter().copied()),
        };
        let size = rows * columns;
        if let Some(pattern) = pattern {
            let pattern = &pattern.get().0;
            bsrsolve::internal::require_memory(8 * (pattern.rows() + pattern.blocks()), "a pattern")
                .map_err(exception)?;
            all.push(
                BsrMatrix::new(pattern.clone(), (rows, columns), widened(0..count * size)?)
                    .map_err(exception)?,
            );
            continue;
        }
        let whole = bsrsolve::Pattern::full(rows.min(1), columns.min(1)).map_err(exception)?;
        for member in 0..count {
            let values = widened(member * size..(member + 1) * size)?;
            all.push(
                BsrMatrix::new(whole.clone(), (rows.max(1), columns.max(1)), values).map_err(exception)?,
            );
        }
    }
    Ok(all)
}

fn selection<'a>((sources, views, kept): &'a Wanted<'_>) -> PyResult<Selection<'a>> {
    Ok(Selection {
        sources: sources.as_slice()?,
        views: views.as_ref().map(|views| &views.get().0),
        kept: &kept.get().0,
    })
}

#[pyfunction]
pub fn own_blocks(sources: PyReadonlyArray1<'_, usize>, atoms: usize) -> PyResult<Pattern> {
    Selection::own_blocks(sources.as_slice()?, atoms).map(Pattern).map_err(exception)
}

#[pyclass(frozen, module = "bsrsolve._native")]
pub struct Hamiltonian(internal::Hamiltonian);

impl Hamiltonian {
    fn electrons<'a>(
        &'a self,
        (temperature, algorithm): (f64, String),
        options: &'a Settings,
    ) -> PyResult<Electrons<'a>> {
        Ok(Electrons {
            hamiltonian: &self.0,
            temperature,
            algorithm: algorithm.parse().map_err(exception)?,
            options,
        })
    }
}

#[pymethods]
impl Hamiltonian {
    #[new]
    fn new(
        py: Python<'_>,
        h: Vec<Term<'_>>,
        s: Vec<Term<'_>>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        orbitals: Option<PyReadonlyArray1<'_, usize>>,
    ) -> PyResult<Self> {
        let (h, s) = (matrices(&h)?, matrices(&s)?);
        let weights = weights.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        let orbitals = orbitals.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        detached(py, || internal::Hamiltonian::new(h, s, weights, orbitals)).map(Self)
    }

    fn check(&self, energies: PyReadonlyArray1<'_, Complex64>, wanted: Wanted<'_>) -> PyResult<()> {
        let (selection, energies) = (selection(&wanted)?, energies.as_slice()?);
        internal::check_energies(energies).and_then(|()| selection.check(self.0.atoms())).map_err(exception)
    }

    /// The hooks are the callback, the ticker, what gives Σ for an energy's number, and what takes each energy's
    /// blocks, traces, errors and report. Returns the algorithm and any warning.
    fn green(
        &self,
        problem: (PyReadonlyArray1<'_, Complex64>, Wanted<'_>),
        choices: (String, String),
        options: &Options,
        hooks: (Hook, Hook, Hook, Py<PyAny>),
    ) -> PyResult<(&'static str, Option<String>)> {
        let ((energies, wanted), (algorithm, scalar), (callback, ticker, self_energy, solved)) =
            (problem, choices, hooks);
        let sweep = Sweep {
            hamiltonian: &self.0,
            energies: energies.as_slice()?,
            selection: selection(&wanted)?,
            algorithm: algorithm.parse().map_err(exception)?,
            precision: scalar_type(&scalar)?.precision,
            is_watched: callback.is_some(),
        };
        let mut watcher = Watcher::new(callback, ticker);
        let mut sink = |_, Sample { values, traces, truncation_errors, report }| {
            let tell = |py: Python<'_>| {
                let arrays = (PyArray1::from_vec(py, values), PyArray1::from_vec(py, traces));
                flush_log(py)?;
                solved.call1(
                    py,
                    (arrays.0, arrays.1, PyArray1::from_vec(py, truncation_errors), fields(py, report)?),
                )
            };
            Python::attach(tell).map(drop).map_err(carried)
        };
        let mut ask = self_energy.map(|given| {
            move |number: usize| {
                let ask = |py: Python<'_>| {
                    Ok(matrices(&[given.bind(py).call1((number,))?.extract()?])?.swap_remove(0))
                };
                Python::attach(ask).map_err(carried)
            }
        });
        let summary = detached(energies.py(), || {
            sweep.run(
                ask.as_mut().map(|ask| ask as SelfEnergy),
                &options.0,
                &mut |at| watcher.observe(at),
                &mut sink,
            )
        })?;
        Ok((summary.algorithm.name(), summary.warning))
    }

    /// The choices are the temperature and the algorithm. The values are real if H and S are.
    fn density_matrix<'py>(
        &self,
        py: Python<'py>,
        fermi: f64,
        choices: (f64, String),
        options: &Options,
        ticker: Hook,
    ) -> PyResult<(Bound<'py, PyAny>, Pattern)> {
        let (electrons, mut watcher) = (self.electrons(choices, &options.0)?, Watcher::new(None, ticker));
        let (values, pattern) = detached(py, || {
            let pattern = self.0.scalar_pattern()?;
            Ok((electrons.density_matrix(fermi, &pattern, &mut |at| watcher.observe(at))?.0, pattern))
        })?;
        let values = match self.0.is_real() {
            true => PyArray1::from_vec(py, collect(values.iter().map(|value| value.re))?).into_any(),
            false => PyArray1::from_vec(py, values).into_any(),
        };
        Ok((values, Pattern(pattern)))
    }

    fn fermi_level(
        &self,
        py: Python<'_>,
        charge: f64,
        choices: (f64, String),
        options: &Options,
        ticker: Hook,
    ) -> PyResult<f64> {
        let (electrons, mut watcher) = (self.electrons(choices, &options.0)?, Watcher::new(None, ticker));
        detached(py, || electrons.fermi_level(charge, &mut |at| watcher.observe(at)).map(|found| found.0))
    }

    /// The hooks are the ticker, and what takes each energy's transmission and report.
    fn transmission(
        &self,
        energies: PyReadonlyArray1<'_, Complex64>,
        contacts: [PyReadonlyArray3<'_, Complex64>; 2],
        options: &Options,
        hooks: (Hook, Py<PyAny>),
    ) -> PyResult<()> {
        let [left, right] = contacts
            .each_ref()
            .map(|given| given.as_slice().map(|values| Contact { n: given.as_array().dim().1, values }));
        let (problem, contacts) = ((&self.0, energies.as_slice()?), [left?, right?]);
        let (mut watcher, solved) = (Watcher::new(None, hooks.0), hooks.1);
        let mut sink = |value: f64, report| {
            Python::attach(|py| solved.call1(py, (value, fields(py, report)?))).map(drop).map_err(carried)
        };
        detached(energies.py(), || {
            internal::transmission(problem, contacts, &options.0, &mut |at| watcher.observe(at), &mut sink)
        })
    }
}
