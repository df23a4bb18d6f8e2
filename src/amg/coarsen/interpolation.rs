//! Classical interpolation from the coarse points of a splitting.

use bsrsolve_simd::prefetch;

use super::strength::Strength;
use crate::Result;
use crate::amg::{Amg, Interpolation};
use crate::sparse::{Accumulator, BsrMatrix, NONE, RowBuilder, SetupContext, chosen, count};

/// Which weights of a row are dropped. The others are scaled to keep its sum.
#[derive(Clone, Copy)]
struct Truncation {
    /// How many of the largest are kept, with up to as many again that tie with the last; 0 keeps all.
    entries: usize,
    /// Those under this share of the largest go.
    threshold: f64,
}

/// The scratch memory of one thread.
struct Weights {
    sums: Accumulator<f64>,
    kept: Vec<(u32, f64)>,
    sizes: Vec<u64>,
}

impl Weights {
    fn new(columns: usize) -> Result<Self> {
        Ok(Self { sums: Accumulator::new(columns, 1)?, kept: Vec::new(), sizes: Vec::new() })
    }

    /// Makes the sums, times `factor`, a row.
    #[inline]
    fn finish(&mut self, factor: f64, truncation: Truncation, row: &mut RowBuilder) {
        /// Cutting between equal weights would favour one direction of a grid.
        const TIE: f64 = 1.0 - 1e-6;
        let Self { sums, kept, sizes } = self;
        if truncation.threshold == 0.0
            && (truncation.entries == 0 || sums.columns().len() <= truncation.entries)
        {
            return sums.drain().for_each(|(column, weight)| row.push(column, factor * weight));
        }
        kept.clear();
        kept.extend(sums.drain());
        let (mut total, mut largest) = (0.0, 0.0);
        for &(_, weight) in kept.iter() {
            (total, largest) = (total + weight, if weight.abs() > largest { weight.abs() } else { largest });
        }
        let mut least = truncation.threshold * largest;
        if (1..kept.len()).contains(&truncation.entries) {
            least = least.max(nth_largest(kept, truncation.entries, sizes));
        }
        let (mut count, mut rest) = (0, 0.0);
        for place in 0..kept.len() {
            let (column, weight) = kept[place];
            let stays = weight.abs() >= least * TIE;
            kept[count] = (column, weight);
            (count, rest) = (count + usize::from(stays), rest + weight * f64::from(u8::from(stays)));
        }
        kept.truncate(count);
        if truncation.entries > 0 && count > 2 * truncation.entries {
            kept.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            kept.truncate(2 * truncation.entries);
            rest = kept.iter().map(|(_, weight)| weight).sum();
        }
        let factor = if rest * total > 0.0 { factor * total / rest } else { factor };
        kept.iter().for_each(|&(column, weight)| row.push(column, factor * weight));
    }
}

/// The magnitude of the `n`th largest weight, from 1.
#[inline]
fn nth_largest(weights: &[(u32, f64)], n: usize, scratch: &mut Vec<u64>) -> f64 {
    // The bits of positive numbers are in the order of the numbers.
    let sizes = weights.iter().map(|(_, weight)| weight.abs().to_bits());
    let mut largest = [0; 4];
    if n > largest.len() {
        scratch.clear();
        scratch.extend(sizes);
        return f64::from_bits(*scratch.select_nth_unstable(weights.len() - n).1);
    }
    // An insertion without branches.
    for mut size in sizes {
        largest.iter_mut().for_each(|kept| (*kept, size) = (size.max(*kept), size.min(*kept)));
    }
    f64::from_bits(largest[n - 1])
}

pub(crate) struct Interpolator<'a> {
    context: &'a SetupContext<'a>,
    strength: &'a Strength<'a>,
    truncation: Truncation,
    /// Whether a_ij is close enough to a_ji to stand for it, which saves a search.
    symmetric: bool,
}

impl<'a> Interpolator<'a> {
    pub fn new(context: &'a SetupContext<'a>, strength: &'a Strength<'a>, options: &Amg) -> Self {
        let truncation = Truncation { entries: options.interpolation_entries, threshold: options.truncation };
        Self { context, strength, truncation, symmetric: !options.convective }
    }

    /// For all points, or the listed ones.
    pub fn one_stage(
        &self,
        kind: Interpolation,
        coarse: &[u32],
        points: Option<&[u32]>,
    ) -> Result<BsrMatrix> {
        match kind {
            Interpolation::Direct => self.direct(coarse, points),
            Interpolation::Extended => self.extended(coarse, points),
        }
    }

    /// After aggressive coarsening: from `second` to the coarse points of `first`, and from those to all.
    pub fn two_stages(&self, kind: Interpolation, first: &[u32], second: &[u32]) -> Result<BsrMatrix> {
        self.composed(&self.one_stage(kind, first, None)?, &self.extended(second, Some(&chosen(first)?))?)
    }

    /// The truncated product of two stages.
    pub fn composed(&self, outer: &BsrMatrix, inner: &BsrMatrix) -> Result<BsrMatrix> {
        self.build((outer.rows(), inner.columns()), |i, sums| {
            sums.add_product(outer, i, inner);
            1.0
        })
    }

    /// `fill` sums up the weights of a row, and returns a factor for them.
    fn build(
        &self,
        size: (usize, usize),
        fill: impl Fn(usize, &mut Accumulator<f64>) -> f64 + Sync,
    ) -> Result<BsrMatrix> {
        let fill = |i, weights: &mut Weights, row: &mut RowBuilder| {
            let factor = fill(i, &mut weights.sums);
            weights.finish(if factor.is_finite() { factor } else { 0.0 }, self.truncation, row);
        };
        self.context.rows_with(size, (1, 1), || Weights::new(size.1), fill)
    }

    /// The strong coarse neighbours stand in for all neighbours of their sign; the rest joins the diagonal.
    fn direct(&self, coarse: &[u32], points: Option<&[u32]>) -> Result<BsrMatrix> {
        let strength = self.strength;
        self.build((points.map_or(coarse.len(), <[u32]>::len), count(coarse)), |place, sums| {
            let i = points.map_or(place, |points| points[place] as usize);
            if coarse[i] != NONE {
                sums.add(coarse[i] as usize, 1.0);
                return 1.0;
            }
            let (mut diagonal, mut all, mut used) = (0.0, 0.0, 0.0);
            for (j, value) in strength.a.row(i) {
                *(if strength.opposes_diagonal(i, value) { &mut all } else { &mut diagonal }) += value;
                if coarse[j] != NONE && strength.holds(i, value) {
                    sums.add(coarse[j] as usize, value);
                    used += value;
                }
            }
            -all / (used * diagonal)
        })
    }

    /// Extended+i in the form of Li, Sjögreen and Yang (2021), for all points or the listed ones: a strong
    /// fine neighbour is replaced by the mean of its own strong coarse neighbours and the point itself.
    pub fn extended(&self, coarse: &[u32], points: Option<&[u32]>) -> Result<BsrMatrix> {
        let (strength, a, columns) = (self.strength, self.strength.a, count(coarse));
        let to_coarse: BsrMatrix = self.context.rows((a.rows(), columns), (1, 1), |j, row| {
            if coarse[j] == NONE {
                for (k, value) in a.row(j) {
                    row.push_if(strength.holds(j, value) & (coarse[k] != NONE), coarse[k], Some(value));
                }
            }
        })?;
        let onward =
            self.context.list(a.rows(), |j| to_coarse.row(j).map(|(_, value)| value).sum::<f64>())?;
        self.build((points.map_or(a.rows(), <[u32]>::len), columns), |place, sums| {
            let i = points.map_or(place, |points| points[place] as usize);
            if coarse[i] != NONE {
                sums.add(coarse[i] as usize, 1.0);
                return 1.0;
            }
            for &j in a.pattern.row(i) {
                to_coarse.prefetch_short_row(j as usize);
                prefetch(&onward[j as usize]);
            }
            let (mut diagonal, mut used) = (0.0, 0.0);
            for (j, value) in a.row(i) {
                if !strength.holds(i, value) {
                    diagonal += value;
                } else if coarse[j] != NONE {
                    sums.add(coarse[j] as usize, value);
                    used += value;
                } else if onward[j] == 0.0 {
                    diagonal += value;
                } else {
                    let onward = onward[j];
                    let back = if self.symmetric { value } else { a.get(j, i) };
                    let back = Some(back).filter(|&back| strength.opposes_diagonal(j, back));
                    let share = value / (onward + back.unwrap_or(0.0));
                    sums.add_row(share, &to_coarse, j);
                    (diagonal, used) = (diagonal + share * back.unwrap_or(0.0), used + share * onward);
                }
            }
            // Far from an M-matrix the lumped diagonal may all but cancel; then the weights sum to one.
            if -diagonal / used > 0.5 { -1.0 / diagonal } else { 1.0 / used }
        })
    }
}
