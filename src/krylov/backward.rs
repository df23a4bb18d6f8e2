//! The sizes behind the backward error ‖r‖ / (‖b‖ + ‖A‖∞ ‖x‖).

use crate::backend::Blocks;
use crate::operator::DeviceMatrix;
use crate::space::{Space, Vector};
use crate::sync::lock;
use crate::{Complex64, Result, Scalar};

/// Scalars of A that are fetched at a time.
const BATCH: usize = 1 << 18;

/// Each column's ‖A‖∞ ‖x‖, with the A of its view.
pub(super) fn sizes(a: &DeviceMatrix, space: &Space, x: &Vector) -> Result<Vec<f64>> {
    let mut cached = lock(&a.infinity_norms);
    let norms = match &mut *cached {
        Some(norms) => norms,
        None if a.scalar.complex => cached.insert(view_norms::<Complex64>(a, space)?),
        None => cached.insert(view_norms::<f64>(a, space)?),
    };
    let lengths = space.norms(x)?;
    Ok((0..space.columns()).map(|column| norms[column / space.width] * lengths[column].re).collect())
}

fn view_norms<T: Scalar>(a: &DeviceMatrix, space: &Space) -> Result<Vec<f64>> {
    let (n, pattern) = (a.block_shape.0, a.pattern());
    let (starts, mut norms) = (pattern.starts(), vec![0f64; space.block_columns()]);
    let (mut first, mut view, mut sums) = (0, 0, vec![0.0; n]);
    while first < pattern.rows() {
        let fitting = starts[first + 1..].partition_point(|&end| (end - starts[first]) * n * n <= BATCH);
        let rows = first..first + fitting.max(1);
        let pairs = starts[rows.start]..starts[rows.end];
        let list: Option<Vec<_>> = (a.plan.a_blocks.as_ref())
            .map(|blocks| blocks[pairs.clone()].iter().zip(0..).map(|(&from, to)| [from, to]).collect());
        let values: Vec<T> = match &list {
            Some(list) => space.executor.download(a.array(), (n, n), Blocks::Listed(list))?,
            None => space.executor.download(
                a.array().skipping([pairs.start, 0, 0]),
                (n, n),
                Blocks::First(pairs.len()),
            )?,
        };
        for row in rows.clone() {
            sums.fill(0.0);
            let blocks =
                &values[(starts[row] - pairs.start) * n * n..(starts[row + 1] - pairs.start) * n * n];
            for (line, i) in blocks.chunks_exact(n).zip((0..n).cycle()) {
                sums[i] += line.iter().map(|&value| modulus(value)).sum::<f64>();
            }
            view += space.bounds()[view + 1..].iter().take_while(|&&end| end <= row * n).count();
            norms[view] = sums.iter().fold(norms[view], |norm, sum| norm.max(sum * a.scale));
        }
        first = rows.end;
    }
    Ok(norms)
}

/// Avoids the slow `hypot` unless the square is out of range.
fn modulus<T: Scalar>(value: T) -> f64 {
    let square = value.widen().norm_sqr();
    if T::TYPE.complex && square.is_normal() { square.sqrt() } else { value.magnitude() }
}
