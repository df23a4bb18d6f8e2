//! E·S − H − Σ on one symmetric pattern, for all energies and k-points, in the blocks that suit its entries.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::hamiltonian::{Hamiltonian, Matrix};
use super::job::{Job, Point};
use super::patterns::{by_rows, with_transpose};
use crate::sparse::{SetupContext, Zeros};
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Pattern, Result, memory};

const PURPOSE: &str = "E·S − H";
const LARGEST_BLOCK: usize = 128;
/// How full blocks have to be: those that the caller has chosen, and any others.
const FULL: [f64; 2] = [0.55, 0.9];
const SAMPLED_ROWS: usize = 12;

/// Which row of the pencil each orbital is.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    hamiltonian: &'a Hamiltonian,
    pub block_size: usize,
    /// Whether each atom is one block. A preconditioner of the caller's counts on that.
    is_padded: bool,
}

impl<'a> Rows<'a> {
    pub fn new(job: &Job<'a>) -> Self {
        let hamiltonian = job.hamiltonian;
        let common = hamiltonian.first_orbitals.iter().copied().fold(0, gcd).max(1);
        if job.options.preconditioner.is_some() || job.options.symmetriser.is_some() {
            return Self { hamiltonian, block_size: job.n, is_padded: common != job.n };
        }
        let h = &hamiltonian.h[0];
        let suits = |&size: &usize| {
            let is_given = size == common || size == h.block_shape().0;
            h.unknowns().is_multiple_of(size) && is_filled(h, size, FULL[usize::from(!is_given)])
        };
        let block_size = match job.views {
            Some(_) => common,
            None => (2..=LARGEST_BLOCK.min(h.unknowns())).rev().find(suits).unwrap_or(1),
        };
        Self { hamiltonian, block_size, is_padded: false }
    }

    #[inline]
    pub fn of(&self, orbital: usize) -> usize {
        if !self.is_padded {
            return orbital;
        }
        let atom = self.hamiltonian.atom_of(orbital);
        atom * self.block_size + orbital - self.hamiltonian.first_orbitals[atom]
    }

    pub fn block_rows(&self) -> usize {
        if self.is_padded { self.hamiltonian.atoms() } else { self.hamiltonian.order() / self.block_size }
    }

    /// The block rows that hold the orbitals of an atom.
    #[inline]
    pub fn blocks_of(&self, atom: usize) -> Range<usize> {
        let orbitals = self.hamiltonian.orbitals(atom);
        if self.is_padded {
            atom..atom + 1
        } else {
            orbitals.start / self.block_size..orbitals.end.div_ceil(self.block_size)
        }
    }

    /// The block rows of a source's view.
    pub fn view(&self, views: &Pattern, source: usize) -> Result<Vec<u32>> {
        let rows = views.row(source).iter().flat_map(|&atom| self.blocks_of(atom as usize));
        memory::collect(rows.map(|row| row as u32), PURPOSE)
    }

    fn arranged<'m>(&self, term: &'m Matrix) -> Result<Cow<'m, Matrix>> {
        let (size, shape) = (self.block_rows() * self.block_size, (self.block_size, self.block_size));
        if self.is_padded {
            let entries = term.entries().filter(|entry| entry.2 != Complex64::ZERO);
            let moved = entries.map(|(i, j, value)| (self.of(i), self.of(j), value));
            return Matrix::from_triplets((size, size), shape, moved).map(Cow::Owned);
        }
        if term.block_shape() == shape {
            return Ok(Cow::Borrowed(term));
        }
        term.reblocked(&SetupContext::new(&ThreadPool::new(1)), shape, Zeros::Drop).map(Cow::Owned)
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if a == 0 { b } else { gcd(b % a, a) }
}

/// Whether blocks of this size are this full, in each of some block rows.
fn is_filled(h: &Matrix, size: usize, share: f64) -> bool {
    let (rows, mut blocks) = (h.unknowns() / size, Vec::new());
    (0..rows).step_by(rows.div_ceil(SAMPLED_ROWS)).all(|block_row| {
        let mut entries = 0;
        blocks.clear();
        for row in block_row * size..(block_row + 1) * size {
            let mut last = 0..0;
            for (j, _) in h.scalars(row).filter(|entry| entry.1 != Complex64::ZERO) {
                entries += 1;
                if !last.contains(&j) {
                    last = j / size * size..(j / size + 1) * size;
                    blocks.push(j / size);
                }
            }
        }
        blocks.sort_unstable();
        blocks.dedup();
        entries > 0 && entries as f64 >= share * (blocks.len() * size * size) as f64
    })
}

pub(super) struct Pencil<'a> {
    pub rows: Rows<'a>,
    pub pattern: Arc<Pattern>,
    h: Vec<Cow<'a, Matrix>>,
    s: Vec<Cow<'a, Matrix>>,
}

impl<'a> Pencil<'a> {
    /// The pattern also has the entries of `more`, and with `covers` those of the blocks that are kept.
    pub fn new(job: &Job<'a>, rows: Rows<'a>, covers: bool, more: Option<&Pattern>) -> Result<Self> {
        let arranged =
            |terms: &'a [Matrix]| memory::try_collect(terms.iter().map(|term| rows.arranged(term)), PURPOSE);
        let (h, s, size) = (arranged(&job.hamiltonian.h)?, arranged(&job.hamiltonian.s)?, rows.block_rows());
        let covered = covers.then(|| Self::kept_blocks(job, rows)).transpose()?;
        let pattern = by_rows(size, size, |i, row| {
            let terms = h.iter().chain(&s).map(|term| term.pattern());
            terms.chain(more).for_each(|pattern| row.mark_all(pattern.row(i)));
            if let Some((sources, blocks)) = &covered {
                sources.row(i).iter().for_each(|&source| row.mark_all(blocks.row(source as usize)));
            }
            row.mark(i);
        })?;
        Ok(Self { rows, pattern: Arc::new(with_transpose(pattern)?), h, s })
    }

    /// The sources in each block row, and the block rows that are kept of each source.
    fn kept_blocks(job: &Job, rows: Rows) -> Result<(Pattern, Pattern)> {
        let (count, size) = (job.sources.len(), rows.block_rows());
        let own = by_rows(count, size, |source, row| {
            rows.blocks_of(job.sources[source]).for_each(|i| row.mark(i))
        })?;
        let kept = by_rows(count, size, |source, row| {
            let atoms = job.blocks(source).map(|(atom, _)| atom).chain([job.sources[source]]);
            atoms.flat_map(|atom| rows.blocks_of(atom)).for_each(|i| row.mark(i))
        })?;
        Ok((own.transposed()?.0, kept))
    }

    /// The pattern of these self-energies together with a `known` one; `None` if that holds them all.
    pub fn widened(rows: Rows, known: Option<&Pattern>, self_energies: &[Matrix]) -> Result<Option<Pattern>> {
        let terms = memory::try_collect(self_energies.iter().map(|term| rows.arranged(term)), PURPOSE)?;
        let pattern = by_rows(rows.block_rows(), rows.block_rows(), |i, row| {
            terms
                .iter()
                .map(|term| term.pattern())
                .chain(known)
                .for_each(|pattern| row.mark_all(pattern.row(i)))
        })?;
        Ok(Some(pattern).filter(|pattern| known != Some(pattern)))
    }

    /// Makes `slot` the matrix at this point, in the memory that it has.
    pub fn at<'m>(&self, point: Point, slot: &'m mut Option<Matrix>) -> Result<&'m Matrix> {
        let n = self.rows.block_size;
        let a = match slot.take().filter(|a| Arc::ptr_eq(&a.pattern, &self.pattern)) {
            Some(mut a) => {
                a.values_mut().fill(Complex64::ZERO);
                a
            }
            None => {
                let values = memory::zeroed(self.pattern.blocks().saturating_mul(n * n), PURPOSE)?;
                Matrix::from_parts(self.pattern.clone(), (n, n), values)
            }
        };
        let a = slot.insert(a);
        add(a, -Complex64::ONE, &self.h[point.k]);
        if let Some(self_energy) = point.self_energy {
            add(a, -Complex64::ONE, &*self.rows.arranged(self_energy)?);
        }
        let overlap = self.s.get(point.k).or(self.s.first());
        overlap.inspect(|s| add(a, point.energy, s));
        for block_row in (0..self.pattern.rows()).filter(|_| overlap.is_none() || self.rows.is_padded) {
            let place = self.pattern.find(block_row, block_row).unwrap_or_default();
            let used = if self.rows.is_padded { self.rows.hamiltonian.orbitals(block_row).len() } else { n };
            let shift = if overlap.is_none() { point.energy } else { Complex64::ZERO };
            for (i, value) in a.values_mut()[place * n * n..][..n * n].iter_mut().step_by(n + 1).enumerate() {
                *value += if i < used { shift } else { Complex64::ONE };
            }
        }
        match a.values().iter().all(|value| value.is_finite()) {
            true => Ok(a),
            false => Err(Error::invalid("energies", format!("E·S − H overflows at {:e}", point.energy))),
        }
    }
}

/// The pattern of `term` is a part of that of `a`.
fn add(a: &mut Matrix, factor: Complex64, term: &Matrix) {
    let size = a.block_shape().0.pow(2);
    let (pattern, values) = a.pattern_and_values_mut();
    let add = |sums: &mut [Complex64], terms: &[Complex64]| {
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term)
    };
    if pattern.blocks() == term.pattern().blocks() {
        return add(values, term.values());
    }
    for row in 0..pattern.rows() {
        let mut place = pattern.starts()[row];
        for (column, block) in term.blocks(row) {
            place += pattern.indices()[place..].iter().take_while(|&&other| other as usize != column).count();
            add(&mut values[place * size..][..size], block);
        }
    }
}
