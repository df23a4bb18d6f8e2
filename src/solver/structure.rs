//! What a solver derives from the patterns of A and X alone. Any number of values can share it.

use crate::direct::Cache;
use crate::error::require;
use crate::sparse::Plan;
use crate::{Pattern, Result};

pub(crate) struct Structure {
    pub block_rows: usize,
    pub block_size: usize,
    /// The canonical plan of a stored A, and the number of blocks that it refers to.
    pub stored: Option<(Plan, usize)>,
    /// Row `c` lists the block rows of X's block column `c`.
    pub views: Option<Pattern>,
    /// The orderings and schedules of the direct method, made at first need.
    pub symbolic: Cache,
    /// Of the whole system, of which these rows may be a part.
    pub unknowns: usize,
    /// The number of the first of these rows in it.
    pub first_row: usize,
}

impl Structure {
    /// For an operator on this many block rows of this size. Without a `pattern`, X is dense.
    pub fn new((block_rows, block_size): (usize, usize), pattern: Option<&Pattern>) -> Result<Self> {
        Ok(Self {
            block_rows,
            block_size,
            stored: None,
            views: pattern.map(|pattern| views_of(pattern, block_rows)).transpose()?,
            symbolic: Cache::default(),
            unknowns: block_rows.saturating_mul(block_size),
            first_row: 0,
        })
    }

    /// The views, unless X is dense or as good as dense.
    pub fn truncated(&self) -> Option<&Pattern> {
        self.views.as_ref().filter(|views| views.blocks() < views.rows() * views.columns())
    }
}

pub(crate) fn views_of(pattern: &Pattern, block_rows: usize) -> Result<Pattern> {
    require!(
        pattern.rows() == block_rows,
        "pattern",
        "has {} block rows, but A has {block_rows}",
        pattern.rows()
    );
    crate::memory::require(pattern.columns() * 64, "the block columns of the pattern")?;
    let views = pattern.transposed()?.0;
    for column in 0..views.rows() {
        for rows in views.row(column).windows(2) {
            require!(rows[0] != rows[1], "pattern", "has block ({}, {column}) twice", rows[0]);
        }
    }
    Ok(views)
}
