//! The views of a truncated problem: the block rows that each block column of X occupies.

use std::ops::Range;
use std::sync::Arc;

use super::pattern::check_size;
use super::{Pattern, Plan};
use crate::{Result, memory};

const PURPOSE: &str = "the views of A";

/// The views of some block columns, stacked into one block-diagonal system that borrows A's blocks.
///
/// Whatever is built on the stacked matrix, from products to factors, thereby respects each view.
#[derive(Clone, Debug)]
pub(crate) struct Stack {
    /// Where each view starts among the stacked block rows, and at the end their number.
    pub bounds: Vec<usize>,
    /// The block row of A behind each stacked block row, ascending within a view. `None` for the single
    /// view of a dense X, which is all of A.
    pub rows: Option<Vec<u32>>,
}

impl Stack {
    pub fn whole(rows: usize) -> Self {
        Self { bounds: vec![0, rows], rows: None }
    }

    /// Row `c` of `views` lists the block rows of block column `c`.
    pub fn of(views: &Pattern, columns: Range<usize>) -> Result<Self> {
        let starts = &views.starts()[columns.start..=columns.end];
        let rows = memory::copied(&views.indices()[starts[0]..starts[columns.len()]], PURPOSE)?;
        Ok(Self {
            bounds: memory::collect(starts.iter().map(|start| start - starts[0]), PURPOSE)?,
            rows: Some(rows),
        })
    }

    pub fn block_rows(&self) -> usize {
        self.bounds[self.bounds.len() - 1]
    }

    pub fn views(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.bounds.windows(2).map(|bounds| bounds[0]..bounds[1])
    }

    /// The block row of A behind a stacked block row.
    pub fn original(&self, row: usize) -> usize {
        self.rows.as_ref().map_or(row, |rows| rows[row] as usize)
    }

    /// The stacked block row at which `view` holds block row `row` of A.
    pub fn place(&self, view: usize, row: u32) -> Option<u32> {
        let Some(rows) = &self.rows else { return Some(row) };
        let start = self.bounds[view];
        rows[start..self.bounds[view + 1]].binary_search(&row).ok().map(|place| (start + place) as u32)
    }

    /// The product with `a`, cut back to the views.
    pub fn plan(&self, a: &Plan) -> Result<Plan> {
        let Some(rows) = &self.rows else {
            let a_blocks = a.a_blocks.as_ref().map(|blocks| memory::copied(blocks, PURPOSE)).transpose()?;
            return Ok(Plan { a_blocks, ..Plan::new(a.pairs.clone()) });
        };
        let (mut starts, mut x_blocks, mut a_blocks) = (vec![0], Vec::new(), Vec::new());
        for (view, span) in self.views().enumerate() {
            for &row in &rows[span] {
                for pair in a.pairs.span(row as usize) {
                    if let Some(place) = self.place(view, a.pairs.indices()[pair]) {
                        memory::push(&mut x_blocks, place, PURPOSE)?;
                        memory::push(&mut a_blocks, a.a_block(pair) as u32, PURPOSE)?;
                    }
                }
                memory::push(&mut starts, x_blocks.len(), PURPOSE)?;
            }
        }
        check_size(rows.len(), rows.len(), x_blocks.len())?;
        let pairs = Arc::new(Pattern::from_parts(rows.len(), starts, x_blocks));
        Ok(Plan { a_blocks: Some(a_blocks), ..Plan::new(pairs) })
    }
}
