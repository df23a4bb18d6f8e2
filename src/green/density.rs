//! The density matrix of one spin, and the Fermi level for a given charge: from eigenpairs or along a contour.

use std::f64::consts::PI;

use bsrsolve_linalg::{Field, Form};

use super::algorithm::Algorithm;
use super::choice;
use super::contour::{Contour, MARGIN, Occupation, RESOLUTION, check_temperature};
use super::eigenpairs::{Eigenpairs, product};
use super::hamiltonian::Hamiltonian;
use super::job::{Sample, Selection};
use super::patterns::{by_rows, with_transpose};
use super::share::{map, poll};
use super::spectrum;
use super::sweep::{Quadrature, Sweep};
use crate::error::require;
use crate::options::Table;
use crate::solver::Observer;
use crate::sparse::block::largest;
use crate::sparse::on_host;
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Method, Options, Pattern, Precision, Result, Scalar, memory};

const PURPOSE: &str = "the density matrix";
/// About as many selected inversions as any contour takes, each worth three factorisations.
const LEAST_FACTORISATIONS: f64 = 3.0 * 20.0;
/// The contours that a search for the Fermi level takes.
const SEARCH: f64 = 12.0;
/// Relative to the span of the levels, how far from the Fermi level a contour may give up resolving them.
const COARSEST: f64 = 5e-4;
/// And from where on it warns of that.
const COARSE: f64 = 1e-4;
/// Relative to the largest level, what rounding leaves of a degeneracy.
const DEGENERATE: f64 = 1e-12;

/// What a contour gives.
struct Integral {
    /// With its adjoint, ρ.
    half: Vec<Complex64>,
    charge: f64,
    algorithm: Algorithm,
}

/// The electrons of a Hermitian problem, whose atoms have one orbital each.
#[derive(Clone, Copy)]
pub struct Electrons<'a> {
    /// H and S.
    pub hamiltonian: &'a Hamiltonian,
    /// k_B T, in the unit of H.
    pub temperature: f64,
    /// Diagonalisation, or the one for the points of the contour.
    pub algorithm: Algorithm,
    /// Those of the solver.
    pub options: &'a Options,
}

impl Electrons<'_> {
    /// The entries of ρ on a pattern of scalars, summed over k with the weights, and the algorithm that gave them.
    pub fn density_matrix(
        &self,
        fermi: f64,
        wanted: &Pattern,
        observer: &mut Observer,
    ) -> Result<(Vec<Complex64>, Algorithm)> {
        let order = self.hamiltonian.order();
        require!(fermi.is_finite(), "fermi", "is not finite");
        require!(
            (wanted.rows(), wanted.columns()) == (order, order),
            "rho",
            "must have the {order} rows and columns of H"
        );
        if let Some(budget) = self.budget("a density matrix", 1.0)? {
            let both = with_transpose(by_rows(order, order, |i, row| row.mark_all(wanted.row(i)))?)?;
            let bounds = spectrum::bounds(self.hamiltonian)?;
            if let Some(Integral { half, algorithm, .. }) =
                self.integrate((fermi, bounds), (&both, budget), observer)?
            {
                let at = |i, j| both.find(i, j).map_or(Complex64::ZERO, |place| half[place]);
                return Ok((
                    memory::collect(wanted.positions().map(|(i, j)| at(i, j) + at(j, i).conj()), PURPOSE)?,
                    algorithm,
                ));
            }
        }
        log::info!("the density matrix by diagonalisation");
        let (mut rho, pool) = (Vec::<Complex64>::new(), self.pool());
        for (wave, weights) in
            self.hamiltonian.weights.chunks(pool.threads()).enumerate().filter(|_| order > 0)
        {
            let found = map(&pool, weights.len(), observer, &|k, _| {
                on_host!(self.scalar(), from_eigenpairs(self, (wave * pool.threads() + k, fermi), wanted))
            })?;
            for own in found {
                match rho.is_empty() {
                    true => rho = own,
                    false => rho.iter_mut().zip(own).for_each(|(sum, value)| *sum += value),
                }
            }
            poll(observer)?;
        }
        Ok((rho, Algorithm::Diagonalisation))
    }

    /// The level at which tr(S ρ) is `charge`, and the algorithm that found it. In a gap, diagonalisation gives
    /// the middle, and a contour any point.
    pub fn fermi_level(&self, charge: f64, observer: &mut Observer) -> Result<(f64, Algorithm)> {
        let (hamiltonian, order) = (self.hamiltonian, self.hamiltonian.order());
        require!(hamiltonian.weights.iter().all(|&weight| weight >= 0.0), "weights", "must not be negative");
        let full = order as f64 * hamiltonian.weights.iter().sum::<f64>();
        require!(
            charge > 0.0 && charge < full,
            "charge",
            "is {charge}, but must lie between 0 and the {full} of all levels of one spin"
        );
        if let Some(budget) = self.budget("a Fermi level", SEARCH)?
            && let Some(found) = self.search((charge, full), budget, observer)?
        {
            return Ok(found);
        }
        let found = map(&self.pool(), hamiltonian.h.len(), observer, &|k, observer| {
            poll(observer).and_then(|()| on_host!(self.scalar(), levels(hamiltonian, k)))
        })?;
        let weighted = found
            .iter()
            .zip(&hamiltonian.weights)
            .flat_map(|(levels, &weight)| levels.iter().map(move |&level| (level, weight)));
        let levels = memory::collect(weighted, PURPOSE)?;
        let margin = 50.0 * self.temperature;
        let ends = levels.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], (level, _)| {
            [low.min(level - margin), high.max(level + margin)]
        });
        // Where the count is flat, as in a gap, the two crossings lie on either side of that stretch.
        let crossing = |target: f64| {
            let halve = |[low, high]: [f64; 2], _| {
                let middle = low.midpoint(high);
                let count: f64 = levels
                    .iter()
                    .map(|(level, weight)| weight * occupation(level - middle, self.temperature, 0.0))
                    .sum();
                if count < target { [middle, high] } else { [low, middle] }
            };
            (0..60).fold(ends, halve)[1]
        };
        Ok((
            crossing(charge * (1.0 - 1e-10)).midpoint(crossing(charge * (1.0 + 1e-10))),
            Algorithm::Diagonalisation,
        ))
    }

    fn pool(&self) -> ThreadPool {
        let bytes = 250 * self.hamiltonian.order().pow(2) + 1;
        let fitting = memory::available().map_or(usize::MAX, |free| free / bytes);
        ThreadPool::new(self.options.thread_count().min(self.hamiltonian.h.len()).min(fitting))
    }

    fn scalar(&self) -> crate::scalar::ScalarType {
        if self.hamiltonian.is_real { f64::TYPE } else { Complex64::TYPE }
    }

    /// What each of this many contours may cost to beat diagonalisation; `None` if none can.
    fn budget(&self, user: &str, contours: f64) -> Result<Option<f64>> {
        let Self { hamiltonian, options, .. } = *self;
        options.validate()?;
        check_temperature(self.temperature)?;
        require!(hamiltonian.atoms() == hamiltonian.order(), "orbitals", "must be one for each atom");
        hamiltonian.require_hermitian(user)?;
        let is_free =
            matches!(options.method, Method::Auto | Method::Direct) && options.preconditioner.is_none();
        Ok(match self.algorithm {
            _ if hamiltonian.order() == 0 => None,
            Algorithm::Diagonalisation => None,
            Algorithm::Auto if is_free && !choice::wants_gpu(options) => {
                let least = LEAST_FACTORISATIONS
                    * hamiltonian.h.len() as f64
                    * choice::least_factorisation(hamiltonian);
                Some(choice::eigenpairs(hamiltonian) / contours).filter(|&budget| budget > least)
            }
            _ => Some(f64::INFINITY),
        })
    }

    /// `None` if diagonalisation is to take over.
    ///
    /// Where parts of a regular lattice have a level at the Fermi level itself, the pivots of selected inversion
    /// vanish as the contour nears it. Solves for all columns would take too long, so the contour keeps further off.
    fn integrate(
        &self,
        (fermi, [lowest, highest]): (f64, [f64; 2]),
        (kept, budget): (&Pattern, f64),
        observer: &mut Observer,
    ) -> Result<Option<Integral>> {
        let span = Some(highest.max(fermi) - lowest.min(fermi)).filter(|&span| span > 0.0).unwrap_or(1.0);
        let (temperature, tolerance) =
            (self.temperature, self.options.rtol_in(Precision::Double).clamp(1e-15, 0.1));
        let lowest = if temperature == 0.0 { lowest.min(fermi) - 1.1 * MARGIN * span } else { lowest };
        let (sources, mut gap) = (&memory::collect(0..self.hamiltonian.order(), PURPOSE)?, RESOLUTION * span);
        loop {
            let occupation =
                Occupation { lowest, highest: Some(highest), fermi, temperature, gap: Some(gap), tolerance };
            let Contour { mut energies, mut weights } = match occupation.contour() {
                Err(Error::Invalid { .. }) if budget.is_finite() => return Ok(None),
                contour => contour?,
            };
            // The points that may fail go first.
            energies.reverse();
            weights.reverse();
            // The weight of a point falls as its distance from the axis does.
            let slack = Vec::from_iter(energies.iter().map(|energy| (span / energy.im).clamp(1.0, 1e5)));
            let gives_up = temperature == 0.0 && gap < COARSEST * span;
            let sweep = Sweep {
                hamiltonian: self.hamiltonian,
                energies: &energies,
                selection: Selection { sources, views: None, kept },
                algorithm: self.algorithm,
                precision: Precision::Double,
                is_watched: false,
            };
            let (mut half, mut charge, mut has_given_up) =
                (memory::zeroed::<Complex64>(kept.blocks(), PURPOSE)?, 0.0, false);
            let mut add = |number: usize, Sample { values, traces, report, .. }| {
                // Near a level G is large, and the same residual spoils more.
                let worst = largest(&report.residuals);
                let error = weights[number].norm() / PI * worst * largest(&values);
                has_given_up = gives_up && (worst.is_infinite() || error > 100.0 * tolerance);
                if has_given_up || !report.accepted() && worst > tolerance * slack[number] {
                    let (energy, reason) = (energies[number], report.failure().unwrap_or_default());
                    return Err(Error::Unsupported(format!(
                        "G cannot be had at {energy:.4e} on the contour: {reason}"
                    )));
                }
                let factor = Complex64::I * weights[number] / (2.0 * PI);
                half.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
                charge += 2.0 * (factor * traces.iter().sum::<Complex64>()).re;
                Ok(())
            };
            let outcome = sweep.integrate(
                Quadrature { slack: &slack, budget, gives_up },
                self.options,
                observer,
                &mut add,
            );
            if !has_given_up {
                return Ok(outcome?.map(|algorithm| Integral { half, charge, algorithm }));
            }
            gap *= 4.0;
            let level = if gap > COARSE * span { log::Level::Warn } else { log::Level::Info };
            log::log!(level, "the contour resolves levels only to {gap:.1e} of the Fermi level");
        }
    }

    /// By regula falsi, with the Illinois rule against a lingering end.
    fn search(
        &self,
        (charge, full): (f64, f64),
        mut budget: f64,
        observer: &mut Observer,
    ) -> Result<Option<(f64, Algorithm)>> {
        let (bounds, diagonal) =
            (spectrum::bounds(self.hamiltonian)?, Pattern::diagonal(self.hamiltonian.order())?);
        let (margin, tolerance) = (50.0 * self.temperature, self.options.rtol_in(Precision::Double));
        let (mut ends, mut excesses) = ([bounds[0] - margin, bounds[1] + margin], [-charge, full - charge]);
        let (resolution, mut last) = (tolerance.max(1e-14) * (ends[1] - ends[0]), None);
        loop {
            let share = (excesses[0] / (excesses[0] - excesses[1])).clamp(0.02, 0.98);
            let fermi = ends[0] + share * (ends[1] - ends[0]);
            let Some(integral) = self.integrate((fermi, bounds), (&diagonal, budget), observer)? else {
                return Ok(None);
            };
            let (excess, algorithm) = (integral.charge - charge, integral.algorithm);
            let side = usize::from(excess > 0.0);
            (ends[side], excesses[side], budget) = (fermi, excess, f64::INFINITY);
            if excess.abs() <= 2.0 * tolerance * full
                || ends[1] - ends[0] <= resolution.max(4.0 * f64::EPSILON * fermi.abs())
            {
                return Ok(Some((fermi, algorithm)));
            }
            if last.replace(side) == Some(side) {
                excesses[1 - side] /= 2.0;
            }
        }
    }
}

/// Of a level this far above the Fermi level. At zero temperature, one within `degenerate` of it is half full.
fn occupation(above: f64, temperature: f64, degenerate: f64) -> f64 {
    match () {
        () if temperature > 0.0 => (1.0 + (above / temperature).exp()).recip(),
        () if above.abs() <= degenerate => 0.5,
        () => f64::from(above < 0.0),
    }
}

fn levels<T: Scalar + Field>(hamiltonian: &Hamiltonian, k: usize) -> Result<Vec<f64>> {
    Eigenpairs::<T>::of(hamiltonian, k).map(|pairs| pairs.levels)
}

/// w V f Vᴴ
fn from_eigenpairs<T: Scalar + Field>(
    electrons: &Electrons,
    (k, fermi): (usize, f64),
    wanted: &Pattern,
) -> Result<Vec<Complex64>> {
    let Eigenpairs::<T> { levels, vectors } = Eigenpairs::of(electrons.hamiltonian, k)?;
    let (order, degenerate) =
        (levels.len(), DEGENERATE * levels[0].abs().max(levels[levels.len() - 1].abs()));
    let roots =
        levels.iter().map(|level| occupation(level - fermi, electrons.temperature, degenerate).sqrt());
    let roots = memory::collect(roots.take_while(|&root| root > 1e-10), PURPOSE)?;
    let mut occupied = memory::reserved(order * roots.len(), PURPOSE)?;
    for row in vectors.chunks_exact(order) {
        occupied.extend(row.iter().zip(&roots).map(|(&value, &root)| value * T::from_real(root)));
    }
    drop(vectors);
    let rho = product((&occupied, Form::Plain), (&occupied, Form::Adjoint), [order, roots.len(), order])?;
    let mut values = memory::reserved(wanted.blocks(), PURPOSE)?;
    for (i, row) in rho.chunks_exact(order).enumerate() {
        values.extend(
            wanted.row(i).iter().map(|&j| electrons.hamiltonian.weights[k] * row[j as usize].widen()),
        );
    }
    Ok(values)
}
