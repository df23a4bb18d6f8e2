//! Partitions block columns into groups, which are solved together, and groups among workers, which run
//! side by side. It depends on the structure and the devices, not on the values.

use std::ops::Range;
use std::sync::Arc;

use super::structure::Structure;
use crate::backend::cpu::Cpu;
use crate::backend::{Executor, PreparedPlan};
use crate::scalar::ScalarType;
use crate::sparse::Stack;
use crate::threads::ThreadPool;
use crate::{Options, Pattern, Result, krylov};

/// On the CPU a group is as small as will hide the fixed cost of a pass, so that it stays in cache.
const CPU_GROUP_BYTES: usize = 64 << 10;
/// The most columns of a dense X that are solved together.
const WIDEST_PANEL: usize = 32;

/// The block columns of each group of each worker; `None` where X is dense.
type Grouping = Vec<Vec<Option<Range<usize>>>>;

pub(super) struct Partition {
    pub workers: Vec<Worker>,
    /// With a thread for each worker.
    pub pool: ThreadPool,
}

/// Solves its groups one after the other, with one workspace.
pub(super) struct Worker {
    pub executor: Executor,
    /// The number of its device.
    pub device: usize,
    pub groups: Vec<Group>,
    /// The most rows of any group, so that all use the same work vectors.
    pub capacity: usize,
}

pub(super) struct Group {
    /// `None` where X is dense, and any block column can be solved here.
    pub block_columns: Option<Range<usize>>,
    pub stack: Arc<Stack>,
    /// The product with a stored A, cut back to the views.
    pub plan: Option<Arc<PreparedPlan>>,
}

/// What a partition is chosen by.
pub(super) struct Resources<'a> {
    pub structure: &'a Structure,
    /// One for each GPU, or one for the CPU.
    pub devices: &'a [Executor],
    pub scalar: ScalarType,
    pub options: &'a Options,
    /// Whether user code runs, which has to stay on the caller's thread.
    pub is_foreign: bool,
}

impl Resources<'_> {
    /// The width of the panels in which this many dense columns are solved: evenly filled, and within memory.
    pub fn panel_width(&self, columns: usize) -> Result<usize> {
        const REGISTER: usize = 8;
        if columns <= 1 {
            return Ok(1);
        }
        let fitting = self.fitting_rows(&self.devices[0], 1)? / self.structure.block_rows.max(1);
        let widest = fitting.clamp(1, WIDEST_PANEL).min(columns.div_ceil(self.devices.len()));
        let width = columns.div_ceil(columns.div_ceil(widest));
        Ok(if columns > widest { width.next_multiple_of(REGISTER).min(widest) } else { width })
    }

    /// The block rows whose work vectors fit in half the memory; the rest is for plans, factors and other programs.
    fn fitting_rows(&self, device: &Executor, width: usize) -> Result<usize> {
        let vectors = krylov::vectors(self.options);
        let room = device.free_bytes()?.saturating_add(device.workspace_bytes()) / 2;
        Ok(room / (vectors * self.structure.block_size * width * self.scalar.bytes()))
    }

    /// For block columns of this width.
    pub fn grouping(&self, width: usize) -> Result<Grouping> {
        let devices = if self.is_foreign { &self.devices[..1] } else { self.devices };
        let Some(views) = self.structure.truncated() else { return Ok(vec![vec![None]; devices.len()]) };
        let workers = if devices[0].gpu().is_some() {
            let groups = |(columns, device)| Ok(group(views, columns, self.fitting_rows(device, width)?));
            shares(views.starts(), devices.len())
                .into_iter()
                .zip(devices)
                .map(groups)
                .collect::<Result<Vec<_>>>()?
        } else {
            let most_rows = CPU_GROUP_BYTES / (self.structure.block_size * width * self.scalar.bytes());
            let groups = group(views, 0..views.rows(), most_rows);
            let starts: Vec<_> =
                groups.iter().map(|group| views.starts()[group.start]).chain([views.blocks()]).collect();
            let count = if self.is_foreign { 1 } else { devices[0].pool().threads().min(groups.len()) };
            shares(&starts, count).into_iter().map(|share| groups[share].to_vec()).collect()
        };
        Ok(workers.into_iter().map(|groups| groups.into_iter().map(Some).collect()).collect())
    }

    pub fn partition(&self, grouping: Grouping) -> Result<Partition> {
        let count = grouping.len();
        let workers =
            grouping.into_iter().enumerate().map(|(index, groups)| self.worker(index, count, groups));
        Ok(Partition { workers: workers.collect::<Result<_>>()?, pool: ThreadPool::new(count) })
    }

    fn worker(&self, index: usize, count: usize, groups: Vec<Option<Range<usize>>>) -> Result<Worker> {
        let Structure { block_rows, block_size, stored, views, .. } = self.structure;
        let device = index % self.devices.len();
        let executor = match &self.devices[device] {
            whole if whole.gpu().is_some() || count == 1 => whole.clone(),
            shared => Cpu::executor((shared.pool().threads() + index) / count)?,
        };
        let group = |block_columns: Option<Range<usize>>| {
            let stack = match (views, &block_columns) {
                (Some(views), Some(columns)) => Stack::of(views, columns.clone())?,
                _ => Stack::whole(*block_rows),
            };
            let plan = stored.as_ref().map(|(plan, _)| executor.prepare(stack.plan(plan)?)).transpose()?;
            Ok(Group { block_columns, stack: Arc::new(stack), plan: plan.map(Arc::new) })
        };
        let groups: Vec<Group> = groups.into_iter().map(group).collect::<Result<_>>()?;
        let capacity = groups.iter().map(|group| group.stack.block_rows() * block_size).max().unwrap_or(0);
        Ok(Worker { executor, device, groups, capacity })
    }
}

impl Partition {
    pub fn has_grouping(&self, grouping: &Grouping) -> bool {
        let own = self.workers.iter().map(|worker| worker.groups.iter().map(|group| &group.block_columns));
        own.map(Vec::from_iter).eq(grouping.iter().map(Vec::from_iter))
    }

    pub fn executors(&self) -> impl Iterator<Item = &Executor> {
        self.workers.iter().map(|worker| &worker.executor)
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
fn shares(starts: &[usize], count: usize) -> Vec<Range<usize>> {
    let (items, total) = (starts.len() - 1, starts[starts.len() - 1] - starts[0]);
    let bound = |share: usize| {
        let middle = |item: usize| (starts[item] + starts[item + 1]) / 2 - starts[0];
        if share == count {
            items
        } else {
            (0..items).take_while(|&item| middle(item) * count < total * share).count()
        }
    };
    (0..count).map(|share| bound(share)..bound(share + 1)).collect()
}
