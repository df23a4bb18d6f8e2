//! A plan's indices on the GPU.

use super::long::LongTasks;
use crate::backend::PreparedPlan;
use crate::backend::cuda::pool::Pooled;
use crate::backend::cuda::queue::Queue;
use crate::sparse::Plan;
use crate::{Error, Result, memory};

/// Addresses, which are 0 for lists that the plan does without.
pub(in crate::backend::cuda) struct DevicePlan {
    pub starts: usize,
    pub x_blocks: usize,
    pub a_blocks: usize,
    pub(super) results: usize,
    /// A sweep's tasks, level by level, and where each level starts among them.
    pub(super) order: usize,
    pub(super) level_starts: usize,
    /// The same starts on the host; none unless the plan is a sweep.
    pub(super) levels: Vec<u32>,
    /// The pairs of the longest task.
    pub(super) longest: usize,
    /// None in a sweep.
    pub long: LongTasks,
    /// Their numbers, the starts of their shares, and the bounds of those.
    pub long_lists: [usize; 3],
    _memory: Pooled,
}

impl DevicePlan {
    pub fn of(plan: &PreparedPlan) -> Result<&Self> {
        plan.data
            .downcast_ref()
            .ok_or_else(|| Error::Device("internal error: a plan was prepared for another device".into()))
    }

    pub fn new(queue: &mut Queue, plan: &Plan) -> Result<Self> {
        // A pattern has fewer than 2³² blocks.
        let narrow = |starts: &[usize]| {
            let mut narrowed = memory::reserved(starts.len(), "a plan")?;
            narrowed.extend(starts.iter().map(|&start| start as u32));
            Result::Ok(narrowed)
        };
        let sweep = plan.chains.is_some().then(|| plan.levels()).transpose()?;
        let levels = narrow(sweep.as_ref().map_or(&[], |sweep| sweep.starts()))?;
        let (long, shares) = match sweep {
            Some(_) => (LongTasks { most_pairs: u32::MAX, ..LongTasks::default() }, Vec::new()),
            None => LongTasks::of(&plan.pairs)?,
        };
        let lists: [&[u32]; 9] = [
            &narrow(plan.pairs.starts())?,
            plan.pairs.indices(),
            plan.a_blocks.as_deref().unwrap_or_default(),
            plan.results.as_deref().unwrap_or_default(),
            sweep.as_ref().map_or(&[], |sweep| sweep.indices()),
            &levels,
            &long.tasks,
            &long.share_starts,
            shares.as_flattened(),
        ];
        let (memory, addresses) = queue.upload_lists(lists)?;
        let [starts, x_blocks, a_blocks, results, order, level_starts, long_lists @ ..] = addresses;
        let longest = plan.pairs.starts().windows(2).map(|task| task[1] - task[0]).max().unwrap_or(0);
        Ok(Self {
            starts,
            x_blocks,
            a_blocks,
            results,
            order,
            level_starts,
            levels,
            longest,
            long,
            long_lists,
            _memory: memory,
        })
    }
}
