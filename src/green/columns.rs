//! G by a solve for each column, which suits any problem.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::hamiltonian::Matrix;
use super::job::{Blurred, Job, Point, SHARP, Sample};
use super::patterns::by_rows;
use super::pencil::{Pencil, Rows};
use super::spectrum::least_eigenvalue;
use super::truncation::{Border, bound, damping};
use crate::backend::{Array, ArrayMut};
use crate::solver::series::Series;
use crate::solver::{Coefficients, Engine, Observer, Operand, Request, Session};
use crate::sync::cached;
use crate::threads::ThreadPool;
use crate::{
    Complex64, Device, Error, Method, Options, Pattern, Precision, Preconditioner, Report, Result, Transpose,
    memory,
};

const PURPOSE: &str = "the columns of G";
/// Whole columns are solved this many at a time.
const PANEL: usize = 32;
/// The scalars of truncated columns that are held at a time.
const HELD: usize = 1 << 24;
/// A block that is not this many times as large as its error may be gets a warning.
const BLURRED: f64 = 100.0;

/// The block columns of one width, which one session solves.
struct Group {
    width: usize,
    /// The sources of each.
    panels: Vec<Range<usize>>,
    views: Option<Pattern>,
    series: Arc<Series>,
    rounds: Vec<Round>,
}

/// One solve, in which the other block columns are zero.
struct Round {
    panels: Range<usize>,
    b: Matrix,
    x: Pattern,
    /// The block rows of X by block column, and where X has each.
    by_panel: (Pattern, Vec<u32>),
}

/// What all energies and k-points share.
pub(super) struct Columns {
    groups: Vec<Group>,
    /// For each S, a bound on its eigenvalues.
    least_overlaps: Vec<Mutex<Option<f64>>>,
}

impl Columns {
    /// `whole` is the series of the untruncated matrices in the job's arithmetic.
    pub fn new(job: &Job, rows: Rows, whole: Arc<Series>) -> Result<Self> {
        let width = |source: usize| job.columns(source).len();
        let mut groups = Vec::new();
        if job.views.is_some() {
            let mut sources = memory::collect(0..job.sources.len(), PURPOSE)?;
            sources.sort_by_key(|&source| width(source));
            for alike in sources.chunk_by(|&a, &b| width(a) == width(b)) {
                let panels = memory::collect(alike.iter().map(|&source| source..source + 1), PURPOSE)?;
                groups.push(Group::new(job, rows, panels, Arc::default())?);
            }
        } else if !job.sources.is_empty() {
            let total = job.all_columns().count();
            let (most, mut panels, mut filled) =
                (total.div_ceil(total.div_ceil(PANEL)), Vec::<Range<usize>>::new(), 0);
            for source in 0..job.sources.len() {
                match panels.last_mut().filter(|_| filled + width(source) <= most) {
                    Some(panel) => (panel.end, filled) = (source + 1, filled + width(source)),
                    None => {
                        memory::push(&mut panels, source..source + 1, PURPOSE)?;
                        filled = width(source);
                    }
                }
            }
            groups.push(Group::new(job, rows, panels, whole)?);
        }
        let least_overlaps = memory::collect(job.hamiltonian.s.iter().map(|_| Mutex::default()), PURPOSE)?;
        Ok(Self { groups, least_overlaps })
    }

    /// Where `auto` has iterated and left far blocks to noise, it factors after all.
    pub fn evaluate(
        &self,
        (job, pencil, a): (&Job, &Pencil, &Matrix),
        (point, options): (Point, &Options),
        sessions: &mut Vec<Option<Session>>,
        observer: &mut Observer,
    ) -> Result<Sample> {
        let mut options = options.clone();
        if job.has_far_blocks {
            // Single precision has too little range for them.
            options.factor_precision.get_or_insert(Precision::Double);
        }
        let mut sample = self.solve((job, pencil, a), (point, &options), sessions, observer)?;
        if sample.report.method == Method::Direct || !sample.report.converged {
            return Ok(sample);
        }
        if options.method == Method::Auto
            && options.preconditioner.is_none()
            && job.blurred(&sample, point, SHARP)?.is_some()
        {
            options.method = Method::Direct;
            match self.solve((job, pencil, a), (point, &options), sessions, observer) {
                Err(reason @ Error::OutOfMemory(_)) => {
                    log::warn!("cannot factor for the far blocks: {reason}")
                }
                outcome => return outcome,
            }
        }
        if let Some(Blurred { atom, source, size, noise }) = job.blurred(&sample, point, BLURRED)? {
            sample.report.warning.get_or_insert(format!(
                "far blocks of G may be wrong: block ({atom}, {source}) is of size {size:.1e}, but the residual allows \
                 errors of {noise:.1e}; use the method direct, or a smaller rtol"
            ));
        }
        Ok(sample)
    }

    fn solve(
        &self,
        (job, pencil, a): (&Job, &Pencil, &Matrix),
        (point, options): (Point, &Options),
        sessions: &mut Vec<Option<Session>>,
        observer: &mut Observer,
    ) -> Result<Sample> {
        let mut sample = job.zeros(Method::Direct, Device::Cpu)?;
        let transpose = job.views.as_ref().map(|_| a.transposed()).transpose()?;
        let damping =
            transpose.as_ref().map(|transpose| self.damping(job, point, [a, transpose])).transpose()?;
        let pool = ThreadPool::new(options.thread_count());
        sessions.resize_with(self.groups.len(), || None);
        for (group, slot) in self.groups.iter().zip(sessions) {
            let session =
                group.series.load(slot, (Coefficients::of(a)?, job.scalar, group.views.as_ref()), options)?;
            for round in &group.rounds {
                let (x, report) = round.solve(session, observer)?;
                let is_interrupted = report.status.contains(&crate::Status::Interrupted);
                group.take((job, pencil.rows, point.k), (round, &x, report), &mut sample)?;
                let (Some(transpose), Some(damping)) = (&transpose, damping) else { continue };
                let own = round.leaks(transpose, &x, &pool)?;
                // Without the transposed solution, zero stands for it, whose residual is the unit block.
                let mut transposed = memory::filled(own.len(), group.width as f64, PURPOSE)?;
                if transpose.values() == a.values() {
                    transposed.copy_from_slice(&own);
                } else if !is_interrupted
                    && !matches!(options.preconditioner, Some(Preconditioner::Custom(_)))
                {
                    session.set_transpose(Transpose::Transposed);
                    let solved = round.solve(session, &mut |progress| {
                        observer(&crate::Progress { advanced: false, ..*progress })
                    });
                    session.set_transpose(Transpose::No);
                    match solved {
                        Ok((y, report)) if report.accepted() => transposed = round.leaks(a, &y, &pool)?,
                        Ok(_) | Err(Error::Unsupported(_)) => {}
                        Err(error) => return Err(error),
                    }
                }
                for ((panel, own), transposed) in
                    group.panels[round.panels.clone()].iter().zip(own).zip(transposed)
                {
                    sample.truncation_errors[panel.start] = bound([own, transposed], damping);
                }
            }
        }
        Ok(sample)
    }

    /// A lower bound on 1/‖G‖. A self-energy that absorbs on its diagonal is taken to absorb.
    fn damping(&self, job: &Job, point: Point, [a, transpose]: [&Matrix; 2]) -> Result<f64> {
        let absorbs =
            |sigma: &Matrix| sigma.entries().all(|(i, j, value)| i != j || value.im * point.energy.im <= 0.0);
        if !job.hamiltonian.is_hermitian() || !point.self_energy.is_none_or(absorbs) {
            return Ok(damping(a, transpose));
        }
        let known = self.least_overlaps.get(point.k).or(self.least_overlaps.first());
        let overlap = known
            .zip(job.hamiltonian.overlap(point.k))
            .map_or(Ok(1.0), |(slot, s)| cached(slot, || least_eigenvalue(s)))?;
        let absorption = point.self_energy.map_or(0.0, |_| damping(a, transpose));
        Ok(absorption.max(point.energy.im.abs() * overlap))
    }
}

impl Group {
    fn new(job: &Job, rows: Rows, panels: Vec<Range<usize>>, series: Arc<Series>) -> Result<Self> {
        let columns = |panel: &Range<usize>| panel.clone().flat_map(|source| job.columns(source));
        let width = panels.iter().map(|panel| columns(panel).count()).max().unwrap_or(1);
        let (size, n) = (rows.block_rows(), rows.block_size);
        // A truncated column is needed whole for its error, and any other for its blocks and its trace.
        let needed = by_rows(panels.len(), size, |panel, row| {
            for source in panels[panel].clone() {
                let atoms =
                    job.views.as_ref().unwrap_or(&job.kept).row(source).iter().map(|&atom| atom as usize);
                atoms
                    .chain([job.sources[source]])
                    .flat_map(|atom| rows.blocks_of(atom))
                    .for_each(|i| row.mark(i));
                for s in job.hamiltonian.s.iter().filter(|_| job.views.is_none()) {
                    let entries = job.columns(source).flat_map(|orbital| s.scalars(orbital));
                    entries
                        .filter(|entry| entry.1 != Complex64::ZERO)
                        .for_each(|(i, _)| row.mark(rows.of(i) / n));
                }
            }
        })?;
        let (mut rounds, mut first) = (Vec::new(), 0);
        while first < panels.len() {
            let held = needed.starts()[first].saturating_add(if job.views.is_some() {
                HELD / (n * width)
            } else {
                usize::MAX
            });
            let own = first..(needed.starts().partition_point(|&start| start <= held) - 1).max(first + 1);
            let units = own.clone().flat_map(|panel| {
                columns(&panels[panel])
                    .zip(panel * width..)
                    .map(|(orbital, j)| (rows.of(orbital), j, Complex64::ONE))
            });
            let b = Matrix::from_triplets((size * n, panels.len() * width), (n, width), units)?;
            let x = by_rows(panels.len(), size, |panel, row| {
                row.mark_all(if own.contains(&panel) { needed.row(panel) } else { &[] })
            });
            let x = x?.transposed()?.0;
            first = own.end;
            memory::push(&mut rounds, Round { panels: own, b, by_panel: x.transposed()?, x }, PURPOSE)?;
        }
        let views = job.views.as_ref().map(|_| needed.transposed().map(|(views, _)| views)).transpose()?;
        Ok(Self { width, panels, views, series, rounds })
    }

    fn take(
        &self,
        (job, rows, k): (&Job, Rows, usize),
        (round, x, report): (&Round, &[Complex64], Report),
        sample: &mut Sample,
    ) -> Result<()> {
        let (n, (by_panel, places), mut pairs) = (rows.block_size, &round.by_panel, Vec::new());
        for panel in round.panels.clone() {
            let mut first = 0;
            for source in self.panels[panel].clone() {
                job.take(sample, (k, source), |orbital| {
                    let row = rows.of(orbital);
                    let start = by_panel
                        .find(panel, row / n)
                        .map(|place| (places[place] as usize * n + row % n) * self.width);
                    move |j| start.map_or(Complex64::ZERO, |start| x[start + first + j])
                });
                let count = job.columns(source).len();
                memory::extend(
                    &mut pairs,
                    (0..count).map(|j| (panel * self.width + first + j, source * job.n + j)),
                    PURPOSE,
                )?;
                first += count;
            }
        }
        sample.report.absorb(report, pairs.into_iter())
    }
}

impl Round {
    fn solve(&self, session: &mut Session, observer: &mut Observer) -> Result<(Vec<Complex64>, Report)> {
        let shape @ (n, width) = self.b.block_shape();
        let mut x = memory::zeroed(self.x.blocks().saturating_mul(n * width), PURPOSE)?;
        let request = Request {
            b: Operand::Sparse {
                values: Array::of(self.b.values(), shape),
                pattern: self.b.pattern(),
                width,
            },
            x0: None,
            x: Operand::Sparse { values: ArrayMut::of(&mut x, shape), pattern: &self.x, width },
            shows_x: false,
        };
        session.solve(request, observer).map(|report| (x, report))
    }

    /// For each of its block columns, the squared norm of Aᵀ x outside the view.
    fn leaks(&self, a: &Matrix, x: &[Complex64], pool: &ThreadPool) -> Result<Vec<f64>> {
        let ((n, width), (views, places)) = (self.b.block_shape(), &self.by_panel);
        let leaks = pool.map(self.panels.clone(), |panel| {
            let places = &places[views.span(panel)];
            let row =
                |place: usize, offset: usize| &x[(places[place] as usize * n + offset) * width..][..width];
            Ok(Border::new(a.pattern(), views.row(panel))?.squares(a, width, row)?.iter().sum())
        });
        leaks.into_iter().collect()
    }
}
