//! The screened-KKR multiple-scattering problem of a random fcc alloy.

use std::collections::{HashMap, HashSet};

use num_complex::Complex64;

use super::random::Random;
use super::scattering::{Site, Waves, position};
use crate::error::require;
use crate::{BsrMatrix, Pattern, Result, memory};

/// An atom with one to four shells of neighbours.
const CLUSTERS: [usize; 4] = [13, 19, 43, 55];
/// Where the d resonances of the two species lie, in Rydberg.
const D_LEVELS: [f64; 2] = [0.50, 0.58];
/// How far a moment moves the resonance of each spin, in Rydberg.
const EXCHANGE_SHIFT: f64 = 0.05;
const HIGHEST_LMAX: usize = 6;
const PURPOSE: &str = "the KKR problem";

/// The parameters of a screened-KKR problem (1 − G_ref Δt) X = B for a random binary fcc alloy.
///
/// Block column c of X lives on the atoms nearest to source atom c, and B has a unit block there.
///
/// ```
/// let mut kkr = bsrsolve::gallery::Kkr::default();
/// (kkr.sources, kkr.atoms, kkr.lmax) = (2, 19, 2);
/// let problem = kkr.build()?;
/// assert_eq!((problem.a.block_shape(), problem.pattern.blocks()), ((9, 9), 38));
/// # Ok::<(), bsrsolve::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Kkr {
    /// Adjacent source atoms, one for each block column. The default is 16.
    pub sources: usize,
    /// Atoms within the truncation radius of each source. The default is 249.
    pub atoms: usize,
    /// The highest angular momentum, at most 6. Blocks are (lmax + 1)² wide. The default is 3.
    pub lmax: usize,
    /// Gives each atom a moment in a random direction, which doubles the width of a block.
    pub spin: bool,
    /// The complex energy in Rydberg. The default is [`Kkr::HARD_ENERGY`].
    pub energy: Complex64,
    /// Chooses the alloy and its moments.
    pub seed: u64,
    /// The atoms of the reference cluster, and so the blocks in a row of A: 13, 19, 43 or 55. The default is 13.
    pub cluster: usize,
}

impl Default for Kkr {
    fn default() -> Self {
        Self {
            sources: 16,
            atoms: 249,
            lmax: 3,
            spin: false,
            energy: Self::HARD_ENERGY,
            seed: 0,
            cluster: 13,
        }
    }
}

/// What [`Kkr::build`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KkrProblem {
    /// 1 − G_ref Δt, with a block row for each atom.
    pub a: BsrMatrix<Complex64>,
    /// A unit block for each source atom.
    pub b: BsrMatrix<Complex64>,
    /// The blocks of X: atoms by sources.
    pub pattern: Pattern,
    /// Where each atom is, in bohr.
    pub positions: Vec<[f64; 3]>,
}

impl Kkr {
    /// Close to the real axis at the Fermi level, where Krylov methods need over a thousand iterations.
    pub const HARD_ENERGY: Complex64 = Complex64::new(0.62, 0.008);
    /// High on the contour, where Krylov methods need a few tens of iterations.
    pub const EASY_ENERGY: Complex64 = Complex64::new(0.30, 0.25);

    /// Builds the problem, in time and memory proportional to its size.
    pub fn build(&self) -> Result<KkrProblem> {
        let _claim = memory::claim(self.check()?, PURPOSE)?;
        let (centres, view) = (nearest_sites(self.sources), nearest_sites(self.atoms));
        let views =
            centres.iter().flat_map(|&centre| view.iter().map(move |&offset| shifted(centre, offset)));
        let mut sites = Vec::from_iter(views.collect::<HashSet<_>>());
        sites.sort_unstable();
        let numbers: HashMap<Site, u32> = sites.iter().copied().zip(0..).collect();
        let around_sources = |offsets: &[Site]| surroundings(&numbers, &centres, offsets).transposed();

        let n = self.block_size();
        let mut b = BsrMatrix::zeros(around_sources(&view[..1])?.0, (n, n))?;
        for block in b.values_mut().chunks_exact_mut(n * n) {
            add_identity(block, n);
        }
        let a = self.matrix(&sites, &numbers)?;
        let finite = a.values().iter().all(|value| value.is_finite());
        require!(
            finite,
            "energy",
            "the scattering is not finite at {}; move it off the real axis",
            self.energy
        );
        Ok(KkrProblem {
            a,
            b,
            pattern: around_sources(&view)?.0,
            positions: sites.into_iter().map(position).collect(),
        })
    }

    fn spins(&self) -> usize {
        1 + usize::from(self.spin)
    }

    fn block_size(&self) -> usize {
        self.spins() * (self.lmax + 1).pow(2)
    }

    /// Returns the bytes that building takes.
    fn check(&self) -> Result<usize> {
        require!(self.sources > 0, "sources", "must be at least 1");
        require!(self.atoms > 0, "atoms", "must be at least 1");
        require!(self.lmax <= HIGHEST_LMAX, "lmax", "{} is past the limit of {HIGHEST_LMAX}", self.lmax);
        require!(
            CLUSTERS.contains(&self.cluster),
            "cluster",
            "is {}, but must be 13, 19, 43 or 55",
            self.cluster
        );
        require!(self.energy.is_finite(), "energy", "{} is not finite", self.energy);
        let (least_sites, x_blocks) = (self.sources.max(self.atoms), self.sources.saturating_mul(self.atoms));
        let fits = x_blocks.max(least_sites.saturating_mul(self.cluster)) < u32::MAX as usize;
        require!(
            fits,
            "atoms",
            "{} for each of {} sources are past the limit of 2³² blocks",
            self.atoms,
            self.sources
        );
        let a_bytes = least_sites * self.cluster * self.block_size().pow(2) * size_of::<Complex64>();
        // Listing the lattice takes some hundred bytes a site, and X's pattern is held three times.
        let lattice_bytes = least_sites * 200 + x_blocks * 12;
        let dyson_bytes = bsrsolve_linalg::dense_bytes(self.cluster * (self.lmax + 1).pow(2));
        Ok(a_bytes + lattice_bytes + dyson_bytes)
    }

    fn matrix(&self, sites: &[Site], numbers: &HashMap<Site, u32>) -> Result<BsrMatrix<Complex64>> {
        let (n, spins, cluster) = (self.block_size(), self.spins(), nearest_sites(self.cluster));
        let (waves, orbitals) = (Waves::new(self.lmax, self.energy), n / spins);
        let green: HashMap<Site, _> = cluster.iter().copied().zip(waves.reference_green(&cluster)).collect();
        let contrasts = self.contrasts(&waves, sites.len());
        let pattern = surroundings(numbers, sites, &cluster).canonical()?.0;
        let mut values = memory::reserved(pattern.blocks() * n * n, PURPOSE)?;
        for (i, j) in pattern.positions() {
            let (green, start) = (&green[&shifted(sites[j], sites[i].map(|x| -x))], values.len());
            // G_ref is diagonal in spin and Δt in the orbitals, so each entry of their product is one term.
            for contrast in contrasts[j * spins * n..][..spins * n].chunks_exact(n) {
                for row in green.chunks_exact(orbitals) {
                    values.extend(contrast.iter().zip(row.iter().cycle()).map(|(t, g)| -g * t));
                }
            }
            if i == j {
                add_identity(&mut values[start..], n);
            }
        }
        BsrMatrix::new(pattern, (n, n), values)
    }

    /// Δt by atom, spin of the row, spin of the column, and orbital.
    fn contrasts(&self, waves: &Waves, atoms: usize) -> Vec<Complex64> {
        let shifts = [0.0, -EXCHANGE_SHIFT, EXCHANGE_SHIFT];
        let species = D_LEVELS.map(|level| shifts.map(|shift| waves.metal_contrast(level + shift)));
        let (mut random, mut contrasts) = (Random::new(self.seed), Vec::new());
        for _ in 0..atoms {
            let [plain, majority, minority] = &species[usize::from(random.coin())];
            if !self.spin {
                contrasts.extend(plain);
                continue;
            }
            let moment = random.spinor();
            for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let along = moment[row] * moment[column].conj();
                let against = f64::from(row == column) - along;
                contrasts.extend(majority.iter().zip(minority).map(|(up, down)| along * up + against * down));
            }
        }
        contrasts
    }
}

fn add_identity(block: &mut [Complex64], n: usize) {
    block.iter_mut().step_by(n + 1).for_each(|value| *value += 1.0);
}

fn shifted(site: Site, offset: Site) -> Site {
    [0, 1, 2].map(|axis| site[axis] + offset[axis])
}

/// The `count` fcc sites nearest the origin, by distance and then by coordinates.
fn nearest_sites(count: usize) -> Vec<Site> {
    // A sphere of radius r holds about 2πr³/3 sites.
    let reach = (0.79 * (count as f64).cbrt()) as i32 + 2;
    let span = move || -reach..=reach;
    let cube = span().flat_map(|x| span().flat_map(move |y| span().map(move |z| [x, y, z])));
    let mut sites: Vec<Site> = cube.filter(|[x, y, z]| (x + y + z) % 2 == 0).collect();
    sites.sort_by_key(|[x, y, z]| x * x + y * y + z * z);
    sites.truncate(count);
    sites
}

/// A row for each centre, which lists the numbered sites at `offsets` from it.
fn surroundings(numbers: &HashMap<Site, u32>, centres: &[Site], offsets: &[Site]) -> Pattern {
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for &centre in centres {
        indices.extend(offsets.iter().filter_map(|&offset| numbers.get(&shifted(centre, offset))));
        starts.push(indices.len());
    }
    Pattern::from_parts(numbers.len(), starts, indices)
}
