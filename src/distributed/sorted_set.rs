//! The distinct nodes among very many references to them, and each one's place.

use std::ops::Deref;

use crate::{Result, memory};

const PURPOSE: &str = "the rows of other ranks";

/// Ascending numbers. Its memory follows their count, not their range.
pub(super) struct SortedSet {
    members: Vec<u32>,
    /// The place of the first member of each range of 2^`shift` numbers, counted from the least member.
    buckets: Vec<u32>,
    shift: u32,
}

impl SortedSet {
    pub fn new(mut members: Vec<u32>) -> Result<Self> {
        let least = members.iter().copied().min().unwrap_or(0);
        let range = members.iter().copied().max().map_or(0, |most| (most - least) as usize + 1);
        if range <= 8 * members.len() {
            let mut is_member = memory::zeroed::<bool>(range, PURPOSE)?;
            members.drain(..).for_each(|item| is_member[(item - least) as usize] = true);
            members
                .extend((least..).zip(is_member).filter_map(|(item, is_member)| is_member.then_some(item)));
        } else {
            members.sort_unstable();
            members.dedup();
        }
        members.shrink_to_fit();
        let shift = (range / members.len().max(1)).max(1).ilog2();
        let mut buckets = memory::zeroed::<u32>((range >> shift) + 2, PURPOSE)?;
        members.iter().for_each(|&member| buckets[((member - least) >> shift) as usize + 1] += 1);
        (1..buckets.len()).for_each(|bucket| buckets[bucket] += buckets[bucket - 1]);
        Ok(Self { members, buckets, shift })
    }

    /// How many members are less than `item`: its place, if it is one.
    #[inline]
    pub fn place(&self, item: usize) -> usize {
        let Some(offset) = self.members.first().and_then(|&least| item.checked_sub(least as usize)) else {
            return 0;
        };
        let Some(&[first, end]) = self.buckets.get(offset >> self.shift..).and_then(<[u32]>::first_chunk)
        else {
            return self.members.len();
        };
        let (first, end) = (first as usize, end as usize);
        if self.shift == 0 {
            first
        } else {
            first + self.members[first..end].partition_point(|&member| (member as usize) < item)
        }
    }
}

impl Deref for SortedSet {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.members
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::noise;

    #[test]
    fn places_are_those_of_a_search() {
        for (count, range) in [(0, 10), (1, 10), (300, 50), (300, 1500), (40, 3000)] {
            let items = Vec::from_iter((0..count).map(|k| 7 + (noise(k) * range as f64) as u32));
            let (set, sorted) =
                (SortedSet::new(items.clone()).unwrap(), std::collections::BTreeSet::from_iter(items));
            assert!(set.iter().eq(&sorted));
            (0..2 * range).for_each(|item| assert_eq!(set.place(item), sorted.range(..item as u32).count()));
        }
    }
}
