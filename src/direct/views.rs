//! The analysis of each view of a system, with a matching where its diagonal is weak.

use std::ops::Range;
use std::sync::Arc;

use super::analysis::{Analysis, Guide};
use super::cache::Cache;
use super::matching::Matching;
use crate::backend::Blocks;
use crate::operator::{DeviceMatrix, System};
use crate::{Complex64, Ordering, Pattern, Result, Scalar, memory};

/// A diagonal entry under this share of its row's mean calls for a look at all entries.
const SUSPECT: f64 = 0.05;
const PURPOSE: &str = "the matching of rows";

/// The pattern of these block rows of a stacked matrix, which make up whole views.
pub(super) fn pattern_of(a: &DeviceMatrix, rows: Range<usize>) -> Result<Arc<Pattern>> {
    let whole = a.pattern();
    if rows.len() == whole.rows() { Ok(whole.clone()) } else { whole.principal(rows).map(Arc::new) }
}

/// Whether two views of a stacked pattern are equal, as on a lattice, without a copy of either.
fn is_repeated(pattern: &Pattern, first: &Range<usize>, second: &Range<usize>) -> bool {
    let [starts, other_starts] = [first, second].map(|rows| &pattern.starts()[rows.start..=rows.end]);
    let [columns, others] =
        [starts, other_starts].map(|starts| &pattern.indices()[starts[0]..starts[starts.len() - 1]]);
    let (rows, blocks) = ((second.start - first.start) as u32, other_starts[0] - starts[0]);
    first.len() == second.len()
        && starts.iter().zip(other_starts).all(|(start, other)| start + blocks == *other)
        && columns.iter().zip(others).fold(true, |all, (column, other)| all & (column + rows == *other))
}

pub(crate) fn analyse(system: &System, cache: &Cache, ordering: Ordering) -> Result<Vec<Arc<Analysis>>> {
    let a = system.stored("the direct method")?;
    let guide = Guide {
        block_size: system.block_size,
        ordering,
        is_complex: a.scalar.complex,
        is_for_gpu: system.executor.gpu().is_some(),
        pool: system.executor.pool(),
    };
    let suspects = suspect_rows(system, a)?;
    if system.stack.rows.is_none() {
        cache.keep_few();
    }
    let mut last = None;
    let analysis = |rows: Range<usize>| {
        let known = match last.take() {
            Some((before, known)) if is_repeated(a.pattern(), &before, &rows) => known,
            _ => cache.known(pattern_of(a, rows.clone())?),
        };
        let (_, known) = last.insert((rows.clone(), known));
        if !suspects[rows.clone()].contains(&true) {
            return known.analysis(None, guide);
        }
        let pattern = known.two_way()?;
        let pairs = a.pattern().starts()[rows.start]..a.pattern().starts()[rows.end];
        let sizes = sizes(system, a, pairs.map(Some))?;
        let claim = memory::claim(4 * sizes.len() + 100 * rows.len(), PURPOSE)?;
        let matching = Matching::new(&pattern.by_row, &sizes, pattern.is_symmetric());
        drop((claim, sizes));
        known.analysis(matching, guide)
    };
    system.stack.views().map(analysis).collect()
}

/// For each block row, whether its diagonal block is missing or, if that is a scalar, small.
fn suspect_rows(system: &System, a: &DeviceMatrix) -> Result<Vec<bool>> {
    let pattern = a.pattern();
    let diagonal = (0..pattern.rows()).map(|row| pattern.find(row, row));
    if system.block_size > 1 {
        return memory::collect(diagonal.map(|pair| pair.is_none()), PURPOSE);
    }
    let (sizes, sums) = (sizes(system, a, diagonal)?, a.row_sums()?);
    // A full row pivots within its supernode, if only its diagonal is there.
    let is_full = |row: usize| 2 * pattern.span(row).len() > pattern.rows() && sizes[row] > 0.0;
    let is_weak = |row: usize| sizes[row] * pattern.span(row).len() as f64 <= SUSPECT * sums[row];
    memory::collect((0..pattern.rows()).map(|row| is_weak(row) && !is_full(row)), PURPOSE)
}

/// The sum of the moduli in the block of each of these pairs, and zero where there is none.
fn sizes(
    system: &System,
    a: &DeviceMatrix,
    pairs: impl ExactSizeIterator<Item = Option<usize>>,
) -> Result<Vec<f64>> {
    fn typed<T: Scalar>(
        system: &System,
        a: &DeviceMatrix,
        list: &[[u32; 2]],
        mut put: impl FnMut(f64),
    ) -> Result<()> {
        let blocks: Vec<T> = system.executor.download(a.array(), a.block_shape, Blocks::Listed(list))?;
        blocks
            .chunks_exact(system.block_size.pow(2))
            .for_each(|block| put(block.iter().map(|value| value.widen().l1_norm()).sum()));
        Ok(())
    }
    let mut sizes = memory::zeroed(pairs.len(), PURPOSE)?;
    let (mut list, mut places) =
        (memory::reserved(pairs.len(), PURPOSE)?, memory::reserved(pairs.len(), PURPOSE)?);
    for (place, pair) in pairs.enumerate().filter_map(|(place, pair)| Some((place as u32, pair?))) {
        list.push([a.plan.a_block(pair) as u32, places.len() as u32]);
        places.push(place);
    }
    let mut places = places.into_iter();
    let put = |size| places.next().into_iter().for_each(|place| sizes[place as usize] = size);
    if a.scalar.complex {
        typed::<Complex64>(system, a, &list, put)
    } else {
        typed::<f64>(system, a, &list, put)
    }?;
    Ok(sizes)
}
