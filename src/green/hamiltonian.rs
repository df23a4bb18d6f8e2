//! H and S at each k-point, checked, and what the choice of an algorithm needs to know of them.

use super::patterns::{by_rows, with_transpose};
use crate::error::require;
use crate::sparse::{SetupContext, Zeros, check_size};
use crate::threads::ThreadPool;
use crate::{BsrMatrix, Complex64, Pattern, Result, Scalar, memory};

const PURPOSE: &str = "the Hamiltonian";
/// Relative to the largest entry, an asymmetry up to this is the rounding of sums over lattice vectors.
const ROUNDING: f64 = 1e-13;
/// And up to this, that of single precision or of a text file.
const COARSE_ROUNDING: f64 = 1e-6;

pub(super) type Matrix = BsrMatrix<Complex64>;

/// A Hamiltonian and its overlap, at one k-point or several. Each has square blocks and sorted rows.
pub struct Hamiltonian {
    pub(super) h: Vec<Matrix>,
    /// None for the identity, one for all k-points, or one for each.
    pub(super) s: Vec<Matrix>,
    pub(super) weights: Vec<f64>,
    /// The first orbital of each atom, and at the end their number.
    pub(super) first_orbitals: Vec<usize>,
    pub(super) is_real: bool,
    /// Of H and of S: the largest difference from the adjoint, relative to the largest entry.
    asymmetry: [f64; 2],
}

impl Hamiltonian {
    /// `orbitals` has the count of each atom, by default one. Without `weights`, the k-points are averaged.
    pub fn new(
        h: Vec<Matrix>,
        s: Vec<Matrix>,
        weights: Option<&[f64]>,
        orbitals: Option<&[usize]>,
    ) -> Result<Self> {
        let (count, order) = (h.len(), h.first().map_or(0, |h| h.shape().0));
        require!(count > 0, "H", "is given at no k-point");
        require!(s.len() <= 1 || s.len() == count, "S", "is given at {} k-points, but H at {count}", s.len());
        let weights = match weights {
            Some(weights) => memory::copied(weights, PURPOSE)?,
            None => memory::filled(count, (count as f64).recip(), PURPOSE)?,
        };
        require!(
            weights.len() == count,
            "weights",
            "has {} entries, but H is given at {count} k-points",
            weights.len()
        );
        for (k, weight) in weights.iter().enumerate() {
            require!(weight.is_finite(), "weights", "entry {k} is not finite");
        }
        check_size(order, order, 0)?;
        let first_orbitals = match orbitals {
            Some(orbitals) => first_orbitals(orbitals, order)?,
            None => memory::collect(0..order + 1, PURPOSE)?,
        };
        let mut this = Self {
            h: Vec::new(),
            s: Vec::new(),
            weights,
            first_orbitals,
            is_real: true,
            asymmetry: [0.0; 2],
        };
        let tidy = |name: &str, terms: Vec<Matrix>| {
            let is_sum = terms.len() > 1;
            let named = |(k, term)| match is_sum {
                true => this.tidy(&format!("{name} at k-point {k}"), term),
                false => this.tidy(name, term),
            };
            memory::try_collect(terms.into_iter().enumerate().map(named), PURPOSE)
        };
        (this.h, this.s) = (tidy("H", h)?, tidy("S", s)?);
        let is_real = this.terms().all(|term| term.values().iter().all(|value| value.im == 0.0));
        this.is_real = is_real;
        this.asymmetry = [&this.h, &this.s].map(|terms| terms.iter().map(asymmetry).fold(0.0, f64::max));
        Ok(this)
    }

    /// Checks a term of E·S − H − Σ, and brings it into the form of the others.
    pub(super) fn tidy(&self, name: &str, term: Matrix) -> Result<Matrix> {
        let (order, shape, (n, m)) = (self.order(), term.shape(), term.block_shape());
        require!(shape == (order, order), name, "has shape {shape:?}, but there are {order} orbitals");
        if !term.values().iter().all(|value| value.is_finite()) {
            for (i, j, value) in term.entries() {
                let [a, b] = [i, j].map(|orbital| self.atom_of(orbital));
                require!(value.is_finite(), name, "has a NaN or an infinity between atoms {a} and {b}");
            }
        }
        if n == m && term.pattern().is_canonical() {
            return Ok(term);
        }
        let size = if n == m { n } else { 1 };
        term.reblocked(&SetupContext::new(&ThreadPool::new(1)), (size, size), Zeros::Keep)
    }

    /// The rows of H.
    pub fn order(&self) -> usize {
        self.first_orbitals[self.atoms()]
    }

    /// How many there are.
    pub fn atoms(&self) -> usize {
        self.first_orbitals.len() - 1
    }

    /// The most orbitals of any atom.
    pub fn block_size(&self) -> usize {
        (0..self.atoms()).map(|atom| self.orbitals(atom).len()).max().unwrap_or(1)
    }

    /// Whether H and S are.
    pub fn is_real(&self) -> bool {
        self.is_real
    }

    /// Where H or S has an entry, or the transpose of either. Zeros count, unless they are those of a dense matrix.
    pub fn scalar_pattern(&self) -> Result<Pattern> {
        if self.terms().any(|term| term.rows() == 1 && !term.values().contains(&Complex64::ZERO)) {
            return Pattern::full(self.order(), self.order());
        }
        with_transpose(by_rows(self.order(), self.order(), |i, row| {
            for term in self.terms() {
                let is_dense = term.rows() == 1;
                let entries = term.scalars(i).filter(|&(_, value)| !is_dense || value != Complex64::ZERO);
                entries.for_each(|(j, _)| row.mark(j));
            }
            row.mark(i);
        })?)
    }

    #[inline]
    pub(super) fn orbitals(&self, atom: usize) -> std::ops::Range<usize> {
        self.first_orbitals[atom]..self.first_orbitals[atom + 1]
    }

    pub(super) fn atom_of(&self, orbital: usize) -> usize {
        self.first_orbitals.partition_point(|&first| first <= orbital) - 1
    }

    pub(super) fn overlap(&self, k: usize) -> Option<&Matrix> {
        self.s.get(k).or(self.s.first())
    }

    pub(super) fn terms(&self) -> impl Iterator<Item = &Matrix> {
        self.h.iter().chain(&self.s)
    }

    pub(super) fn is_hermitian(&self) -> bool {
        self.asymmetry.iter().all(|&asymmetry| asymmetry <= ROUNDING)
    }

    /// For `user`, which has no meaning otherwise.
    pub(super) fn require_hermitian(&self, user: &str) -> Result<()> {
        for (name, asymmetry) in ["H", "S"].into_iter().zip(self.asymmetry) {
            require!(
                asymmetry <= COARSE_ROUNDING,
                name,
                "must be Hermitian for {user}, but differs from its adjoint by {asymmetry:.1e} of its largest entry"
            );
        }
        Ok(())
    }

    /// The same with both transposed, and conjugated if `conjugates`.
    pub(super) fn transposed(&self, conjugates: bool) -> Result<Self> {
        let all = |terms: &[Matrix]| {
            memory::try_collect(terms.iter().map(|term| transposed(term, conjugates)), PURPOSE)
        };
        Ok(Self {
            h: all(&self.h)?,
            s: all(&self.s)?,
            weights: memory::copied(&self.weights, PURPOSE)?,
            first_orbitals: memory::copied(&self.first_orbitals, PURPOSE)?,
            ..*self
        })
    }

    /// For each atom, the least atom that some chain of entries joins it to.
    pub(super) fn components(&self) -> Result<Vec<u32>> {
        fn root(parents: &mut [u32], mut atom: u32) -> u32 {
            while parents[atom as usize] != atom {
                parents[atom as usize] = parents[parents[atom as usize] as usize];
                atom = parents[atom as usize];
            }
            atom
        }
        let mut parents = memory::collect(0..self.atoms() as u32, PURPOSE)?;
        let atoms = memory::collect((0..self.order()).map(|orbital| self.atom_of(orbital) as u32), PURPOSE)?;
        for (i, j, _) in self.terms().flat_map(Matrix::entries).filter(|entry| entry.2 != Complex64::ZERO) {
            let [a, b] = [i, j].map(|orbital| root(&mut parents, atoms[orbital]));
            parents[a.max(b) as usize] = a.min(b);
        }
        (0..parents.len()).for_each(|atom| parents[atom] = parents[parents[atom] as usize]);
        Ok(parents)
    }
}

fn first_orbitals(orbitals: &[usize], order: usize) -> Result<Vec<usize>> {
    require!(!orbitals.contains(&0), "orbitals", "every atom needs at least one");
    let total = orbitals.iter().try_fold(0, |sum: usize, &count| sum.checked_add(count));
    require!(total == Some(order), "orbitals", "do not add up to the {order} rows of H");
    let mut firsts = memory::zeroed(orbitals.len() + 1, PURPOSE)?;
    orbitals.iter().enumerate().for_each(|(atom, count)| firsts[atom + 1] = firsts[atom] + count);
    Ok(firsts)
}

fn asymmetry(term: &Matrix) -> f64 {
    let (n, mut worst, mut largest) = (term.block_shape().0, 0.0, f64::MIN_POSITIVE);
    for ((i, j), block) in term.pattern().positions().zip(term.values().chunks_exact(n * n)) {
        let mirror = term.pattern().find(j, i).map(|place| term.block(place));
        for (row, line) in block.chunks_exact(n).enumerate().filter(|_| j <= i || mirror.is_none()) {
            for (column, value) in line[..if i == j { row + 1 } else { n }].iter().enumerate() {
                let opposite = mirror.map_or(Complex64::ZERO, |mirror| mirror[column * n + row].conj());
                let (difference, size) = ((value - opposite).l1_norm(), value.l1_norm());
                // Branches that are seldom taken, where `max` would chain each entry to the last.
                if difference > worst || size > largest {
                    (worst, largest) = (difference.max(worst), size.max(largest));
                }
            }
        }
    }
    worst / largest
}

pub(super) fn transposed(term: &Matrix, conjugates: bool) -> Result<Matrix> {
    let mut transpose = term.transposed()?;
    if conjugates {
        transpose.values_mut().iter_mut().for_each(|value| *value = value.conj());
    }
    Ok(transpose)
}

/// Adds a multiple of a square term to a row-major matrix.
pub(super) fn add_to_dense<T: Scalar>(dense: &mut [T], factor: Complex64, term: &Matrix) {
    let (order, n) = (term.unknowns(), term.block_shape().0);
    for ((i, j), block) in term.pattern().positions().zip(term.values().chunks_exact(n * n)) {
        for (row, line) in block.chunks_exact(n).enumerate() {
            let to = &mut dense[(i * n + row) * order + j * n..][..n];
            to.iter_mut().zip(line).for_each(|(to, value)| *to += T::narrow(factor * value));
        }
    }
}
