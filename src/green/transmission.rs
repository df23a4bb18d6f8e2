//! The transmission between two leads: T = tr(Γ_L G Γ_R Gᴴ), with Γ = i(Σ − Σᴴ).

use bsrsolve_linalg::Form::Plain;

use super::algorithm::Algorithm;
use super::eigenpairs::product;
use super::hamiltonian::{Hamiltonian, Matrix};
use super::job::Selection;
use super::patterns::by_rows;
use super::sweep::Sweep;
use crate::error::require;
use crate::solver::Observer;
use crate::{Complex64, Method, Options, Precision, Report, Result, memory};

const PURPOSE: &str = "the transmission";
/// Up to this order, a dense inverse may be quicker than factors.
const SMALL: usize = 64;

/// A lead's self-energy on `n` orbitals: a row-major matrix for each energy, or one for all.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "only the bindings see it")]
pub struct Contact<'a> {
    pub n: usize,
    pub values: &'a [Complex64],
}

impl Contact<'_> {
    fn at(&self, number: usize) -> &[Complex64] {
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
    // Factors skip the rows in which a right-hand side is still zero, so the sources are best at the far end.
    let sources = &memory::collect(order - right.n..order, PURPOSE)?;
    let kept = &by_rows(order, right.n, |i, row| {
        (0..if i < left.n { right.n } else { 0 }).for_each(|j| row.mark(j))
    })?;
    let mut options = options.clone();
    if options.method == Method::Auto && options.preconditioner.is_none() {
        // Through a barrier the corner of G is tiny.
        options.method = Method::Direct;
    }
    let sweep = Sweep {
        hamiltonian,
        energies,
        selection: Selection { sources, views: None, kept },
        algorithm: if order <= SMALL { Algorithm::Auto } else { Algorithm::Columns },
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
    let summary = sweep.run(Some(&mut self_energy), &options, observer, &mut |number, sample| {
        let g = (&sample.values[..], Plain);
        // The trace is the inner product of G Γ_R with Γ_L G, as both Γ are Hermitian.
        let from_left = product((&left.broadening(number)?, Plain), g, [left.n, left.n, right.n])?;
        let from_right = product(g, (&right.broadening(number)?, Plain), [left.n, right.n, right.n])?;
        sink(
            from_left.iter().zip(&from_right).map(|(left, right)| (left * right.conj()).re).sum(),
            sample.report,
        )
    });
    summary.map(drop)
}
