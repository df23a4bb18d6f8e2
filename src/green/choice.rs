//! Which algorithms a problem admits, and a model of what each costs, in nanoseconds of one core.
//!
//! Only ratios matter. The model counts, and never reads a clock.

use super::algorithm::Algorithm::{
    self, Auto, Columns, Diagonalisation, Inversion, Lanczos, SelectedInversion,
};
use super::hamiltonian::Hamiltonian;
use super::job::{Job, Point};
use super::spectrum::gershgorin;
use super::stage::{Stage, Worker};
use crate::sparse::Extent;
use crate::{Complex64, Device, Error, Method, Options, Result, memory};

/// Of a real multiply-add in a large product.
const MULTIPLY_ADD: f64 = 0.05;
/// Of anything that takes a session, and of each step of a Krylov method.
const SOLVE_OVERHEAD: f64 = 4e4;
const STEP_OVERHEAD: f64 = 3e3;
/// Beyond this order the unblocked inverse leaves the cache.
const LARGEST_INVERTED: usize = 256;
/// With no more columns, a solve for each cannot cost more than selected inversion.
const FEW_COLUMNS: usize = 4;
/// A smaller graph tells too little of its shape, and is soon analysed.
const SMALL_GRAPH: usize = 1500;

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub algorithm: Algorithm,
    /// Of all points; a guess where nothing hung on it.
    pub cost: f64,
    /// The bytes that each thread is likely to need.
    pub bytes: f64,
    /// Whether column solves should factor without trying to iterate.
    pub factors: bool,
    pub most_steps: usize,
}

/// Why the problem or the options rule an algorithm out.
pub(super) fn objection(algorithm: Algorithm, job: &Job, has_self_energy: bool) -> Option<&'static str> {
    let (hamiltonian, options) = (job.hamiltonian, &job.options);
    let is_spectral = matches!(algorithm, Lanczos | Diagonalisation);
    let names_method =
        options.method != Method::Auto && (algorithm == Lanczos || options.method != Method::Direct);
    let has_own_blocks = || job.kept.positions().all(|(source, atom)| atom == job.sources[source]);
    Some(match algorithm {
        Auto | Columns => return None,
        _ if names_method => "takes no such method",
        _ if options.preconditioner.is_some() || options.symmetriser.is_some() => {
            "takes no preconditioner or symmetriser"
        }
        _ if options.warm_start || options.reuse_factors => "carries nothing from one energy to the next",
        _ if is_spectral && has_self_energy => "does not hold with a self-energy",
        _ if is_spectral && !hamiltonian.is_hermitian() => "needs H and S to be Hermitian",
        Lanczos if !hamiltonian.s.is_empty() => "does not hold with an overlap",
        Lanczos if !has_own_blocks() => "gives only each source's own block",
        Lanczos => return None,
        _ if job.views.is_some() => "does not truncate: leave out the pattern",
        _ => return None,
    })
}

/// Whether selected inversion may be used, which takes the blocks that are kept into the pattern.
pub(super) fn may_select(algorithm: Algorithm, job: &Job) -> bool {
    let is_close = || job.entries() <= 2 * stored(job.hamiltonian) as usize + job.hamiltonian.order() * job.n;
    algorithm == SelectedInversion
        || algorithm == Auto
            && objection(SelectedInversion, job, false).is_none()
            && job.all_columns().count() > FEW_COLUMNS
            && is_close()
}

/// The entries of H and S at one k-point.
fn stored(hamiltonian: &Hamiltonian) -> f64 {
    let terms = [&hamiltonian.h[0]].into_iter().chain(hamiltonian.overlap(0));
    let nonzeros = terms.map(|term| term.values().iter().filter(|&&value| value != Complex64::ZERO).count());
    nonzeros.max().unwrap_or(0).max(hamiltonian.order()) as f64
}

/// Of all eigenproblems; infinite if one does not fit in memory.
pub(super) fn eigenpairs(hamiltonian: &Hamiltonian) -> f64 {
    let order = hamiltonian.order() as f64;
    let cubic =
        if hamiltonian.s.is_empty() { 3.0 } else { 4.5 } * if hamiltonian.is_real { 1.0 } else { 3.5 };
    let each = cubic * MULTIPLY_ADD * order.powi(3) + 90.0 * order * order + 5e3;
    if fits(250.0 * order * order) { each * hamiltonian.h.len() as f64 } else { f64::INFINITY }
}

/// The least that a factorisation at one k-point can cost.
pub(super) fn least_factorisation(hamiltonian: &Hamiltonian) -> f64 {
    let (order, stored) = (hamiltonian.order() as f64, stored(hamiltonian));
    SOLVE_OVERHEAD + 200.0 * order + 10.0 * stored + 0.5 * MULTIPLY_ADD * stored * stored / order
}

fn fits(bytes: f64) -> bool {
    bytes < 1e7 || memory::available().is_none_or(|free| bytes < 0.8 * free as f64)
}

/// Whether the caller has asked for a GPU, on which dense algorithms do not run.
pub(super) fn wants_gpu(options: &Options) -> bool {
    matches!(options.device, Device::Cuda(_))
}

struct Model<'a> {
    job: &'a Job<'a>,
    points: &'a [Point<'a>],
    /// Energies times k-points.
    count: f64,
    order: f64,
    stored: f64,
    columns: f64,
    /// The products that a Krylov method takes at each energy, if that can be told.
    steps: Vec<f64>,
}

impl Model<'_> {
    fn inversion(&self) -> f64 {
        let cubic = 0.25 * self.order + 8.0 * MULTIPLY_ADD * self.columns;
        self.count * (1200.0 + self.order * self.order * (6.0 + cubic))
    }

    fn diagonalisation(&self) -> f64 {
        let (hamiltonian, entries) = (self.job.hamiltonian, self.job.entries() as f64);
        let parts = if hamiltonian.is_real { 1.0 } else { 2.0 };
        let weights = hamiltonian.h.len() as f64 * entries * self.order * 0.4 * parts;
        let sums = 12.0 * self.order + entries * (1.0 + 2.0 * parts * MULTIPLY_ADD * self.order);
        1.4 * eigenpairs(hamiltonian) + weights + self.count * sums
    }

    /// One step on all columns, with this many real numbers to a scalar.
    fn step(&self, parts: f64) -> f64 {
        let (atoms, sources) = (self.job.hamiltonian.atoms() as f64, self.job.sources.len() as f64);
        let share = self.job.views.as_ref().map_or(1.0, |views| views.blocks() as f64 / (atoms * sources));
        let panels = if self.job.views.is_some() { sources } else { (self.columns / 8.0).ceil() };
        let product = self.stored * parts * (0.5 * panels + 0.08 * parts * self.columns);
        share * (product + 1.5 * self.order * self.columns) + STEP_OVERHEAD * panels
    }

    fn lanczos(&self) -> f64 {
        let (job, steps) = (self.job, self.steps.iter().copied().fold(0.0, f64::max));
        let rows = job
            .views
            .as_ref()
            .map_or(job.n as f64 - 1.0, |views| (views.blocks() * job.n / views.rows()) as f64 / 2.0);
        let shifts = self.points.len() as f64 * self.columns * (8.0 + 8.0 * MULTIPLY_ADD * rows);
        let parts = if job.hamiltonian.is_real { 1.0 } else { 2.0 };
        // A single entry of G is of second order in the residual.
        let steps = if rows == 0.0 { 0.6 * steps } else { steps };
        job.hamiltonian.h.len() as f64 * (steps * (self.step(parts) + shifts) + 20.0 * self.stored)
    }

    fn iteration(&self) -> f64 {
        let steps = if self.steps.is_empty() { f64::INFINITY } else { 2.0 * self.steps.iter().sum::<f64>() };
        self.job.hamiltonian.h.len() as f64 * steps * self.step(2.0) + self.count * SOLVE_OVERHEAD
    }

    /// Of factors with these complex multiply-adds and scalars: selected inversion, and solves for the columns.
    fn factors(&self, multiply_adds: f64, entries: f64) -> [f64; 2] {
        let factoring =
            least_factorisation(self.job.hamiltonian) + 3.5 * MULTIPLY_ADD * multiply_adds + 6.0 * entries;
        let pass =
            (2.0 * entries + self.stored + 20.0 * self.order) * (1.5 + 5.0 * MULTIPLY_ADD * self.columns);
        [2.8 * factoring, factoring + pass].map(|each| self.count * each)
    }

    /// The same for all views, taken for compact clusters in three dimensions or fewer.
    fn factored_views(&self, atoms: f64) -> f64 {
        let (sources, neighbours) = (self.job.sources.len() as f64, self.stored / self.order);
        let order = atoms * self.order / self.job.hamiltonian.atoms() as f64;
        let each =
            SOLVE_OVERHEAD + order * (400.0 + 30.0 * neighbours) + MULTIPLY_ADD * neighbours * order * order;
        self.count * sources * each
    }
}

/// The steps of Lanczos at each energy, by the rate of Chebyshev's polynomials on Gershgorin's interval.
fn steps(job: &Job, points: &[Point]) -> Result<Vec<f64>> {
    let [lowest, highest] = gershgorin(&job.hamiltonian.h[0]);
    let steps = points.iter().map(|point| {
        let x = (point.energy - lowest.midpoint(highest))
            / ((highest - lowest) / 2.0).max(f64::MIN_POSITIVE.sqrt());
        let rate = (x + (x - 1.0).sqrt() * (x + 1.0).sqrt()).norm().ln().abs();
        (-point.tolerance.clamp(1e-16, 0.5).ln() / rate).clamp(2.0, 1e15)
    });
    memory::collect(steps.map(|steps| if steps.is_nan() { 1e15 } else { steps }), "the energies")
}

/// `points` has each energy at the first k-point. Under `Auto`, only the `allowed` algorithms compete with
/// column solves.
pub(super) fn choose(
    stage: &Stage,
    wanted: Algorithm,
    allowed: &[Algorithm],
    points: &[Point],
) -> Result<Choice> {
    let (job, has_self_energy) = (stage.job, points[0].self_energy.is_some());
    let (hamiltonian, options) = (job.hamiltonian, &job.options);
    if let Some(objection) = objection(wanted, job, has_self_energy) {
        return Err(Error::Unsupported(format!("algorithm: {wanted} {objection}")));
    }
    let competes = |algorithm: Algorithm| {
        let is_on_host = matches!(algorithm, Inversion | Diagonalisation);
        wanted == Auto
            && allowed.contains(&algorithm)
            && options.maxiter.is_none()
            && objection(algorithm, job, has_self_energy).is_none()
            && !(is_on_host && wants_gpu(options))
    };
    let is_predictable =
        (wanted == Auto || wanted == Lanczos) && hamiltonian.is_hermitian() && hamiltonian.s.is_empty();
    let model = Model {
        job,
        points,
        count: points.len() as f64 * hamiltonian.h.len() as f64,
        order: hamiltonian.order() as f64,
        stored: stored(hamiltonian),
        columns: job.all_columns().count() as f64,
        steps: if is_predictable { steps(job, points)? } else { Vec::new() },
    };
    let usual = (10 * hamiltonian.order()).clamp(1000, 20_000);
    let expected = model.steps.iter().copied().fold(0.0, f64::max);
    let most_steps = options.maxiter.unwrap_or(usual.max((2.0 * expected).min(1e6) as usize));
    let floor = model.count * least_factorisation(hamiltonian);
    let sparse_bytes = 3000.0 * model.stored;
    let choice = |algorithm, cost, bytes| Choice { algorithm, cost, bytes, factors: false, most_steps };
    let bytes_of = |algorithm| match algorithm {
        Inversion | Diagonalisation => 250.0 * model.order * model.order,
        Lanczos => 50.0 * model.stored + 1000.0 * model.order,
        _ => sparse_bytes,
    };
    if wanted != Auto {
        return Ok(choice(wanted, floor, bytes_of(wanted)));
    }

    let mut best = choice(Columns, f64::INFINITY, sparse_bytes);
    let costs: [(Algorithm, &dyn Fn() -> f64); 3] = [
        (Inversion, &|| {
            if hamiltonian.order() <= LARGEST_INVERTED { model.inversion() } else { f64::INFINITY }
        }),
        (Diagonalisation, &|| model.diagonalisation()),
        (Lanczos, &|| if expected < 5e5 { model.lanczos() } else { f64::INFINITY }),
    ];
    for (algorithm, cost) in costs.into_iter().filter(|&(algorithm, _)| competes(algorithm)) {
        let rival = choice(algorithm, cost(), bytes_of(algorithm));
        best = if rival.cost < best.cost { rival } else { best };
    }
    let cheaper = |best: Choice, rival: Choice| {
        if best.cost <= rival.cost && best.cost.is_finite() { best } else { rival }
    };
    let may_iterate = options.method != Method::Direct && !job.has_far_blocks;
    let iteration = if may_iterate { model.iteration() } else { f64::INFINITY };
    if let Some(views) = &job.views {
        let cost = iteration.min(model.factored_views(views.blocks() as f64 / views.rows() as f64));
        return Ok(cheaper(best, choice(Columns, cost, sparse_bytes)));
    }
    best = cheaper(best, choice(Columns, iteration, sparse_bytes));
    let selects = stage.covers && competes(SelectedInversion);
    // The solver weighs iterating against factoring by itself, so that alone is not worth an analysis.
    if best.cost <= floor || best.algorithm == Columns && !selects {
        return Ok(Choice { cost: if best.cost.is_finite() { best.cost } else { floor }, ..best });
    }
    let pencil = stage.pencil()?;
    if pencil.pattern.rows() >= SMALL_GRAPH {
        let separator = Extent::of(&pencil.pattern)?.separator * stage.rows.block_size as f64;
        if best.cost <= floor + model.count * MULTIPLY_ADD * separator.powi(3) {
            return Ok(best);
        }
    }
    let estimate = Worker::new(options.clone()).estimate(stage, points[0])?;
    let (bytes, [selected, solved]) =
        (estimate.memory as f64, model.factors(estimate.flops / 8.0, estimate.entries as f64));
    if fits(bytes) {
        best = cheaper(
            best,
            Choice {
                factors: solved < iteration && (iteration.is_finite() || !may_iterate),
                ..choice(Columns, solved, bytes + 3000.0 * model.order)
            },
        );
    }
    if selects && fits(2.0 * bytes) {
        best = cheaper(best, choice(SelectedInversion, selected, 2.0 * bytes + 100.0 * model.stored));
    }
    Ok(best)
}
