//! Stone's compensation for the fill that an incomplete LU drops (SIAM J. Numer. Anal. 5, 1968).
//!
//! Eliminating k from row i would couple i to each j that follows k. On a grid, i, k and j are three corners of
//! a cell, and with m the fourth a smooth x has x_j ≈ α (x_k + x_m − x_i). Where the graph has no such m,
//! x_j ≈ α x_i. Either way the factors keep the sums of A's rows at α = 1.

use super::work::Work;
use crate::sparse::{RowBuilder, block};
use crate::{Pattern, Result, Scalar, memory};

pub(super) struct Stone<'a, T> {
    alpha: T,
    /// That of the factors.
    pattern: &'a Pattern,
    n: usize,
    scratch: Vec<T>,
}

impl<'a, T: Scalar> Stone<'a, T> {
    pub fn new(alpha: f64, pattern: &'a Pattern, n: usize) -> Result<Self> {
        let scratch = memory::zeroed(n * n, crate::precond::PURPOSE)?;
        Ok(Self { alpha: T::from_real(alpha), pattern, n, scratch })
    }

    /// The last neighbour of i that comes after it, and is coupled to j.
    fn corner(&self, i: usize, j: usize) -> Option<usize> {
        let mut later = self.pattern.row(i).iter().rev().map(|&m| m as usize).take_while(|&m| m > i);
        later.find(|&m| self.pattern.find(m, j).is_some())
    }

    /// Makes up in row i for what the elimination of k is about to drop. `held` comes and goes as entry k.
    pub fn compensate(
        &mut self,
        (i, k): (usize, usize),
        upper: &RowBuilder<T>,
        work: &mut Work<T>,
        held: &mut [T],
    ) {
        let (n, shape) = (self.n, (self.n, self.n, self.n));
        // The share of x_k falls on the very entry that causes the fill: l (I + α Σ u_kj) = w_k.
        self.scratch.fill(T::ZERO);
        self.scratch.iter_mut().step_by(n + 1).for_each(|diagonal| *diagonal = T::ONE);
        for (j, u) in upper.blocks(k) {
            if !work.has(j) && self.corner(i, j).is_some() {
                self.scratch.iter_mut().zip(u).for_each(|(sum, &u)| *sum += self.alpha * u);
            }
        }
        if !work.has(i) || !block::invert(n, &mut self.scratch) {
            return;
        }
        work.block(k).fill(T::ZERO);
        block::add_product(work.block(k), 1.0, held, &self.scratch, shape);
        held.copy_from_slice(work.block(k));

        self.scratch.iter_mut().zip(&*held).for_each(|(scaled, &l)| *scaled = self.alpha * l);
        for (j, u) in upper.blocks(k) {
            if !work.has(j) {
                let corner = self.corner(i, j);
                block::add_product(work.block(corner.unwrap_or(i)), -1.0, &self.scratch, u, shape);
                if corner.is_some() {
                    block::add_product(work.block(i), 1.0, &self.scratch, u, shape);
                }
            }
        }
    }
}
