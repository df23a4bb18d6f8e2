//! What follows from the factors besides solves: their size, determinants, and entries of the inverse.

use super::direct::Direct;
use super::dispatch::{self, Batch, Observer};
use super::exact::{ExactSolver, HeldResult};
use super::report::Estimate;
use super::session::Session;
use super::task::Task;
use super::values::GroupValues;
use crate::backend::{ArrayMut, Poll};
use crate::direct::{Determinant, Factors};
use crate::error::require;
use crate::krylov::Event;
use crate::operator::{Operator, System};
use crate::sparse::{on_host, value_count};
use crate::{BsrMatrix, Complex64, Error, Pattern, Result, Scalar, memory};

const PURPOSE: &str = "the selected inverse";

/// Gives an entry of the inverse, if it lies on the pattern of the factors.
pub(crate) type Entries<'a> = &'a dyn Fn(usize, usize) -> Option<Complex64>;

impl Session {
    /// Runs `work` once for each group, and joins its results in the order of the views. `None` is an interruption.
    fn with_direct<R: Send>(
        &mut self,
        observer: &mut Observer,
        work: impl Fn(&mut Direct, &Task, Poll) -> Result<Option<Vec<R>>> + Sync,
    ) -> Result<Vec<R>> {
        let (structure, options) = (&*self.configuration.structure, &self.configuration.options);
        let of_group = |group: &mut GroupValues, batch: &Batch| {
            let (system, symmetriser) =
                (&group.working_system(options)?, &|| Ok(options.symmetriser.clone()));
            let task = Task { system, structure, options, batch: (0, 1), symmetriser, may_leave: false };
            let unstored = || {
                Error::Unsupported("factors need all entries of A, which this solver does not have".into())
            };
            let direct = group.strategy.direct.as_mut().ok_or_else(unstored)?;
            let mut is_stopped = false;
            let mut poll = |done| {
                is_stopped |= !batch.report(&Event::Busy(Some(done)));
                Ok(!is_stopped)
            };
            let results = if poll(0.0)? { work(direct, &task, &mut poll)? } else { None };
            Ok(results.filter(|_| !is_stopped))
        };
        let views = structure.truncated().map_or(1, Pattern::rows);
        let results = dispatch::run((&self.partition, &mut self.values), (views, 1), observer, &of_group)?;
        let results: Vec<_> = results.into_iter().collect::<Option<_>>().ok_or_else(Error::interrupted)?;
        Ok(results.into_iter().flatten().collect())
    }

    /// Analyses A, as the direct method will not have to again.
    pub fn estimate(&mut self) -> Result<Estimate> {
        let width = self.configuration.usual_width();
        let parts =
            self.with_direct(&mut |_| Ok(true), |direct, task, _| direct.estimate(task, width).map(Some))?;
        let (sum, most) = parts
            .iter()
            .fold((0u64, 0), |(sum, most), part| (sum.saturating_add(part.memory), part.memory.max(most)));
        let at_once = most.saturating_mul(self.partition.workers.len() as u64);
        Ok(Estimate {
            flops: parts.iter().map(|part| part.flops).sum(),
            entries: parts.iter().fold(0, |sum, part| part.entries.saturating_add(sum)),
            memory: if self.options().reuse_factors { sum } else { sum.min(at_once) },
        })
    }

    /// The sign of the determinant and the logarithm of its modulus: of A, or with a pattern of each view.
    pub fn slogdet(&mut self, observer: &mut Observer) -> Result<Vec<(Complex64, f64)>> {
        let found = self.wherever_it_fits(true, |session| {
            session.with_direct(observer, |direct, task, poll| {
                direct.map_exact(task, poll, |factors, _| factors.determinants(task.system))
            })
        });
        let mut found = found?.concat();
        // The views of a full pattern are all the same.
        if let Some(views) = &self.configuration.structure.views {
            found.resize(views.rows(), found.first().copied().unwrap_or(Determinant::ONE));
        }
        Ok(found.into_iter().map(|Determinant { sign, logarithm }| (sign, logarithm)).collect())
    }

    /// Writes the blocks of A⁻¹ that lie on `pattern`. That is quick on A's own pattern or a part of it.
    pub fn selected_inverse(
        &mut self,
        pattern: &Pattern,
        result: ArrayMut,
        observer: &mut Observer,
    ) -> Result<()> {
        let ((rows, n), given) = (self.blocks(), (pattern.rows(), pattern.columns()));
        require!(given == (rows, rows), "G", "has {}×{} blocks, but A has {rows}×{rows}", given.0, given.1);
        value_count(pattern, (n, n))?;
        let is_on_host = self.follow([result.as_array()])?;
        let result = &HeldResult::new(self, "G", result, (pattern.blocks(), (n, n)))?;
        self.wherever_it_fits(is_on_host, |session| {
            on_host!(session.scalar(), Self::select(session, pattern, result, observer))
        })
    }

    fn select<T: Scalar>(
        &mut self,
        pattern: &Pattern,
        result: &HeldResult,
        observer: &mut Observer,
    ) -> Result<()> {
        let (whole, n) = (self.whole("a selected inverse")?, self.blocks().1);
        let entries = |(i, j): (usize, usize)| (0..n * n).map(move |k| (i * n + k / n, j * n + k % n));
        let from_factors = |factors: &Factors, poll: Poll| {
            let a = whole.stored(PURPOSE)?.on_host::<T>()?;
            let Some(inverse) = factors.selected_inverse(poll)?.filter(|inverse| inverse.inverts(&a)) else {
                return Ok(None);
            };
            let mut found = memory::reserved(pattern.blocks() * n * n, PURPOSE)?;
            found.extend(
                pattern.positions().flat_map(entries).map_while(|(i, j)| inverse.get(i, j)).map(T::narrow),
            );
            Ok(Some(found).filter(|found| found.len() == pattern.blocks() * n * n))
        };
        // The zeros in A's blocks have entries in the inverse too, so the blocks have to stay.
        let found = self.with_direct(observer, |direct, task, poll| {
            direct.map_exact(&Task { system: &whole, ..*task }, poll, from_factors)
        });
        let values =
            found?.pop().flatten().map_or_else(|| self.select_by_solves(&whole, pattern, observer), Ok)?;
        result.write(self, &values)
    }

    /// Has `read` take what it wants of the selected inverse of `a`, which is this session's A. It also gets a
    /// residual for each column: that of the column's own row, or the one of a column that is solved for
    /// whole, if that is larger. `None` if the factors give no selected inverse.
    pub(crate) fn read_selected<R: Send>(
        &mut self,
        a: &BsrMatrix<Complex64>,
        observer: &mut Observer,
        read: &(dyn Fn(Entries, &[f64]) -> Result<R> + Sync),
    ) -> Result<Option<R>> {
        let whole = self.whole("a selected inverse")?;
        let from_factors = |factors: &Factors, poll: Poll| {
            let Some(inverse) = factors.selected_inverse(poll)? else { return Ok(None) };
            let mut residuals = memory::collect((0..a.unknowns()).map(|i| inverse.defect(a, i).0), PURPOSE)?;
            let worst = (0..residuals.len()).max_by(|&i, &j| residuals[i].total_cmp(&residuals[j]));
            let Some(column) = worst.filter(|&worst| residuals[worst].is_finite()) else { return Ok(None) };

            let (space, mut unit) = (&whole.space(1), memory::zeroed::<f64>(a.unknowns(), PURPOSE)?);
            let [b, x, r] = &space.vectors()?;
            unit[column] = 1.0;
            space.upload(&unit, b)?;
            factors.apply(space, b, x)?;
            whole.operator.true_residual(space, b, x, r)?;
            let (solved, length) = (space.download::<Complex64>(x)?, space.norms(x)?[0].re);
            let differences = a
                .scalars(column)
                .filter_map(|(j, _)| Some((inverse.get(j, column)? - solved[j]).norm() / length));
            let floor = differences.fold(space.norms(r)?[0].re, f64::max);
            residuals.iter_mut().for_each(|residual| *residual = residual.max(floor));
            floor.is_finite().then(|| read(&|i, j| inverse.get(i, j), &residuals)).transpose()
        };
        let found = self.with_direct(observer, |direct, task, poll| {
            direct.map_exact(&Task { system: &whole, ..*task }, poll, from_factors)
        });
        Ok(found?.pop().flatten())
    }

    /// For entries outside the pattern of the factors, and for factors with pivots that are too small.
    fn select_by_solves<T: Scalar>(
        &self,
        whole: &System,
        pattern: &Pattern,
        observer: &mut Observer,
    ) -> Result<Vec<T>> {
        log::info!("the factors cannot give the selected inverse, so it takes a solve for each column");
        let (a, n) = (whole.stored(PURPOSE)?.on_host::<T>()?, self.blocks().1);
        let (by_column, origins) = pattern.transposed()?;
        let mut values = memory::zeroed(pattern.blocks() * n * n, PURPOSE)?;
        let columns =
            memory::collect((0..a.unknowns()).filter(|j| !by_column.span(j / n).is_empty()), PURPOSE)?;
        let unit = |column: usize, put: &mut dyn FnMut(usize, T)| put(columns[column], T::ONE);
        ExactSolver::new(&a, self, "A")?.solve(columns.len(), &unit, observer, &mut |column, x| {
            let j = columns[column];
            for (&row, &block) in by_column.row(j / n).iter().zip(&origins[by_column.span(j / n)]) {
                (0..n).for_each(|i| values[(block as usize * n + i) * n + j % n] = x(row as usize * n + i));
            }
        })?;
        Ok(values)
    }
}
