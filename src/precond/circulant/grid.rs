//! Puts the block rows of each view on a periodic box of cells.

use std::collections::{BTreeSet, HashMap};

use super::transform::radices;
use crate::error::require;
use crate::precond::PURPOSE;
use crate::sparse::Stack;
use crate::{Pattern, Result, memory};

pub(super) type Cell = [i64; 3];

/// An offset between cells in the box, and the sites at its two ends.
pub(super) type Coupling = ([usize; 3], [usize; 2]);

/// More couplings of a site than this make no stencil.
const MOST_COUPLINGS: usize = 2000;
/// The rows of a cell's block, whose inverse is dense.
const LARGEST_CELL: usize = 2048;

/// One box for each view, all of the same size.
pub(super) struct Grid {
    /// The longest first.
    pub lengths: [usize; 3],
    /// The block rows of a full cell.
    pub sites: usize,
    /// Of each stacked block row: its cell in the box, and its site in the cell.
    pub places: Vec<([usize; 3], usize)>,
    /// How many different ones A has.
    pub couplings: usize,
    /// Whether the views fill a periodic system.
    pub is_closed: bool,
}

impl Grid {
    /// `all` has the cells of all of A, and `pattern` is that of the stack, in blocks of size `n`.
    pub fn new(all: &[Cell], stack: &Stack, pattern: &Pattern, n: usize) -> Result<Self> {
        let mut cells = memory::collect((0..pattern.rows()).map(|row| all[stack.original(row)]), PURPOSE)?;
        let periods = [0, 1, 2].map(|axis| unwrap(&mut cells, axis, all, (stack, pattern)));
        let extents =
            [0, 1, 2].map(|axis| cells.iter().map(|cell| cell[axis] as usize + 1).max().unwrap_or(1));
        let volume = extents.iter().map(|&extent| extent as f64).product::<f64>();
        require!(
            volume <= 64.0 * cells.len() as f64 + 4096.0,
            "cells",
            "span a box of {volume:.0} cells for {} block rows, so they are not those of a lattice",
            cells.len()
        );
        let _claim = memory::claim(150 * cells.len(), PURPOSE)?;
        let (sites, site_of) = sites(&cells, periods, stack, pattern);
        require!(
            sites * n <= LARGEST_CELL,
            "cells",
            "put {} unknowns in one cell; the limit is {LARGEST_CELL}",
            sites * n
        );
        let lengths = lengths(&cells, &site_of, stack, (extents, periods))?;
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| std::cmp::Reverse(lengths[axis]));
        let place =
            |(cell, site): (&Cell, usize)| (axes.map(|axis| cell[axis] as usize % lengths[axis]), site);
        let places = memory::collect(cells.iter().zip(site_of).map(place), PURPOSE)?;
        let is_closed = (0..3).all(|axis| periods[axis].is_some() || extents[axis] == 1);
        let (grid, mut seen) = (
            Self { lengths: axes.map(|axis| lengths[axis]), sites, places, couplings: 0, is_closed },
            BTreeSet::new(),
        );
        for (row, column) in pattern.positions() {
            seen.insert(grid.coupling(row, column));
            require!(
                seen.len() <= MOST_COUPLINGS * sites,
                "cells",
                "do not make A a stencil: it couples them at random"
            );
        }
        Ok(Self { couplings: seen.len(), ..grid })
    }

    pub fn coupling(&self, row: usize, column: usize) -> Coupling {
        let [(from, first), (to, second)] = [self.places[row], self.places[column]];
        let offset =
            |axis: usize| to[axis] + if to[axis] < from[axis] { self.lengths[axis] } else { 0 } - from[axis];
        ([0, 1, 2].map(offset), [first, second])
    }

    pub fn volume(&self) -> usize {
        self.lengths.iter().product()
    }

    /// Among the points of one box, where the sites of a cell are neighbours.
    pub fn point(&self, ([x, y, z], site): ([usize; 3], usize)) -> usize {
        ((x * self.lengths[1] + y) * self.lengths[2] + z) * self.sites + site
    }
}

/// Has each view count from 0 along an axis, in one piece even if the boundary of a periodic system cuts it.
/// Returns the period if a view closes on itself.
fn unwrap(
    cells: &mut [Cell],
    axis: usize,
    all: &[Cell],
    (stack, pattern): (&Stack, &Pattern),
) -> Option<usize> {
    let along = || all.iter().map(|cell| cell[axis]);
    let period = along().max()? - along().min()? + 1;
    let wraps =
        period >= 3 && pattern.positions().any(|(i, j)| cells[j][axis] - cells[i][axis] == period - 1);
    let mut is_closed = false;
    for view in stack.views().filter(|view| !view.is_empty()) {
        let mut used = Vec::from_iter(cells[view.clone()].iter().map(|cell| cell[axis]));
        used.sort_unstable();
        used.dedup();
        is_closed |= wraps && used.len() as i64 == period;
        let gap = used.windows(2).filter(|_| wraps).max_by_key(|pair| pair[1] - pair[0]);
        let first = gap
            .filter(|gap| gap[1] - gap[0] > used[0] + period - used[used.len() - 1])
            .map_or(used[0], |gap| gap[1]);
        cells[view].iter_mut().for_each(|cell| cell[axis] = (cell[axis] - first).rem_euclid(period));
    }
    Some(period as usize).filter(|_| is_closed)
}

/// The sites of a full cell, and that of each row. A row takes the site whose neighbours lie as its own do, so
/// that neither vacancies nor the order of the atoms mix them up.
fn sites(
    cells: &[Cell],
    periods: [Option<usize>; 3],
    stack: &Stack,
    pattern: &Pattern,
) -> (usize, Vec<usize>) {
    let mut order =
        Vec::from_iter(stack.views().enumerate().flat_map(|(view, rows)| rows.map(move |row| (view, row))));
    order.sort_by_key(|&(view, row)| (view, cells[row]));
    let members = || order.chunk_by(|a, b| (a.0, cells[a.1]) == (b.0, cells[b.1]));
    let neighbours =
        |cell: &[(usize, usize)]| cell.iter().map(|&(_, row)| pattern.span(row).len()).sum::<usize>();
    let fullest = members().max_by_key(|cell| (cell.len(), neighbours(cell))).unwrap_or_default();
    let mut site_of = vec![0; cells.len()];
    if fullest.len() <= 1 {
        return (1, site_of);
    }
    let surroundings = |row: usize| {
        let mut counts = HashMap::<Cell, usize>::new();
        for &other in pattern.row(row) {
            let offset = |axis: usize| cells[other as usize][axis] - cells[row][axis];
            let reduced = |axis: usize| {
                periods[axis].map_or(offset(axis), |period| offset(axis).rem_euclid(period as i64))
            };
            *counts.entry([0, 1, 2].map(reduced)).or_default() += 1;
        }
        counts
    };
    let models = Vec::from_iter(fullest.iter().map(|&(_, row)| surroundings(row)));
    for cell in members() {
        let mut choices = Vec::new();
        for (place, &(_, row)) in cell.iter().enumerate() {
            let own = surroundings(row);
            for (site, model) in models.iter().enumerate() {
                // Neighbours may be missing, but none can be in excess.
                let excess =
                    |(offset, count): (&Cell, &usize)| count.saturating_sub(*model.get(offset).unwrap_or(&0));
                choices.push((own.iter().map(excess).sum::<usize>(), place.abs_diff(site), place, site));
            }
        }
        choices.sort_unstable();
        let (mut is_placed, mut is_taken) = (vec![false; cell.len()], vec![false; models.len()]);
        for (_, _, place, site) in choices {
            if !is_placed[place] && !is_taken[site] {
                (is_placed[place], is_taken[site], site_of[cell[place].1]) = (true, true, site);
            }
        }
    }
    (models.len(), site_of)
}

/// One cell more than the smallest box in which a view keeps clear of its periodic images. For a ball in skew
/// coordinates, that is well below its extents.
fn lengths(
    cells: &[Cell],
    site_of: &[usize],
    stack: &Stack,
    (extents, periods): ([usize; 3], [Option<usize>; 3]),
) -> Result<[usize; 3]> {
    let fixed = |axis: usize| {
        periods[axis].filter(|&period| radices(period).is_some()).or((extents[axis] == 1).then_some(1))
    };
    let smooth = |length: usize| (length..).find(|&length| radices(length).is_some()).unwrap_or(length);
    let padded =
        |lengths: [usize; 3]| [0, 1, 2].map(|axis| fixed(axis).unwrap_or_else(|| smooth(lengths[axis] + 1)));
    let keeps_clear = |lengths: [usize; 3]| {
        let key = |row: usize| {
            ([0, 1, 2].map(|axis| (cells[row][axis] as usize % lengths[axis]) as u32), site_of[row] as u32)
        };
        for view in stack.views() {
            let mut keys = memory::collect(view.map(key), PURPOSE)?;
            keys.sort_unstable();
            if keys.windows(2).any(|pair| pair[0] == pair[1]) {
                return Ok(false);
            }
        }
        Result::Ok(true)
    };
    let (mut tight, mut open) = (extents, Vec::from_iter((0..3).filter(|&axis| fixed(axis).is_none())));
    while let Some(axis) = open.iter().copied().max_by_key(|&axis| tight[axis]) {
        let mut shorter = tight;
        shorter[axis] -= tight[axis].div_ceil(32);
        if shorter[axis] > 1 && keeps_clear(shorter)? {
            tight = shorter;
        } else {
            open.retain(|&other| other != axis);
        }
    }
    Ok(padded(if keeps_clear(padded(tight))? { tight } else { extents }))
}
