//! Turns lists of entries into compressed rows.

use super::limits::check_shape;
use super::matrix::{Matrix, Sparsity};
use super::{PURPOSE, fault};
use crate::scalar::ScalarType;
use crate::threads::ThreadPool;
use crate::{Pattern, Result, memory};

/// Every thread of the assembly reads all the entries, so more of them gain nothing.
const MOST_THREADS: usize = 8;
const ENTRIES_PER_THREAD: usize = 1 << 16;

/// How the entries that a file leaves out follow from those that it holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

impl Symmetry {
    /// Where a file starts a column of a dense matrix, of which a symmetry leaves the lower triangle.
    pub fn first_row(self, column: usize) -> usize {
        match self {
            Self::General => 0,
            Self::Skew => column + 1,
            Self::Symmetric | Self::Hermitian => column,
        }
    }

    /// The factors that turn the real and imaginary part of an entry into those of its mirror image.
    pub fn signs(self) -> Option<[f64; 2]> {
        match self {
            Self::General => None,
            Self::Symmetric => Some([1.0, 1.0]),
            Self::Skew => Some([-1.0, -1.0]),
            Self::Hermitian => Some([1.0, -1.0]),
        }
    }
}

/// Entries in any order. Their rows and columns count from 0 and are within the matrix.
#[derive(Default)]
pub(super) struct Entries {
    pub positions: Vec<[u32; 2]>,
    pub values: Vec<f64>,
}

/// Those of compressed rows or, if `by_column`, of compressed columns.
pub(super) fn positions(lists: &Pattern, by_column: bool) -> Result<Vec<[u32; 2]>> {
    let mut positions = memory::reserved(lists.blocks(), PURPOSE)?;
    positions.extend(
        lists.positions().map(|(i, j)| if by_column { [j as u32, i as u32] } else { [i as u32, j as u32] }),
    );
    Ok(positions)
}

/// The matrix in 1×1 blocks, with sorted rows. Repeated entries add up in the order of the file.
pub(super) fn assemble(
    shape: (usize, usize),
    scalar: ScalarType,
    symmetry: Symmetry,
    lists: &[Entries],
    threads: usize,
) -> Result<Matrix> {
    let signs = symmetry.signs();
    let mut starts = count_rows(shape, signs.is_some(), lists)?;
    let count = starts[shape.0];
    check_shape(shape, count, None)?;
    let mut indices = memory::zeroed(count, PURPOSE)?;
    let mut values = memory::zeroed(count * scalar.parts(), PURPOSE)?;
    let threads = threads.min(count / ENTRIES_PER_THREAD).clamp(1, MOST_THREADS);
    let fill = if scalar.complex { fill::<2> } else { fill::<1> };
    if fill(&starts, &mut indices, &mut values, signs, lists, threads)? {
        if signs.is_some() {
            refuse_both_triangles(lists)?;
        }
        add_repeats(&mut starts, &mut indices, &mut values, scalar.parts());
    }
    let pattern = Pattern::from_parts(shape.1, starts, indices);
    Ok(Matrix { layout: Sparsity::Sparse(pattern.into(), (1, 1)), scalar, values })
}

fn count_rows(shape: (usize, usize), mirrored: bool, lists: &[Entries]) -> Result<Vec<usize>> {
    check_shape(shape, lists.iter().map(|list| list.positions.len()).sum(), None)?;
    let mut starts: Vec<usize> = memory::zeroed(shape.0 + 1, PURPOSE)?;
    for list in lists {
        for &[row, column] in &list.positions {
            starts[row as usize + 1] += 1;
            if mirrored && row != column {
                starts[column as usize + 1] += 1;
            }
        }
    }
    (0..shape.0).for_each(|row| starts[row + 1] += starts[row]);
    Ok(starts)
}

/// Partitions the rows among threads, each of which places and sorts its own. Returns whether any entry repeats.
fn fill<const PARTS: usize>(
    starts: &[usize],
    mut indices: &mut [u32],
    values: &mut [f64],
    signs: Option<[f64; 2]>,
    lists: &[Entries],
    threads: usize,
) -> Result<bool> {
    let (count, mut values) = (indices.len(), values.as_chunks_mut::<PARTS>().0);
    let (mut bands, mut first) = (Vec::new(), 0);
    for thread in 1..=threads {
        let end = starts.partition_point(|&start| start < count * thread / threads);
        let (own_indices, own_values);
        (own_indices, indices) = indices.split_at_mut(starts[end] - starts[first]);
        (own_values, values) = values.split_at_mut(own_indices.len());
        bands.push(Band { first, starts: &starts[first..=end], indices: own_indices, values: own_values });
        first = end;
    }
    let fill = |mut band: Band<PARTS>| {
        band.place(signs, lists)?;
        band.sort()
    };
    ThreadPool::new(threads).map(bands, fill).into_iter().try_fold(false, |any, repeats| Ok(any | repeats?))
}

/// Adjacent rows, from row `first`, and their share of the arrays.
struct Band<'a, const PARTS: usize> {
    first: usize,
    starts: &'a [usize],
    indices: &'a mut [u32],
    values: &'a mut [[f64; PARTS]],
}

impl<const PARTS: usize> Band<'_, PARTS> {
    fn place(&mut self, signs: Option<[f64; 2]>, lists: &[Entries]) -> Result<()> {
        let mut next =
            memory::collect(self.starts.windows(2).map(|row| (row[0] - self.starts[0]) as u32), PURPOSE)?;
        let mut put = |row: u32, column, value| {
            if let Some(place) = next.get_mut((row as usize).wrapping_sub(self.first)) {
                (self.indices[*place as usize], self.values[*place as usize]) = (column, value);
                *place += 1;
            }
        };
        for list in lists {
            for (&[row, column], value) in list.positions.iter().zip(list.values.as_chunks::<PARTS>().0) {
                put(row, column, *value);
                if let Some(signs) = signs.filter(|_| row != column) {
                    put(column, row, std::array::from_fn(|part| signs[part] * value[part]));
                }
            }
        }
        Ok(())
    }

    /// Returns whether any entry repeats.
    fn sort(&mut self) -> Result<bool> {
        let (mut entries, mut repeats) = (Vec::new(), false);
        for row in self.starts.windows(2) {
            let span = row[0] - self.starts[0]..row[1] - self.starts[0];
            let (indices, values) = (&mut self.indices[span.clone()], &mut self.values[span]);
            if indices.is_sorted_by(|a, b| a < b) {
                continue;
            }
            entries.clear();
            memory::extend(&mut entries, indices.iter().copied().zip(values.iter().copied()), PURPOSE)?;
            // A stable sort takes as much again.
            memory::require(size_of_val(&entries[..]), PURPOSE)?;
            entries.sort_by_key(|entry| entry.0);
            for ((index, value), entry) in indices.iter_mut().zip(values).zip(&entries) {
                (*index, *value) = *entry;
            }
            repeats |= !indices.is_sorted_by(|a, b| a < b);
        }
        Ok(repeats)
    }
}

/// A whole matrix that is labelled symmetric would silently come out with its off-diagonal doubled.
fn refuse_both_triangles(lists: &[Entries]) -> Result<()> {
    let positions = || lists.iter().flat_map(|list| list.positions.iter().copied());
    let mut upper = memory::collect(positions().filter(|[row, column]| row < column), PURPOSE)?;
    upper.sort_unstable();
    positions().find(|&[row, column]| upper.binary_search(&[column, row]).is_ok()).map_or(
        Ok(()),
        |position| {
            let [row, column] = position.map(|index| index + 1);
            let clash = format!(
                "the header promises one triangle, but ({row}, {column}) and ({column}, {row}) are both"
            );
            Err(fault(None, format!("{clash} there; call the matrix general, or drop a triangle")))
        },
    )
}

fn add_repeats(starts: &mut [usize], indices: &mut Vec<u32>, values: &mut Vec<f64>, parts: usize) {
    let (mut kept, mut start) = (0, 0);
    for end in &mut starts[1..] {
        for entry in start..*end {
            if entry > start && indices[entry] == indices[kept - 1] {
                let (before, from_here) = values.split_at_mut(entry * parts);
                before[(kept - 1) * parts..]
                    .iter_mut()
                    .zip(&from_here[..parts])
                    .for_each(|(sum, part)| *sum += part);
            } else {
                indices[kept] = indices[entry];
                values.copy_within(entry * parts..(entry + 1) * parts, kept * parts);
                kept += 1;
            }
        }
        (start, *end) = (*end, kept);
    }
    indices.truncate(kept);
    values.truncate(kept * parts);
}
