//! Each source's own block of (E − H)⁻¹ for a Hermitian H, at all energies from one Krylov space.
//!
//! The residuals come from a recurrence, from which rounding lets the true ones drift, the more the nearer
//! E is to the real axis. So for the nearest energy, the *witness*, all of x is formed along the way, and the
//! difference between its true residual and the recurrence's is added to every other.

use std::ops::Range;
use std::time::Instant;

use bsrsolve_linalg::Field;

use super::hamiltonian::Matrix;
use super::job::{Job, Point, Sample};
use super::pencil::Pencil;
use super::recurrence::{Recurrence, upload};
use super::share::{map, poll};
use super::shifted::{Shift, Shifted};
use super::truncation::{Border, bound};
use crate::backend::{Blocks, Executor};
use crate::operator::DeviceMatrix;
use crate::solver::Observer;
use crate::space::{Combination, Scalars, Space, Vector};
use crate::sparse::RowBuilder;
use crate::threads::ThreadPool;
use crate::{BsrMatrix, Complex64, Device, Method, Result, Scalar, memory};

const PURPOSE: &str = "shifted Lanczos";
/// The columns that share each product with H.
const PANEL: usize = 8;
/// The share of the tolerance that the recurrence aims at. The rest is for the drift.
const AIM: f64 = 0.95;
const BETWEEN_POLLS: usize = 16;

/// What is found for one source.
struct Found {
    /// For each energy, an n×n block and n residuals.
    blocks: Vec<Complex64>,
    residuals: Vec<f64>,
    steps: Vec<usize>,
    truncation_errors: Vec<f64>,
}

struct Lanczos<'a> {
    job: &'a Job<'a>,
    executor: &'a Executor,
    points: &'a [Point<'a>],
    most_steps: usize,
}

/// The points share their k, whose weight the samples have. One is `None` where it misses the tolerance.
pub(super) fn evaluate<T: Scalar + Field>(
    (job, pencil): (&Job, &Pencil),
    (points, most_steps): (&[Point], usize),
    executor: &Executor,
    observer: &mut Observer,
) -> Result<Vec<Option<Sample>>> {
    let (started, mut slot, this) = (Instant::now(), None, Lanczos { job, executor, points, most_steps });
    let minus_h = pencil.at(Point { energy: Complex64::ZERO, ..points[0] }, &mut slot)?;
    let whole = job.views.is_none().then(|| upload(executor, &evened::<T>(minus_h)?)).transpose()?;
    let (sources, serial) = (job.sources.len(), ThreadPool::new(1));
    let size = if whole.is_some() { (PANEL / job.n).max(1) } else { 1 };
    let pool = if executor.gpu().is_some() { &serial } else { executor.pool() };

    let device = executor.gpu().map_or(Device::Cpu, |gpu| Device::Cuda(vec![gpu]));
    let mut samples =
        memory::try_collect(points.iter().map(|_| job.zeros(Method::Cg, device.clone())), PURPOSE)?;
    let (wave, n) = (16 * size * pool.threads(), job.n);
    for first in (0..sources).step_by(wave) {
        let found = map(pool, wave.min(sources - first).div_ceil(size), observer, &|panel, observer| {
            let own = first + panel * size..sources.min(first + (panel + 1) * size);
            match (&whole, &job.views) {
                (Some(h), _) => this.untruncated::<T>(h, own, observer),
                (None, views) => {
                    let view =
                        views.as_ref().map_or(Ok(Vec::new()), |views| pencil.rows.view(views, own.start))?;
                    this.truncated::<T>(minus_h, (own.start, &view), observer).map(|found| vec![found])
                }
            }
        })?;
        for (source, found) in (first..).zip(found.into_iter().flatten()) {
            let orbitals = job.columns(source).start;
            for (energy, sample) in samples.iter_mut().enumerate() {
                let block = &found.blocks[energy * n * n..];
                job.take(sample, (points[0].k, source), |i| move |j| block[(i - orbitals) * n + j]);
                sample.report.residuals[source * n..][..n]
                    .copy_from_slice(&found.residuals[energy * n..][..n]);
                sample.report.iterations = sample.report.iterations.max(found.steps[energy]);
                sample.truncation_errors[source] = found.truncation_errors[energy];
            }
        }
    }
    let each = started.elapsed().div_f64(points.len() as f64);
    let judged = samples.into_iter().zip(points).map(|(mut sample, point)| {
        sample.report.timings.solve = each;
        sample.meets(point.tolerance).then(|| sample.weighted(job.hamiltonian.weights[point.k]))
    });
    memory::collect(judged, PURPOSE)
}

/// One column at all energies, and the drift of its residuals.
type Column<T> = (Shifted<T>, f64);

impl Lanczos<'_> {
    fn shifts(&self, is_own_only: bool) -> impl Iterator<Item = Shift> {
        self.points.iter().map(move |point| Shift::new(point.energy, AIM * point.tolerance, is_own_only))
    }

    fn untruncated<T: Scalar + Field>(
        &self,
        h: &DeviceMatrix,
        sources: Range<usize>,
        observer: &mut Observer,
    ) -> Result<Vec<Found>> {
        let starts = Vec::from_iter(sources.clone().flat_map(|source| self.job.columns(source)));
        // A source of one orbital needs no row at all.
        let rows = if starts.len() == sources.len() { &[] } else { &starts[..] };
        let columns = self.run::<T>(
            h,
            (&starts, rows),
            &memory::collect(self.shifts(rows.is_empty()), PURPOSE)?,
            observer,
        )?;
        let mut first = 0;
        let found = sources.map(|source| {
            let own = first..first + self.job.columns(source).len();
            first = own.end;
            self.own_block(&columns[own.clone()], own.start)
        });
        found.collect()
    }

    fn truncated<T: Scalar + Field>(
        &self,
        minus_h: &Matrix,
        (source, view): (usize, &[u32]),
        observer: &mut Observer,
    ) -> Result<Found> {
        let (n, count, border) =
            (minus_h.block_shape().0, self.points.len(), Border::new(minus_h.pattern(), view)?);
        let local =
            |orbital: usize| view.partition_point(|&row| (row as usize) < orbital / n) * n + orbital % n;
        let starts = Vec::from_iter(self.job.columns(source).map(local));
        let (mut rows, mut firsts) = (starts.clone(), memory::zeroed::<usize>(view.len(), PURPOSE)?);
        for place in border.places() {
            if firsts[place] == 0 {
                firsts[place] = rows.len();
                memory::extend(&mut rows, place * n..(place + 1) * n, PURPOSE)?;
            }
        }
        // The transposed problem of a complex H is the conjugate of the one at the conjugate energy.
        let mirrored = self.shifts(false).filter(|_| T::TYPE.complex).map(|mut shift| {
            shift.energy = shift.energy.conj();
            shift
        });
        let shifts = memory::collect(self.shifts(false).chain(mirrored), PURPOSE)?;
        let h = upload(self.executor, &cluster::<T>(minus_h, view)?)?;
        let mut columns = self.run::<T>(&h, (&starts, &rows), &shifts, observer)?;
        let mut found = self.own_block(&columns, 0)?;

        let mut squares = memory::zeroed::<f64>(shifts.len(), PURPOSE)?;
        for (Shifted { x, .. }, _) in &mut columns {
            // H x is the conjugate of Hᵀ x̄.
            x.iter_mut().for_each(|value| *value = value.conj());
            let row =
                |place: usize, offset: usize| &x[(firsts[place] + offset) * shifts.len()..][..shifts.len()];
            squares
                .iter_mut()
                .zip(border.squares(minus_h, shifts.len(), row)?)
                .for_each(|(sum, square)| *sum += square);
        }
        for (energy, error) in found.truncation_errors.iter_mut().enumerate() {
            let both = [squares[energy], squares[shifts.len() - count + energy]];
            *error = bound(both, self.points[energy].energy.im.abs());
        }
        Ok(found)
    }

    /// From the columns of a source, whose own rows start at `first` among those that were formed.
    fn own_block<T>(&self, columns: &[Column<T>], first: usize) -> Result<Found> {
        let (n, count) = (self.job.n, self.points.len());
        let mut found = Found {
            blocks: memory::zeroed(count * n * n, PURPOSE)?,
            residuals: memory::zeroed(count * n, PURPOSE)?,
            steps: memory::zeroed(count, PURPOSE)?,
            truncation_errors: memory::zeroed(count, PURPOSE)?,
        };
        for (j, (Shifted { shifts, x, .. }, drift)) in columns.iter().enumerate() {
            for (energy, shift) in shifts[..count].iter().enumerate() {
                for i in 0..columns.len() {
                    found.blocks[(energy * n + i) * n + j] =
                        if i == j { shift.own } else { x[(first + i) * shifts.len() + energy] };
                }
                found.residuals[energy * n + j] = shift.least_residual() + drift;
                found.steps[energy] = found.steps[energy].max(shift.steps);
            }
        }
        Ok(found)
    }

    /// Solves for the unit vectors at `starts`, and forms these `rows` of the solutions.
    fn run<T: Scalar + Field>(
        &self,
        h: &DeviceMatrix,
        (starts, rows): (&[usize], &[usize]),
        shifts: &[Shift],
        observer: &mut Observer,
    ) -> Result<Vec<Column<T>>> {
        let (order, width) = (h.pattern().rows() * h.block_shape.0, starts.len());
        let space = &Space::new(self.executor.clone(), T::TYPE, width, vec![0, order]);
        let (b, mut units) = (&space.vector()?, memory::zeroed::<T>(order * width, PURPOSE)?);
        starts.iter().enumerate().for_each(|(j, start)| units[start * width + j] = T::ONE);
        space.upload(&units, b)?;
        drop(units);
        let list = memory::collect(rows.iter().zip(0..).map(|(&row, to)| [row as u32, to]), PURPOSE)?;
        let mut columns =
            memory::try_collect(starts.iter().map(|_| Shifted::new(shifts, rows.len())), PURPOSE)?;
        let (u, x, mut recurrence) =
            (Parts::zeros(space)?, Parts::zeros(space)?, Recurrence::new(space, h, b)?);
        let mut nearest = None;

        for step in 0..self.most_steps {
            let alpha = recurrence.project()?;
            let witness = *nearest.get_or_insert_with(|| witness(shifts, alpha[0].re));
            let factors = Vec::from_iter((0..width).map(|j| columns[j].shifts[witness].factors(alpha[j].re)));
            let [into_u, into_x] =
                [0, 1].map(|side| factors.iter().map(|factors| factors[side]).collect::<Scalars>());
            let (into_u, mut pass) = (into_u * &recurrence.scale, recurrence.next(&alpha));
            for (part, u) in u.0.iter().enumerate() {
                pass = pass.set(u, u + Parts::factor(space, &into_u, part) * &recurrence.current);
            }
            for (part, x) in x.0.iter().enumerate() {
                pass = pass.set(x, x + u.times(space, &into_x, part));
            }
            let [squares] = pass.run()?;
            let q: Vec<T> = match rows {
                [] => Vec::new(),
                _ => self.executor.download(
                    space.array(&recurrence.current, 1),
                    (1, width),
                    Blocks::Listed(&list),
                )?,
            };
            let scale = recurrence.scale.clone();
            let beta = recurrence.advance(&squares);
            for (j, column) in columns.iter_mut().enumerate().filter(|(_, column)| column.is_open()) {
                let q = q.iter().skip(j).step_by(width).map(|&value| value * T::narrow(scale[j]));
                column.advance(alpha[j].re, beta[j].re, q)?;
            }
            if !columns.iter().any(Shifted::is_open) {
                break;
            }
            if step % BETWEEN_POLLS == 0 {
                poll(observer)?;
            }
        }

        // r = b − E x + H x
        let (witness, r, mut squares) = (nearest.unwrap_or(0), &space.vector()?, Scalars::from(0.0));
        let energy = [shifts[witness].energy].into_iter().collect();
        for (part, own) in x.0.iter().enumerate() {
            h.multiply(space, (part == 0).then_some(b), 1.0, own, r)?;
            let [own] = space.pass().set(r, r - x.times(space, &energy, part)).norm_squared(r).run()?;
            squares = squares + own;
        }
        let finished = columns.into_iter().enumerate().map(|(j, mut column)| {
            let drift = (squares[j].re.sqrt() - column.shifts[witness].residual()).abs();
            column.flush().map(|()| (column, drift))
        });
        finished.collect()
    }
}

/// Of the energies nearest to the real axis, the one nearest to the middle of the local spectrum.
fn witness(shifts: &[Shift], middle: f64) -> usize {
    let distances = |place: usize| [shifts[place].energy.im.abs(), (shifts[place].energy.re - middle).abs()];
    (0..shifts.len())
        .reduce(|best, place| if distances(place) < distances(best) { place } else { best })
        .unwrap_or(0)
}

/// A complex vector: as it is in a complex space, and as two parts in a real one.
struct Parts(Vec<Vector>);

impl Parts {
    fn zeros(space: &Space) -> Result<Self> {
        (0..2 / space.scalar.parts()).map(|_| space.zeros()).collect::<Result<_>>().map(Self)
    }

    /// What a vector of the space contributes with to one part of its multiple.
    fn factor(space: &Space, factor: &Scalars, part: usize) -> Scalars {
        factor.map(|factor| if space.scalar.complex { factor } else { [factor.re, factor.im][part].into() })
    }

    /// One part of its multiple.
    fn times(&self, space: &Space, factor: &Scalars, part: usize) -> Combination<'_> {
        let first = Self::factor(space, factor, part) * &self.0[0];
        match self.0.get(1) {
            Some(imaginary) => {
                first + Self::factor(space, &factor.map(|factor| factor * Complex64::I), part) * imaginary
            }
            None => first,
        }
    }
}

/// H on the block rows and columns of a view.
fn cluster<T: Scalar>(minus_h: &Matrix, view: &[u32]) -> Result<BsrMatrix<T>> {
    let mut builder = RowBuilder::new(minus_h.block_shape());
    for &row in view {
        for (column, block) in minus_h.blocks(row as usize) {
            if let Ok(place) = view.binary_search(&(column as u32)) {
                builder.push_with(place as u32, |to| {
                    to.iter_mut().zip(block).for_each(|(to, value)| *to = T::narrow(-value))
                });
            }
        }
        builder.end_row()?;
    }
    builder.finish(view.len())
}

/// H, with zeros that give nearly equal rows of scalars one length. The product is twice as quick if it need not
/// guess where a row ends.
fn evened<T: Scalar>(minus_h: &Matrix) -> Result<BsrMatrix<T>> {
    let (pattern, rows) = (minus_h.pattern(), minus_h.rows());
    let longest = (0..rows).map(|row| pattern.span(row).len()).max().unwrap_or(0);
    if minus_h.block_shape() != (1, 1) || rows * longest > pattern.blocks() + pattern.blocks() / 8 {
        return minus_h.map(|value| T::narrow(-value));
    }
    let mut builder = RowBuilder::new((1, 1));
    for row in 0..rows {
        minus_h.row(row).for_each(|(column, value)| builder.push(column as u32, T::narrow(-value)));
        (pattern.span(row).len()..longest).for_each(|_| builder.push(row as u32, T::ZERO));
        builder.end_row()?;
    }
    builder.finish(rows)
}
