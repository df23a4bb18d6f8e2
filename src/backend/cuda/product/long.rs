//! Tasks far longer than the others, which the thin kernel would leave to a few lanes. Warps take shares of
//! their pairs instead, and a second launch adds the shares up in a fixed order.

use std::ops::Range;

use crate::{Pattern, Result, memory};

/// A task is long beyond this many times the mean, within these bounds on its pairs.
const SKEW: usize = 8;
const LONG: Range<usize> = 64..4096;
const LEAST_SHARE: usize = 128;
const PURPOSE: &str = "a plan";

#[derive(Default)]
pub(in crate::backend::cuda) struct LongTasks {
    /// The most pairs of any other task.
    pub most_pairs: u32,
    /// Ascending.
    pub tasks: Vec<u32>,
    /// Where the shares of each start, and at the end their number.
    pub share_starts: Vec<u32>,
}

impl LongTasks {
    /// With the first and the end pair of each share.
    pub fn of(pairs: &Pattern) -> Result<(Self, Vec<[u32; 2]>)> {
        let most_pairs = (SKEW * pairs.blocks().div_ceil(pairs.rows().max(1))).clamp(LONG.start, LONG.end);
        let (mut long, mut shares) = (Self { most_pairs: most_pairs as u32, ..Self::default() }, Vec::new());
        for task in (0..pairs.rows()).filter(|&task| pairs.span(task).len() > most_pairs) {
            let span = pairs.span(task);
            let length = span.len().isqrt().max(LEAST_SHARE);
            memory::push(&mut long.tasks, task as u32, PURPOSE)?;
            memory::push(&mut long.share_starts, shares.len() as u32, PURPOSE)?;
            let bounds = |first: usize| [first as u32, span.end.min(first + length) as u32];
            memory::extend(&mut shares, span.clone().step_by(length).map(bounds), PURPOSE)?;
        }
        if !shares.is_empty() {
            memory::push(&mut long.share_starts, shares.len() as u32, PURPOSE)?;
        }
        Ok((long, shares))
    }

    /// The runs of them that lie in these ascending ranges of tasks.
    pub fn among(&self, ranges: &[Range<usize>]) -> Vec<Range<usize>> {
        let mut runs = Vec::<Range<usize>>::new();
        for range in ranges {
            let [first, end] = [range.start, range.end]
                .map(|bound| self.tasks.partition_point(|&task| (task as usize) < bound));
            match runs.last_mut() {
                Some(last) if last.end == first => last.end = end,
                _ if first < end => runs.push(first..end),
                _ => {}
            }
        }
        runs
    }
}
