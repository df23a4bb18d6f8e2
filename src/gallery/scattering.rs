//! Scattering by one atom, and the Green function between atoms. Rydberg units; lengths in bohr.

use std::f64::consts::{PI, SQRT_2};

use num_complex::Complex64;

use super::special::{angular_momenta, bessel, derivative, hankel, harmonics, sphere_rule};

/// A lattice point, in halves of the lattice constant.
pub(super) type Site = [i32; 3];

/// Copper's.
const LATTICE_CONSTANT: f64 = 6.82;
/// Neighbouring spheres touch.
const MUFFIN_TIN: f64 = LATTICE_CONSTANT * SQRT_2 / 4.0;
/// So repulsive that no wave travels in the reference crystal.
const REFERENCE_POTENTIAL: f64 = 4.0;

pub(super) fn position(site: Site) -> [f64; 3] {
    site.map(|steps| f64::from(steps) * LATTICE_CONSTANT / 2.0)
}

/// Waves of one energy, expanded in orbitals up to `lmax`.
pub(super) struct Waves {
    lmax: usize,
    energy: Complex64,
    momenta: Vec<usize>,
}

impl Waves {
    pub fn new(lmax: usize, energy: Complex64) -> Self {
        Self { lmax, energy, momenta: angular_momenta(lmax) }
    }

    /// The t-matrix element of a sphere of constant potential, from matching the wave at its surface.
    fn square_well(&self, l: usize, potential: f64) -> Complex64 {
        let (k, q) = (self.energy.sqrt(), (self.energy - potential).sqrt());
        let (outside, inside) = (k * MUFFIN_TIN, q * MUFFIN_TIN);
        let slope = q * derivative(bessel, l, inside) / bessel(l, inside);
        let mismatch = |wave| k * derivative(wave, l, outside) - slope * wave(l, outside);
        mismatch(bessel) / (Complex64::I * k * mismatch(hankel))
    }

    /// The diagonal t-matrix of the reference crystal.
    fn reference_t(&self) -> Vec<Complex64> {
        self.momenta.iter().map(|&l| self.square_well(l, REFERENCE_POTENTIAL)).collect()
    }

    /// The diagonal of t − t_ref for a transition metal: weak scattering but for a resonance at `d_level`.
    pub fn metal_contrast(&self, d_level: f64) -> Vec<Complex64> {
        let tangent = 0.03 * (self.energy / 0.45).powf(2.5) / (d_level - self.energy);
        let t = |l| match l {
            0 => self.square_well(0, 0.06),
            2 => -tangent / (1.0 - Complex64::I * tangent) / self.energy.sqrt(),
            _ => self.square_well(l, -0.10),
        };
        self.momenta.iter().zip(self.reference_t()).map(|(&l, reference)| t(l) - reference).collect()
    }

    /// The free structure constants between two atoms `offset` apart, as a row-major block.
    ///
    /// The sum over Gaunt coefficients is taken inside their integral, so no table of them is needed.
    fn free_green(&self, offset: Site, rule: &[(Vec<f64>, f64)]) -> Vec<Complex64> {
        let (k, offset, n) = (self.energy.sqrt(), position(offset), self.momenta.len());
        let distance = offset.iter().map(|x| x * x).sum::<f64>().sqrt();
        let phase = |l: usize| Complex64::I.powu(l as u32);
        let outgoing: Vec<_> = angular_momenta(2 * self.lmax)
            .into_iter()
            .zip(harmonics(2 * self.lmax, offset.map(|x| x / distance)))
            .map(|(l, y)| phase(l) * hankel(l, k * distance) * y)
            .collect();
        let mut block = vec![Complex64::ZERO; n * n];
        for (y, weight) in rule {
            let wave = outgoing.iter().zip(y).map(|(wave, y)| wave * y).sum::<Complex64>() * weight;
            for (row, left) in block.chunks_exact_mut(n).zip(y) {
                row.iter_mut().zip(y).for_each(|(value, right)| *value += wave * (left * right));
            }
        }
        for (place, value) in block.iter_mut().enumerate() {
            let (row, column) = (self.momenta[place / n], self.momenta[place % n]);
            *value *= Complex64::new(0.0, -4.0 * PI) * k * phase(row) * phase(column).conj();
        }
        block
    }

    /// Blocks of the reference crystal's Green function from the first site of `cluster` to each of its sites.
    pub fn reference_green(&self, cluster: &[Site]) -> Vec<Vec<Complex64>> {
        let (n, t) = (self.momenta.len(), self.reference_t());
        let size = n * cluster.len();
        let rule: Vec<_> = sphere_rule(4 * self.lmax)
            .into_iter()
            .map(|(direction, weight)| (harmonics(2 * self.lmax, direction), weight))
            .collect();
        let mut green = vec![Complex64::ZERO; size * size];
        for (i, to) in cluster.iter().enumerate() {
            for (j, from) in cluster.iter().enumerate().filter(|&(j, _)| j != i) {
                let block = self.free_green([0, 1, 2].map(|axis| to[axis] - from[axis]), &rule);
                for (row, values) in block.chunks_exact(n).enumerate() {
                    green[(i * n + row) * size + j * n..][..n].copy_from_slice(values);
                }
            }
        }
        // The Dyson equation (1 − g t) G = g.
        let mut dyson: Vec<_> = green.iter().zip(t.iter().cycle()).map(|(g, t)| -g * t).collect();
        dyson.iter_mut().step_by(size + 1).for_each(|value| *value += 1.0);
        bsrsolve_linalg::solve_dense(size, &dyson, &mut green);
        let block = |site| (0..n * n).map(|place| green[place / n * size + site * n + place % n]).collect();
        (0..cluster.len()).map(block).collect()
    }
}
