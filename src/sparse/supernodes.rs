//! The symbolic factors of a matrix: its order of elimination, cut into dense panels.

use std::ops::Range;
use std::sync::Arc;

use bsrsolve_simd::panels::{Panel, Update};

use super::pattern::{Pattern, check_size};
use crate::{Result, memory};

const PURPOSE: &str = "the symbolic factors";
/// Subtrees get about this share of the work. It fixes the order of some sums, so it does not follow the threads.
const SUBTREES: f64 = 48.0;
/// The least and the most multiply-adds of a subtree: worth handing out, and soon interrupted.
const SUBTREE_WORK: Range<f64> = 2e6..4e9;

/// An order of elimination, and its inverse.
pub(crate) struct Permutation {
    /// The row or column of A at each step.
    pub order: Vec<u32>,
    pub steps: Vec<u32>,
}

impl Permutation {
    pub fn new(order: Vec<u32>) -> Result<Arc<Self>> {
        let mut steps = memory::zeroed(order.len(), PURPOSE)?;
        order.iter().zip(0..).for_each(|(&line, step)| steps[line as usize] = step);
        Ok(Arc::new(Self { order, steps }))
    }

    /// The sign of the permutation of these steps, which must be closed under it.
    pub fn sign(&self, steps: Range<usize>) -> Result<f64> {
        let (mut seen, mut sign) = (memory::zeroed::<bool>(steps.len(), PURPOSE)?, 1.0);
        for first in steps.clone() {
            let mut step = first;
            while !std::mem::replace(&mut seen[step - steps.start], true) {
                step = self.order[step] as usize;
                sign *= if step == first { 1.0 } else { -1.0 };
            }
        }
        Ok(sign)
    }
}

/// A pattern by rows and by columns.
#[derive(Clone)]
pub(crate) struct TwoWayPattern {
    pub by_row: Arc<Pattern>,
    /// The same `Arc` if the pattern is symmetric.
    pub by_column: Arc<Pattern>,
    /// The place of each block by columns among those by rows.
    pub origins: Arc<Vec<u32>>,
}

impl TwoWayPattern {
    pub fn new(by_row: Arc<Pattern>) -> Result<Self> {
        let (transposed, origins) = by_row.transposed()?;
        let by_column = if transposed == *by_row { by_row.clone() } else { Arc::new(transposed) };
        Ok(Self { by_row, by_column, origins: Arc::new(origins) })
    }

    pub fn is_symmetric(&self) -> bool {
        Arc::ptr_eq(&self.by_row, &self.by_column)
    }
}

pub(crate) struct Supernodes {
    pub pattern: TwoWayPattern,
    pub block_size: usize,
    /// Of the scalar rows and of the columns. They are the same `Arc` unless rows were matched to columns.
    pub permutations: [Arc<Permutation>; 2],
    /// In a postorder of their tree.
    pub panels: Vec<Panel>,
    /// The ascending steps of the rows below each panel. The panels of one supernode share a list.
    pub rows: Vec<u32>,
    pub panel_of_step: Vec<u32>,
    pub update_starts: Vec<u32>,
    /// Those of each panel, by ascending source.
    pub updates: Vec<Update>,
    /// The scalars of the lower and of the upper parts of all panels.
    pub lengths: [usize; 2],
    /// Whole subtrees, and then the panels above them one by one. Each comes after those that it needs.
    pub tasks: Vec<Range<usize>>,
}

impl Supernodes {
    /// The panels come without their places in the factors.
    pub fn new(
        pattern: TwoWayPattern,
        block_size: usize,
        permutations: [Arc<Permutation>; 2],
        mut panels: Vec<Panel>,
        rows: Vec<u32>,
    ) -> Result<Self> {
        let mut panel_of_step = memory::reserved(permutations[0].order.len(), PURPOSE)?;
        let mut lengths = [0; 2];
        for (panel, number) in panels.iter_mut().zip(0..) {
            let (width, height) = (panel.width as usize, panel.height as usize);
            [panel.lower, panel.upper] = lengths;
            lengths = [panel.lower + (width + height) * width, panel.upper + height * width];
            panel_of_step.extend(std::iter::repeat_n(number, width));
        }
        let update_starts = memory::zeroed(panels.len() + 1, PURPOSE)?;
        let mut this = Self {
            pattern,
            block_size,
            permutations,
            panels,
            rows,
            panel_of_step,
            update_starts,
            updates: Vec::new(),
            lengths,
            tasks: Vec::new(),
        };
        this.list_updates()?;
        this.tasks = this.cut_tree()?;
        Ok(this)
    }

    /// Those of a block-diagonal matrix with this pattern, from those of its diagonal blocks.
    pub fn stacked(pattern: Arc<Pattern>, block_size: usize, views: &[Arc<Self>]) -> Result<Self> {
        let total = |len: fn(&Self) -> usize| views.iter().map(|view| len(view)).sum::<usize>();
        check_size(total(Self::steps), 0, total(|view| view.rows.len()))?;
        let mut orders =
            [memory::reserved(total(Self::steps), PURPOSE)?, memory::reserved(total(Self::steps), PURPOSE)?];
        let mut panels = memory::reserved(total(|view| view.panels.len()), PURPOSE)?;
        let mut rows = memory::reserved(total(|view| view.rows.len()), PURPOSE)?;
        for view in views {
            let (first, first_row) = (orders[0].len() as u32, rows.len() as u32);
            for (order, own) in orders.iter_mut().zip(&view.permutations) {
                order.extend(own.order.iter().map(|line| first + line));
            }
            panels.extend(view.panels.iter().map(|&panel| Panel {
                first: first + panel.first,
                rows: first_row + panel.rows,
                ..panel
            }));
            rows.extend(view.rows.iter().map(|step| first + step));
        }
        let [by_row, by_column] = orders;
        let row_permutation = Permutation::new(by_row)?;
        let column_permutation = if by_column == row_permutation.order {
            row_permutation.clone()
        } else {
            Permutation::new(by_column)?
        };
        Self::new(
            TwoWayPattern::new(pattern)?,
            block_size,
            [row_permutation, column_permutation],
            panels,
            rows,
        )
    }

    pub fn steps(&self) -> usize {
        self.panel_of_step.len()
    }

    pub fn rows_of(&self, panel: &Panel) -> &[u32] {
        &self.rows[panel.rows as usize..][..panel.height as usize]
    }

    pub fn parent(&self, panel: usize) -> Option<usize> {
        self.rows_of(&self.panels[panel]).first().map(|&step| self.panel_of_step[step as usize] as usize)
    }

    /// The height of each panel above its farthest leaf. Those of one level do not wait for each other.
    pub fn levels(&self) -> Result<Vec<u32>> {
        let mut levels: Vec<u32> = memory::zeroed(self.panels.len(), PURPOSE)?;
        for panel in 0..levels.len() {
            self.parent(panel).inspect(|&parent| levels[parent] = levels[parent].max(levels[panel] + 1));
        }
        Ok(levels)
    }

    /// The panel that holds the entry at these steps, and the row there: in D and C together, or past them in
    /// the transpose of R. `None` if it is outside the pattern of the factors.
    pub fn locate(&self, row: u32, column: u32) -> Option<(&Panel, usize)> {
        let (panel, last) =
            (&self.panels[self.panel_of_step[row.min(column) as usize] as usize], row.max(column));
        if last < panel.first + panel.width {
            return Some((panel, (row - panel.first) as usize));
        }
        let skipped = panel.width + if row < column { panel.height } else { 0 };
        Some((panel, skipped as usize + self.rows_of(panel).binary_search(&last).ok()?))
    }

    /// Whether a symmetric matrix stays so in this order.
    pub fn keeps_symmetry(&self) -> bool {
        self.pattern.is_symmetric() && Arc::ptr_eq(&self.permutations[0], &self.permutations[1])
    }

    /// The panels that a panel updates, each with that update.
    pub fn targets(&self, source: usize) -> impl Iterator<Item = (usize, Update)> {
        let (rows, mut start) = (self.rows_of(&self.panels[source]), 0);
        std::iter::from_fn(move || {
            let target = self.panel_of_step[*rows.get(start)? as usize] as usize;
            let end = self.panels[target].first + self.panels[target].width;
            let count = rows[start..].iter().take_while(|&&step| step < end).count();
            start += count;
            Some((
                target,
                Update { source: source as u32, start: (start - count) as u32, count: count as u32 },
            ))
        })
    }

    fn list_updates(&mut self) -> Result<()> {
        let mut next: Vec<usize> = memory::zeroed(self.panels.len() + 1, PURPOSE)?;
        let all = || (0..self.panels.len()).flat_map(|source| self.targets(source));
        all().for_each(|(target, _)| next[target + 1] += 1);
        (0..self.panels.len()).for_each(|panel| next[panel + 1] += next[panel]);
        let count = next[self.panels.len()];
        check_size(0, 0, count)?;
        let mut updates = memory::reserved(count, PURPOSE)?;
        updates.resize(count, Update::default());
        for (target, update) in all() {
            updates[next[target]] = update;
            next[target] += 1;
        }
        self.update_starts[1..].iter_mut().zip(next).for_each(|(start, end)| *start = end as u32);
        self.updates = updates;
        Ok(())
    }

    /// Roughly the multiply-adds that a panel causes, with those that its fixed costs are worth.
    pub fn work(panel: &Panel) -> f64 {
        let (width, side) = (f64::from(panel.width), f64::from(panel.width + panel.height));
        (width + 4.0) * side * side + 1e4
    }

    fn cut_tree(&self) -> Result<Vec<Range<usize>>> {
        let mut below: Vec<f64> = memory::zeroed(self.panels.len(), PURPOSE)?;
        for (number, panel) in self.panels.iter().enumerate() {
            below[number] += Self::work(panel);
            self.parent(number).inspect(|&parent| below[parent] += below[number]);
        }
        let total: f64 = self.panels.iter().map(Self::work).sum();
        let most = (total / SUBTREES).clamp(SUBTREE_WORK.start, SUBTREE_WORK.end);
        let is_top = |panel: usize| below[panel] > most;
        let (mut subtrees, mut first) = (Vec::<(Range<usize>, f64)>::new(), 0);
        for (panel, &own) in below.iter().enumerate() {
            if is_top(panel) {
                first = panel + 1;
            } else if self.parent(panel).is_none_or(is_top) {
                match subtrees.last_mut().filter(|(last, work)| last.end == first && work + own <= most) {
                    Some((last, work)) => (last.end, *work) = (panel + 1, *work + own),
                    None => subtrees.push((first..panel + 1, own)),
                }
                first = panel + 1;
            }
        }
        subtrees.sort_by(|a, b| b.1.total_cmp(&a.1));
        let top = (0..self.panels.len()).filter(|&panel| is_top(panel)).map(|panel| panel..panel + 1);
        Ok(subtrees.into_iter().map(|(panels, _)| panels).chain(top).collect())
    }
}
