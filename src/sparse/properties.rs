//! What kind of matrix A is, as far as the choice of a method and of its defaults goes.
//!
//! Most of these look at a sample of rows only. A wrong guess costs time, as the next method takes over.

use super::block::norm;
use super::context::SetupContext;
use super::extent::Extent;
use super::numbering::noise;
use super::{BsrMatrix, Pattern};
use crate::{Complex64, Result, Scalar, memory};

const SAMPLE: usize = 1000;
/// A diagonal that falls short by a larger share is that of a wave, in a domain of any width.
const SLIGHT: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Survey {
    /// Equal to its transpose.
    pub symmetric: bool,
    /// Hermitian with a positive diagonal, and not `indefinite`.
    pub definite: bool,
    /// Like a saddle point or an undamped wave: the diagonal has gaps or both signs, or the entries that
    /// oppose it outweigh it in most rows.
    pub indefinite: bool,
    /// Like a diffusion or convection–diffusion operator: in nearly all rows, the real parts off the
    /// diagonal mostly oppose it and together do not outweigh it, and in most rows nearly cancel it.
    pub elliptic: bool,
    /// The diagonal clearly outweighs the rest of nearly every row.
    pub dominant: bool,
    /// In nearly all rows, hardly anything off the diagonal has its sign. Multigrid is at its best on those.
    pub monotone: bool,
    /// So many rows have a diagonal in excess, as next to a fixed boundary, that no unknown is far from one.
    pub shallow: bool,
    /// The share of the stored scalars that are not zero.
    pub density: f64,
}

/// What a survey adds up in one row.
#[derive(Default)]
struct SampledRow {
    diagonal: Complex64,
    /// Off the diagonal: of the real parts, and of the sizes.
    sum: f64,
    weight: f64,
    /// From the transpose, and from the adjoint.
    distances: [f64; 2],
    stored: usize,
    zeros: usize,
}

impl SampledRow {
    fn of<T: Scalar>(a: &BsrMatrix<T>, row: usize) -> Self {
        let (n, mut this) = (a.block_shape().0, Self::default());
        let (block_row, i) = (row / n, row % n);
        for (column, block) in a.blocks(block_row) {
            let mirror = a.pattern().find(column, block_row).map(|mirror| a.block(mirror));
            for (j, value) in block[i * n..][..n].iter().map(|value| value.widen()).enumerate() {
                let image = mirror.map_or(T::ZERO, |mirror| mirror[j * n + i]).widen();
                this.distances[0] += (value - image).l1_norm();
                this.distances[1] += (value - image.conj()).l1_norm();
                this.stored += 1;
                this.zeros += usize::from(value == Complex64::ZERO);
                if (column, j) == (block_row, i) {
                    this.diagonal = value;
                } else {
                    this.sum += value.re;
                    this.weight += value.l1_norm();
                }
            }
        }
        this
    }

    /// The sum off the diagonal, in units of minus the diagonal.
    fn opposition(&self) -> f64 {
        -self.sum / self.diagonal.re
    }
}

impl Survey {
    /// Evenly spread, and the fewer the longer they are.
    fn rows(a: &Pattern, n: usize) -> impl Iterator<Item = usize> {
        const ENTRIES: usize = 8191;
        let count = (ENTRIES * a.rows() / (a.blocks() * n).max(1) / n).clamp(13, 1021);
        (0..a.rows() * n).step_by((a.rows() * n / count) | 1)
    }

    /// The part of a pattern of n×n blocks that a survey reads, and the blocks that it consists of.
    pub fn reach(pattern: &Pattern, n: usize) -> Result<(Pattern, Vec<usize>)> {
        const PURPOSE: &str = "a sample of A";
        let mut rows = memory::collect(Self::rows(pattern, n).map(|row| row / n), PURPOSE)?;
        rows.dedup();
        let mirrors = |i: usize| pattern.row(i).iter().filter_map(move |&j| pattern.find(j as usize, i));
        let mut blocks =
            memory::collect(rows.iter().flat_map(|&i| pattern.span(i).chain(mirrors(i))), PURPOSE)?;
        blocks.sort_unstable();
        blocks.dedup();
        let mut passed = 0;
        let starts = pattern.starts().iter().map(|&start| {
            passed += blocks[passed..].iter().take_while(|&&block| block < start).count();
            passed
        });
        let starts = memory::collect(starts, PURPOSE)?;
        let indices = memory::collect(blocks.iter().map(|&block| pattern.indices()[block]), PURPOSE)?;
        Ok((Pattern::from_parts(pattern.columns(), starts, indices), blocks))
    }

    /// `a` may be only the [`reach`](Self::reach) of the `whole` pattern. Differences of `slack` times the size of
    /// a row count as rounding.
    pub fn of<T: Scalar>(a: &BsrMatrix<T>, whole: &Pattern, slack: f64) -> Result<Self> {
        let rows = memory::collect(
            Self::rows(whole, a.block_shape().0).map(|row| SampledRow::of(a, row)),
            "a sample of A",
        )?;
        let share = |holds: &dyn Fn(&SampledRow) -> bool| {
            rows.iter().filter(|row| holds(row)).count() as f64 / rows.len() as f64
        };
        let mirrors = |kind: usize| {
            rows.iter().all(|row| row.distances[kind] <= slack * (row.diagonal.l1_norm() + row.weight))
        };
        let signed = |sign: f64| share(&|row| sign * row.diagonal.re > 0.0);
        // A shift leaves a diffusion operator definite while it is below the lowest mode, which goes by the width.
        let is_shifted = |row: &SampledRow| (1e-6 + slack..SLIGHT).contains(&(row.opposition() - 1.0));
        let mut leeway = 1e-6;
        if whole.rows() > SAMPLE && whole.rows() == whole.columns() && share(&is_shifted) > 0.05 {
            let width = whole.rows() as f64 / Extent::of(whole)?.separator;
            leeway = (2.5 / (width * width)).clamp(leeway, SLIGHT);
        }
        let is_outweighed = |row: &SampledRow| row.opposition() > 1.0 + leeway + slack;
        let is_damped = share(&|row| row.diagonal.im.abs() > 0.01 * row.weight) > 0.5;
        let dominant = share(&|row| row.weight <= 0.9 * row.diagonal.l1_norm()) >= 0.95;
        let indefinite =
            !dominant && !is_damped && (signed(1.0).max(signed(-1.0)) < 0.98 || share(&is_outweighed) > 0.7);
        let is_diffusive = |row: &SampledRow| {
            row.opposition() * row.diagonal.re.abs() >= 0.3 * row.weight && !is_outweighed(row)
        };
        let total = |count: fn(&SampledRow) -> usize| rows.iter().map(count).sum::<usize>() as f64;
        Ok(Self {
            monotone: share(&|row| row.opposition() * row.diagonal.re.abs() >= 0.7 * row.weight) >= 0.9,
            shallow: rows.iter().map(|row| (1.0 - row.weight / row.diagonal.l1_norm()).max(0.0)).sum::<f64>()
                >= 0.045 * rows.len() as f64,
            symmetric: mirrors(0),
            definite: mirrors(1) && signed(1.0) == 1.0 && !indefinite,
            indefinite,
            elliptic: share(&is_diffusive) >= 0.95 && share(&|row| row.opposition() > 0.9) >= 0.5,
            dominant,
            density: 1.0 - total(|row| row.zeros) / total(|row| row.stored).max(1.0),
        })
    }
}

impl<T: Scalar> BsrMatrix<T> {
    /// The share of a fixed sample of block rows for which `holds` does.
    fn share(&self, holds: impl Fn(usize) -> bool) -> f64 {
        let count = SAMPLE.min(self.rows());
        (0..count).filter(|&k| holds((noise(k) * self.rows() as f64) as usize)).count() as f64
            / count.max(1) as f64
    }

    /// Whether many rows have couplings that differ much in size from their mirror images.
    pub(crate) fn is_convective(&self) -> bool {
        self.is_lopsided(|block, mirror| (norm(block) - norm(mirror)).abs() - 0.1 * norm(block))
    }

    /// Whether in many rows convection outweighs diffusion: at a cell Péclet number above about three with upwind
    /// differences, and above 1.25 with central ones.
    pub(crate) fn is_dominated_by_convection(&self) -> bool {
        let n = self.block_shape.0;
        self.is_lopsided(|block, mirror| {
            let opposite = |k: usize| mirror.get(k % n * n + k / n).copied().unwrap_or(T::ZERO);
            let difference: f64 = (0..n * n).map(|k| (block[k] - opposite(k)).magnitude()).sum();
            difference - 0.625 * (norm(block) + norm(mirror))
        })
    }

    /// Whether in many rows the `excess` of the blocks over their mirror images, which may be empty, is positive.
    fn is_lopsided(&self, excess: impl Fn(&[T], &[T]) -> f64) -> bool {
        let is_lopsided = |i: usize| {
            let excesses = self.blocks(i).filter(|&(j, _)| j != i).map(|(j, block)| {
                // A row of the identity stands for a boundary value, and says nothing about the equation.
                let is_fixed = self.blocks(j).all(|(k, block)| k == j || norm(block) == 0.0);
                let mirror = self.pattern.find(j, i).map_or(&[][..], |place| self.block(place));
                excess(block, if is_fixed { block } else { mirror })
            });
            excesses.sum::<f64>() > 0.0
        };
        self.share(is_lopsided) > 0.1
    }

    /// Whether the blocks only store a scalar problem: A nearly vanishes on the constant vector, but not on a
    /// constant in just one unknown of each block.
    pub(crate) fn is_one_field(&self) -> bool {
        let n = self.block_shape.0;
        let mixes = |node: usize| {
            let (mut all, mut own, mut size) = (T::ZERO, T::ZERO, 0.0);
            for (j, value) in self.scalars(node * n) {
                (all, size) = (all + value, size + value.magnitude());
                own += if j % n == 0 { value } else { T::ZERO };
            }
            own.magnitude() > 0.01 * size && all.magnitude() < 0.1 * own.magnitude()
        };
        self.share(mixes) > 0.5
    }

    /// Whether residuals and corrections stay far from the ends of its range, and contrasts within its digits.
    pub(crate) fn fits_single_precision(&self, context: &SetupContext) -> Result<bool> {
        const RANGE: f64 = 1e15;
        const CONTRAST: f64 = 1e9;
        let (n, diagonal) = (self.block_shape.0, self.diagonal_blocks(context)?);
        let sizes = diagonal
            .chunks_exact(n * n)
            .flat_map(|block| block.iter().step_by(n + 1))
            .map(|value| value.magnitude());
        let (least, most) =
            sizes.fold((f64::MAX, 0.0), |(least, most), size| (size.min(least), size.max(most)));
        Ok(least > 1.0 / RANGE && most < RANGE && most < CONTRAST * least)
    }

    /// Whether each entry is `image` of its mirror entry, but for rounding. The rows must be sorted.
    pub(crate) fn mirrors(&self, image: fn(T) -> T) -> bool {
        let n = self.block_shape.0;
        (0..self.rows()).all(|i| {
            let largest = self.blocks(i).map(|(_, block)| norm(block)).fold(0.0, f64::max);
            self.blocks(i).all(|(j, block)| {
                let mirror = self.pattern.find(j, i).map(|place| self.block(place));
                let opposite = |k: usize| mirror.map_or(T::ZERO, |mirror| image(mirror[k % n * n + k / n]));
                (0..n * n).all(|k| (block[k] - opposite(k)).magnitude() <= 1e-6 * largest)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_survey_reads_nothing_outside_its_reach() {
        let mut a = crate::gallery::poisson(&[300, 300]).unwrap();
        let (part, blocks) = Survey::reach(a.pattern(), 1).unwrap();
        assert!(blocks.len() < a.pattern().blocks() / 5);
        let values = blocks.iter().map(|&block| a.values()[block]).collect();
        let part = BsrMatrix::new(part, (1, 1), values).unwrap();
        let survey = Survey::of(&part, a.pattern(), 0.0).unwrap();
        assert!(survey == Survey::of(&a, a.pattern(), 0.0).unwrap() && survey.definite && survey.elliptic);
        let mirror = a.pattern().find(1, 0).unwrap();
        a.values_mut()[mirror] = -0.5;
        assert!(!Survey::of(&a, a.pattern(), 0.0).unwrap().definite);
    }
}
