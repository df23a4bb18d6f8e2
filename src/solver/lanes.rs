//! Deals block columns into groups, which are solved together, and groups into lanes, which run side by side.

use std::ops::Range;

use crate::Pattern;

/// On the CPU a group is as small as will hide the fixed cost of a pass, so that it stays in cache.
pub(super) const CPU_GROUP_BYTES: usize = 64 << 10;

/// Cuts block columns into groups of at most `most_rows` block rows, or one column where that is more.
pub(super) fn group(views: &Pattern, columns: Range<usize>, most_rows: usize) -> Vec<Range<usize>> {
    let starts = views.starts();
    let mut groups: Vec<Range<usize>> = Vec::new();
    for column in columns {
        match groups.last_mut() {
            Some(last) if starts[column + 1] - starts[last.start] <= most_rows => last.end += 1,
            _ => groups.push(column..column + 1),
        }
    }
    groups
}

/// Cuts items, of which each starts at `starts[i]`, into contiguous shares of about equal size.
pub(super) fn deal(starts: &[usize], shares: usize) -> Vec<Range<usize>> {
    let (items, total) = (starts.len() - 1, starts[starts.len() - 1] - starts[0]);
    let bound = |share: usize| {
        let middle = |item: usize| (starts[item] + starts[item + 1]) / 2 - starts[0];
        if share == shares {
            items
        } else {
            (0..items).take_while(|&item| middle(item) * shares < total * share).count()
        }
    };
    (0..shares).map(|share| bound(share)..bound(share + 1)).collect()
}

/// The width of the panels in which dense columns are solved: at most `widest`, and evenly filled.
pub(super) fn panel_width(columns: usize, widest: usize) -> usize {
    const REGISTER: usize = 8;
    let width = columns.div_ceil(columns.div_ceil(widest).max(1)).max(1);
    if columns > widest { width.next_multiple_of(REGISTER).min(widest) } else { width }
}
