//! Builds matrices and tables row by row, in parallel.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytemuck::Zeroable;

use super::accumulator::Accumulator;
use super::builder::RowBuilder;
use super::{BsrMatrix, PURPOSE, Pattern, check_size};
use crate::sync::lock;
use crate::threads::ThreadPool;
use crate::{Result, Scalar, memory};

/// Pieces of work for each thread, so that one that is held up gets help.
const SHARES_PER_THREAD: usize = 16;
const LEAST_SHARE: usize = 256;

type FillPiece<'a, T> = dyn Fn(Range<usize>, &mut RowBuilder<T>) -> Result<()> + Sync + 'a;

/// The threads of one set-up, and the memory that its steps hand on: fresh pages cost more than filling them.
pub(crate) struct SetupContext<'a> {
    pub pool: &'a ThreadPool,
    spare: Mutex<Vec<RowBuilder>>,
}

impl<'a> SetupContext<'a> {
    pub fn new(pool: &'a ThreadPool) -> Self {
        Self { pool, spare: Mutex::default() }
    }

    pub(super) fn share(&self, rows: usize) -> usize {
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

    /// A matrix of this many block rows and columns.
    pub fn rows<T: Scalar>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        fill: impl Fn(usize, &mut RowBuilder<T>) + Sync,
    ) -> Result<BsrMatrix<T>> {
        self.rows_with(size, shape, || Ok(()), |i, (), row| fill(i, row))
    }

    /// A pattern, whose columns `fill` marks.
    pub fn pattern(
        &self,
        size: (usize, usize),
        fill: impl Fn(usize, &mut RowBuilder) + Sync,
    ) -> Result<Arc<Pattern>> {
        Ok(self.rows::<f64>(size, (0, 0), fill)?.pattern)
    }

    /// As [`SetupContext::rows`], with an accumulator that `fill` leaves empty.
    pub fn summed_rows<T: Scalar>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        fill: impl Fn(usize, &mut Accumulator<T>, &mut RowBuilder<T>) + Sync,
    ) -> Result<BsrMatrix<T>> {
        self.rows_with(size, shape, || Accumulator::new(size.1, shape.0 * shape.1), fill)
    }

    /// As [`SetupContext::rows`], with scratch memory for each thread.
    pub fn rows_with<T: Scalar, Scratch: Send>(
        &self,
        size: (usize, usize),
        shape: (usize, usize),
        new_scratch: impl Fn() -> Result<Scratch> + Sync,
        fill: impl Fn(usize, &mut Scratch, &mut RowBuilder<T>) + Sync,
    ) -> Result<BsrMatrix<T>> {
        let scratches = Mutex::new(Vec::new());
        self.build(size, shape, &|rows, piece| {
            let spare = lock(&scratches).pop();
            let mut scratch = spare.map_or_else(&new_scratch, Ok)?;
            for i in rows {
                fill(i, &mut scratch, piece);
                piece.end_row()?;
            }
            lock(&scratches).push(scratch);
            Ok(())
        })
    }

    /// Has `fill` build pieces of the matrix, and joins them.
    fn build<T: Scalar>(
        &self,
        (rows, columns): (usize, usize),
        shape: (usize, usize),
        fill: &FillPiece<T>,
    ) -> Result<BsrMatrix<T>> {
        let share = self.share(rows);
        let pieces = self.pool.map((0..rows).step_by(share), |first| {
            let mut piece =
                lock(&self.spare).pop().map_or_else(|| RowBuilder::new(shape), |spare| spare.recycled(shape));
            fill(first..rows.min(first + share), &mut piece).map(|()| piece)
        });
        let pieces = pieces.into_iter().collect::<Result<Vec<_>>>()?;
        let blocks = pieces.iter().map(|piece| piece.indices.len()).sum();
        check_size(rows, columns, blocks)?;
        let mut values = memory::zeroed(blocks * shape.0 * shape.1, PURPOSE)?;
        let mut starts = memory::zeroed(rows + 1, PURPOSE)?;
        let mut indices = memory::zeroed(blocks, PURPOSE)?;
        let (mut ends_left, mut indices_left, mut values_left) =
            (&mut starts[1..], &mut indices[..], &mut values[..]);
        let places = pieces.into_iter().filter_map(|piece| {
            let first = blocks - indices_left.len();
            let ends = ends_left.split_off_mut(..piece.rows())?;
            let indices = indices_left.split_off_mut(..piece.indices.len())?;
            Some((first, ends, indices, values_left.split_off_mut(..piece.values.len())?, piece))
        });
        self.pool.map(places, |(first, ends, indices, values, piece)| {
            ends.iter_mut().zip(&piece.starts[1..]).for_each(|(end, own)| *end = first + own);
            indices.copy_from_slice(&piece.indices);
            values.copy_from_slice(&piece.values);
            lock(&self.spare).push(piece.recycled(shape));
        });
        Ok(BsrMatrix::from_parts(Pattern::from_parts(columns, starts, indices), shape, values))
    }
}
