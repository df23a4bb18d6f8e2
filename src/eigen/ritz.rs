//! The eigenpairs of the small matrix H, and its invariant subspaces.

use bsrsolve_linalg::{Field, Schur, solve_dense};

use super::decomposition::{Column, Decomposition, Subspace, dot};
use crate::scalar::power_of_two;
use crate::{Complex64, Error, Result, Scalar};

/// An imaginary part this far below the largest value is rounding error.
const REAL: f64 = 1e3 * f64::EPSILON;

/// Those of the active columns.
pub(super) struct Ritz {
    /// θ.
    pub values: Vec<Complex64>,
    /// Coefficients of all columns, of which the active ones have norm one.
    pub vectors: Vec<Column>,
    /// In a real problem the place of each pair's conjugate, and otherwise its own.
    pub partners: Vec<usize>,
    /// Of all columns, unless the problem is Hermitian.
    schur: Option<Schur>,
    /// With it, the active part of H, scaled. Only a real one is read.
    active_rows: Vec<Column>,
    locked: usize,
    is_real: bool,
}

fn failed() -> Error {
    Error::Unsupported(
        "the QR algorithm did not converge on the projected matrix: try another v0 or ncv".into(),
    )
}

/// Scales the entries to about one, and returns what they were divided by.
fn normalise(entries: &mut [Complex64]) -> f64 {
    let largest = entries.iter().map(Complex64::l1_norm).fold(0.0, f64::max);
    let scale = if largest.is_normal() { power_of_two(largest) } else { 1.0 };
    entries.iter_mut().for_each(|entry| *entry /= scale);
    scale
}

pub(super) fn largest(values: &[Complex64]) -> f64 {
    values.iter().map(|value| value.norm()).fold(0.0, f64::max)
}

impl Ritz {
    /// H is read from its lower triangle, where rounding leaves no entries outside the recurrence.
    pub fn hermitian<T: Scalar + Field>(krylov: &Decomposition) -> Result<Self> {
        let (locked, n) = (krylov.locked, krylov.active());
        let entry = |i: usize, j: usize| match i.cmp(&j) {
            std::cmp::Ordering::Less => krylov.entry(locked + j, locked + i).conj(),
            std::cmp::Ordering::Equal => krylov.entry(locked + i, locked + i).re.into(),
            std::cmp::Ordering::Greater => krylov.entry(locked + i, locked + j),
        };
        let mut entries = Column::from_iter((0..n * n).map(|place| entry(place / n, place % n)));
        let scale = normalise(&mut entries);
        let mut h = Vec::from_iter(entries.into_iter().map(T::narrow));
        let values = T::eigenpairs(n, &mut h, None).map_err(|_| failed())?;
        let vector = |j: usize| {
            std::iter::repeat_n(Complex64::ZERO, locked).chain((0..n).map(|i| h[i * n + j].widen())).collect()
        };
        Ok(Self {
            values: values.iter().map(|value| (value * scale).into()).collect(),
            vectors: (0..n).map(vector).collect(),
            partners: (0..n).collect(),
            schur: None,
            active_rows: Vec::new(),
            locked,
            is_real: !T::TYPE.complex,
        })
    }

    /// `blur` takes a value and the largest modulus, and says how near another value is a copy of it.
    pub fn general(
        krylov: &Decomposition,
        is_real: bool,
        blur: &dyn Fn(Complex64, f64) -> f64,
    ) -> Result<Self> {
        let (locked, n) = (krylov.locked, krylov.size());
        let mut entries = Column::from_iter((0..n * n).map(|place| krylov.entry(place / n, place % n)));
        let scale = normalise(&mut entries);
        let active_rows = entries.chunks_exact(n).skip(locked).map(|row| row[locked..].to_vec()).collect();
        let schur = Schur::new(n, entries).ok_or_else(failed)?;
        let values = Vec::from_iter((locked..n).map(|place| schur.value(place) * scale));
        let radius = largest(&values);
        let vector = |(place, &value)| schur.eigenvector(locked + place, blur(value, radius) / scale);
        let (vectors, partners) =
            (values.iter().enumerate().map(vector).collect(), (0..n - locked).collect());
        let mut this = Self { values, vectors, partners, schur: Some(schur), active_rows, locked, is_real };
        if is_real {
            this.restore_conjugates(REAL * radius);
        }
        for vector in &mut this.vectors {
            let length = dot(&vector[locked..], &vector[locked..]).re.sqrt().max(1e-100);
            vector.iter_mut().for_each(|entry| *entry /= length);
        }
        Ok(this)
    }

    /// Complex arithmetic leaves the pairs of a real matrix only nearly real, or nearly conjugate.
    fn restore_conjugates(&mut self, noise: f64) {
        let Self { values, vectors, partners, .. } = self;
        for i in 0..values.len() {
            let distance = |j: usize| (values[j] - values[i].conj()).norm();
            let free = (0..values.len()).filter(|&j| partners[j] == j && values[j].im < -noise);
            let nearest = free.min_by(|&j, &k| distance(j).total_cmp(&distance(k)));
            if let Some(j) = nearest.filter(|&j| values[i].im > noise && distance(j) < values[i].im) {
                (partners[i], partners[j], values[j]) = (j, i, values[i].conj());
                vectors[j] = vectors[i].iter().map(Complex64::conj).collect();
            }
        }
        for i in (0..values.len()).filter(|&i| partners[i] == i) {
            let phase =
                Complex64::cis(-0.5 * vectors[i].iter().map(|entry| entry * entry).sum::<Complex64>().arg());
            vectors[i].iter_mut().for_each(|entry| *entry = (*entry * phase).re.into());
            values[i].im = 0.0;
        }
    }

    /// The first of these places that make no more than `most` with their partners, and those.
    pub fn closed(&self, places: impl IntoIterator<Item = usize>, most: usize) -> Vec<usize> {
        let (mut chosen, mut is_chosen) = (Vec::new(), vec![false; self.values.len()]);
        for place in places {
            let pair = [place, self.partners[place]];
            let pair = &pair[..1 + usize::from(pair[0] != pair[1])];
            if !is_chosen[place] {
                if chosen.len() + pair.len() > most {
                    break;
                }
                pair.iter().for_each(|&place| is_chosen[place] = true);
                chosen.extend(pair);
            }
        }
        chosen
    }

    /// That of the values at these places, which are [`closed`](Ritz::closed). If it `is_oblique`, its left
    /// basis spans the left invariant subspace.
    pub fn subspace(&self, chosen: &[usize], is_oblique: bool) -> Subspace {
        let Some(schur) = &self.schur else {
            let right =
                Vec::from_iter(chosen.iter().map(|&place| self.vectors[place][self.locked..].to_vec()));
            let diagonal = Some(chosen.iter().map(|&place| self.values[place]).collect());
            return Subspace { left: right.clone(), right, diagonal };
        };
        let (right, n) = (self.schur_vectors(schur, chosen.iter().copied()), self.values.len());
        if is_oblique && !chosen.is_empty() {
            // W is orthogonal to the invariant subspace U of the other values: (Z, U)ᴴ W = (I, 0).
            let others = self.schur_vectors(schur, (0..n).filter(|place| !chosen.contains(place)));
            let adjoint = Column::from_iter(right.iter().chain(&others).flatten().map(Complex64::conj));
            let kept = chosen.len();
            let mut w = Column::from_iter((0..n * kept).map(|at| f64::from(at / kept == at % kept).into()));
            solve_dense(n, &adjoint, &mut w);
            // Any W keeps the decomposition true, so an ill-conditioned one is not worth its rounding errors.
            if w.iter().all(|entry| entry.norm() < 1e3) {
                let left = (0..kept).map(|j| w.iter().skip(j).step_by(kept).copied().collect()).collect();
                return Subspace { right, left, diagonal: None };
            }
        }
        Subspace { left: right.clone(), right, diagonal: None }
    }

    fn schur_vectors(&self, schur: &Schur, chosen: impl Iterator<Item = usize>) -> Vec<Column> {
        let (mut schur, mut places, locked) = (schur.clone(), Vec::from_iter(chosen), self.locked);
        places.sort_unstable();
        places.iter().enumerate().for_each(|(to, from)| schur.raise(locked + from, locked + to));
        let vectors = (0..places.len()).map(|place| &schur.vector(locked + place)[locked..]);
        if !self.is_real {
            return vectors.map(<[_]>::to_vec).collect();
        }
        // A cut through a degenerate eigenvalue leaves a complex subspace that has no real basis. The
        // eigenvectors always have one, but they may be nearly dependent.
        let (basis, remainder) = real_basis(vectors.flat_map(parts).collect(), places.len());
        if remainder <= REAL {
            return basis;
        }
        let eigenvectors = places.iter().flat_map(|&place| parts(&self.vectors[place][locked..]));
        let (other, _) = real_basis(eigenvectors.collect(), places.len());
        if self.defect(&other) < self.defect(&basis) { other } else { basis }
    }

    /// How far the span of orthonormal columns is from invariant, squared.
    fn defect(&self, basis: &[Column]) -> f64 {
        let of_column = |z: &Column| {
            let mut image = Column::from_iter(self.active_rows.iter().map(|row| dot(row, z)));
            basis.iter().for_each(|unit| remove(unit, &mut image));
            dot(&image, &image).re
        };
        basis.iter().map(of_column).sum()
    }
}

fn remove(unit: &[Complex64], column: &mut [Complex64]) {
    let overlap = dot(unit, column);
    column.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= overlap * unit);
}

/// The real and the imaginary part.
pub(super) fn parts(column: &[Complex64]) -> [Column; 2] {
    [
        column.iter().map(|entry| entry.re.into()).collect(),
        column.iter().map(|entry| entry.im.into()).collect(),
    ]
}

/// An orthonormal basis of columns of this rank, by Gram–Schmidt with pivoting, and the length of what is left.
fn real_basis(mut columns: Vec<Column>, rank: usize) -> (Vec<Column>, f64) {
    let (mut basis, length) = (Vec::<Column>::new(), |column: &Column| dot(column, column).re.sqrt());
    for _ in 0..rank {
        let lengths = columns.iter().map(length).enumerate();
        let Some((place, _)) = lengths.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let mut unit = columns.swap_remove(place);
        basis.iter().for_each(|earlier| remove(earlier, &mut unit));
        let divisor = length(&unit);
        unit.iter_mut().for_each(|entry| *entry /= divisor);
        columns.iter_mut().for_each(|column| remove(&unit, column));
        basis.push(unit);
    }
    (basis, columns.iter().map(length).fold(0.0, f64::max))
}
