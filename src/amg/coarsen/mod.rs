//! From the matrix of one level to the prolongation and the matrix of the next.

mod given;
pub(crate) mod interpolation;
pub(crate) mod pairwise;
pub(crate) mod smoothed;
pub(crate) mod split;
pub(crate) mod strength;

use std::borrow::Cow;
use std::sync::Arc;

use interpolation::Interpolator;
use smoothed::Modes;
use split::Grid;
use strength::Strength;

use super::{Amg, Coarsening, PURPOSE, input};
use crate::error::require;
use crate::sparse::{BsrMatrix, NONE, SetupContext, Zeros, chosen, count, numbered};
use crate::{Error, Result, Scalar, memory};

/// Above the usual quarter, which bilinear elements reach across a strong anisotropy.
const CLASSICAL_STRENGTH: f64 = 0.35;
/// Lower, so that points still depend on their neighbours across the flow.
const CONVECTIVE_STRENGTH: f64 = 0.3;
const PAIRWISE_STRENGTH: f64 = 0.25;
const SMOOTHED_STRENGTH: f64 = 0.08;
/// A level that keeps more than this share of the unknowns is not worth having.
const LEAST_PROGRESS: f64 = 0.9;
/// A coarse row is zero but for rounding if it is this small beside the terms that were summed for it.
pub(super) const ROUNDING: f64 = 1e-13;

/// Those of each level. An update shares them with the hierarchy before it.
pub(crate) type Grids = Vec<Arc<Grid>>;

pub(super) struct Descent<T> {
    pub prolongation: BsrMatrix,
    pub restriction: BsrMatrix,
    pub coarse: BsrMatrix<T>,
    /// The factor of the coarse correction.
    pub weight: f64,
}

impl Amg {
    /// The θ of the coarsening for blocks of size `n`, this many levels below the first that it makes.
    pub(crate) fn threshold(&self, n: usize, depth: usize) -> f64 {
        match self.chosen_coarsening() {
            Coarsening::SmoothedAggregation => {
                self.strength.unwrap_or(if n == 1 { SMOOTHED_STRENGTH } else { 0.0 })
                    * 0.5f64.powi(depth as i32)
            }
            Coarsening::Pairwise => self.strength.unwrap_or(PAIRWISE_STRENGTH),
            _ if self.convective => self.strength.unwrap_or(CONVECTIVE_STRENGTH),
            Coarsening::Greedy | Coarsening::Pmis => self.strength.unwrap_or(CLASSICAL_STRENGTH),
        }
    }

    pub(crate) fn chosen_pairings(&self) -> usize {
        self.pairings.unwrap_or(if self.dimension.is_some() { 1 } else { 2 })
    }

    pub(crate) fn is_aggressive(&self, depth: usize) -> bool {
        depth < self.aggressive_levels.unwrap_or(0)
    }

    /// The factor of the correction from a level that keeps this share of the unknowns, if it is worth having.
    pub(crate) fn correction_weight(&self, ratio: f64) -> Option<f64> {
        let scales = self.dimension.filter(|_| self.chosen_coarsening() == Coarsening::Pairwise);
        let weight = scales.map_or(1.0, |dimension| ratio.powf(-1.0 / dimension as f64));
        (ratio > 0.0 && ratio <= LEAST_PROGRESS).then_some(weight)
    }

    /// Checks what the options say of these unknowns. `is_zero` tells whether a near-null vector is.
    pub(crate) fn check_unknowns(&self, unknowns: usize, is_zero: impl Fn(usize) -> bool) -> Result<()> {
        let Amg { labels, border, near_null_space: vectors, .. } = self;
        let fits = labels.is_empty() || labels.len() == unknowns;
        require!(fits, "labels", "has {} entries, but A has {unknowns} unknowns", labels.len());
        input::check_vectors("near_null_space", vectors, unknowns, "unknowns")?;
        if !vectors.is_empty() {
            let aggregates = self.chosen_coarsening() == Coarsening::SmoothedAggregation;
            require!(aggregates, "near_null_space", "needs the coarsening smoothed_aggregation");
            require!(self.prolongations.is_empty(), "near_null_space", "cannot go with prolongations");
            require!(
                vectors.len() == 1 || border.is_empty(),
                "border",
                "allows one near-null vector at most"
            );
            let zero = (0..vectors.len()).find(|&k| is_zero(k));
            require!(zero.is_none(), "near_null_space", "column {} is zero", zero.unwrap_or(0));
        }
        require!(
            border.is_empty() || self.prolongations.is_empty(),
            "border",
            "cannot go with prolongations"
        );
        Ok(())
    }
}

/// Walks down the levels, and carries the user's knowledge of the unknowns along.
pub(super) struct Coarsener<'a> {
    context: &'a SetupContext<'a>,
    options: &'a Amg,
    /// Those of an earlier set-up are used again, and new ones are added.
    grids: &'a mut Grids,
    level: usize,
    /// Of the nodes that are not in the border, as are the modes.
    labels: Vec<usize>,
    modes: Option<Modes>,
    /// Numbers the nodes that are not in the border, if there is one.
    pub interior: Option<Arc<Vec<u32>>>,
}

impl<'a> Coarsener<'a> {
    pub fn new(
        context: &'a SetupContext,
        options: &'a Amg,
        grids: &'a mut Grids,
        unknowns: usize,
    ) -> Result<Self> {
        let Amg { labels, border, near_null_space: vectors, .. } = options;
        options.check_unknowns(unknowns, |k| unknowns > 0 && vectors[k].iter().all(|&value| value == 0.0))?;
        let mut inside = memory::filled(unknowns, true, PURPOSE)?;
        for &unknown in border {
            require!(unknown < unknowns, "border", "names unknown {unknown}, but A has {unknowns}");
            require!(std::mem::take(&mut inside[unknown]), "border", "names unknown {unknown} twice");
        }
        let inner = || (0..unknowns).filter(|&i| inside[i]);
        let labels = memory::collect(inner().take(labels.len()).map(|i| labels[i]), PURPOSE)?;
        let values =
            inner().take(vectors.len() * unknowns).flat_map(|i| vectors.iter().map(move |vector| vector[i]));
        let modes = Some(Modes { count: vectors.len(), values: memory::collect(values, PURPOSE)? })
            .filter(|modes| modes.count > 0);
        let interior = (!border.is_empty()).then(|| numbered(inside).map(Arc::new)).transpose()?;
        Ok(Self { context, options, grids, level: 0, labels, modes, interior })
    }

    /// The step to the next level, unless `a` is the coarsest.
    pub fn descend<T: Scalar>(&mut self, a: &BsrMatrix<T>) -> Result<Option<Descent<T>>> {
        let (context, options) = (self.context, self.options);
        let unknowns = a.unknowns() - options.border.len();
        let (prolongation, weight) = match options.prolongations.get(self.level) {
            _ if self.level + 1 >= options.max_levels => return Ok(None),
            Some(given) => (self.given(a, given)?, 1.0),
            None if unknowns <= options.coarsest_size => return Ok(None),
            None => {
                let p = self.algebraic(&*self.guide(a)?)?;
                let ratio = (p.columns() * p.block_shape.1) as f64 / p.unknowns() as f64;
                let Some(weight) = options.correction_weight(ratio) else {
                    self.grids.truncate(self.level - options.prolongations.len());
                    return Ok(None);
                };
                (p, weight)
            }
        };
        self.labels = inherited(&self.labels, &prolongation)?;
        let prolongation = self.bordered(prolongation)?;
        let restriction = prolongation.transposed_in(context)?;
        let coarse =
            without_null_rows(context, a, &restriction, a.galerkin(context, &restriction, &prolongation)?)?;
        self.level += 1;
        Ok(Some(Descent { prolongation, restriction, coarse, weight }))
    }

    fn given<T: Scalar>(&self, a: &BsrMatrix<T>, given: &BsrMatrix) -> Result<BsrMatrix> {
        let (name, (rows, columns)) = (format!("prolongations.{}", self.level), given.shape());
        let (level, unknowns) = (self.level, a.unknowns());
        require!(rows == unknowns, name, "has {rows} rows, but level {level} has {unknowns} unknowns");
        require!(
            (1..=rows).contains(&columns),
            name,
            "has {columns} columns, but must have from 1 to {rows}"
        );
        let mut p = input::matrix(self.context, &name, given)?;
        if self.options.fill_prolongations {
            p = given::fill(
                self.context,
                &name,
                &*real_part(self.context, &a.reblocked(self.context, (1, 1), Zeros::Drop)?)?,
                &p,
            )?;
        }
        let n = a.block_shape.0;
        require!(columns % n == 0, name, "has {columns} columns, which is no multiple of the block size {n}");
        if n == 1 { Ok(p) } else { p.reblocked(self.context, (n, n), Zeros::Drop) }
    }

    /// The real matrix by which to coarsen: that of the interior, without couplings between fields.
    fn guide<'m, T: Scalar>(&self, a: &'m BsrMatrix<T>) -> Result<Cow<'m, BsrMatrix>> {
        let mut guide = real_part(self.context, a)?;
        if let Some(interior) = &self.interior {
            guide = Cow::Owned(guide.part(self.context, &chosen(interior)?, interior)?);
        }
        if !self.labels.is_empty() {
            guide = Cow::Owned(guide.filtered(self.context, |i, j| self.labels[i] == self.labels[j])?);
        }
        Ok(guide)
    }

    fn algebraic(&mut self, a: &BsrMatrix) -> Result<BsrMatrix> {
        let (context, options) = (self.context, self.options);
        let coarsening = options.chosen_coarsening();
        let depth = self.level - options.prolongations.len();
        let threshold = options.threshold(a.block_shape.0, depth);
        if coarsening == Coarsening::SmoothedAggregation {
            let strong = smoothed::strong_part(context, a, threshold)?;
            let modes = self.modes.take().map_or_else(|| Modes::constants(a.rows(), a.block_shape.0), Ok)?;
            let grid = self.grid(a, || Ok(Grid { coarse: smoothed::aggregates(&strong)?, first: None }))?;
            let (tentative, modes) = smoothed::tentative(context, &grid.coarse, a.block_shape.0, &modes)?;
            self.modes = Some(modes);
            return smoothed::smooth(context, a, &strong, &tentative);
        }
        let a = &*between_nodes(context, a)?;
        if coarsening == Coarsening::Pairwise {
            let pairings = options.chosen_pairings();
            let pair =
                || Ok(Grid { coarse: pairwise::aggregates(context, a, threshold, pairings)?, first: None });
            let grid = self.grid(a, pair)?;
            return BsrMatrix::selection(context, &grid.coarse, count(&grid.coarse));
        }
        let strength = Strength::new(context, a, threshold)?;
        let aggressive = options.is_aggressive(depth);
        // Never the points of an earlier set-up: other strengths would leave fine points without a source.
        let grid = split::classical(context, &*strength.graph(context)?, coarsening, aggressive)?;
        let interpolator = Interpolator::new(context, &strength, options);
        match &grid.first {
            Some(first) => interpolator.two_stages(options.interpolation, first, &grid.coarse),
            None => interpolator.one_stage(options.interpolation, &grid.coarse, None),
        }
    }

    /// This level's aggregates from the last set-up, or else new ones.
    fn grid(&mut self, a: &BsrMatrix, new: impl FnOnce() -> Result<Grid>) -> Result<&Grid> {
        let depth = self.level - self.options.prolongations.len();
        if self.grids.get(depth).is_none_or(|grid| grid.coarse.len() != a.rows()) {
            self.grids.truncate(depth);
            self.grids.push(Arc::new(new()?));
        }
        Ok(&self.grids[depth])
    }

    /// Extends the interior's prolongation by the identity on the border, which comes last on the next level.
    fn bordered(&mut self, p: BsrMatrix) -> Result<BsrMatrix> {
        let Some(interior) = self.interior.take() else { return Ok(p) };
        let outer = numbered(interior.iter().map(|&number| number == NONE))?;
        let columns = p.columns() + count(&outer);
        self.interior = Some(Arc::new(numbered((0..columns).map(|column| column < p.columns()))?));
        self.context.rows((interior.len(), columns), (1, 1), |i, row| match interior[i] {
            NONE => row.push(p.columns() as u32 + outer[i], 1.0),
            inner => p.row(inner as usize).for_each(|(j, weight)| row.push(j as u32, weight)),
        })
    }
}

/// The real part; but the imaginary part of rows that have next to no other, as a conductor's gradients.
pub(crate) fn real_part<'a, T: Scalar>(
    context: &SetupContext,
    a: &'a BsrMatrix<T>,
) -> Result<Cow<'a, BsrMatrix>> {
    const NEGLIGIBLE: f64 = 1e-4;
    if !T::TYPE.complex {
        return a.as_scalar();
    }
    let real = context.rows((a.rows(), a.columns()), a.block_shape, |i, row| {
        let values = a.blocks(i).flat_map(|(_, block)| block).map(|value| value.widen());
        let (re, im) = values.fold((0.0, 0.0), |(re, im), value| (re + value.re.abs(), im + value.im.abs()));
        for (j, block) in a.blocks(i) {
            let part = |value: &T| if re < NEGLIGIBLE * im { value.widen().im } else { value.widen().re };
            row.push_with(j as u32, |real| {
                real.iter_mut().zip(block).for_each(|(real, value)| *real = part(value))
            });
        }
    })?;
    Ok(Cow::Owned(real))
}

/// One number for each block: its trace, with each unknown's sign taken from the diagonal. Unlike a norm,
/// that keeps the zero row sums of a system of Laplacians or of elasticity.
pub(crate) fn between_nodes<'a>(context: &SetupContext, a: &'a BsrMatrix) -> Result<Cow<'a, BsrMatrix>> {
    let n = a.block_shape.0;
    if n == 1 {
        return Ok(Cow::Borrowed(a));
    }
    let diagonal = a.diagonal_blocks(context)?;
    let traces = context.rows((a.rows(), a.rows()), (1, 1), |i, row| {
        for (j, block) in a.blocks(i) {
            let signed = |k: usize| block[k * (n + 1)] * diagonal[i * n * n + k * (n + 1)].signum();
            row.push(j as u32, (0..n).map(signed).sum::<f64>());
        }
    })?;
    Ok(Cow::Owned(traces))
}

/// Gives each coarse node the label of a fine one that interpolates from it.
fn inherited(labels: &[usize], p: &BsrMatrix) -> Result<Vec<usize>> {
    let mut coarse = memory::zeroed(if labels.is_empty() { 0 } else { p.columns() }, PURPOSE)?;
    for (i, &label) in labels.iter().enumerate() {
        p.pattern.row(i).iter().for_each(|&j| coarse[j as usize] = label);
    }
    Ok(coarse)
}

/// For each row of R, the size that the diagonal entry of R A Rᵀ would have if nothing cancelled.
pub(crate) fn uncancelled<T: Scalar>(
    context: &SetupContext,
    a: &BsrMatrix<T>,
    r: &BsrMatrix,
) -> Result<Vec<f64>> {
    let (n, diagonal) = (a.block_shape.0, a.diagonal_blocks(context)?);
    if n == 1 && r.block_shape == (1, 1) {
        return context
            .list(r.rows(), |c| r.row(c).map(|(i, weight)| weight * weight * diagonal[i].magnitude()).sum());
    }
    let copies = n / r.block_shape.1;
    context.list(r.unknowns() * copies, |c| {
        let size = |i: usize| diagonal[i * n + i % n].magnitude();
        r.scalars(c / copies).map(|(i, weight)| weight * weight * size(i * copies + c % copies)).sum()
    })
}

/// Decouples the coarse unknowns that stand for a null vector or for nothing, whose rows are only rounding.
fn without_null_rows<T: Scalar>(
    context: &SetupContext,
    a: &BsrMatrix<T>,
    r: &BsrMatrix,
    coarse: BsrMatrix<T>,
) -> Result<BsrMatrix<T>> {
    let sizes = uncancelled(context, a, r)?;
    let null = null_rows(context, &coarse, &sizes)?;
    if !null.contains(&true) {
        return Ok(coarse);
    }
    decoupled(context, &coarse, &null, &sizes, sizes.iter().copied().fold(0.0, f64::max))
}

/// Which rows are only rounding beside their [`uncancelled`] sizes.
pub(crate) fn null_rows<T: Scalar>(
    context: &SetupContext,
    coarse: &BsrMatrix<T>,
    sizes: &[f64],
) -> Result<Vec<bool>> {
    if !sizes.iter().all(|size| size.is_finite()) {
        return Err(Error::invalid("A", "overflows on a coarse level of multigrid"));
    }
    context
        .list(sizes.len(), |c| coarse.scalars(c).all(|(_, value)| value.magnitude() <= ROUNDING * sizes[c]))
}

/// Leaves each `null` unknown only a diagonal entry: its size, or if that is zero the `largest` of all.
pub(crate) fn decoupled<T: Scalar>(
    context: &SetupContext,
    coarse: &BsrMatrix<T>,
    null: &[bool],
    sizes: &[f64],
    largest: f64,
) -> Result<BsrMatrix<T>> {
    let n = coarse.block_shape.0;
    context.summed_rows((coarse.rows(), coarse.rows()), coarse.block_shape, |i, sums, row| {
        for (line, c) in (i * n..(i + 1) * n).enumerate() {
            if null[c] {
                sums.block(i)[line * (n + 1)] = T::from_real(if sizes[c] > 0.0 { sizes[c] } else { largest });
            } else {
                let kept = coarse.scalars(c).filter(|&(j, _)| !null[j]);
                kept.for_each(|(j, value)| sums.block(j / n)[line * n + j % n] = value);
            }
        }
        sums.sort();
        sums.move_to(row);
    })
}
