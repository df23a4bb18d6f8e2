//! The transmission between two leads: T = tr(Γ_L G Γ_R Gᴴ), with Γ = i(Σ − Σᴴ).

use bsrsolve_linalg::Form::Plain;

use super::algorithm::Algorithm;
use super::check_energies;
use super::choice::wants_gpu;
use super::eigenpairs::product;
use super::hamiltonian::{Hamiltonian, Matrix};
use super::job::{Sample, Selection};
use super::layers::Layers;
use super::patterns::by_rows;
use super::share::map;
use super::sweep::Sweep;
use crate::error::require;
use crate::options::Table;
use crate::solver::Observer;
use crate::threads::ThreadPool;
use crate::{Complex64, Device, Method, Options, Precision, Report, Result, Transpose, memory};

const PURPOSE: &str = "the transmission";

/// A lead's self-energy on `n` orbitals: a row-major matrix for each energy, or one for all.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct Contact<'a> {
    pub n: usize,
    pub values: &'a [Complex64],
}

impl<'a> Contact<'a> {
    fn at(&self, number: usize) -> &'a [Complex64] {
        let size = self.n * self.n;
        &self.values[if self.values.len() == size { 0 } else { number * size }..][..size]
    }

    fn broadening(&self, number: usize) -> Result<Vec<Complex64>> {
        let (n, sigma) = (self.n, self.at(number));
        memory::collect(
            (0..n * n).map(|place| Complex64::I * (sigma[place] - sigma[place % n * n + place / n].conj())),
            PURPOSE,
        )
    }
}

/// The left lead acts on the first orbitals of a device whose atoms have one each, and the right on the last.
/// `sink` gets the transmission and the report of each energy.
pub fn transmission(
    (hamiltonian, energies): (&Hamiltonian, &[Complex64]),
    contacts @ [left, right]: [Contact; 2],
    options: &Options,
    observer: &mut Observer,
    sink: &mut dyn FnMut(f64, Report) -> Result<()>,
) -> Result<()> {
    let order = hamiltonian.order();
    require!(
        hamiltonian.atoms() == order && hamiltonian.h.len() == 1,
        "H",
        "must be one matrix, with one orbital an atom"
    );
    for (name, Contact { n, values }) in ["left", "right"].into_iter().zip(contacts) {
        require!((1..=order).contains(&n), name, "acts on {n} orbitals, but the device has {order}");
        let counts = [n * n, (n * n).saturating_mul(energies.len())];
        require!(
            counts.contains(&values.len()),
            name,
            "must be one matrix, or one for each of the {} energies",
            energies.len()
        );
        require!(values.iter().all(|value| value.is_finite()), name, "has a NaN or an infinity");
    }
    check_energies(energies)?;
    options.validate()?;
    let is_free = matches!(options.method, Method::Auto | Method::Direct)
        && options.preconditioner.is_none()
        && options.transpose == Transpose::No
        && !wants_gpu(options);
    let layers = if is_free { Layers::new(hamiltonian, [left.n, right.n])? } else { None };
    let Some(layers) = layers else {
        return by_columns((hamiltonian, energies), contacts, options, observer, sink);
    };

    let (pool, tolerance) = (
        ThreadPool::new(options.thread_count().min(energies.len())),
        options.rtol_in(Precision::Double).max(options.atol),
    );
    for (wave, own) in energies.chunks(8 * pool.threads()).enumerate() {
        let at = |task: usize| {
            contacts
                .map(|contact| Contact { values: contact.at(wave * 8 * pool.threads() + task), ..contact })
        };
        let found = map(&pool, own.len(), observer, &|task, observer| {
            let corner = layers.corner(
                hamiltonian,
                own[task],
                at(task).map(|Contact { n, values }| (n, values)),
                observer,
            )?;
            let corner = corner.filter(|&(_, residual)| residual <= tolerance);
            corner.map(|(corner, residual)| Ok((trace(at(task), 0, &corner)?, residual))).transpose()
        })?;
        for (task, found) in found.into_iter().enumerate() {
            let Some((value, residual)) = found else {
                log::info!("the recursion over layers left a point to column solves");
                by_columns((hamiltonian, &own[task..=task]), at(task), options, observer, sink)?;
                continue;
            };
            let report = Report::converged(1, Method::Direct, options, Device::Cpu)?;
            sink(value, Report { residuals: vec![residual], history: vec![1.0, residual], ..report })?;
        }
    }
    Ok(())
}

/// From the corner of G at the energy with this number.
fn trace([left, right]: [Contact; 2], number: usize, corner: &[Complex64]) -> Result<f64> {
    // It is the inner product of G Γ_R with Γ_L G, as both Γ are Hermitian.
    let from_left = product((&left.broadening(number)?, Plain), (corner, Plain), [left.n, left.n, right.n])?;
    let from_right =
        product((corner, Plain), (&right.broadening(number)?, Plain), [left.n, right.n, right.n])?;
    Ok(from_left.iter().zip(&from_right).map(|(left, right)| (left * right.conj()).re).sum())
}

fn by_columns(
    (hamiltonian, energies): (&Hamiltonian, &[Complex64]),
    contacts @ [left, right]: [Contact; 2],
    options: &Options,
    observer: &mut Observer,
    sink: &mut dyn FnMut(f64, Report) -> Result<()>,
) -> Result<()> {
    let (order, mut options) = (hamiltonian.order(), options.clone());
    // Factors skip the rows in which a right-hand side is still zero, so the sources are best at the far end.
    let sources = &memory::collect(order - right.n..order, PURPOSE)?;
    let kept = &by_rows(order, right.n, |i, row| {
        (0..if i < left.n { right.n } else { 0 }).for_each(|j| row.mark(j))
    })?;
    if options.method == Method::Auto && options.preconditioner.is_none() {
        // Through a barrier the corner of G is tiny.
        options.method = Method::Direct;
    }
    let sweep = Sweep {
        hamiltonian,
        energies,
        selection: Selection { sources, views: None, kept },
        algorithm: Algorithm::Columns,
        precision: Precision::Double,
        is_watched: false,
    };
    let mut self_energy = |number: usize| {
        let entries = [(left, 0), (right, order - right.n)].into_iter().flat_map(|(contact, first)| {
            (0..contact.n * contact.n).map(move |place| {
                (first + place / contact.n, first + place % contact.n, contact.at(number)[place])
            })
        });
        Matrix::from_triplets((order, order), (1, 1), entries)
    };
    let mut take = |number, sample: Sample| sink(trace(contacts, number, &sample.values)?, sample.report);
    sweep.run(Some(&mut self_energy), &options, observer, &mut take).map(drop)
}
