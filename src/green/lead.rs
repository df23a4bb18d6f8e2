//! The self-energy of a semi-infinite lead: the solution of Σ = A₀₁ (A₀₀ − Σ)⁻¹ A₁₀ that decays into it.
//!
//! Decimation (López Sancho et al., J. Phys. F 15, 1985) doubles the layers that are accounted for at each step.
//! Near a level of one layer it loses the square of the broadening to cancellation. So its result is judged by
//! the equation, and mended by Newton's method, if need be from a broader start.

use bsrsolve_linalg::Form::Plain;

use super::check_energies;
use super::eigenpairs::product;
use super::share::{map, poll};
use crate::error::require;
use crate::solver::Observer;
use crate::sparse::block::{frobenius_norm, invert};
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Options, Result, memory};

const PURPOSE: &str = "the self-energy of a lead";
const MOST_DOUBLINGS: usize = 60;
const MOST_CORRECTIONS: usize = 40;
/// Relative to the coupling between layers: the default broadening, and those of ever safer starts.
const BROADENING: f64 = 1e-9;
const STARTS: [f64; 5] = [0.0, 1e-6, 1e-4, 1e-2, 1e-1];
/// The factor between two heights on the way down from a start.
const DESCENT: f64 = 30.0;
/// Relative residuals: at which corrections end, at which no other start is tried, and the largest that is returned.
const EXACT: f64 = 1e-12;
const SETTLED: f64 = 1e-10;
const ACCEPTED: f64 = 1e-7;

type Block = Vec<Complex64>;

/// Equal layers of `n` orbitals, each coupled to the next alone. All matrices are row-major.
#[derive(Clone, Copy)]
pub struct Lead<'a> {
    /// The orbitals of a layer.
    pub n: usize,
    /// H within a layer, and from a layer to the next one further from the device.
    pub h: [&'a [Complex64]; 2],
    /// The same for S; by default the identity and zero.
    pub s: [Option<&'a [Complex64]>; 2],
}

impl Lead<'_> {
    /// Σ on a layer that the lead continues, at each energy. One that is nearer to the real axis than
    /// `broadening` is moved that far from it, upwards if it is real.
    pub fn self_energies(
        &self,
        energies: &[Complex64],
        broadening: Option<f64>,
        options: &Options,
        observer: &mut Observer,
    ) -> Result<Vec<Complex64>> {
        let (n, size) = (self.n, self.n.saturating_mul(self.n));
        let given = [Some(self.h[0]), Some(self.h[1]), self.s[0], self.s[1]];
        for (name, values) in ["H00", "H01", "S00", "S01"].into_iter().zip(given) {
            require!(values.is_none_or(|values| values.len() == size), name, "must be {n}×{n}");
            require!(
                values.into_iter().flatten().all(|value| value.is_finite()),
                name,
                "has a NaN or an infinity"
            );
        }
        require!(
            broadening.is_none_or(|eta| eta > 0.0 && eta.is_finite()),
            "eta",
            "must be positive and finite"
        );
        check_energies(energies)?;
        let pool = ThreadPool::new(options.thread_count().min(energies.len()));
        let mut all = memory::reserved(size.saturating_mul(energies.len()), PURPOSE)?;
        for wave in energies.chunks(16 * pool.threads()).filter(|_| n > 0) {
            let found = map(&pool, wave.len(), observer, &|number, observer| {
                let _claim = memory::claim(size.saturating_mul(20 * size_of::<Complex64>()), PURPOSE)?;
                self.at(wave[number], broadening, observer)
            })?;
            all.extend(found.into_iter().flatten());
        }
        Ok(all)
    }

    fn at(&self, energy: Complex64, broadening: Option<f64>, observer: &mut Observer) -> Result<Block> {
        let scale = frobenius_norm(&self.pencil(energy)[1]) / (self.n as f64).sqrt();
        if scale == 0.0 {
            return Ok(vec![Complex64::ZERO; self.n * self.n]);
        }
        let side = if energy.im < 0.0 { -1.0 } else { 1.0 };
        let height = energy.im.abs().max(broadening.unwrap_or(BROADENING * scale));
        let at_height = |least: f64| self.pencil(Complex64::new(energy.re, side * height.max(least)));
        let mut best = (f64::INFINITY, Vec::new());
        for start in STARTS {
            poll(observer)?;
            let found = self.descend(&at_height, [start * scale, height])?;
            best = if found.0 < best.0 { found } else { best };
            if best.0 <= SETTLED {
                break;
            }
        }
        let reason = || {
            format!(
                "the self-energy does not converge at energy {energy} with a broadening of {height:.1e}: raise it"
            )
        };
        if best.0 <= ACCEPTED { Ok(best.1) } else { Err(Error::invalid("eta", reason())) }
    }

    /// Decimates at one height above the real axis, and follows Σ down to the other. Returns its residual too.
    fn descend(
        &self,
        pencil: &dyn Fn(f64) -> [Block; 3],
        [mut height, end]: [f64; 2],
    ) -> Result<(f64, Block)> {
        let (mut a, is_decimated) = (pencil(height), height <= end);
        let Some(mut sigma) = self.decimate(a.clone())? else { return Ok((f64::INFINITY, Vec::new())) };
        loop {
            // Keeping A₀₀ − Σ as it is keeps the waves decaying, which the first correction needs.
            height /= DESCENT;
            add(&mut sigma, -1.0, &a[0]);
            a = pencil(height);
            add(&mut sigma, 1.0, &a[0]);
            let (residual, better) = self.correct(&a, sigma, is_decimated)?;
            if height <= end || residual > ACCEPTED {
                return Ok((residual, better));
            }
            sigma = better;
        }
    }

    /// A₀₀, A₀₁ and A₁₀, of A = E·S − H.
    fn pencil(&self, energy: Complex64) -> [Block; 3] {
        let n = self.n;
        let entry = |layer: usize, place: usize| {
            let unit = Complex64::from(f64::from(layer == 0 && place.is_multiple_of(n + 1)));
            [self.s[layer].map_or(unit, |s| s[place]), self.h[layer][place]]
        };
        let block = |entry: &dyn Fn(usize) -> [Complex64; 2]| {
            (0..n * n).map(entry).map(|[s, h]| energy * s - h).collect()
        };
        [
            block(&|place| entry(0, place)),
            block(&|place| entry(1, place)),
            block(&|place| entry(1, place % n * n + place / n).map(|value| value.conj())),
        ]
    }

    fn times(&self, a: &[Complex64], b: &[Complex64]) -> Result<Block> {
        product((a, Plain), (b, Plain), [self.n; 3])
    }

    fn decimate(&self, [mut bulk, mut onward, mut back]: [Block; 3]) -> Result<Option<Block>> {
        let mut sigma = vec![Complex64::ZERO; bulk.len()];
        for _ in 0..MOST_DOUBLINGS {
            let mut g = bulk.clone();
            if !invert(self.n, &mut g) {
                break;
            }
            let (g_onward, g_back) = (self.times(&g, &onward)?, self.times(&g, &back)?);
            let from_beyond = self.times(&onward, &g_back)?;
            add(&mut sigma, 1.0, &from_beyond);
            if frobenius_norm(&from_beyond) <= f64::EPSILON * frobenius_norm(&sigma) {
                return Ok(Some(sigma));
            }
            add(&mut bulk, -1.0, &from_beyond);
            add(&mut bulk, -1.0, &self.times(&back, &g_onward)?);
            (onward, back) = (self.times(&onward, &g_onward)?, self.times(&back, &g_back)?);
        }
        Ok(None)
    }

    /// The best Σ of Newton's method, with its relative residual. Unless the start `is_own`, that of this very
    /// energy, only a Σ counts whose waves decay, as the convergence of its own correction shows.
    fn correct(
        &self,
        [own, onward, back]: &[Block; 3],
        mut sigma: Block,
        is_own: bool,
    ) -> Result<(f64, Block)> {
        let mut best = (f64::INFINITY, Vec::new());
        for step in 0..MOST_CORRECTIONS {
            let mut g = own.clone();
            add(&mut g, -1.0, &sigma);
            if !invert(self.n, &mut g) {
                break;
            }
            let (left, right) = (self.times(onward, &g)?, self.times(&g, back)?);
            let mut defect = self.times(&left, back)?;
            add(&mut defect, -1.0, &sigma);
            let residual = frobenius_norm(&defect) / (frobenius_norm(&sigma) + frobenius_norm(onward));
            if is_own && step == 0 && residual <= EXACT {
                return Ok((residual, sigma));
            }
            let Some(correction) = self.stein(left, defect, right)? else { break };
            let has_stalled = best.0 <= SETTLED && residual > best.0 / 2.0;
            if residual < best.0 {
                best = (residual, sigma.clone());
            }
            if residual <= EXACT || has_stalled {
                break;
            }
            add(&mut sigma, 1.0, &correction);
        }
        Ok(best)
    }

    /// Solves X = C + L X R by Smith's doubling; `None` unless the powers of L and R decay.
    fn stein(&self, mut left: Block, mut x: Block, mut right: Block) -> Result<Option<Block>> {
        for _ in 0..MOST_DOUBLINGS {
            let gain = frobenius_norm(&left) * frobenius_norm(&right);
            if gain < 1e-10 || !gain.is_finite() {
                return Ok(Some(x).filter(|_| gain.is_finite()));
            }
            let more = self.times(&self.times(&left, &x)?, &right)?;
            add(&mut x, 1.0, &more);
            (left, right) = (self.times(&left, &left)?, self.times(&right, &right)?);
        }
        Ok(None)
    }
}

fn add(sums: &mut [Complex64], factor: f64, terms: &[Complex64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}
