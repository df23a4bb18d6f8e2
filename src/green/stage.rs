//! The set-up that all threads share, made at first need, and the work of one thread on it.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::algorithm::Algorithm;
use super::columns::Columns;
use super::hamiltonian::Matrix;
use super::inversion::Inversion;
use super::job::{Job, Point, Sample};
use super::pencil::{Pencil, Rows};
use super::{diagonalisation, lanczos, selected};
use crate::backend::{self, Executor};
use crate::solver::series::Series;
use crate::solver::{Coefficients, Observer, Session};
use crate::sparse::on_host;
use crate::sync::cached;
use crate::threads::ThreadPool;
use crate::{Complex64, Estimate, Method, Options, Pattern, Precision, Result, Scalar, memory};

/// It lasts while the self-energies keep to one pattern.
pub(super) struct Stage<'a> {
    pub job: &'a Job<'a>,
    pub rows: Rows<'a>,
    /// Whether the pencil has the blocks that are kept on its pattern, as selected inversion needs.
    pub covers: bool,
    /// That of the self-energies.
    pub more: Option<Pattern>,
    pencil: Mutex<Option<Arc<Pencil<'a>>>>,
    columns: Mutex<Option<Arc<Columns>>>,
    /// Untruncated, in double precision.
    whole: Arc<Series>,
}

impl<'a> Stage<'a> {
    pub fn new(job: &'a Job<'a>, rows: Rows<'a>, covers: bool, more: Option<Pattern>) -> Self {
        Self {
            job,
            rows,
            covers,
            more,
            pencil: Mutex::default(),
            columns: Mutex::default(),
            whole: Arc::default(),
        }
    }

    pub fn pencil(&self) -> Result<Arc<Pencil<'a>>> {
        cached(&self.pencil, || {
            Pencil::new(self.job, self.rows, self.covers, self.more.as_ref()).map(Arc::new)
        })
    }

    fn columns(&self) -> Result<Arc<Columns>> {
        let whole = || if self.job.scalar == Complex64::TYPE { self.whole.clone() } else { Arc::default() };
        cached(&self.columns, || Columns::new(self.job, self.rows, whole()).map(Arc::new))
    }
}

/// What one thread keeps from point to point.
#[derive(Default)]
pub(super) struct Worker {
    pub options: Options,
    a: Option<Matrix>,
    exact: Option<Session>,
    sessions: Vec<Option<Session>>,
    inversion: Option<Inversion>,
    executor: Option<Executor>,
    /// The points that its algorithm has left to column solves.
    pub fallbacks: usize,
}

impl Worker {
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }

    /// The matrix at a point, and a session that would factor it in double precision.
    fn exact(&mut self, stage: &Stage, point: Point) -> Result<(&Matrix, &mut Session)> {
        let a = stage.pencil()?.at(point, &mut self.a)?;
        let options = Options {
            method: Method::Direct,
            factor_precision: Some(Precision::Double),
            ..self.options.clone()
        };
        Ok((a, stage.whole.load(&mut self.exact, (Coefficients::of(a)?, Complex64::TYPE, None), &options)?))
    }

    /// Of the untruncated matrix. The stage keeps the analysis.
    pub fn estimate(&mut self, stage: &Stage, point: Point) -> Result<Estimate> {
        self.exact(stage, point)?.1.estimate()
    }

    /// By an algorithm that takes one energy at a time.
    pub fn at_point(
        &mut self,
        stage: &Stage,
        algorithm: Algorithm,
        point: Point,
        observer: &mut Observer,
    ) -> Result<Sample> {
        let job = stage.job;
        let sample = match algorithm {
            Algorithm::SelectedInversion => {
                let (a, session) = self.exact(stage, point)?;
                match selected::evaluate(job, (point, a), session, observer)? {
                    None if job.gives_up => {
                        let mut sample = job.zeros(Method::Direct, session.device())?;
                        sample.report.residuals.fill(f64::INFINITY);
                        Some(sample)
                    }
                    sample => sample,
                }
            }
            Algorithm::Inversion => {
                let inversion = self.inversion.take().map_or_else(|| Inversion::new(job), Ok)?;
                self.inversion.insert(inversion).evaluate(job, point)?
            }
            _ => return self.by_columns(stage, point, observer),
        };
        sample.map_or_else(|| self.fall_back(stage, point, observer), Ok)
    }

    /// The weighted sums over `ks`, by an algorithm that takes all energies together. Lanczos takes one k-point.
    pub fn at_points(
        &mut self,
        stage: &Stage,
        (algorithm, most_steps): (Algorithm, usize),
        (points, ks): (&[Point], Range<usize>),
        observer: &mut Observer,
    ) -> Result<Vec<Sample>> {
        let (job, weights, threads) =
            (stage.job, &stage.job.hamiltonian.weights, self.options.thread_count());
        let scalar = if job.hamiltonian.is_real { f64::TYPE } else { Complex64::TYPE };
        let samples = if algorithm == Algorithm::Lanczos {
            let open = || {
                backend::open(&self.options.device, threads, self.options.stream)
                    .map(|mut all| all.swap_remove(0))
            };
            let executor = self.executor.take().map_or_else(open, Ok)?;
            let executor = self.executor.insert(executor);
            on_host!(
                scalar,
                lanczos::evaluate((job, &*stage.pencil()?), (points, most_steps), executor, observer)
            )
        } else {
            on_host!(
                scalar,
                diagonalisation::evaluate(job, (points, ks.clone()), &ThreadPool::new(threads), observer)
            )
        };
        let settled = samples?.into_iter().zip(points).map(|(sample, &point)| {
            if let Some(sample) = sample {
                return Ok(sample);
            }
            let mut sum = self.fall_back(stage, point, observer)?.weighted(weights[ks.start]);
            for k in ks.clone().skip(1) {
                sum.add(self.fall_back(stage, Point { k, ..point }, observer)?.weighted(weights[k]))?;
            }
            Ok(sum)
        });
        memory::try_collect(settled, "G")
    }

    fn fall_back(&mut self, stage: &Stage, point: Point, observer: &mut Observer) -> Result<Sample> {
        // Its factors make room.
        (self.exact, self.fallbacks) = (None, self.fallbacks + 1);
        self.by_columns(stage, point, observer)
    }

    fn by_columns(&mut self, stage: &Stage, point: Point, observer: &mut Observer) -> Result<Sample> {
        let (job, pencil) = (stage.job, stage.pencil()?);
        let a = pencil.at(point, &mut self.a)?;
        stage.columns()?.evaluate((job, &pencil, a), (point, &self.options), &mut self.sessions, observer)
    }
}
