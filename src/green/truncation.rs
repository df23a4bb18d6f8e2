//! The error of truncation. With r the residual of a truncated column in the whole system, and r̃ that of the
//! transposed problem, the error of the source's own block is r̃ᵀ G r, and so at most ‖r̃‖ ‖G‖ ‖r‖.

use super::hamiltonian::Matrix;
use crate::{Complex64, Pattern, Result, memory};

const PURPOSE: &str = "the error of truncation";

/// The blocks that lead out of a view: their column, the place of their row in the view, and their number.
pub(super) struct Border(Vec<[u32; 3]>);

impl Border {
    pub fn new(pattern: &Pattern, view: &[u32]) -> Result<Self> {
        let mut blocks = Vec::new();
        for (&row, place) in view.iter().zip(0..) {
            for (&column, block) in pattern.row(row as usize).iter().zip(pattern.span(row as usize)) {
                if view.binary_search(&column).is_err() {
                    memory::push(&mut blocks, [column, place, block as u32], PURPOSE)?;
                }
            }
        }
        blocks.sort_unstable();
        Ok(Self(blocks))
    }

    /// The places in the view that have such a block, some of them more than once.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|block| block[1] as usize)
    }

    /// The squared norm of each column of Aᵀ x outside the view. `x` gives the row at a place and an offset.
    pub fn squares<'x>(
        &self,
        a: &Matrix,
        width: usize,
        x: impl Fn(usize, usize) -> &'x [Complex64],
    ) -> Result<Vec<f64>> {
        let n = a.block_shape().0;
        let (mut squares, mut sums) =
            (memory::zeroed::<f64>(width, PURPOSE)?, memory::zeroed(n * width, PURPOSE)?);
        for blocks in self.0.chunk_by(|a, b| a[0] == b[0]) {
            sums.fill(Complex64::ZERO);
            for &[_, place, block] in blocks {
                for (offset, factors) in a.block(block as usize).chunks_exact(n).enumerate() {
                    let line = x(place as usize, offset);
                    for (sums, factor) in sums.chunks_exact_mut(width).zip(factors) {
                        sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += factor * value);
                    }
                }
            }
            for sums in sums.chunks_exact(width) {
                squares.iter_mut().zip(sums).for_each(|(square, sum)| *square += sum.norm_sqr());
            }
        }
        Ok(squares)
    }
}

/// A lower bound on 1/‖A⁻¹‖, from Gershgorin's intervals of (A − Aᴴ)/2i; zero if they give none.
pub(super) fn damping(a: &Matrix, transpose: &Matrix) -> f64 {
    let ends = (0..a.unknowns()).fold([f64::INFINITY; 2], |[upper, lower], i| {
        let pairs = a.scalars(i).zip(transpose.scalars(i));
        let (centre, radius) =
            pairs.fold((0.0, 0.0), |(centre, radius), ((j, value), (_, mirror))| match i == j {
                true => (value.im, radius),
                false => (centre, radius + (value - mirror.conj()).norm_sqr().sqrt() / 2.0),
            });
        [upper.min(centre - radius), lower.min(-centre - radius)]
    });
    ends[0].max(ends[1]).max(0.0)
}

/// From the squared norms of r and r̃.
pub(super) fn bound([own, transposed]: [f64; 2], damping: f64) -> f64 {
    let product = own.sqrt() * transposed.sqrt();
    if product == 0.0 { 0.0 } else { product / damping }
}
