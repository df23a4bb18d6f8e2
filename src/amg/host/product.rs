//! Products of sparse matrices.

use super::{Matrix, Row, Workshop, add_product};
use crate::{Result, Scalar};

/// Sums the entries of one row in a dense array. Adding takes no branch, since none could be predicted.
pub(in crate::amg) struct Accumulator<T> {
    size: usize,
    sums: Vec<T>,
    seen: Vec<bool>,
    /// The first `count` are the columns met so far.
    columns: Vec<u32>,
    count: usize,
}

impl<T: Scalar> Accumulator<T> {
    /// For this many blocks of `size` entries.
    pub fn new(columns: usize, size: usize) -> Self {
        let (sums, seen) = (bytemuck::zeroed_vec(columns * size), vec![false; columns]);
        Self { size, sums, seen, columns: vec![0; columns + 1], count: 0 }
    }

    #[inline]
    pub fn touch(&mut self, column: usize) {
        self.columns[self.count] = column as u32;
        self.count += usize::from(!std::mem::replace(&mut self.seen[column], true));
    }

    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        self.touch(column);
        self.sums[column] += value;
    }

    /// Adds a multiple of a row of 1×1 blocks.
    #[inline]
    pub fn add_row(&mut self, factor: T, matrix: &Matrix<T>, row: usize) {
        let sums = &mut self.sums[..];
        let (seen, columns, mut count) = (&mut self.seen[..sums.len()], &mut self.columns[..], self.count);
        for (column, value) in matrix.row(row) {
            sums[column] += factor * value;
            columns[count] = column as u32;
            count += usize::from(!std::mem::replace(&mut seen[column], true));
        }
        self.count = count;
    }

    #[inline]
    pub fn block(&mut self, column: usize) -> &mut [T] {
        self.touch(column);
        &mut self.sums[column * self.size..][..self.size]
    }

    /// The number of columns met so far.
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn sort(&mut self) {
        self.columns[..self.count].sort_unstable();
    }

    /// Hands out the sums of 1×1 blocks, and starts afresh.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = (u32, T)> {
        let (sums, seen) = (&mut self.sums[..], &mut self.seen[..]);
        self.columns[..std::mem::take(&mut self.count)].iter().map(move |&column| {
            seen[column as usize] = false;
            (column, std::mem::take(&mut sums[column as usize]))
        })
    }

    /// Makes the sums a row, and starts afresh.
    #[inline]
    pub fn move_to(&mut self, row: &mut Row) {
        row.indices.extend_from_slice(&self.columns[..self.count]);
        if self.size == 1 && !T::TYPE.complex {
            return row.values.extend(self.drain().map(|(_, sum)| sum.widen().re));
        }
        for &column in &self.columns[..std::mem::take(&mut self.count)] {
            let block = &mut self.sums[column as usize * self.size..][..self.size];
            row.values.extend_from_slice(bytemuck::cast_slice(block));
            block.fill(T::ZERO);
            self.seen[column as usize] = false;
        }
    }
}

impl<T: Scalar> Matrix<T> {
    /// The product, with unsorted rows. Beside larger blocks, a 1×1 block is a multiple of the identity.
    pub fn times(&self, shop: &Workshop, right: &Self) -> Result<Self> {
        self.product(shop, right, false)
    }

    /// R A P, with sorted rows.
    pub fn galerkin(&self, shop: &Workshop, r: &Matrix, p: &Matrix) -> Result<Self> {
        let (r, p) = (&*r.cast(), &*p.cast());
        if (self.shape, p.shape) != ((1, 1), (1, 1)) {
            return r.product(shop, &self.times(shop, p)?, true);
        }
        // With scalars, storing A P would cost as much as computing it, so each row of R A is used at once.
        let accumulators = || [self.columns(), p.columns()].map(|columns| Accumulator::new(columns, 1));
        shop.rows_with((r.rows(), p.columns()), (1, 1), accumulators, |c, [fine, coarse], row| {
            r.row(c).for_each(|(i, weight)| fine.add_row(weight, self, i));
            fine.drain().for_each(|(k, sum)| coarse.add_row(sum, p, k as usize));
            coarse.sort();
            coarse.move_to(row);
        })
    }

    /// As [`Matrix::times`], with sorted rows if asked.
    pub fn product(&self, shop: &Workshop, right: &Self, sorted: bool) -> Result<Self> {
        let shape = match (self.shape, right.shape) {
            ((1, 1), shape) | (shape, (1, 1)) => shape,
            ((rows, _), (_, columns)) => (rows, columns),
        };
        let add_row = match (self.shape, right.shape) {
            ((1, 1), (1, 1)) => None,
            ((1, 1), _) | (_, (1, 1)) => Some(add_scaled_blocks as AddBlocks<T>),
            ((3, 3), (3, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 3, 3, 6> as _),
            ((6, 3), (3, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 6, 3, 6> as _),
            ((6, 6), (6, 6)) if !T::TYPE.complex => Some(add_blocks::<T, 6, 6, 6> as _),
            _ => Some(add_blocks::<T, 0, 0, 0> as _),
        };
        shop.summed_rows((self.rows(), right.columns()), shape, |i, sums, row| {
            match add_row {
                None => self.row(i).for_each(|(k, factor)| sums.add_row(factor, right, k)),
                Some(add_row) => self.blocks(i).for_each(|(k, block)| add_row(sums, block, right, k)),
            }
            if sorted {
                sums.sort();
            }
            sums.move_to(row);
        })
    }

    /// This matrix plus a multiple of another, with sorted rows.
    pub fn plus(&self, shop: &Workshop, factor: f64, other: &Self) -> Result<Self> {
        shop.summed_rows((self.rows(), self.columns()), self.shape, |i, sums, row| {
            add_scaled_blocks(sums, &[T::ONE], self, i);
            add_scaled_blocks(sums, &[T::from_real(factor)], other, i);
            sums.sort();
            sums.move_to(row);
        })
    }
}

/// Adds the product of a block and a row.
type AddBlocks<T> = fn(&mut Accumulator<T>, &[T], &Matrix<T>, usize);

fn add_scaled_blocks<T: Scalar>(sums: &mut Accumulator<T>, left: &[T], right: &Matrix<T>, row: usize) {
    for (column, right) in right.blocks(row) {
        let (factor, block) = if left.len() == 1 { (left[0], right) } else { (right[0], left) };
        sums.block(column).iter_mut().zip(block).for_each(|(sum, &value)| *sum += factor * value);
    }
}

/// The sizes are those of 3-D elasticity, known to the compiler, or 0 for any.
fn add_blocks<T: Scalar, const ROWS: usize, const INNER: usize, const COLUMNS: usize>(
    sums: &mut Accumulator<T>,
    left: &[T],
    right: &Matrix<T>,
    row: usize,
) {
    let (inner, columns) = if ROWS == 0 { right.shape } else { (INNER, COLUMNS) };
    let rows = if ROWS == 0 { left.len() / inner } else { ROWS };
    for (column, right) in right.blocks(row) {
        add_product(sums.block(column), left, right, (rows, inner, columns));
    }
}
