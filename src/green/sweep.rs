//! G at many energies, summed over k-points. Threads take points, and the sums go in a fixed order.

use std::ops::Range;

use super::algorithm::Algorithm;
use super::check_energies;
use super::choice::{self, Choice};
use super::diagonalisation;
use super::hamiltonian::{Hamiltonian, Matrix, transposed};
use super::job::{Job, Point, Sample, Selection};
use super::pencil::{Pencil, Rows};
use super::share::{poll, share};
use super::stage::{Stage, Worker};
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::solver::Observer;
use crate::threads::ThreadPool;
use crate::{
    Complex64, Device, Method, Options, Precision, Preconditioner, Result, Transpose, backend, memory,
};

const PURPOSE: &str = "the energies";
/// The self-energies that are asked for at a time. Their pattern enters the result's bits, so this is fixed.
const SELF_ENERGIES: usize = 16;
/// The nanoseconds that threads should work between two sums, and the bytes that they may pile up.
const WAVE: [f64; 2] = [5e6, 3e7];
const EVERY: [Algorithm; 4] =
    [Algorithm::SelectedInversion, Algorithm::Lanczos, Algorithm::Diagonalisation, Algorithm::Inversion];

/// Gives Σ at the energy with this number, on the caller's thread.
pub type SelfEnergy<'a> = &'a mut dyn FnMut(usize) -> Result<Matrix>;
/// Takes the sum over k at one energy after the other, converged or not, and can end the sweep with an error.
pub type Sink<'a> = &'a mut dyn FnMut(usize, Sample) -> Result<()>;

/// Blocks of G(E) = (E·S − H − Σ)⁻¹.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    /// H and S.
    pub hamiltonian: &'a Hamiltonian,
    /// Their results come in this order.
    pub energies: &'a [Complex64],
    /// Which blocks.
    pub selection: Selection<'a>,
    /// Or the one that is forced.
    pub algorithm: Algorithm,
    /// Of column solves, and for the default tolerance.
    pub precision: Precision,
    /// Whether the observer has to see every iteration, which only column solves on one thread allow.
    pub is_watched: bool,
}

/// What a sweep says of itself.
pub struct Summary {
    /// Never [`Algorithm::Auto`].
    pub algorithm: Algorithm,
    /// Where the error of truncation may exceed G.
    pub warning: Option<String>,
}

/// How an integral over energies has a sweep run.
pub(super) struct Quadrature<'a> {
    /// For each energy, the factor by which it may miss the tolerance.
    pub slack: &'a [f64],
    /// The cost beyond which the sweep is not made.
    pub budget: f64,
    /// As [`Job::gives_up`].
    pub gives_up: bool,
}

impl Sweep<'_> {
    /// Hands each energy's result to `sink`.
    pub fn run(
        &self,
        self_energy: Option<SelfEnergy>,
        options: &Options,
        observer: &mut Observer,
        sink: Sink,
    ) -> Result<Summary> {
        let mut warning = None;
        let algorithm = if options.transpose == Transpose::No {
            self.sum((self_energy, None), options, observer, (sink, &mut warning))?
        } else {
            let conjugates = options.transpose == Transpose::Adjoint;
            let energies =
                self.energies.iter().map(|&energy| if conjugates { energy.conj() } else { energy });
            let (hamiltonian, energies) =
                (&self.hamiltonian.transposed(conjugates)?, &memory::collect(energies, PURPOSE)?);
            let mut mirrored = self_energy.map(|given| move |number| transposed(&given(number)?, conjugates));
            let self_energy = mirrored.as_mut().map(|mirrored| mirrored as SelfEnergy);
            let options = &Options { transpose: Transpose::No, ..options.clone() };
            Sweep { hamiltonian, energies, ..*self }.sum(
                (self_energy, None),
                options,
                observer,
                (sink, &mut warning),
            )?
        };
        Ok(Summary { algorithm: algorithm.unwrap_or(Algorithm::Columns), warning })
    }

    /// For the terms of an integral, whose small blocks do not matter. `None` if it would exceed the budget.
    pub(super) fn integrate(
        &self,
        quadrature: Quadrature,
        options: &Options,
        observer: &mut Observer,
        sink: Sink,
    ) -> Result<Option<Algorithm>> {
        self.sum((None, Some(quadrature)), options, observer, (sink, &mut None))
    }

    fn sum(
        &self,
        (mut self_energy, quadrature): (Option<SelfEnergy>, Option<Quadrature>),
        options: &Options,
        observer: &mut Observer,
        (sink, warning): (Sink, &mut Option<String>),
    ) -> Result<Option<Algorithm>> {
        check_energies(self.energies)?;
        options.validate()?;
        let scalar = ScalarType { precision: self.precision, complex: true };
        let mut job = Job::new(
            self.hamiltonian,
            self.selection,
            scalar,
            Options { diagonal_only: false, ..options.clone() },
        )?;
        job.has_far_blocks &= quadrature.is_none();
        job.gives_up = quadrature.as_ref().is_some_and(|quadrature| quadrature.gives_up);
        if choice::wants_gpu(options) {
            backend::open(&options.device, 1, options.stream)?;
        }
        if self.energies.is_empty() || job.sources.is_empty() {
            (0..self.energies.len())
                .try_for_each(|number| sink(number, job.zeros(Method::Direct, Device::Cpu)?))?;
            return Ok(Some(if self.algorithm == Algorithm::Auto {
                Algorithm::Columns
            } else {
                self.algorithm
            }));
        }
        let wanted = if self.is_watched && self.algorithm == Algorithm::Auto {
            Algorithm::Columns
        } else {
            self.algorithm
        };
        let tolerance = options.rtol_in(self.precision).max(options.atol);
        let points = self.energies.iter().enumerate().map(|(number, &energy)| {
            let slack = quadrature.as_ref().map_or(1.0, |quadrature| quadrature.slack[number]);
            Point { energy, k: 0, self_energy: None, tolerance: tolerance * slack }
        });
        let (job, points) = (&job, memory::collect(points, PURPOSE)?);
        let allowed = if quadrature.is_some() {
            &[Algorithm::SelectedInversion, Algorithm::Inversion][..]
        } else {
            &EVERY
        };

        let mut exceeded = Exceeded::default();
        let mut checked = |number: usize, sample: Sample| {
            exceeded.note(job, self.energies[number], &sample);
            sink(number, sample)
        };
        let mut stage = Stage::new(job, Rows::new(job), choice::may_select(wanted, job), None);
        let (mut crew, slab) =
            (None::<Crew>, if self_energy.is_some() { SELF_ENERGIES } else { points.len() });
        for first in (0..points.len()).step_by(slab) {
            let numbers = first..points.len().min(first + slab);
            let mut self_energies = Vec::new();
            if let Some(self_energy) = &mut self_energy {
                for number in numbers.clone() {
                    let name = format!("self_energy at energy {}", self.energies[number]);
                    self_energies.push(self.hamiltonian.tidy(&name, self_energy(number)?)?);
                }
                if let Some(more) = Pencil::widened(stage.rows, stage.more.as_ref(), &self_energies)? {
                    stage = Stage::new(job, stage.rows, stage.covers, Some(more));
                    crew.iter_mut().for_each(Crew::forget);
                }
            }
            let point = |number: usize| Point {
                self_energy: self_energies.get(number.wrapping_sub(first)),
                ..points[number]
            };
            let crew = match &mut crew {
                Some(crew) => crew,
                none => {
                    let choice = choice::choose(
                        &stage,
                        wanted,
                        allowed,
                        &memory::collect((0..points.len()).map(point), PURPOSE)?,
                    )?;
                    if quadrature.as_ref().is_some_and(|quadrature| choice.cost > quadrature.budget) {
                        return Ok(None);
                    }
                    log::info!("G by {}", choice.algorithm);
                    none.insert(Crew::new(job, choice, points.len(), self.is_watched))
                }
            };
            crew.run(&stage, (numbers, &point), observer, &mut checked)?;
        }
        *warning = exceeded.warning(points.len() * job.sources.len());
        Ok(crew.map(Crew::finish))
    }
}

/// The threads of a sweep.
struct Crew {
    choice: Choice,
    pool: ThreadPool,
    workers: Vec<Worker>,
    /// The tasks between two sums.
    wave: usize,
    /// The k-points of a task.
    together: usize,
}

impl Crew {
    fn new(job: &Job, choice: Choice, energies: usize, is_watched: bool) -> Self {
        let (mut options, ks) = (job.options.clone(), job.hamiltonian.h.len());
        let is_spectral = matches!(choice.algorithm, Algorithm::Lanczos | Algorithm::Diagonalisation);
        let together =
            if choice.algorithm == Algorithm::Diagonalisation { diagonalisation::kpoints(job) } else { 1 };
        let (tasks, samples) =
            if is_spectral { (ks.div_ceil(together), energies) } else { (ks * energies, 1) };
        let is_on_host = matches!(choice.algorithm, Algorithm::Inversion | Algorithm::Diagonalisation);
        let is_on_gpu =
            || backend::open(&options.device, 1, options.stream).is_ok_and(|all| all[0].gpu().is_some());
        let threads = options.thread_count();
        // Many views keep all threads busy within one point, in less memory.
        let is_serial = threads == 1
            || is_watched
            || options.warm_start
            || options.reuse_factors
            || matches!(options.preconditioner, Some(Preconditioner::Custom(_)))
            || job.views.is_some() && job.sources.len() >= 4 * threads
            || !is_on_host && is_on_gpu();
        let fitting =
            || memory::available().map_or(usize::MAX, |free| (0.5 * free as f64 / choice.bytes) as usize);
        let count = if is_serial { 1 } else { threads.min(tasks).min(fitting()).max(1) };
        options.threads = Some(threads / count);
        if choice.factors && choice.algorithm == Algorithm::Columns {
            options.method = Method::Direct;
        }
        let bytes =
            (16 * samples * (job.kept.blocks() * job.n * job.n + 4 * job.sources.len() * job.n + 30)) as f64;
        let each = (WAVE[0] * tasks as f64 / choice.cost).min(WAVE[1] / bytes).clamp(1.0, 256.0) as usize;
        let wave = if count == 1 && !is_on_host { 1 } else { count * each.max(count.min(2)) };
        let workers = (0..count).map(|_| Worker::new(options.clone())).collect();
        Self { choice, pool: ThreadPool::new(count), workers, wave, together }
    }

    /// Drops the sessions of an earlier stage.
    fn forget(&mut self) {
        for worker in &mut self.workers {
            let fallbacks = worker.fallbacks;
            *worker = Worker::new(worker.options.clone());
            worker.fallbacks = fallbacks;
        }
    }

    fn run<'p>(
        &mut self,
        stage: &Stage,
        (numbers, point): (Range<usize>, &(dyn Fn(usize) -> Point<'p> + Sync)),
        observer: &mut Observer,
        sink: Sink,
    ) -> Result<()> {
        let (weights, Choice { algorithm, most_steps, .. }) = (&stage.job.hamiltonian.weights, self.choice);
        let is_spectral = matches!(algorithm, Algorithm::Lanczos | Algorithm::Diagonalisation);
        // Each sum has this many terms, which are consecutive tasks.
        let (together, terms) = (self.together, weights.len().div_ceil(self.together));
        let tasks = if is_spectral { terms } else { terms * numbers.len() };
        let (mut sums, mut next) = (Vec::<Sample>::new(), numbers.start);
        for first in (0..tasks).step_by(self.wave) {
            let crew = (&self.pool, &mut self.workers[..]);
            let found = share(crew, self.wave.min(tasks - first), observer, &|worker, task, observer| {
                let (number, k) = (numbers.start + (first + task) / terms, (first + task) % terms * together);
                if !is_spectral {
                    let sample = worker.at_point(stage, algorithm, Point { k, ..point(number) }, observer)?;
                    return Ok(vec![sample.weighted(weights[k])]);
                }
                let points =
                    memory::collect(numbers.clone().map(|number| Point { k, ..point(number) }), PURPOSE)?;
                worker.at_points(
                    stage,
                    (algorithm, most_steps),
                    (&points, k..weights.len().min(k + together)),
                    observer,
                )
            })?;
            for (term, samples) in (first..).map(|task| task % terms).zip(found) {
                if term == 0 {
                    sums = samples;
                } else {
                    sums.iter_mut().zip(samples).try_for_each(|(sum, sample)| sum.add(sample))?;
                }
                for sum in sums.drain(..if term + 1 == terms { sums.len() } else { 0 }) {
                    sink(next, sum)?;
                    next += 1;
                }
            }
            poll(observer)?;
        }
        Ok(())
    }

    fn finish(self) -> Algorithm {
        let fallbacks: usize = self.workers.iter().map(|worker| worker.fallbacks).sum();
        if fallbacks > 0 {
            log::info!("{} left {fallbacks} points to column solves", self.choice.algorithm);
        }
        self.choice.algorithm
    }
}

/// The blocks whose error of truncation may exceed them.
#[derive(Default)]
struct Exceeded {
    count: usize,
    /// The energy, the atom, the bound and the size of the block, where the bound is furthest above it.
    worst: Option<(Complex64, usize, f64, f64)>,
}

impl Exceeded {
    fn note(&mut self, job: &Job, energy: Complex64, sample: &Sample) {
        for (source, &error) in sample.truncation_errors.iter().enumerate().filter(|&(_, &error)| error > 0.0)
        {
            let size = job.own_size(sample, source);
            self.count += usize::from(error > size);
            if error > size && self.worst.is_none_or(|(.., worst, its_size)| error / size > worst / its_size)
            {
                self.worst = Some((energy, job.sources[source], error, size));
            }
        }
    }

    fn warning(&self, blocks: usize) -> Option<String> {
        self.worst.map(|(energy, atom, error, size)| {
            format!(
                "truncation may have changed G by more than its size, in {} of {blocks} diagonal blocks: at energy \
                 {energy:.4} that of atom {atom} is of size {size:.1e}, and the bound on its error is {error:.1e}; \
                 enlarge the pattern, leave it out, or move further from the real axis",
                self.count
            )
        })
    }
}
