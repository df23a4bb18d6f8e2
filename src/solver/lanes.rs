//! Deals block columns into groups, which are solved together, and groups into lanes, which run side by side.

use std::ops::Range;
use std::sync::Arc;

use super::session::Session;
use super::source::Source;
use super::spread::InLockstep;
use super::strategy::{self, Context, Strategy};
use crate::backend::Executor;
use crate::backend::cpu::Cpu;
use crate::factor::Cache;
use crate::operator::System;
use crate::precond::Preconditioning;
use crate::space::{Space, Vector};
use crate::sparse::Stack;
use crate::{Error, Options, Pattern, Result, krylov};

/// On the CPU a group is as small as will hide the fixed cost of a pass, so that it stays in cache.
const CPU_GROUP_BYTES: usize = 64 << 10;
/// The most columns of a dense X that are solved together.
const WIDEST_PANEL: usize = 32;

/// Groups that one thread solves one after the other, with one workspace.
pub(super) struct Lane {
    pub executor: Executor,
    pub groups: Vec<Group>,
}

pub(super) struct Group {
    /// Its block columns; `None` where X is dense, and any block column can be solved here.
    pub block_columns: Option<Range<usize>>,
    pub system: System,
    /// The most rows of any group in the lane, so that all use the same work vectors.
    capacity: usize,
    /// Of its first row in the shadow vector.
    first_position: u32,
    strategy: Option<Box<dyn Strategy>>,
    stale: bool,
    cache: Arc<Cache>,
    is_alone: bool,
    /// For warm starts, the last solution of each batch of block columns that was solved here.
    pub solutions: Vec<(Range<usize>, Vector)>,
}

impl Group {
    pub fn space(&self, width: usize) -> Space {
        let mut space = self.system.space(width).reserving(self.capacity);
        space.first_position = self.first_position;
        space
    }

    pub fn values_changed(&mut self) {
        self.system.matrix.iter().for_each(|matrix| matrix.values_changed());
        self.stale = true;
    }

    pub fn preconditioner(&mut self, options: &Options) -> Result<&dyn Preconditioning> {
        let missing = || Error::invalid("preconditioner", "none was chosen, so there is none to apply");
        self.strategy(options)?.preconditioner().ok_or_else(missing)
    }

    /// The strategy, up to date with A. A failure is met again at the next call.
    pub fn strategy(&mut self, options: &Options) -> Result<&mut Box<dyn Strategy>> {
        let strategy = match self.strategy.take() {
            None => strategy::build(
                &self.system,
                &Context { options, cache: &self.cache, is_alone: self.is_alone },
            )?,
            Some(mut strategy) if self.stale => strategy.update(&self.system).map(|()| strategy)?,
            Some(strategy) => strategy,
        };
        self.stale = false;
        Ok(self.strategy.insert(strategy))
    }
}

impl Session {
    /// The width of the panels in which this many dense columns are solved: evenly filled, and within memory.
    pub(super) fn panel_width(&self, columns: usize) -> Result<usize> {
        const REGISTER: usize = 8;
        if columns <= 1 {
            return Ok(1);
        }
        let fitting = self.room(&self.devices[0])? / (self.block_rows * self.row_bytes(1)).max(1);
        let widest = fitting.clamp(1, WIDEST_PANEL).min(columns.div_ceil(self.devices.len()));
        let width = columns.div_ceil(columns.div_ceil(widest));
        Ok(if columns > widest { width.next_multiple_of(REGISTER).min(widest) } else { width })
    }

    /// What one block row costs in work vectors.
    fn row_bytes(&self, width: usize) -> usize {
        krylov::vectors(self.options.method, &self.options) * self.block_size * width * self.scalar.bytes()
    }

    /// The memory that work vectors may take; the rest is for plans, factors and other programs.
    fn room(&self, device: &Executor) -> Result<usize> {
        Ok(device.free_bytes()?.saturating_add(device.workspace_bytes()) / 2)
    }

    /// Lays the lanes out for block columns of this width, keeping them if their groups stay the same.
    pub(super) fn arrange(&mut self, width: usize) -> Result<()> {
        if self.width == Some(width) {
            return Ok(());
        }
        self.release_vectors();
        let layout = self.layout(width)?;
        let current = self.lanes.iter().map(|lane| lane.groups.iter().map(|group| &group.block_columns));
        if !current.map(Vec::from_iter).eq(layout.iter().map(Vec::from_iter)) {
            (self.lanes, self.width) = (Vec::new(), None);
            let count = layout.len();
            let lanes = layout.into_iter().enumerate().map(|(index, groups)| self.lane(index, count, groups));
            self.lanes = lanes.collect::<Result<_>>()?;
        }
        self.width = Some(width);
        Ok(())
    }

    pub(super) fn release_vectors(&mut self) {
        for lane in &mut self.lanes {
            lane.groups.iter_mut().for_each(|group| group.solutions.clear());
            lane.executor.release_workspace();
        }
    }

    /// The block columns of each group of each lane.
    fn layout(&self, width: usize) -> Result<Vec<Vec<Option<Range<usize>>>>> {
        let foreign = matches!(&self.a, Source::Free(a) if a.is_foreign())
            || self.options.preconditioner.as_ref().is_some_and(|choice| choice.is_foreign());
        let devices = if foreign { &self.devices[..1] } else { &self.devices };
        let Some(views) = self.truncated() else { return Ok(vec![vec![None]; devices.len()]) };
        let lanes = if devices[0].gpu().is_some() {
            let shares = deal(views.starts(), devices.len()).into_iter().zip(devices);
            let groups =
                |(columns, device)| Ok(group(views, columns, self.room(device)? / self.row_bytes(width)));
            shares.map(groups).collect::<Result<Vec<_>>>()?
        } else {
            let most_rows = CPU_GROUP_BYTES / (self.block_size * width * self.scalar.bytes());
            let groups = group(views, 0..views.rows(), most_rows);
            let starts: Vec<_> =
                groups.iter().map(|group| views.starts()[group.start]).chain([views.blocks()]).collect();
            let count = if foreign { 1 } else { devices[0].team().threads().min(groups.len()) };
            deal(&starts, count).into_iter().map(|share| groups[share].to_vec()).collect()
        };
        Ok(lanes.into_iter().map(|groups| groups.into_iter().map(Some).collect()).collect())
    }

    fn lane(&self, index: usize, count: usize, groups: Vec<Option<Range<usize>>>) -> Result<Lane> {
        let device = index % self.devices.len();
        let executor = match &self.devices[device] {
            whole if whole.gpu().is_some() || count == 1 => whole.clone(),
            shared => Cpu::executor((shared.team().threads() + index) / count)?,
        };
        let stack = |columns: &Option<Range<usize>>| match (&self.views, columns) {
            (Some(views), Some(columns)) => Stack::of(views, columns.clone()),
            _ => Stack::whole(self.block_rows),
        };
        let stacks: Vec<_> = groups.iter().map(stack).collect();
        let capacity = stacks.iter().map(|stack| stack.block_rows() * self.block_size).max().unwrap_or(0);
        let is_alone = groups.len() == 1;
        let group = |(block_columns, stack)| {
            let system = self.a.system(&executor, device, self.scalar, self.block_size, stack)?;
            let (cache, solutions) = (self.cache.clone(), Vec::new());
            Ok(Group {
                block_columns,
                system,
                capacity,
                first_position: self.shared_rows().map_or(0, |rows| rows.first_position()),
                strategy: self.shared_rows().map(|rows| {
                    Box::new(InLockstep { rows: rows.clone(), options: self.options.clone() }) as _
                }),
                stale: false,
                cache,
                is_alone,
                solutions,
            })
        };
        let groups = groups.into_iter().zip(stacks).map(group).collect::<Result<_>>()?;
        Ok(Lane { executor, groups })
    }
}

/// Cuts block columns into groups of at most `most_rows` block rows, or one column where that is more.
fn group(views: &Pattern, columns: Range<usize>, most_rows: usize) -> Vec<Range<usize>> {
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
fn deal(starts: &[usize], shares: usize) -> Vec<Range<usize>> {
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
