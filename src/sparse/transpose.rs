//! Transposes, with sorted rows.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::context::SetupContext;
use super::{BsrMatrix, PURPOSE, Pattern};
use crate::threads::ThreadPool;
use crate::{Result, Scalar, memory};

/// The blocks under which a piece of work does not repay handing it to another thread.
const LEAST_SHARE: usize = 1 << 14;

impl Pattern {
    /// The transposed pattern, and the block that each of its blocks came from.
    pub(crate) fn transposed(&self) -> Result<(Self, Vec<u32>)> {
        self.transposed_by(&ThreadPool::new(1), 0..self.rows())
    }

    /// Each thread counts the columns of a range of rows, which tells it where its blocks go.
    fn transposed_by(&self, pool: &ThreadPool, taken: Range<usize>) -> Result<(Self, Vec<u32>)> {
        // All counts together take no more memory than the blocks.
        let pieces = pool.threads().min(self.blocks() / self.columns().max(LEAST_SHARE)).max(1);
        let rows = |piece: usize| {
            taken.start + piece * taken.len() / pieces..taken.start + (piece + 1) * taken.len() / pieces
        };
        let counts = pool.map(0..pieces, |piece| {
            let mut counts = memory::zeroed::<u32>(self.columns(), PURPOSE)?;
            let blocks = self.starts()[rows(piece).start]..self.starts()[rows(piece).end];
            self.indices()[blocks].iter().for_each(|&column| counts[column as usize] += 1);
            Ok(counts)
        });
        let mut places = counts.into_iter().collect::<Result<Vec<_>>>()?;
        let (mut starts, mut next) = (memory::zeroed(self.columns() + 1, PURPOSE)?, 0);
        for (column, end) in starts[1..].iter_mut().enumerate() {
            places.iter_mut().for_each(|places| next += std::mem::replace(&mut places[column], next));
            *end = next as usize;
        }
        // These two collect in place.
        let atomic = |plain: Vec<u32>| plain.into_iter().map(AtomicU32::new).collect::<Vec<_>>();
        let plain = |atomics: Vec<AtomicU32>| atomics.into_iter().map(AtomicU32::into_inner).collect();
        let zeros = || memory::zeroed::<u32>(next as usize, PURPOSE).map(atomic);
        let (indices, origins) = (zeros()?, zeros()?);
        pool.map(places.into_iter().enumerate(), |(piece, mut places)| {
            for row in rows(piece) {
                for (block, &column) in self.span(row).zip(self.row(row)) {
                    let place = &mut places[column as usize];
                    indices[*place as usize].store(row as u32, Relaxed);
                    origins[*place as usize].store(block as u32, Relaxed);
                    *place += 1;
                }
            }
        });
        Ok((Self::from_parts(self.rows(), starts, plain(indices)), plain(origins)))
    }
}

impl<T: Scalar> BsrMatrix<T> {
    pub(crate) fn transposed(&self) -> Result<Self> {
        self.transposed_in(&SetupContext::new(&ThreadPool::new(1)))
    }

    /// On the context's threads.
    pub(crate) fn transposed_in(&self, context: &SetupContext) -> Result<Self> {
        self.transposed_rows(context, 0..self.rows())
    }

    /// As if all other rows were empty.
    pub(crate) fn transposed_rows(&self, context: &SetupContext, rows: Range<usize>) -> Result<Self> {
        let (n, m) = self.block_shape;
        let (pattern, origins) = self.pattern.transposed_by(context.pool, rows)?;
        let values = match n * m {
            0 => Vec::new(),
            1 => context.list(origins.len(), |block| self.values[origins[block] as usize])?,
            _ => context.table(origins.len(), n * m, |block, target| {
                let origin = self.block(origins[block] as usize);
                (0..m).for_each(|j| (0..n).for_each(|i| target[j * n + i] = origin[i * m + j]));
            })?,
        };
        Ok(Self::from_parts(pattern, (m, n), values))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::noise;

    #[test]
    fn threads_give_the_sorted_mirror_entries() {
        let pool = ThreadPool::new(3);
        let context = &SetupContext::new(&pool);
        let a: BsrMatrix = context
            .rows((30_000, 900), (1, 1), |i, row| {
                (0..i % 5).for_each(|k| row.push((noise(i) * 800.0) as u32 + 20 * k as u32, noise(i + k)))
            })
            .unwrap();
        assert!(a.pattern.blocks() > 3 * LEAST_SHARE);
        let mut mirrored: Vec<_> = a.entries().map(|(i, j, value)| (j, i, value)).collect();
        mirrored.sort_by_key(|&(j, i, _)| (j, i));
        assert!(a.transposed_in(context).unwrap().entries().eq(mirrored));
    }
}
