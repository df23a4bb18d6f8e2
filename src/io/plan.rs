//! The list of block pairs that tfQMRgpu's product benchmark multiplies.

use std::collections::HashSet;

use super::limits::check_shape;
use super::text::{Text, words};
use super::{ensure, fault};
use crate::Result;

/// Y = A·X as a list of block products. Every index is within its count, and no block of Y comes twice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProductPlan {
    /// How many blocks Y has.
    pub y_blocks: usize,
    /// How many blocks A has.
    pub a_blocks: usize,
    /// How many blocks X has.
    pub x_blocks: usize,
    /// The blocks of Y, in the order of the file.
    pub results: Vec<u32>,
    /// Where the pairs of each result start, and at the end their number.
    pub starts: Vec<usize>,
    /// A block of A and a block of X.
    pub pairs: Vec<[u32; 2]>,
}

pub(super) fn read(bytes: &[u8]) -> Result<ProductPlan> {
    let text = Text(bytes);
    let mut lines = bytes.split(|&byte| byte == b'\n').filter(|line| words(line).next().is_some());
    let numbers =
        |line, skip| words(line).skip(skip).take(5).map(|word| text.whole(word)).collect::<Result<Vec<_>>>();
    let first = lines.next().unwrap_or(bytes);
    let Ok(&[y_blocks, a_blocks, x_blocks]) = numbers(first, 1).as_deref() else {
        return Err(text.fault(first, "a product plan starts with a word and the block counts of Y, A and X"));
    };
    check_shape((0, y_blocks.max(x_blocks)), a_blocks, Some(text.line(first)))?;
    // A line takes 48 bytes at most in the lists and the set, which may double as they grow.
    let _claim = crate::memory::claim(96 * memchr::memchr_iter(b'\n', bytes).count(), "the plan")?;
    let (mut plan, mut seen) =
        (ProductPlan { y_blocks, a_blocks, x_blocks, ..Default::default() }, HashSet::new());
    for line in lines {
        let &[y, a, x, continues @ (0 | 1)] = &numbers(line, 0)?[..] else {
            return Err(text.fault(line, "a line must hold the blocks of Y, A and X, and then 0 or 1"));
        };
        for (block, count, name) in [(y, y_blocks, "Y"), (a, a_blocks, "A"), (x, x_blocks, "X")] {
            ensure!(
                block < count,
                text.line(line),
                "{name} has {count} blocks, so there is no block {block}"
            );
        }
        if continues == 0 {
            ensure!(seen.insert(y), text.line(line), "block {y} of Y starts for the second time");
            plan.results.push(y as u32);
            plan.starts.push(plan.pairs.len());
        }
        ensure!(
            plan.results.last() == Some(&(y as u32)),
            text.line(line),
            "the first pair of block {y} of Y must end in 0"
        );
        plan.pairs.push([a as u32, x as u32]);
    }
    if plan.pairs.is_empty() {
        return Err(fault(text.last_line(), "the plan has no pairs"));
    }
    plan.starts.push(plan.pairs.len());
    Ok(plan)
}
