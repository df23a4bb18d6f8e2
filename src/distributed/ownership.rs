//! Which rank has which rows.

use std::ops::Range;

use super::ranks::Ranks;
use crate::Result;

/// One range of rows for each rank. The ranges follow each other in the order of the ranks, and may be empty.
#[derive(Clone)]
pub(super) struct Ownership {
    /// Where each rank's rows start, and at the end their number.
    starts: Vec<usize>,
    rank: usize,
}

impl Ownership {
    /// Where this rank has so many rows. Collective.
    pub fn new(ranks: &Ranks, rows: usize) -> Result<Self> {
        let mut starts = vec![0];
        for count in ranks.all_gather(rows)? {
            starts.push(starts[starts.len() - 1] + count as usize);
        }
        Ok(Self { starts, rank: ranks.rank() })
    }

    pub fn own(&self) -> Range<usize> {
        self.starts[self.rank]..self.starts[self.rank + 1]
    }

    pub fn total(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// Those of each rank in turn.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// The number of ranks that have rows.
    pub fn owners(&self) -> usize {
        self.ranges().filter(|range| !range.is_empty()).count()
    }

    /// Ascending rows, sorted to their owners and numbered as those do.
    pub fn by_owner(&self, rows: &[u32]) -> Vec<Vec<u32>> {
        let place = |start: usize| rows.partition_point(|&row| (row as usize) < start);
        let owned = |Range { start, end }| {
            rows[place(start)..place(end)].iter().map(|row| row - start as u32).collect()
        };
        self.ranges().map(owned).collect()
    }

    /// The same shares of another number of rows.
    pub fn scaled(&self, total: usize) -> Self {
        let scaled = |&start: &usize| (start as u128 * total as u128 / self.total().max(1) as u128) as usize;
        Self { starts: self.starts.iter().map(scaled).collect(), rank: self.rank }
    }

    /// Joins the ranges of consecutive ranks on the first of them, until each has `least` rows or one has all.
    pub fn gathered(&self, least: usize) -> Self {
        let (mut starts, total) = (self.starts.clone(), self.total());
        let mut cut = 0;
        for start in &mut starts[1..] {
            if *start > cut && *start >= cut + least && *start + least <= total {
                cut = *start;
            } else if *start > cut {
                *start = total;
            }
        }
        // A rank whose range was joined to the one before starts where the next group does.
        (0..starts.len() - 1).rev().for_each(|rank| starts[rank] = starts[rank].min(starts[rank + 1]));
        Self { starts, rank: self.rank }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_ranges_are_joined_and_large_ones_stay() {
        let gathered = |starts: &[usize]| Ownership { starts: starts.to_vec(), rank: 0 }.gathered(10).starts;
        assert_eq!(gathered(&[0, 0, 10, 30, 30, 45]), [0, 0, 10, 30, 30, 45]);
        assert_eq!(gathered(&[0, 6, 12, 18, 24, 30]), [0, 12, 12, 30, 30, 30]);
        assert_eq!(gathered(&[0, 0, 3, 7]), [0, 0, 7, 7]);
    }
}
