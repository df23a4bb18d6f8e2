//! The principal submatrices that are factored apart (Radicati and Robert 1989), and their orders.

use std::ops::Range;
use std::sync::OnceLock;

use crate::operator::System;
use crate::precond::{Ilu, PURPOSE, robin};
use crate::sparse::RowBuilder;
use crate::{BsrMatrix, Error, Pattern, Result, Scalar, memory};

/// What depends on A's pattern alone.
pub(super) struct Subdomain {
    pub view: usize,
    /// Its stacked block rows, in the order of elimination: any ghosts, and then those of a range.
    pub rows: Vec<u32>,
    ghosts: usize,
    /// The α of the ghosts' Robin condition.
    robin: f64,
    /// The rows whose result counts.
    own: Range<usize>,
    /// The pattern of ILU(k), once it is known.
    pub filled: OnceLock<Pattern>,
}

pub(super) fn cut(a: &Pattern, system: &System, options: &Ilu) -> Result<Vec<Subdomain>> {
    let views = system.stack.views().enumerate().filter(|(_, rows)| !rows.is_empty());
    let all = views.flat_map(|(view, rows)| ranges(a, rows, options).map(move |rows| (view, rows)));
    let order = |(view, [inner, own]): (usize, [Range<usize>; 2])| {
        let robin = options.robin;
        let (mut rows, own) =
            if robin > 0.0 { (ghosts(a, &inner)?, own) } else { (Vec::new(), inner.clone()) };
        let ghosts = rows.len();
        if options.amd {
            memory::extend(&mut rows, minimum_degree(a, inner)?, PURPOSE)?;
        } else {
            memory::extend(&mut rows, inner.map(|row| row as u32), PURPOSE)?;
        }
        Ok(Subdomain { view, rows, ghosts, robin, own, filled: OnceLock::new() })
    };
    system.executor.pool().map(all, order).into_iter().collect()
}

/// Ranges of equal length, which overlap their neighbours, and the part of each up to the middle of the overlaps.
fn ranges(a: &Pattern, view: Range<usize>, options: &Ilu) -> impl Iterator<Item = [Range<usize>; 2]> + use<> {
    let reach =
        |row: usize| a.row(row).iter().map(|&column| row.abs_diff(column as usize)).max().unwrap_or(0);
    let overlap = match options.overlap {
        _ if options.subdomains == 1 => 0,
        Some(overlap) => overlap.min(view.len() - 1),
        None => (2 * view.clone().map(reach).max().unwrap_or(0)).min(view.len() / options.subdomains / 2),
    };
    let (rest, count) = (view.len() - overlap, options.subdomains.min(view.len() - overlap));
    let start = move |index: usize| view.start + index * rest / count;
    let border = move |index: usize| match index {
        0 => start(0),
        _ if index == count => start(count) + overlap,
        _ => start(index) + overlap / 2,
    };
    (0..count).map(move |index| [start(index)..start(index + 1) + overlap, border(index)..border(index + 1)])
}

/// The other rows that these read. They descend, so that with those they are not taken for A as it stands.
fn ghosts(a: &Pattern, rows: &Range<usize>) -> Result<Vec<u32>> {
    let read = rows.clone().flat_map(|row| a.row(row)).copied();
    let mut ghosts = memory::collect(read.filter(|&row| !rows.contains(&(row as usize))), PURPOSE)?;
    ghosts.sort_unstable_by_key(|&row| std::cmp::Reverse(row));
    ghosts.dedup();
    Ok(ghosts)
}

fn minimum_degree(a: &Pattern, rows: Range<usize>) -> Result<Vec<u32>> {
    let own = a.principal(rows.clone())?;
    let _claim = memory::claim(32 * own.blocks() + 128 * own.rows(), "the ordering")?;
    let order = bsrsolve_linalg::minimum_degree(own.starts(), own.indices());
    let mut order = order.ok_or_else(|| Error::OutOfMemory("the ordering needs more".into()))?;
    order.iter_mut().for_each(|row| *row += rows.start as u32);
    Ok(order)
}

impl Subdomain {
    /// For each of its rows, whether its result counts.
    pub fn kept(&self) -> impl Iterator<Item = bool> {
        self.rows.iter().map(|&row| self.own.contains(&(row as usize)))
    }

    /// Its part of A, in its own order and with sorted rows, in blocks of A's size or of 1×1.
    pub fn matrix<T: Scalar>(&self, a: &BsrMatrix<T>, n: usize) -> Result<BsrMatrix<T>> {
        if self.ghosts == 0 {
            return principal(a, &self.rows, n);
        }
        let mut own = principal(a, &self.rows, a.block_shape().0)?;
        robin::couple(&mut own, &|row| row < self.ghosts, self.robin)?;
        if n == a.block_shape().0 {
            return Ok(own);
        }
        principal(&own, &memory::collect(0..self.rows.len() as u32, PURPOSE)?, n)
    }
}

/// The submatrix on these block rows, in their order, in blocks of `n` rows.
fn principal<T: Scalar>(a: &BsrMatrix<T>, rows: &[u32], n: usize) -> Result<BsrMatrix<T>> {
    let (pattern, size) = (a.pattern(), a.block_shape().0);
    let [first, last] = [rows.iter().min(), rows.iter().max()].map(|row| row.copied().unwrap_or(0));
    let mut places = memory::filled((last - first) as usize + 1, None, PURPOSE)?;
    rows.iter().zip(0u32..).for_each(|(&row, place)| places[(row - first) as usize] = Some(place));
    let (mut own, mut blocks) = (RowBuilder::new((n, n)), Vec::new());
    for &row in rows {
        let place = |block: usize| {
            Some(((*places.get(pattern.indices()[block].checked_sub(first)? as usize)?)? as usize, block))
        };
        blocks.clear();
        blocks.extend(pattern.span(row as usize).filter_map(place));
        blocks.sort_unstable();
        for i in 0..size / n {
            for &(column, block) in &blocks {
                let line = &a.block(block)[i * size..][..n * size];
                line.chunks_exact(n * n)
                    .zip(column * (size / n)..)
                    .for_each(|(part, j)| own.push_block(j as u32, part));
            }
            own.end_row()?;
        }
    }
    own.finish(rows.len() * (size / n))
}
