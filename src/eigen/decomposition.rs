//! A Krylov decomposition OP V = V H + v bᵀ, and its thick restart (Stewart, 2001).
//!
//! The first columns of V are *locked*: they span an invariant subspace that has been found, and the others,
//! the *active* ones, belong to the operator with that subspace projected out.

use super::pencil::times;
use crate::space::{Combination, Space, Vector};
use crate::{Complex64, Result};

/// Coefficients of the columns of V.
pub(super) type Column = Vec<Complex64>;

/// The results of one pass. More would only lengthen its program.
const TARGETS_AT_ONCE: usize = 16;

/// Σ conj(left) · right
pub(super) fn dot(left: &[Complex64], right: &[Complex64]) -> Complex64 {
    left.iter().zip(right).map(|(left, right)| left.conj() * right).sum()
}

pub(super) fn combination<'a>(vectors: &'a [Vector], coefficients: &[Complex64]) -> Combination<'a> {
    let terms = vectors.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != Complex64::ZERO);
    terms.fold(Combination::default(), |sum, (vector, &coefficient)| sum + times(coefficient, vector))
}

/// The vectors times each column.
pub(super) fn combined(space: &Space, vectors: &[Vector], columns: &[Column]) -> Result<Vec<Vector>> {
    let results = columns.iter().map(|_| space.vector()).collect::<Result<Vec<_>>>()?;
    for (results, columns) in results.chunks(TARGETS_AT_ONCE).zip(columns.chunks(TARGETS_AT_ONCE)) {
        let steps = results.iter().zip(columns);
        steps
            .fold(space.pass(), |pass, (result, column)| pass.set(result, combination(vectors, column)))
            .run::<0>()?;
    }
    Ok(results)
}

#[derive(Default)]
pub(super) struct Decomposition {
    /// V and then v, which is missing once the whole space is spanned.
    pub basis: Vec<Vector>,
    /// In the two-sided method P, with Pᵀ (V, v) = I. Otherwise empty.
    pub left: Vec<Vector>,
    /// The first of P whose image under the transposed operator is yet to be used.
    pub next_left: usize,
    /// H, with bᵀ as a further row. Zeros at the end of a column are left out.
    pub columns: Vec<Column>,
    pub locked: usize,
}

/// What a restart keeps, in terms of the active columns.
pub(super) struct Subspace {
    /// Z, which spans an invariant subspace of their part of H.
    pub right: Vec<Column>,
    /// W, with Wᴴ Z = I.
    pub left: Vec<Column>,
    /// Wᴴ H Z, if that is diagonal.
    pub diagonal: Option<Vec<Complex64>>,
}

impl Decomposition {
    /// The columns of V.
    pub fn size(&self) -> usize {
        self.columns.len()
    }

    pub fn active(&self) -> usize {
        self.size() - self.locked
    }

    /// v.
    pub fn next(&self) -> Option<&Vector> {
        self.basis.get(self.size())
    }

    pub fn entry(&self, row: usize, column: usize) -> Complex64 {
        self.columns[column].get(row).copied().unwrap_or_default()
    }

    /// Cuts the active columns down to a subspace.
    pub fn restart(&mut self, space: &Space, kept: &Subspace) -> Result<()> {
        let (locked, size) = (self.locked, self.size());
        let project = |(place, z): (usize, &Column)| {
            let mut image = vec![Complex64::ZERO; size + 1];
            for (column, weight) in self.columns[locked..].iter().zip(z) {
                image.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * weight);
            }
            let middle = kept.left.iter().enumerate().map(|(row, w)| match &kept.diagonal {
                Some(values) => values[place] * f64::from(row == place),
                None => dot(w, &image[locked..]),
            });
            image[..locked].iter().copied().chain(middle).chain([image[size]]).collect()
        };
        let columns = Vec::from_iter(kept.right.iter().enumerate().map(project));
        self.columns.splice(locked.., columns);
        let vectors = combined(space, &self.basis[locked..size], &kept.right)?;
        self.basis.splice(locked..size, vectors);
        if !self.left.is_empty() {
            let conjugates =
                Vec::from_iter(kept.left.iter().map(|w| w.iter().map(Complex64::conj).collect()));
            let vectors = combined(space, &self.left[locked..size], &conjugates)?;
            self.left.splice(locked..size, vectors);
            self.next_left = self.size();
        }
        Ok(())
    }

    /// Adds one that is orthogonal to the others, while all are locked.
    pub fn lock_eigenvector(&mut self, x: Vector, theta: Complex64) {
        self.columns.push(std::iter::repeat_n(Complex64::ZERO, self.locked).chain([theta]).collect());
        self.basis.push(x);
        self.locked += 1;
    }

    /// Locks a subspace whose residual is negligible, and drops all other active columns and v.
    pub fn lock(&mut self, space: &Space, kept: &Subspace) -> Result<()> {
        self.restart(space, kept)?;
        let size = self.size();
        self.columns.iter_mut().for_each(|column| column.truncate(size));
        self.basis.truncate(size);
        self.left.truncate(size);
        self.locked = size;
        Ok(())
    }
}
