//! G of a Hermitian problem at all energies from its eigenpairs: G = V (E − Λ)⁻¹ Vᴴ.
//!
//! With R = H V − S V Λ, column j has the residual (S V Vᴴ − 1) e_j − R (E − Λ)⁻¹ Vᴴ e_j. Both R and the first
//! term are computed, which bounds the true residual at every energy.

use std::ops::Range;
use std::time::Instant;

use bsrsolve_linalg::Field;
use bsrsolve_linalg::Form::{Adjoint, Plain};

use super::eigenpairs::{Eigenpairs, add_mixed_product, dense, product};
use super::job::{Job, Point, SHARP, Sample};
use super::share::{map, poll};
use crate::solver::Observer;
use crate::threads::ThreadPool;
use crate::{Complex64, Device, Error, Method, Result, Scalar, memory};

const PURPOSE: &str = "G from eigenpairs";
/// The entries of G that one product gives at all energies.
const SLAB: usize = 192;
/// The slabs of a thread between two looks at the observer.
const WAVE: usize = 8;
/// The levels of small problems that are taken together, as if they were those of one.
const LEVELS: usize = 256;

/// The k-points that one call should take.
pub(super) fn kpoints(job: &Job) -> usize {
    (LEVELS / job.hamiltonian.order()).max(1)
}

/// The eigenpairs of some k-points side by side.
struct Spectrum<T> {
    /// V and S V, with a row for each orbital.
    v: Vec<T>,
    sv: Vec<T>,
    /// For each level, w/(E − λ) at each energy.
    poles: Vec<Complex64>,
    /// For each column of each source, the worst bound at each energy.
    residuals: Vec<f64>,
}

impl<T: Scalar + Field> Spectrum<T> {
    fn new(job: &Job, points: &[Point], ks: Range<usize>) -> Result<Self> {
        let (hamiltonian, order) = (job.hamiltonian, job.hamiltonian.order());
        let (width, mut poles, mut worst) = (ks.len() * order, Vec::new(), Vec::new());
        let [mut all_v, mut all_sv] = [(); 2].map(|()| Vec::new());
        for k in ks.clone() {
            let pairs = Eigenpairs::<T>::of(hamiltonian, k)?;
            let applied = |term| product((&dense(term)?, Plain), (&pairs.vectors, Plain), [order; 3]);
            let sv = hamiltonian.overlap(k).map(applied).transpose()?;
            let (sv, first) = (sv.as_deref().unwrap_or(&pairs.vectors), poles.len());
            for level in &pairs.levels {
                memory::extend(&mut poles, points.iter().map(|point| (point.energy - level).inv()), PURPOSE)?;
            }
            let own = residuals(job, &pairs, [&applied(&hamiltonian.h[k])?, sv], &poles[first..])?;
            poles[first..].iter_mut().for_each(|pole| *pole *= hamiltonian.weights[k]);
            if k == ks.start {
                (all_v, all_sv) =
                    (memory::zeroed(order * width, PURPOSE)?, memory::zeroed(order * width, PURPOSE)?);
                worst = own;
            } else {
                worst.iter_mut().zip(own).for_each(|(worst, own)| *worst = own.max(*worst));
            }
            for (all, own) in [(&mut all_v, &pairs.vectors[..]), (&mut all_sv, sv)] {
                let rows = all.chunks_exact_mut(width).zip(own.chunks_exact(order));
                rows.for_each(|(to, from)| to[(k - ks.start) * order..][..order].copy_from_slice(from));
            }
        }
        Ok(Self { v: all_v, sv: all_sv, poles, residuals: worst })
    }
}

/// The weighted sum over `ks` at each energy; `None` where it misses the tolerance, or has blocks that are noise.
pub(super) fn evaluate<T: Scalar + Field>(
    job: &Job,
    (points, ks): (&[Point], Range<usize>),
    pool: &ThreadPool,
    observer: &mut Observer,
) -> Result<Vec<Option<Sample>>> {
    let (started, hamiltonian, count) = (Instant::now(), job.hamiltonian, points.len());
    let levels = ks.len() * hamiltonian.order();
    let Spectrum::<T> { v, sv, poles, residuals } = match Spectrum::new(job, points, ks) {
        Err(reason @ Error::Invalid { .. }) => {
            log::info!("cannot diagonalise: {reason}");
            return memory::collect(points.iter().map(|_| None), PURPOSE);
        }
        spectrum => spectrum?,
    };
    let mut samples =
        memory::try_collect(points.iter().map(|_| job.zeros(Method::Direct, Device::Cpu)), PURPOSE)?;
    for (column, residuals) in job.report_columns().zip(residuals.chunks_exact(count)) {
        samples
            .iter_mut()
            .zip(residuals)
            .for_each(|(sample, &residual)| sample.report.residuals[column] = residual);
    }

    let row = |i: usize| i * levels..(i + 1) * levels;
    let add_outer = |sums: &mut [T], left: &[T], right: &[T]| {
        sums.iter_mut()
            .zip(left.iter().zip(right))
            .for_each(|(sum, (&left, &right))| *sum += left * right.conjugate())
    };
    let at_all_energies = |weights: &[T]| {
        let mut values = memory::zeroed(weights.len() / levels * count, PURPOSE)?;
        add_mixed_product(&mut values, (weights, Plain), &poles, [weights.len() / levels, levels, count])
            .map(|()| values)
    };
    let mut weights = memory::zeroed(job.sources.len().saturating_mul(levels), PURPOSE)?;
    for (source, sums) in weights.chunks_exact_mut(levels).enumerate() {
        job.columns(source).for_each(|i| add_outer(sums, &sv[row(i)], &v[row(i)]));
    }
    for (source, traces) in at_all_energies(&weights)?.chunks_exact(count).enumerate() {
        samples.iter_mut().zip(traces).for_each(|(sample, &trace)| sample.traces[source] = trace);
    }

    let mut entries = (0..job.sources.len()).flat_map(|source| {
        job.blocks(source).flat_map(move |(atom, place)| {
            let rows = hamiltonian.orbitals(atom).zip((place..).step_by(job.n));
            rows.flat_map(move |(i, place)| {
                job.columns(source).zip(place..).map(move |(j, place)| [i, j, place])
            })
        })
    });
    loop {
        let wave = Vec::from_iter(entries.by_ref().take(SLAB * WAVE * pool.threads()));
        if wave.is_empty() {
            break;
        }
        let slabs = Vec::from_iter(wave.chunks(SLAB));
        let found = map(pool, slabs.len(), observer, &|slab, _| {
            let mut weights = memory::reserved(slabs[slab].len() * levels, PURPOSE)?;
            for &[i, j, _] in slabs[slab] {
                weights
                    .extend(v[row(i)].iter().zip(&v[row(j)]).map(|(&left, &right)| left * right.conjugate()));
            }
            at_all_energies(&weights)
        })?;
        for (slab, values) in slabs.iter().zip(found) {
            for (energy, sample) in samples.iter_mut().enumerate() {
                let values = values[energy..].iter().step_by(count);
                slab.iter().zip(values).for_each(|(&[_, _, place], &value)| sample.values[place] = value);
            }
        }
        poll(observer)?;
    }

    let each = started.elapsed().div_f64(count as f64);
    let judged = samples.into_iter().zip(points).map(|(mut sample, &point)| {
        (sample.report.iterations, sample.report.timings.solve) = (1, each);
        let is_right = sample.meets(point.tolerance) && job.blurred(&sample, point, SHARP)?.is_none();
        Ok(is_right.then_some(sample))
    });
    memory::try_collect(judged, PURPOSE)
}

/// The bound for each column of each source, at each energy.
fn residuals<T: Scalar + Field>(
    job: &Job,
    Eigenpairs { levels, vectors }: &Eigenpairs<T>,
    [hv, sv]: [&[T]; 2],
    poles: &[Complex64],
) -> Result<Vec<f64>> {
    let (order, count) = (levels.len(), poles.len() / levels.len());
    let square = |value: T| value.widen().norm_sqr();
    let mut errors = memory::zeroed::<f64>(order, PURPOSE)?;
    for (hv, sv) in hv.chunks_exact(order).zip(sv.chunks_exact(order)) {
        for (((error, &hv), &sv), &level) in errors.iter_mut().zip(hv).zip(sv).zip(levels) {
            *error += square(hv - sv * T::from_real(level));
        }
    }
    let by_level = poles.chunks_exact(count).zip(&errors);
    let gains =
        by_level.flat_map(|(poles, error)| poles.iter().map(move |pole| (error * pole.norm_sqr()).sqrt()));
    let gains = memory::collect(gains, PURPOSE)?;

    let mut own = Vec::new();
    job.all_columns()
        .try_for_each(|j| memory::extend(&mut own, vectors[j * order..][..order].iter().copied(), PURPOSE))?;
    let columns = own.len() / order;
    let moduli = memory::collect(own.iter().map(|&value| square(value).sqrt()), PURPOSE)?;
    let mut bounds = product((&moduli, Plain), (&gains, Plain), [columns, order, count])?;
    let mut units = product((&own, Plain), (sv, Adjoint), [columns, order, order])?;
    for ((j, unit), bounds) in
        job.all_columns().zip(units.chunks_exact_mut(order)).zip(bounds.chunks_exact_mut(count))
    {
        unit[j] -= T::ONE;
        let defect = unit.iter().map(|&value| square(value)).sum::<f64>().sqrt();
        bounds.iter_mut().for_each(|bound| *bound += defect);
    }
    Ok(bounds)
}
