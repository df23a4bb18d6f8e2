//! Brings large entries onto a weak or empty diagonal: the matching of rows to columns with the largest
//! product, by shortest augmenting paths (Duff and Koster, SIAM J. Matrix Anal. Appl. 22, 2001).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Pattern;

/// A diagonal entry under this share of its row's largest is no pivot by itself.
const WEAK: f64 = 0.01;
const FREE: u32 = u32::MAX;

#[derive(PartialEq, Eq)]
pub(crate) enum Matching {
    /// The row whose entry is the diagonal of each column.
    Rows(Vec<u32>),
    /// Where the pattern is symmetric, and should stay so: the leader of the two or three that each column
    /// is to share a pivot block with (Duff and Pralet, SIAM J. Matrix Anal. Appl. 27, 2005).
    Groups(Vec<u32>),
}

impl Matching {
    /// From the moduli of the entries; `None` if the diagonal is as good as any.
    pub fn new(pattern: &Pattern, sizes: &[f64], is_symmetric: bool) -> Option<Self> {
        let (mut costs, mut is_strong) =
            (Vec::with_capacity(sizes.len()), Vec::with_capacity(pattern.rows()));
        for row in 0..pattern.rows() {
            let own = &sizes[pattern.span(row)];
            let largest = own.iter().copied().fold(0.0, f64::max);
            // Single precision is plenty, and the logarithm of zero keeps a stored zero out.
            costs.extend(own.iter().map(|&size| {
                if size > 0.0 {
                    -((size / largest) as f32).max(f32::MIN_POSITIVE).ln()
                } else {
                    f32::INFINITY
                }
            }));
            let strong = pattern.find(row, row).filter(|&place| sizes[place] > WEAK * largest);
            strong.filter(|_| is_symmetric).inspect(|&place| costs[place] = 0.0);
            is_strong.push(strong.is_some());
        }
        if is_strong.iter().all(|&is_strong| is_strong) {
            return None;
        }
        let rows = Assignment::new(pattern, &costs).solve();
        if rows.iter().zip(0..).all(|(&row, column)| row == column) {
            return None;
        }
        // A pair is a pivot only if the mirror image of its matched entry is there too.
        let size = |i: u32, j: u32| pattern.find(i as usize, j as usize).map_or(0.0, |place| sizes[place]);
        let pairs_up = is_symmetric
            && rows.iter().zip(0..).all(|(&row, column)| size(column, row) >= WEAK * size(row, column));
        Some(if pairs_up { Self::Groups(groups(&rows, &is_strong)) } else { Self::Rows(rows) })
    }
}

/// Cuts the cycles of the matching into pairs, and an odd one's end into a triple.
fn groups(rows: &[u32], is_strong: &[bool]) -> Vec<u32> {
    let (mut leaders, mut cycle) = (vec![FREE; rows.len()], Vec::new());
    for first in 0..rows.len() as u32 {
        if leaders[first as usize] != FREE {
            continue;
        }
        cycle.clear();
        cycle.extend(std::iter::successors(Some(first), |&node| {
            Some(rows[node as usize]).filter(|&next| next != first)
        }));
        if let Some(alone) =
            cycle.iter().position(|&node| is_strong[node as usize]).filter(|_| cycle.len() % 2 == 1)
        {
            cycle.rotate_left(alone + 1);
            cycle.pop().inspect(|&node| leaders[node as usize] = node);
        }
        let mut rest = &cycle[..];
        while let Some(group) = rest.split_off(..if rest.len() <= 3 { rest.len().max(1) } else { 2 }) {
            let is_needed = group.iter().any(|&node| !is_strong[node as usize]);
            group.iter().for_each(|&node| leaders[node as usize] = if is_needed { group[0] } else { node });
        }
    }
    leaders
}

struct Assignment<'a> {
    pattern: &'a Pattern,
    costs: &'a [f32],
    /// The dual variables: no entry costs less than those of its row and column, and a matched one as much.
    row_prices: Vec<f32>,
    column_prices: Vec<f32>,
    row_of: Vec<u32>,
    column_of: Vec<u32>,
    /// During a search, each column's distance and the row that it was reached from. Negative once it is final.
    reached: Vec<(f32, u32)>,
}

impl<'a> Assignment<'a> {
    fn new(pattern: &'a Pattern, costs: &'a [f32]) -> Self {
        let n = pattern.rows();
        let mut column_prices = vec![f32::MAX; n];
        for (&column, &cost) in pattern.indices().iter().zip(costs) {
            column_prices[column as usize] = column_prices[column as usize].min(cost);
        }
        let least = |row: usize| {
            let reduced = pattern
                .span(row)
                .map(|place| costs[place] - column_prices[pattern.indices()[place] as usize]);
            reduced.fold(f32::MAX, f32::min)
        };
        let row_prices = (0..n).map(least).collect();
        Self {
            pattern,
            costs,
            row_prices,
            column_prices,
            row_of: vec![FREE; n],
            column_of: vec![FREE; n],
            reached: vec![(f32::INFINITY, FREE); n],
        }
    }

    #[inline]
    fn reduced(&self, row: usize, place: usize) -> f32 {
        (self.costs[place]
            - self.column_prices[self.pattern.indices()[place] as usize]
            - self.row_prices[row])
            .max(0.0)
    }

    fn assign(&mut self, row: usize, column: u32) -> u32 {
        self.row_of[column as usize] = row as u32;
        std::mem::replace(&mut self.column_of[row], column)
    }

    /// The row of each column. What a singular pattern leaves over is paired as it comes.
    fn solve(mut self) -> Vec<u32> {
        let (pattern, n) = (self.pattern, self.pattern.rows());
        for row in 0..n {
            if pattern.find(row, row).is_some_and(|place| self.reduced(row, place) == 0.0) {
                self.assign(row, row as u32);
            }
        }
        for row in 0..n {
            let is_open = |&place: &usize| {
                self.row_of[pattern.indices()[place] as usize] == FREE && self.reduced(row, place) == 0.0
            };
            if let Some(place) = pattern.span(row).take_while(|_| self.column_of[row] == FREE).find(is_open) {
                self.assign(row, pattern.indices()[place]);
            }
        }
        let mut unmatched = Vec::new();
        for row in 0..n {
            if self.column_of[row] == FREE && !self.augment(row) {
                unmatched.push(row as u32);
            }
        }
        self.row_of.iter_mut().filter(|row| **row == FREE).zip(unmatched).for_each(|(free, row)| *free = row);
        self.row_of
    }

    /// Dijkstra's search from a free row to the nearest free column.
    fn augment(&mut self, start: usize) -> bool {
        let (mut heap, mut touched, mut settled) = (BinaryHeap::new(), Vec::new(), Vec::new());
        let (mut row, mut distance, mut best) = (start, 0.0, (f32::INFINITY, FREE));
        loop {
            for (place, &column) in self.pattern.span(row).zip(self.pattern.row(row)) {
                let through = distance + self.reduced(row, place);
                let known = self.reached[column as usize].0;
                if through < known.min(best.0) {
                    touched.extend(Some(column).filter(|_| known == f32::INFINITY));
                    self.reached[column as usize] = (through, row as u32);
                    match self.row_of[column as usize] {
                        FREE => best = (through, column),
                        // Ties go first come, first served, so that the search spreads evenly on a lattice.
                        _ => heap.push(Reverse((through.to_bits(), touched.len(), column))),
                    }
                }
            }
            let mut nearest =
                std::iter::from_fn(|| heap.pop()).map(|Reverse((_, _, column))| column as usize);
            let next = nearest.find(|&column| self.reached[column].0 >= 0.0);
            let Some(column) = next.filter(|&column| self.reached[column].0 < best.0) else { break };
            distance = std::mem::replace(&mut self.reached[column].0, -1.0);
            row = self.row_of[column] as usize;
            settled.push((column, distance));
        }
        // No later search gets any farther through the columns of one that failed, so they stay final.
        let (length, mut column) = best;
        if column == FREE {
            return false;
        }
        self.row_prices[start] += length;
        for (column, distance) in settled {
            self.column_prices[column] -= length - distance;
            self.row_prices[self.row_of[column] as usize] += length - distance;
        }
        while column != FREE {
            column = self.assign(self.reached[column as usize].1 as usize, column);
        }
        touched.into_iter().for_each(|column| self.reached[column as usize].0 = f32::INFINITY);
        true
    }
}
