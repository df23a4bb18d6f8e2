//! The sparse algebra of the set-up. It runs on the host's threads, and no result depends on their number.

mod dense;
mod product;
mod rows;

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

pub(super) use dense::{add_product, invert_blocks, pseudo_inverse};
pub(super) use product::Accumulator;
pub(super) use rows::{Row, Workshop};

use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

/// Stands for no index.
pub(super) const NONE: u32 = u32::MAX;

/// Like [`BsrMatrix`], but it shares its pattern with the device's plan. No position is stored twice.
#[derive(Clone)]
pub(super) struct Matrix<T = f64> {
    pub pattern: Arc<Pattern>,
    pub shape: (usize, usize),
    pub values: Vec<T>,
}

impl<T: Scalar> Matrix<T> {
    /// A user's matrix in 1×1 blocks, without its zeros.
    pub fn scalars_of(shop: &Workshop, matrix: &BsrMatrix<T>) -> Result<Self> {
        let (pattern, values) = (Arc::new(matrix.pattern().clone()), matrix.values().to_vec());
        Self { pattern, shape: matrix.block_shape(), values }.reblocked(shop, (1, 1))
    }

    pub fn into_public(self) -> Result<Arc<BsrMatrix<T>>> {
        BsrMatrix::new(Arc::unwrap_or_clone(self.pattern), self.shape, self.values).map(Arc::new)
    }

    pub fn diagonal(n: usize, values: Vec<T>) -> Self {
        Self { pattern: Arc::new(Pattern::diagonal(values.len() / (n * n))), shape: (n, n), values }
    }

    /// The matrix that has a one in row `i` at `columns[i]`, unless that is [`NONE`].
    pub fn selection(shop: &Workshop, columns: &[u32], width: usize) -> Result<Self> {
        shop.rows((columns.len(), width), (1, 1), |i, row| {
            if columns[i] != NONE {
                row.push(columns[i], T::ONE);
            }
        })
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.pattern.rows()
    }

    #[inline]
    pub fn columns(&self) -> usize {
        self.pattern.columns()
    }

    pub fn unknowns(&self) -> usize {
        self.rows() * self.shape.0
    }

    /// The columns and values of a row of 1×1 blocks.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> + Clone {
        let span = self.pattern.span(row);
        let columns = self.pattern.indices()[span.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[span].iter().copied())
    }

    /// The columns and blocks of a row.
    #[inline]
    pub fn blocks(&self, row: usize) -> impl Iterator<Item = (usize, &[T])> + Clone {
        self.pattern.span(row).map(|block| (self.pattern.indices()[block] as usize, self.block(block)))
    }

    /// The columns and values of a row of scalars, whatever the blocks.
    pub fn scalars(&self, row: usize) -> impl Iterator<Item = (usize, T)> {
        let (n, m) = self.shape;
        self.blocks(row / n)
            .flat_map(move |(column, block)| (column * m..).zip(block[row % n * m..][..m].iter().copied()))
    }

    #[inline]
    pub fn block(&self, block: usize) -> &[T] {
        let size = self.shape.0 * self.shape.1;
        &self.values[block * size..][..size]
    }

    /// An entry of a matrix of 1×1 blocks with sorted rows.
    #[inline]
    pub fn get(&self, row: usize, column: usize) -> T {
        self.pattern.find(row, column).map_or(T::ZERO, |place| self.values[place])
    }

    /// The diagonal blocks, with zeros for those that are missing.
    pub fn diagonal_blocks(&self, shop: &Workshop) -> Result<Vec<T>> {
        shop.table(self.rows(), self.shape.0 * self.shape.1, |i, target| {
            if let Some(place) = self.pattern.row(i).iter().position(|&j| j as usize == i) {
                let block = self.block(self.pattern.starts()[i] + place);
                target.iter_mut().zip(block).for_each(|(target, &value)| *target = value);
            }
        })
    }

    /// The blocks for whose row and column `keep` holds.
    pub fn filtered(&self, shop: &Workshop, keep: impl Fn(usize, usize) -> bool + Sync) -> Result<Self> {
        shop.rows((self.rows(), self.columns()), self.shape, |i, row| {
            self.blocks(i)
                .filter(|&(j, _)| keep(i, j))
                .for_each(|(j, block)| row.push_block(j as u32, block));
        })
    }

    /// The listed rows, in which column `j` moves to `places[j]` or, if that is [`NONE`], is dropped.
    pub fn part(&self, shop: &Workshop, rows: &[u32], places: &[u32]) -> Result<Self> {
        shop.rows((rows.len(), count(places)), self.shape, |i, row| {
            let kept = self.blocks(rows[i] as usize).filter(|&(j, _)| places[j] != NONE);
            kept.for_each(|(j, block)| row.push_block(places[j], block));
        })
    }

    /// With sorted rows.
    pub fn transposed(&self) -> Result<Self> {
        let ((n, m), (pattern, origins)) = (self.shape, self.pattern.transposed());
        let mut values = memory::zeroed(self.values.len(), rows::PURPOSE)?;
        if n * m == 1 {
            values.iter_mut().zip(origins).for_each(|(value, origin)| *value = self.values[origin as usize]);
        } else {
            for (block, origin) in values.chunks_exact_mut(n * m).zip(origins) {
                let origin = self.block(origin as usize);
                (0..m).for_each(|j| (0..n).for_each(|i| block[j * n + i] = origin[i * m + j]));
            }
        }
        Ok(Self { pattern: Arc::new(pattern), shape: (m, n), values })
    }

    /// The same matrix in blocks of a shape that divides it, with sorted rows and no blocks of zeros.
    pub fn reblocked(&self, shop: &Workshop, (n, m): (usize, usize)) -> Result<Self> {
        let size = (self.unknowns() / n, self.columns() * self.shape.1 / m);
        shop.summed_rows(size, (n, m), |i, sums, row| {
            for line in 0..n {
                for (j, value) in self.scalars(i * n + line).filter(|&(_, value)| value != T::ZERO) {
                    sums.block(j / m)[line * m + j % m] += value;
                }
            }
            sums.sort();
            sums.move_to(row);
        })
    }

    pub fn map<U>(&self, function: impl Fn(T) -> U) -> Matrix<U> {
        let values = self.values.iter().copied().map(function).collect();
        Matrix { pattern: self.pattern.clone(), shape: self.shape, values }
    }

    /// In another scalar type, at no cost if it is the same. A real type takes the real part.
    pub fn cast<U: Scalar>(&self) -> Cow<'_, Matrix<U>> {
        let convert = || Cow::Owned(self.map(|value| U::narrow(value.widen())));
        (self as &dyn Any).downcast_ref().map_or_else(convert, Cow::Borrowed)
    }

    /// Row-major.
    pub fn dense(&self) -> Vec<T> {
        let columns = self.columns() * self.shape.1;
        let mut dense = vec![T::ZERO; self.unknowns() * columns];
        (0..self.unknowns())
            .for_each(|i| self.scalars(i).for_each(|(j, value)| dense[i * columns + j] = value));
        dense
    }

    /// Whether each entry is `image` of its mirror entry, but for rounding. The rows must be sorted.
    pub fn mirrors(&self, image: fn(T) -> T) -> bool {
        let n = self.shape.0;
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

/// The sum of the sizes of a block's entries.
#[inline]
pub(super) fn norm<T: Scalar>(block: &[T]) -> f64 {
    block.iter().map(|value| value.magnitude()).sum()
}

/// Numbers the chosen items in order, and gives the others [`NONE`].
pub(super) fn numbered(chosen: impl IntoIterator<Item = bool>) -> Vec<u32> {
    let mut next = 0;
    let number = |chosen| {
        next += u32::from(chosen);
        if chosen { next - 1 } else { NONE }
    };
    chosen.into_iter().map(number).collect()
}

/// How many numbers a numbering uses.
pub(super) fn count(numbers: &[u32]) -> usize {
    numbers.iter().map(|number| number.wrapping_add(1)).max().unwrap_or(0) as usize
}

/// The items that have a number.
pub(super) fn chosen(numbers: &[u32]) -> Vec<u32> {
    (0..numbers.len() as u32).filter(|&item| numbers[item as usize] != NONE).collect()
}

/// A number in [0, 1) that looks random.
#[inline]
pub(super) fn noise(index: usize) -> f64 {
    0.5 + 0.5 * bsrsolve_simd::fused::shadow(index as u32, 1)
}
