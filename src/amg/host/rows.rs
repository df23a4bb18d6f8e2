//! Builds matrices and tables row by row, in parallel.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytemuck::Zeroable;

use super::{Accumulator, Matrix};
use crate::sparse::check_size;
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Pattern, Result, Scalar, memory};

pub(super) const PURPOSE: &str = "the multigrid hierarchy";
/// Pieces of work for each thread, so that one that is held up gets help.
const SHARES_PER_THREAD: usize = 16;
const LEAST_SHARE: usize = 256;

/// The threads of one set-up, and the memory that its steps hand on: fresh pages cost more than filling them.
pub(in crate::amg) struct Workshop<'a> {
    pub pool: &'a ThreadPool,
    spare: Mutex<Vec<Row>>,
}

/// Takes the entries of the row being built, behind those of the rows before it in one thread's share.
#[derive(Default)]
pub(in crate::amg) struct Row {
    ends: Vec<usize>,
    pub(super) indices: Vec<u32>,
    /// Complex values take two places.
    pub(super) values: Vec<f64>,
}

impl Row {
    /// For a matrix without values.
    #[inline]
    pub fn mark(&mut self, column: u32) {
        self.indices.push(column);
    }

    #[inline]
    pub fn push<T: Scalar>(&mut self, column: u32, value: T) {
        self.indices.push(column);
        self.values.extend_from_slice(bytemuck::cast_slice(&[value]));
    }

    #[inline]
    pub fn push_block<T: Scalar>(&mut self, column: u32, block: &[T]) {
        if let [value] = block {
            return self.push(column, *value);
        }
        self.indices.push(column);
        self.values.extend_from_slice(bytemuck::cast_slice(block));
    }

    /// Appends a block of zeros, to be filled.
    pub fn new_block<T: Scalar>(&mut self, column: u32, size: usize) -> &mut [T] {
        let start = self.values.len();
        self.indices.push(column);
        self.values.resize(start + size * T::TYPE.parts(), 0.0);
        bytemuck::cast_slice_mut(&mut self.values[start..])
    }
}

fn take<Item>(pool: &Mutex<Vec<Item>>) -> Option<Item> {
    lock(pool).pop()
}

fn put<Item>(pool: &Mutex<Vec<Item>>, item: Item) {
    lock(pool).push(item);
}

impl<'a> Workshop<'a> {
    pub fn new(pool: &'a ThreadPool) -> Self {
        Self { pool, spare: Mutex::default() }
    }

    fn share(&self, rows: usize) -> usize {
        rows.div_ceil(self.pool.threads() * SHARES_PER_THREAD).max(LEAST_SHARE)
    }

    /// Runs `work` on ranges that cover the rows.
    pub fn for_rows(&self, rows: usize, work: &(dyn Fn(Range<usize>) + Sync)) {
        let share = self.share(rows);
        self.pool.for_each(rows.div_ceil(share), &|index| work(index * share..rows.min((index + 1) * share)));
    }

    /// A row-major table, whose rows `fill` gets as zeros.
    pub fn table<V: Zeroable + Send>(
        &self,
        rows: usize,
        width: usize,
        fill: impl Fn(usize, &mut [V]) + Sync,
    ) -> Result<Vec<V>> {
        let (mut table, share) = (memory::zeroed(rows * width, PURPOSE)?, self.share(rows));
        self.pool.map(table.chunks_mut(share * width).enumerate(), |(index, part)| {
            (index * share..).zip(part.chunks_exact_mut(width)).for_each(|(i, row)| fill(i, row));
        });
        Ok(table)
    }

    pub fn list<V: Zeroable + Send>(&self, len: usize, value: impl Fn(usize) -> V + Sync) -> Result<Vec<V>> {
        self.table(len, 1, |i, target| target[0] = value(i))
    }

    /// A matrix of this many block rows and columns. `T` is in double precision.
    pub fn rows<T: Scalar>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        fill: impl Fn(usize, &mut Row) + Sync,
    ) -> Result<Matrix<T>> {
        self.rows_with(size, shape, || (), |i, (), row| fill(i, row))
    }

    /// A pattern, whose columns `fill` marks.
    pub fn pattern(
        &self,
        size: (usize, usize),
        fill: impl Fn(usize, &mut Row) + Sync,
    ) -> Result<Arc<Pattern>> {
        Ok(self.rows::<f64>(size, (0, 0), fill)?.pattern)
    }

    /// As [`Workshop::rows`], with an accumulator that `fill` leaves empty.
    pub fn summed_rows<T: Scalar>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        fill: impl Fn(usize, &mut Accumulator<T>, &mut Row) + Sync,
    ) -> Result<Matrix<T>> {
        self.rows_with(size, shape, || Accumulator::new(size.1, shape.0 * shape.1), fill)
    }

    /// As [`Workshop::rows`], with scratch memory for each thread.
    pub fn rows_with<T: Scalar, Scratch: Send>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        new_scratch: impl Fn() -> Scratch + Sync,
        fill: impl Fn(usize, &mut Scratch, &mut Row) + Sync,
    ) -> Result<Matrix<T>> {
        let scratches = Mutex::new(Vec::new());
        let pieces = self.pieces(size.0, &|rows, piece| {
            let mut scratch = take(&scratches).unwrap_or_else(&new_scratch);
            for i in rows {
                fill(i, &mut scratch, piece);
                piece.ends.push(piece.indices.len());
            }
            put(&scratches, scratch);
        });
        let len = pieces.iter().map(|piece| piece.values.len()).sum::<usize>() / T::TYPE.parts();
        let mut values: Vec<T> = memory::zeroed(len, PURPOSE)?;
        let pattern = Arc::new(self.join(size, pieces, bytemuck::cast_slice_mut(&mut values))?);
        Ok(Matrix { pattern, shape, values })
    }

    fn pieces(&self, rows: usize, fill: &(dyn Fn(Range<usize>, &mut Row) + Sync)) -> Vec<Row> {
        let share = self.share(rows);
        self.pool.map((0..rows).step_by(share), |first| {
            let mut piece = take(&self.spare).unwrap_or_default();
            fill(first..rows.min(first + share), &mut piece);
            piece
        })
    }

    fn join(&self, size: (usize, usize), pieces: Vec<Row>, mut values: &mut [f64]) -> Result<Pattern> {
        let blocks = pieces.iter().map(|piece| piece.indices.len()).sum();
        check_size(size.0, size.1, blocks)?;
        let (mut starts, mut indices) =
            (memory::zeroed(size.0 + 1, PURPOSE)?, memory::zeroed(blocks, PURPOSE)?);
        let (mut ends_left, mut indices_left) = (&mut starts[1..], &mut indices[..]);
        let places = pieces.into_iter().filter_map(|piece| {
            let first = blocks - indices_left.len();
            let ends = ends_left.split_off_mut(..piece.ends.len())?;
            let indices = indices_left.split_off_mut(..piece.indices.len())?;
            Some((first, ends, indices, values.split_off_mut(..piece.values.len())?, piece))
        });
        self.pool.map(places, |(first, ends, indices, values, mut piece)| {
            ends.iter_mut().zip(piece.ends.drain(..)).for_each(|(end, own)| *end = first + own);
            indices.copy_from_slice(&piece.indices);
            values.copy_from_slice(&piece.values);
            piece.indices.clear();
            piece.values.clear();
            put(&self.spare, piece);
        });
        Ok(Pattern::from_parts(size.1, starts, indices))
    }
}
