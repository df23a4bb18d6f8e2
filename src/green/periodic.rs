//! A periodic Hamiltonian in real space: its Bloch sums and its supercells.

use std::f64::consts::TAU;

use bsrsolve_linalg::Form::Plain;

use super::eigenpairs::product;
use super::hamiltonian::Matrix;
use crate::error::require;
use crate::sparse::{RowBuilder, check_size};
use crate::{Complex64, Result, memory};

const PURPOSE: &str = "a periodic Hamiltonian";

/// H_mn(R) = ⟨m, 0|H|n, R⟩.
pub struct TightBinding {
    /// Of a cell.
    pub orbitals: usize,
    /// Each R, in lattice vectors.
    pub cells: Vec<[i64; 3]>,
    /// A row-major matrix for each.
    pub hoppings: Vec<Complex64>,
}

impl TightBinding {
    fn check(&self) -> Result<usize> {
        let (n, size) = (self.orbitals, self.orbitals.saturating_mul(self.orbitals));
        let fits = n > 0 && self.hoppings.len() == size.saturating_mul(self.cells.len());
        require!(fits, "hoppings", "must be a square matrix for each of the {} cells", self.cells.len());
        require!(
            self.hoppings.iter().all(|value| value.is_finite()),
            "hoppings",
            "have a NaN or an infinity"
        );
        Ok(size)
    }

    /// H(k) = Σ_R exp(2πi k·R) H(R), for each k in units of the reciprocal lattice vectors.
    pub fn bloch_sums(&self, ks: &[[f64; 3]]) -> Result<Vec<Complex64>> {
        let size = self.check()?;
        require!(ks.as_flattened().iter().all(|value| value.is_finite()), "k", "is not finite");
        let mut phases = memory::reserved(ks.len().saturating_mul(self.cells.len()), PURPOSE)?;
        for k in ks {
            let turns =
                self.cells.iter().map(|cell| (0..3).map(|axis| k[axis] * cell[axis] as f64).sum::<f64>());
            phases.extend(turns.map(|turns| Complex64::cis(TAU * (turns - turns.round()))));
        }
        product((&phases, Plain), (&self.hoppings, Plain), [ks.len(), self.cells.len(), size])
    }

    /// With a block row for each cell, of which the last axis runs fastest. Hoppings that leave along an axis
    /// come back on the other side if it is periodic, and are dropped if not.
    pub fn supercell(&self, counts: [usize; 3], is_periodic: [bool; 3]) -> Result<Matrix> {
        let size = self.check()?;
        require!(!counts.contains(&0), "cells", "must be at least one along each axis");
        let total = counts.iter().fold(1, |total: usize, &count| total.saturating_mul(count));
        check_size(total.saturating_mul(self.orbitals), 0, 0)?;
        let (mut builder, mut targets) =
            (RowBuilder::new((self.orbitals, self.orbitals)), memory::reserved(self.cells.len(), PURPOSE)?);
        for cell in 0..total {
            let home = [cell / counts[2] / counts[1], cell / counts[2] % counts[1], cell % counts[2]];
            let target = |shift: &[i64; 3]| {
                (0..3).try_fold(0, |number, axis| {
                    let (place, count) = (home[axis] as i128 + i128::from(shift[axis]), counts[axis] as i128);
                    (is_periodic[axis] || (0..count).contains(&place))
                        .then(|| number * counts[axis] + place.rem_euclid(count) as usize)
                })
            };
            targets.clear();
            targets.extend(
                self.cells.iter().enumerate().filter_map(|(number, shift)| Some((target(shift)?, number))),
            );
            targets.sort_unstable();
            for images in targets.chunk_by(|a, b| a.0 == b.0) {
                builder.push_with(images[0].0 as u32, |block| {
                    block.fill(Complex64::ZERO);
                    for &(_, number) in images {
                        block
                            .iter_mut()
                            .zip(&self.hoppings[number * size..])
                            .for_each(|(sum, value)| *sum += value);
                    }
                });
            }
            builder.end_row()?;
        }
        builder.finish(total)
    }
}
