//! Green functions, and what follows from them. Matrices at several k-points or energies follow each other in memory.

use std::ffi::c_char;

use bsrsolve::internal::{
    self, Algorithm, Contact, Electrons, Hamiltonian, Sample, Selection, SelfEnergy, Sweep, collect_in_memory,
};
use bsrsolve::{BsrMatrix, Complex64, Error, Pattern, Report};

use crate::handle::Handle;
use crate::matrix::{Matrix, Stored};
use crate::pointer::{In, Out, count};
use crate::solver::Solver;
use crate::status::{Failure, Result};
use crate::values::Owned;

/// A copy of one member of a series.
fn member(name: &str, first: &Stored, number: usize) -> Result<BsrMatrix<Complex64>> {
    let pattern = first.pattern.as_deref().cloned().map_or_else(|| Pattern::full(1, 1), Ok)?;
    let values = first.values.member(number).read(name)?.entries;
    Ok(BsrMatrix::new(pattern, first.values.shape(), values).map_err(|error| error.within(name))?)
}

fn members(name: &str, first: Handle<Matrix>, count: usize) -> Result<Vec<BsrMatrix<Complex64>>> {
    let Some(first) = Stored::optional(name, first)? else { return Ok(Vec::new()) };
    first.values.repeated(count)?;
    (0..count).map(|number| member(name, &first, number)).collect()
}

fn hamiltonian(
    (kpoints, weights): (i64, In<f64>),
    [h, s]: [Handle<Matrix>; 2],
    orbitals: Option<&[usize]>,
) -> Result<Hamiltonian> {
    let kpoints = count("kpoints", kpoints, 1)?;
    Stored::of("H", h)?;
    // SAFETY: the header asks for one for each k-point.
    let weights =
        (weights.address() != 0).then(|| unsafe { weights.slice("weights", kpoints) }).transpose()?;
    Ok(Hamiltonian::new(members("H", h, kpoints)?, members("S", s, kpoints)?, weights, orbitals)?)
}

fn counts(name: &str, values: In<i64>, length: usize) -> Result<Vec<usize>> {
    // SAFETY: the header asks for this many.
    let values = unsafe { values.slice(name, length) }?;
    values.iter().try_for_each(|&value| count(name, value, 0).map(drop))?;
    Ok(collect_in_memory(values.iter().map(|&value| value as usize), name)?)
}

/// A copy of this many complex numbers.
pub fn complex(name: &str, values: In<f64>, length: usize) -> Result<Vec<Complex64>> {
    // SAFETY: the header asks for two parts of each.
    Ok(collect_in_memory(unsafe { values.cast::<Complex64>().slice(name, length) }?.iter().copied(), name)?)
}

/// # Safety
/// The header must promise room for two parts of each.
pub unsafe fn write_complex(name: &str, to: Out<f64>, values: &[Complex64]) -> Result {
    // SAFETY: the caller's promise.
    unsafe {
        to.write_all(name, &collect_in_memory(values.iter().flat_map(|value| [value.re, value.im]), name)?)
    }
}

fn algorithm(name: In<c_char>) -> Result<Algorithm> {
    let name = name.optional_text();
    Ok(if name.trim().is_empty() { Algorithm::Auto } else { name.parse()? })
}

/// Keeps the report that says most: the first failure, or else the first warning, or else the largest residual.
fn keep_worst(worst: &mut Option<Report>, report: Report) {
    let rank = |report: &Report| {
        (!report.accepted(), report.warning.is_some(), crate::status::worst_residual(report))
    };
    if worst.as_ref().is_none_or(|worst| worst.accepted() && rank(&report) > rank(worst)) {
        *worst = Some(report);
    }
}

/// For an error of this layer that has to pass through the library.
fn carried(failure: Failure, slot: &mut Option<Failure>) -> Error {
    let error = Error::Callback(failure.message.clone().into());
    *slot = Some(failure);
    error
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_green(
    solver: Handle<Solver>,
    name: In<c_char>,
    kpoints: i64,
    weights: In<f64>,
    h: Handle<Matrix>,
    s: Handle<Matrix>,
    self_energy: Handle<Matrix>,
    atoms: i64,
    orbitals: In<i64>,
    source_count: i64,
    sources: In<i64>,
    views: Handle<Matrix>,
    points: i64,
    energies: In<f64>,
    g: Handle<Matrix>,
    traces: Out<f64>,
    truncation_errors: Out<f64>,
) -> i32 {
    Solver::call(solver, |solver| {
        (solver.report, solver.algorithm) = (None, None);
        let (g, atoms) = (Stored::of("G", g)?, count("atoms", atoms, 0)?);
        let orbitals = match orbitals.address() {
            0 => collect_in_memory(std::iter::repeat_n(g.values.shape().0, atoms), "orbitals")?,
            _ => counts("orbitals", orbitals, atoms)?,
        };
        let hamiltonian = &hamiltonian((kpoints, weights), [h, s], Some(&orbitals))?;
        let (n, sources) =
            (hamiltonian.block_size(), &counts("sources", sources, count("source_count", source_count, 0)?)?);
        let energies = &complex("energies", energies, count("points", points, 0)?)?;
        if g.values.shape() != (n, n) || !g.values.layout.scalar.complex {
            return Err(Failure::invalid("G", format!("must be complex, in blocks of {n}×{n}")));
        }
        let views = Stored::optional("views", views)?;
        let views = views
            .map(|views| views.pattern.ok_or_else(|| Failure::invalid("views", "must be block-sparse")))
            .transpose()?;
        let own = Selection::own_blocks(sources, atoms)?;
        // A dense G stands for the first of the sources' own blocks, which come in their order.
        let first = if g.pattern.is_some() { g.values } else { g.values.repeated(sources.len())? };
        first.repeated(energies.len())?;
        let sweep = Sweep {
            hamiltonian,
            energies,
            selection: Selection {
                sources,
                views: views.as_deref(),
                kept: g.pattern.as_deref().unwrap_or(&own),
            },
            algorithm: algorithm(name)?,
            precision: g.values.layout.scalar.precision,
            is_watched: solver.is_monitored(),
        };
        let (mut worst, mut all_traces, mut errors, [mut unread, mut unwritten]) =
            (None, Vec::new(), Vec::new(), [None, None]);
        let sigma = Stored::optional("self_energy", self_energy)?;
        sigma.as_ref().map(|sigma| sigma.values.repeated(energies.len())).transpose()?;
        let mut read = sigma.as_ref().map(|sigma| {
            |number| member("self_energy", sigma, number).map_err(|failure| carried(failure, &mut unread))
        });
        let mut write = |number: usize, sample: Sample| {
            let mut blocks = Owned::zeros(sample.values.len() / (n * n), (n, n))?;
            for (place, block) in sample.values.chunks_exact(n * n).enumerate() {
                let place = if g.pattern.is_some() { place } else { own.indices()[place] as usize };
                blocks.entries[place * n * n..][..n * n].copy_from_slice(block);
            }
            internal::require_memory(48 * sources.len(), "the traces")?;
            all_traces.extend(sample.traces);
            errors.extend(sample.truncation_errors);
            keep_worst(&mut worst, sample.report);
            first.member(number).write("G", &blocks)
        };
        let outcome = sweep.run(
            read.as_mut().map(|read| read as SelfEnergy),
            &solver.options,
            &mut solver.observer(),
            &mut |number, sample| write(number, sample).map_err(|failure| carried(failure, &mut unwritten)),
        );
        let summary = unread.or(unwritten).map_or_else(|| Ok(outcome?), Err)?;
        // SAFETY: the header asks for room for one of each for each source and energy.
        unsafe {
            (!traces.is_null()).then(|| write_complex("traces", traces, &all_traces)).transpose()?;
            (!truncation_errors.is_null())
                .then(|| truncation_errors.write_all("truncation_errors", &errors))
                .transpose()?;
        }
        solver.algorithm = Some(summary.algorithm);
        worst.map_or(Ok(()), |mut report: Report| {
            report.warning = summary.warning.or(report.warning);
            solver.conclude(report)
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_density_matrix(
    solver: Handle<Solver>,
    name: In<c_char>,
    kpoints: i64,
    weights: In<f64>,
    h: Handle<Matrix>,
    s: Handle<Matrix>,
    fermi: f64,
    temperature: f64,
    rho: Handle<Matrix>,
) -> i32 {
    Solver::call(solver, |solver| {
        (solver.report, solver.algorithm) = (None, None);
        let (hamiltonian, rho) = (&hamiltonian((kpoints, weights), [h, s], None)?, Stored::of("rho", rho)?);
        if !hamiltonian.is_real() && !rho.values.layout.scalar.complex {
            return Err(Failure::invalid("rho", "must be complex, as H or S is"));
        }
        let blocks = rho.pattern.as_deref().cloned().map_or_else(|| Pattern::full(1, 1), Ok)?;
        let layout =
            BsrMatrix::<f32>::zeros(blocks, rho.values.shape()).map_err(|error| error.within("rho"))?;
        let positions = || layout.entries().map(|(i, j, _)| (i, j));
        let wanted =
            BsrMatrix::from_triplets(layout.shape(), (1, 1), positions().map(|(i, j)| (i, j, 0f32)))?
                .into_parts()
                .0;
        let electrons =
            Electrons { hamiltonian, temperature, algorithm: algorithm(name)?, options: &solver.options };
        let (values, used) = electrons.density_matrix(fermi, &wanted, &mut |_| Ok(true))?;
        let mut result = Owned::zeros(layout.pattern().blocks(), layout.block_shape())?;
        for ((i, j), entry) in positions().zip(&mut result.entries) {
            let (start, end) = (wanted.starts()[i], wanted.starts()[i + 1]);
            *entry =
                values[start + wanted.indices()[start..end].partition_point(|&column| (column as usize) < j)];
        }
        solver.algorithm = Some(used);
        rho.values.write("rho", &result)
    })
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_fermi_level(
    solver: Handle<Solver>,
    name: In<c_char>,
    kpoints: i64,
    weights: In<f64>,
    h: Handle<Matrix>,
    s: Handle<Matrix>,
    charge: f64,
    temperature: f64,
    fermi: Out<f64>,
) -> i32 {
    Solver::call(solver, |solver| {
        (solver.report, solver.algorithm) = (None, None);
        let hamiltonian = &hamiltonian((kpoints, weights), [h, s], None)?;
        let electrons =
            Electrons { hamiltonian, temperature, algorithm: algorithm(name)?, options: &solver.options };
        let (level, used) = electrons.fermi_level(charge, &mut |_| Ok(true))?;
        solver.algorithm = Some(used);
        fermi.write("fermi", level)
    })
}

/// The order of a dense, square matrix, and the row-major values of this many.
pub fn squares(name: &str, first: &Stored, members: usize) -> Result<(usize, Vec<Complex64>)> {
    let (rows, columns) = first.values.shape();
    if first.pattern.is_some() || rows != columns {
        return Err(Failure::invalid(name, "must be dense and square"));
    }
    Ok((rows, first.values.repeated(members)?.read(name)?.entries))
}

#[unsafe(no_mangle)]
extern "C" fn bsrsolve_transmission(
    solver: Handle<Solver>,
    h: Handle<Matrix>,
    s: Handle<Matrix>,
    points: i64,
    energies: In<f64>,
    left: Handle<Matrix>,
    right: Handle<Matrix>,
    transmissions: Out<f64>,
) -> i32 {
    Solver::call(solver, |solver| {
        (solver.report, solver.algorithm) = (None, None);
        Stored::of("H", h)?;
        let hamiltonian = &Hamiltonian::new(members("H", h, 1)?, members("S", s, 1)?, None, None)?;
        let energies = &complex("energies", energies, count("points", points, 0)?)?[..];
        let [left, right] = [("left", left), ("right", right)]
            .map(|(name, first)| squares(name, &Stored::of(name, first)?, energies.len()));
        let contacts = [left?, right?];
        let contacts = contacts.each_ref().map(|(n, values)| Contact { n: *n, values });
        let (mut found, mut worst) = (Vec::new(), None);
        internal::transmission(
            (hamiltonian, energies),
            contacts,
            &solver.options,
            &mut |_| Ok(true),
            &mut |value, report| {
                found.push(value);
                keep_worst(&mut worst, report);
                Ok(())
            },
        )?;
        // SAFETY: the header asks for room for one for each energy.
        unsafe { transmissions.write_all("transmissions", &found) }?;
        worst.map_or(Ok(()), |report| solver.conclude(report))
    })
}
