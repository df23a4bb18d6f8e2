//! The principal submatrices that are factored apart (Radicati and Robert 1989), and their orders.

use std::ops::Range;
use std::sync::OnceLock;

use crate::operator::System;
use crate::precond::{Ilu, PURPOSE};
use crate::sparse::RowBuilder;
use crate::{BsrMatrix, Error, Pattern, Result, Scalar, memory};

/// What depends on A's pattern alone.
pub(super) struct Subdomain {
    pub view: usize,
    /// Its stacked block rows, in the order of elimination. As a set they are a range.
    pub rows: Vec<u32>,
    /// The pattern of ILU(k), once it is known.
    pub filled: OnceLock<Pattern>,
}

pub(super) fn cut(a: &Pattern, system: &System, options: &Ilu) -> Result<Vec<Subdomain>> {
    let views = system.stack.views().enumerate().filter(|(_, rows)| !rows.is_empty());
    let all = views.flat_map(|(view, rows)| ranges(a, rows, options).map(move |rows| (view, rows)));
    let order = |(view, rows): (usize, Range<usize>)| {
        let rows = if options.amd {
            minimum_degree(a, rows)?
        } else {
            memory::collect(rows.map(|row| row as u32), PURPOSE)?
        };
        Ok(Subdomain { view, rows, filled: OnceLock::new() })
    };
    system.executor.pool().map(all, order).into_iter().collect()
}

/// Ranges of equal length, which overlap their neighbours.
fn ranges(a: &Pattern, view: Range<usize>, options: &Ilu) -> impl Iterator<Item = Range<usize>> + use<> {
    let reach =
        |row: usize| a.row(row).iter().map(|&column| row.abs_diff(column as usize)).max().unwrap_or(0);
    let overlap = match options.overlap {
        _ if options.subdomains == 1 => 0,
        Some(overlap) => overlap.min(view.len() - 1),
        None => (2 * view.clone().map(reach).max().unwrap_or(0)).min(view.len() / options.subdomains / 2),
    };
    let (rest, count) = (view.len() - overlap, options.subdomains.min(view.len() - overlap));
    let start = move |index: usize| view.start + index * rest / count;
    (0..count).map(move |index| start(index)..start(index + 1) + overlap)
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
    /// Its part of A, in its own order and with sorted rows, in blocks of A's size or of 1×1.
    pub fn matrix<T: Scalar>(&self, a: &BsrMatrix<T>, n: usize) -> Result<BsrMatrix<T>> {
        let (pattern, size) = (a.pattern(), a.block_shape().0);
        let first = self.rows.iter().copied().min().unwrap_or(0);
        let mut places = memory::zeroed::<usize>(self.rows.len(), PURPOSE)?;
        self.rows.iter().enumerate().for_each(|(place, &row)| places[(row - first) as usize] = place);
        let (mut own, mut blocks) = (RowBuilder::new((n, n)), Vec::new());
        for &row in &self.rows {
            let place = |block: usize| {
                Some((*places.get(pattern.indices()[block].checked_sub(first)? as usize)?, block))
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
        own.finish(self.rows.len() * (size / n))
    }
}
