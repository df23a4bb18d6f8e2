//! Numberings of some of the rows, which give the others [`NONE`].

use crate::{Result, memory};

/// Stands for no index.
pub(crate) const NONE: u32 = u32::MAX;
const PURPOSE: &str = "a numbering of the rows";

/// Numbers the chosen items in order, and gives the others [`NONE`].
pub(crate) fn numbered(chosen: impl IntoIterator<Item = bool>) -> Result<Vec<u32>> {
    let mut next = 0;
    let number = |chosen| {
        next += u32::from(chosen);
        if chosen { next - 1 } else { NONE }
    };
    memory::collect(chosen.into_iter().map(number), PURPOSE)
}

/// How many numbers a numbering uses.
pub(crate) fn count(numbers: &[u32]) -> usize {
    numbers.iter().map(|number| number.wrapping_add(1)).max().unwrap_or(0) as usize
}

/// The items that have a number.
pub(crate) fn chosen(numbers: &[u32]) -> Result<Vec<u32>> {
    memory::collect((0..numbers.len() as u32).filter(|&item| numbers[item as usize] != NONE), PURPOSE)
}

/// A number in [0, 1) that looks random.
#[inline]
pub(crate) fn noise(index: usize) -> f64 {
    0.5 + 0.5 * bsrsolve_simd::fused::shadow(index as u32, 1)
}
