//! What the thread blocks do to one view's panels, level by level up their tree.
//!
//! A finished level is at once taken out of everything that it touches. That makes a launch as wide as the
//! factors are high, and no deeper than the few panels of that level which meet in one tile.

use std::ops::Range;

use bsrsolve_simd::panels::{Panel, Update};

use crate::sparse::{Supernodes, check_size};
use crate::{Pattern, Result, memory};

/// The most lines and columns that a task updates, and the widest panel that is inverted in registers.
pub(super) const TILE: usize = 64;
pub(super) const PURPOSE: &str = "the schedule of the factors";
/// A task is cut only into shares of at least this many pieces, since adding them up takes a launch.
const LEAST_SHARE: usize = 8;
/// Nor is it cut finer than gives a launch this many tasks, which fill any GPU.
const ENOUGH_TASKS: usize = 1024;
const NO_SHARE: u32 = u32::MAX;

/// The launches of a level.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Invert,
    InvertWide,
    Scale,
    ScaleWide,
    Update,
    UpdateTotals,
    /// Takes the level below out of the right-hand side.
    Forward,
    ForwardTotals,
    /// Takes this level out of the rows below.
    Backward,
    /// The panels without a parent, whatever their level, are listed with the first.
    Roots,
}

pub(super) const PHASES: usize = Phase::Roots as usize + 1;

/// The twin of `Task` in `panels.cuh`.
#[derive(Clone, Copy)]
pub(super) struct Task {
    panel: u32,
    first: u32,
    count: u32,
    share: u32,
    line: u32,
    column: u32,
    finishes: bool,
}

impl Task {
    fn on(panel: u32, pieces: Range<usize>) -> Self {
        let (first, count) = (pieces.start as u32, pieces.len() as u32);
        Self { panel, first, count, share: NO_SHARE, line: 0, column: 0, finishes: false }
    }

    pub fn words(&self) -> [u32; 8] {
        [self.panel, self.first, self.count, self.share, self.line, self.column, self.finishes.into(), 0]
    }
}

/// The twin of `Piece` in `panels.cuh`.
type Piece = [u32; 4];

/// The rows and the columns are among the source's rows.
fn piece(source: u32, rows: Range<usize>, columns: Range<usize>) -> Piece {
    [source, rows.start as u32, columns.start as u32, (rows.len() | columns.len() << 16) as u32]
}

fn rows_of(update: Update) -> Range<usize> {
    update.start as usize..(update.start + update.count) as usize
}

#[derive(Default)]
pub(super) struct Level {
    /// Of each phase.
    pub tasks: [Range<usize>; PHASES],
    /// As [`Supernodes::work`] counts it.
    pub work: f64,
}

#[derive(Default)]
pub(super) struct Schedule {
    pub tasks: Vec<Task>,
    pub pieces: Vec<Piece>,
    pub levels: Vec<Level>,
    /// For the shares of one launch: scalars in the factorisation, and rows in a solve.
    pub scratch: [usize; 2],
}

impl Schedule {
    pub fn new(supernodes: &Supernodes) -> Result<Self> {
        let level_of = supernodes.levels()?;
        let count = level_of.iter().max().map_or(0, |&top| top as usize + 1);
        let by_level = Pattern::one_a_row(count, memory::copied(&level_of, PURPOSE)?)?.transposed()?.0;
        let mut this = Self {
            levels: memory::collect((0..count).map(|_| Level::default()), PURPOSE)?,
            ..Self::default()
        };
        // Those that the level below makes, by target and then by source.
        let mut updates = Vec::new();
        for level in 0..count {
            let panels = by_level.row(level);
            this.levels[level].work =
                panels.iter().map(|&panel| Supernodes::work(&supernodes.panels[panel as usize])).sum();
            this.add_forward(supernodes, level, &updates, &level_of)?;
            this.add_backward(supernodes, level, panels)?;
            this.add_pivoting(supernodes, level, panels)?;
            updates = memory::collect(
                panels.iter().flat_map(|&source| supernodes.targets(source as usize)),
                PURPOSE,
            )?;
            updates.sort_unstable_by_key(|&(target, update)| (target, update.source));
            this.add_updates(supernodes, level, &updates)?;
        }
        if count > 0 {
            let finishing = |panel: u32| Task { finishes: true, ..Task::on(panel, 0..0) };
            let roots =
                (0..level_of.len() as u32).filter(|&panel| supernodes.parent(panel as usize).is_none());
            this.add(0, Phase::Roots, roots.map(finishing))?;
            this.add(0, Phase::Forward, by_level.row(0).iter().copied().map(finishing))?;
        }
        check_size(0, 0, this.tasks.len().max(this.pieces.len()).max(this.scratch[0])).map(|()| this)
    }

    fn add(&mut self, level: usize, phase: Phase, tasks: impl IntoIterator<Item = Task>) -> Result<()> {
        let first = self.tasks.len();
        tasks.into_iter().try_for_each(|task| memory::push(&mut self.tasks, task, PURPOSE))?;
        self.levels[level].tasks[phase as usize] = first..self.tasks.len();
        Ok(())
    }

    /// Adds the tasks, of which it cuts those into shares that would hold up their launch. `size` is that of a
    /// task's result. Returns the scratch that the shares take.
    fn add_in_shares(
        &mut self,
        level: usize,
        [phase, totalling]: [Phase; 2],
        tasks: &[Task],
        size: impl Fn(&Task) -> usize,
    ) -> Result<usize> {
        let pieces: usize = tasks.iter().map(|task| task.count as usize).sum();
        let (mut shares, mut totals, mut scratch) = (Vec::new(), Vec::new(), 0);
        for task in tasks {
            // The square root makes the shares and their sum equally long.
            let length = (task.count as usize).isqrt().max(LEAST_SHARE).max(pieces / ENOUGH_TASKS);
            if task.count as usize <= 2 * length {
                memory::push(&mut shares, *task, PURPOSE)?;
                continue;
            }
            let total = Task { first: scratch as u32, count: task.count.div_ceil(length as u32), ..*task };
            memory::push(&mut totals, total, PURPOSE)?;
            for done in (0..task.count).step_by(length) {
                let (first, count) = (task.first + done, (task.count - done).min(length as u32));
                memory::push(
                    &mut shares,
                    Task { first, count, share: scratch as u32, finishes: false, ..*task },
                    PURPOSE,
                )?;
                scratch += size(task);
            }
        }
        self.add(level, phase, shares)?;
        self.add(level, totalling, totals).map(|()| scratch)
    }

    fn add_pivoting(&mut self, supernodes: &Supernodes, level: usize, panels: &[u32]) -> Result<()> {
        for (is_wide, invert, scale) in
            [(false, Phase::Invert, Phase::Scale), (true, Phase::InvertWide, Phase::ScaleWide)]
        {
            let chosen =
                panels.iter().map(|&number| (Task::on(number, 0..0), supernodes.panels[number as usize]));
            let chosen = chosen.filter(|(_, panel)| (panel.width as usize > TILE) == is_wide);
            self.add(level, invert, chosen.clone().map(|(task, _)| task))?;
            let tiles = |(task, Panel { width, height, .. })| {
                let lines =
                    (width + height..width + 2 * height).step_by(if is_wide { TILE / 2 } else { TILE });
                lines.map(move |line| Task { line, ..task })
            };
            self.add(level, scale, chosen.flat_map(tiles))?;
        }
        Ok(())
    }

    fn add_updates(
        &mut self,
        supernodes: &Supernodes,
        level: usize,
        updates: &[(usize, Update)],
    ) -> Result<()> {
        let (mut tasks, mut found) = (Vec::new(), Vec::new());
        for updates in updates.chunk_by(|a, b| a.0 == b.0) {
            let (target, panel) = (updates[0].0 as u32, &supernodes.panels[updates[0].0]);
            found.clear();
            updates.iter().try_for_each(|&(_, update)| cut(supernodes, panel, update, &mut found))?;
            found.sort_unstable();
            for tile in found.chunk_by(|a, b| a.0 == b.0) {
                let ([line, column], first) = (tile[0].0, self.pieces.len());
                memory::extend(&mut self.pieces, tile.iter().map(|&(_, piece)| piece), PURPOSE)?;
                let task = Task { line, column, ..Task::on(target, first..self.pieces.len()) };
                // A tile of C and its mirror image have the same pieces.
                let mirrored = (line >= panel.width).then_some(Task { line: line + panel.height, ..task });
                [task]
                    .into_iter()
                    .chain(mirrored)
                    .try_for_each(|task| memory::push(&mut tasks, task, PURPOSE))?;
            }
        }
        let size = |task: &Task| {
            let Panel { width, height, .. } = supernodes.panels[task.panel as usize];
            let end = [width, width + height]
                .into_iter()
                .find(|&end| task.line < end)
                .unwrap_or(width + 2 * height);
            [end - task.line, width - task.column].map(|length| TILE.min(length as usize)).iter().product()
        };
        let scratch = self.add_in_shares(level, [Phase::Update, Phase::UpdateTotals], &tasks, size)?;
        self.scratch[0] = self.scratch[0].max(scratch);
        Ok(())
    }

    /// Every panel of a level but the first has a child in the level below, which gives it its last update.
    fn add_forward(
        &mut self,
        supernodes: &Supernodes,
        level: usize,
        updates: &[(usize, Update)],
        level_of: &[u32],
    ) -> Result<()> {
        let mut tasks = Vec::new();
        for updates in updates.chunk_by(|a, b| a.0 == b.0) {
            let (target, first) = (updates[0].0, self.pieces.len());
            let pieces = updates.iter().map(|&(_, update)| piece(update.source, rows_of(update), 0..0));
            memory::extend(&mut self.pieces, pieces, PURPOSE)?;
            let task = Task::on(target as u32, first..self.pieces.len());
            memory::push(&mut tasks, Task { finishes: level_of[target] as usize == level, ..task }, PURPOSE)?;
        }
        let size = |task: &Task| supernodes.panels[task.panel as usize].width as usize;
        let scratch = self.add_in_shares(level, [Phase::Forward, Phase::ForwardTotals], &tasks, size)?;
        self.scratch[1] = self.scratch[1].max(scratch);
        Ok(())
    }

    /// The panels that one updates are at different levels, so it has one task at most here. Its parent's is the last.
    fn add_backward(&mut self, supernodes: &Supernodes, level: usize, panels: &[u32]) -> Result<()> {
        let of_panel = |&panel: &u32| {
            let [first, end] =
                [panel, panel + 1].map(|panel| supernodes.update_starts[panel as usize] as usize);
            &supernodes.updates[first..end]
        };
        let (updates, first) = (panels.iter().flat_map(of_panel), self.pieces.len());
        for &update in updates.clone() {
            memory::push(&mut self.pieces, piece(update.source, rows_of(update), 0..0), PURPOSE)?;
        }
        let task = |(update, place): (&Update, usize)| Task {
            finishes: update.start == 0,
            ..Task::on(update.source, place..place + 1)
        };
        self.add(level, Phase::Backward, updates.zip(first..).map(task))
    }
}

/// Cuts an update at the bounds of its target's tiles in D and C, and lists each piece with its tile's line and column.
fn cut(
    supernodes: &Supernodes,
    target: &Panel,
    update: Update,
    found: &mut Vec<([u32; 2], Piece)>,
) -> Result<()> {
    let (steps, below) =
        (supernodes.rows_of(&supernodes.panels[update.source as usize]), supernodes.rows_of(target));
    // The first line of the tile that holds a step, and the tile's last step.
    let tile_of = |step: u32| match step - target.first {
        within if within < target.width => {
            let line = within / TILE as u32 * TILE as u32;
            (line, target.first + target.width.min(line + TILE as u32) - 1)
        }
        _ => {
            let top = below.partition_point(|&other| other < step) / TILE * TILE;
            (target.width + top as u32, below[below.len().min(top + TILE) - 1])
        }
    };
    let runs = |mut rows: Range<usize>| {
        std::iter::from_fn(move || {
            let (line, last) = tile_of(*steps[rows.clone()].first()?);
            let run = rows.start..rows.start + steps[rows.clone()].partition_point(|&step| step <= last);
            rows.start = run.end;
            Some((line, run))
        })
    };
    for (column, columns) in runs(rows_of(update)) {
        for (line, rows) in runs(update.start as usize..steps.len()) {
            memory::push(found, ([line, column], piece(update.source, rows, columns.clone())), PURPOSE)?;
        }
    }
    Ok(())
}
