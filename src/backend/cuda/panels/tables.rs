//! The schedules of some views on the GPU: one for each distinct view, and launches that span them all.

use std::collections::HashMap;
use std::sync::Arc;

use super::schedule::{PHASES, PURPOSE, Schedule};
use crate::backend::cuda::pool::Pooled;
use crate::backend::cuda::queue::Queue;
use crate::sparse::{Supernodes, check_size};
use crate::{Result, memory};

pub(super) const THREADS: usize = 256;

/// The thread blocks of one launch.
#[derive(Clone, Copy, Default)]
pub(super) struct Grid {
    /// The list of its groups, and their number.
    pub groups: [u32; 2],
    pub blocks: usize,
}

pub(super) struct Level {
    /// Of each phase.
    pub grids: [Grid; PHASES],
    pub work: f64,
}

pub(in crate::backend::cuda) struct DevicePanels {
    pub(super) tables: Pooled,
    pub(super) levels: Vec<Level>,
    /// With a thread for each entry of A, and for each step.
    pub(super) entries: Grid,
    pub(super) steps: Grid,
    pub(super) block_size: usize,
    pub(super) total: Extent,
}

/// What some views take of each array, which is also where the next one starts: `View` in `panels.cuh`.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub values: usize,
    pub scratch: [usize; 2],
    pub steps: usize,
    blocks: usize,
    panels: usize,
}

fn halves(offset: usize) -> [u32; 2] {
    [offset as u32, (offset as u64 >> 32) as u32]
}

impl Extent {
    fn words(&self) -> [u32; 12] {
        let [[a, b], [c, d], [e, f]] = [self.values, self.scratch[0], self.scratch[1]].map(halves);
        [a, b, c, d, e, f, self.steps as u32, self.blocks as u32, self.panels as u32, 0, 0, 0]
    }

    fn add(&mut self, view: &Supernodes, scratch: [usize; 2]) {
        self.values += view.lengths[0] + view.lengths[1];
        self.scratch = [0, 1].map(|kind| self.scratch[kind] + scratch[kind]);
        self.steps += view.steps();
        self.blocks += view.pattern.by_row.blocks();
        self.panels += view.panels.len();
    }
}

/// All lists in one array, each at a multiple of 16 bytes.
#[derive(Default)]
struct Tables(Vec<u32>);

impl Tables {
    /// Returns the offset of a `List` in `panels.cuh`.
    fn add(&mut self, words: impl IntoIterator<Item = u32>) -> Result<u32> {
        let (offset, words) = (self.0.len() / 4, words.into_iter());
        check_size(0, 0, offset)?;
        memory::grow(&mut self.0, words.size_hint().0, PURPOSE)?;
        for word in words {
            memory::push(&mut self.0, word, PURPOSE)?;
        }
        let padding = self.0.len().next_multiple_of(4) - self.0.len();
        memory::extend(&mut self.0, std::iter::repeat_n(0, padding), PURPOSE).map(|()| offset as u32)
    }

    /// Returns the offset of the twin of `Schedule` in `panels.cuh`.
    fn add_schedule(&mut self, view: &Supernodes, schedule: &Schedule) -> Result<u32> {
        let ([rows, columns], pattern) = (&view.permutations, &view.pattern.by_row);
        let panels = view.panels.iter().flat_map(|panel| {
            let [[a, b], [c, d]] = [panel.lower, view.lengths[0] + panel.upper].map(halves);
            [panel.first, panel.width, panel.height, panel.rows, a, b, c, d]
        });
        let mut words = vec![
            self.add(panels)?,
            self.add(schedule.tasks.iter().flat_map(|task| task.words()))?,
            self.add(schedule.pieces.as_flattened().iter().copied())?,
        ];
        for list in
            [&view.rows, &rows.order, &columns.order, &rows.steps, &columns.steps, &view.panel_of_step]
        {
            words.push(self.add(list.iter().copied())?);
        }
        words.push(self.add(pattern.positions().map(|(row, _)| row as u32))?);
        words.push(self.add(pattern.indices().iter().copied())?);
        self.add(words.into_iter().chain([view.steps() as u32, pattern.blocks() as u32]))
    }

    /// A launch that does these tasks of each kind in all its views.
    fn add_grid<'a>(
        &mut self,
        kinds: &'a [Kind],
        tasks: impl Fn(&'a Kind) -> std::ops::Range<usize>,
    ) -> Result<Grid> {
        let (mut groups, mut blocks) = (Vec::new(), 0);
        for (kind, tasks) in
            kinds.iter().map(|kind| (kind, tasks(kind))).filter(|(_, tasks)| !tasks.is_empty())
        {
            let group = [blocks as u32, tasks.len() as u32, tasks.start as u32, kind.lists[0], kind.lists[1]];
            memory::push(&mut groups, group, PURPOSE)?;
            blocks += tasks.len() * kind.views.len();
        }
        Ok(Grid { groups: [self.add(groups.as_flattened().iter().copied())?, groups.len() as u32], blocks })
    }
}

/// The views that share one analysis.
struct Kind<'a> {
    supernodes: &'a Supernodes,
    /// Without its tasks and pieces, which are in the tables.
    schedule: Schedule,
    views: Vec<Extent>,
    /// Of its schedule and of its views.
    lists: [u32; 2],
}

impl DevicePanels {
    /// For views that follow each other in A, in the vectors and in the factors.
    pub fn new(queue: &mut Queue, views: &[Arc<Supernodes>]) -> Result<Self> {
        let (mut tables, mut kinds, mut total) = (Tables::default(), Vec::<Kind>::new(), Extent::default());
        let mut numbers = HashMap::new();
        for supernodes in views {
            let number = *numbers.entry(Arc::as_ptr(supernodes)).or_insert(kinds.len());
            if number == kinds.len() {
                let schedule = Schedule::new(supernodes)?;
                let lists = [tables.add_schedule(supernodes, &schedule)?, 0];
                let schedule = Schedule { tasks: Vec::new(), pieces: Vec::new(), ..schedule };
                memory::push(&mut kinds, Kind { supernodes, schedule, views: Vec::new(), lists }, PURPOSE)?;
            }
            memory::push(&mut kinds[number].views, total, PURPOSE)?;
            total.add(supernodes, kinds[number].schedule.scratch);
        }
        check_size(total.steps, 0, total.blocks)?;
        for kind in &mut kinds {
            kind.lists[1] = tables.add(kind.views.iter().flat_map(Extent::words))?;
        }
        let block_size = kinds.first().map_or(1, |kind| kind.supernodes.block_size);
        let entries = tables.add_grid(&kinds, |kind| {
            0..(kind.supernodes.pattern.by_row.blocks() * block_size * block_size).div_ceil(THREADS)
        })?;
        let steps = tables.add_grid(&kinds, |kind| 0..kind.supernodes.steps().div_ceil(THREADS))?;
        let level = |index: usize| {
            let mut grids = [Grid::default(); PHASES];
            for (phase, grid) in grids.iter_mut().enumerate() {
                *grid = tables.add_grid(&kinds, |kind| {
                    kind.schedule.levels.get(index).map_or(0..0, |level| level.tasks[phase].clone())
                })?;
            }
            let work = |kind: &Kind| Some(kind.schedule.levels.get(index)?.work * kind.views.len() as f64);
            Ok(Level { grids, work: kinds.iter().filter_map(work).sum() })
        };
        let depth = kinds.iter().map(|kind| kind.schedule.levels.len()).max().unwrap_or(0);
        let levels = memory::try_collect((0..depth).map(level), PURPOSE)?;
        Ok(Self { tables: queue.upload_lists([&tables.0])?.0, levels, entries, steps, block_size, total })
    }
}
