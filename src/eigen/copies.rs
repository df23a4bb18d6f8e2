//! Rules out further copies of eigenvalues, of which one Krylov sequence can only find one each.
//!
//! Suppose that the operator, with all that was found projected out, still has the eigenvalue μ. The component
//! of each basis vector along its eigenvector then follows from that of the random start vector, by the
//! recurrence in H. No component of a unit vector exceeds one, so once they have grown enough, the first must
//! have been too small for chance. That takes far fewer steps than converging one more eigenvalue.

use super::decomposition::{Column, Decomposition, Subspace};
use crate::Complex64;

/// The odds against a copy that goes unnoticed.
const ODDS: f64 = 1e5;

pub(super) struct Copies {
    /// Each μ that is not ruled out, with the components of the active columns and of v, relative to the first.
    open: Vec<(Complex64, Column)>,
    enough: f64,
}

impl Copies {
    /// For a random start vector with this many rows. `gain` is what became of the component of a μ in it.
    pub fn new(values: &[Complex64], rows: usize, gain: impl Fn(Complex64) -> f64) -> Self {
        let open = values.iter().map(|&value| (value, vec![gain(value).into()])).collect();
        Self { open, enough: ODDS * (rows as f64).sqrt() }
    }

    pub fn are_ruled_out(&self) -> bool {
        self.open.is_empty()
    }

    /// Follows the newest column of H.
    pub fn step(&mut self, krylov: &Decomposition) {
        let (column, last) = (&krylov.columns[krylov.size() - 1][krylov.locked..], krylov.active());
        self.open.retain_mut(|(value, components)| {
            let known: Complex64 =
                column.iter().zip(&*components).map(|(entry, component)| entry * component).sum();
            let next = *value * components[last - 1] - known;
            components.push(next / column[last].re);
            next.norm() < self.enough * column[last].re
        });
    }

    pub fn restart(&mut self, kept: &Subspace) {
        for (_, components) in &mut self.open {
            let of_column = |z: &Column| z.iter().zip(&*components).map(|(z, component)| z * component).sum();
            *components = kept.right.iter().map(of_column).chain(components.last().copied()).collect();
        }
    }
}
