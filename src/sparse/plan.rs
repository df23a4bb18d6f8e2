//! Product plans: for each result block, the pairs of blocks that are multiplied into it.

use std::sync::Arc;

use super::Pattern;
use crate::{Result, memory};

/// A list of tasks, each of which sums products of a block of A and a block of X into one block of Y.
///
/// A matrix's own pattern is a plan as it stands, and costs nothing more.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Row `t` holds the pairs of task `t`; its indices are their blocks of X.
    pub pairs: Arc<Pattern>,
    /// Each pair's block of A. Without it, pair `p` takes block `p`.
    pub a_blocks: Option<Vec<u32>>,
    /// Each task's block of Y, all different. Without it, task `t` writes block `t`.
    pub results: Option<Vec<u32>>,
    /// Makes the plan a sweep, in which X is Y and a task sees what earlier tasks wrote. These are the
    /// bounds, from 0 to the number of tasks, of chains of tasks that share nothing with each other.
    pub chains: Option<Vec<usize>>,
}

impl Plan {
    pub fn new(pairs: Arc<Pattern>) -> Self {
        Self { pairs, a_blocks: None, results: None, chains: None }
    }

    pub fn tasks(&self) -> usize {
        self.pairs.rows()
    }

    pub fn a_block(&self, pair: usize) -> usize {
        self.a_blocks.as_ref().map_or(pair, |blocks| blocks[pair] as usize)
    }

    pub fn result(&self, task: usize) -> usize {
        self.results.as_ref().map_or(task, |blocks| blocks[task] as usize)
    }

    /// How many blocks A, X and Y must hold.
    pub fn extents(&self) -> [usize; 3] {
        let extent = |blocks: &[u32]| blocks.iter().max().map_or(0, |&last| last as usize + 1);
        [
            self.a_blocks.as_deref().map_or(self.pairs.blocks(), extent),
            self.pairs.columns(),
            self.results.as_deref().map_or(self.tasks(), extent),
        ]
    }

    /// Sorts a sweep's tasks into levels, the rows of the result. The tasks of a level may run at once.
    pub fn levels(&self) -> Result<Pattern> {
        let [_, x_blocks, y_blocks] = self.extents();
        // The earliest level at which each block may next be read, and be written.
        let never = || memory::zeroed::<u32>(x_blocks.max(y_blocks), "a plan");
        let (mut readable, mut writable) = (never()?, never()?);
        let mut levels = memory::reserved(self.tasks(), "a plan")?;
        for task in 0..self.tasks() {
            let (reads, result) = (self.pairs.row(task), self.result(task));
            let level: u32 =
                reads.iter().map(|&block| readable[block as usize]).fold(writable[result], u32::max);
            reads
                .iter()
                .for_each(|&block| writable[block as usize] = writable[block as usize].max(level + 1));
            readable[result] = level + 1;
            levels.push(level);
        }
        let count = levels.iter().max().map_or(0, |&last| last as usize + 1);
        Ok(Pattern::one_a_row(count, levels)?.transposed()?.0)
    }
}
