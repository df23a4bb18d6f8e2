//! A vector as text, with one real number on each line, as `numpy.savetxt` writes it.

use super::text::{real, words};
use super::{Matrix, PURPOSE, ensure, fault};
use crate::{Result, memory};

/// The number of each line that is neither blank nor a comment, and the line.
fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = (1..).zip(text.split(|&byte| byte == b'\n'));
    lines.filter(|(_, line)| words(line).next().is_some_and(|word| !word.starts_with(b"#")))
}

fn number((number, line): (usize, &[u8])) -> Result<f64> {
    let count = words(line).count();
    ensure!(count == 1, number, "a column has one number a line, not {count}");
    real(words(line).next().unwrap_or_default()).map_err(|reason| fault(number, reason))
}

pub(super) fn recognises(head: &[u8]) -> bool {
    lines(head).next().is_some() && lines(head).take(2).all(|line| number(line).is_ok())
}

pub(super) fn read(text: &[u8]) -> Result<Matrix> {
    memory::try_collect(lines(text).map(number), PURPOSE).map(Matrix::vector)
}
