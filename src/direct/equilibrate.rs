//! Scales rows and columns, so that the units of neither decide a pivot.
//!
//! Sinkhorn's iteration, which evens out the sums of rows and columns, is slow to undo a wild scaling that it
//! does not start from. So it gets the starts that undo one of the rows, of the columns, or of both alike.

use crate::operator::RowWeights;
use crate::{BsrMatrix, Result, Scalar, memory};

const ROUNDS: usize = 4;
/// Sums within this ratio of each other harm neither the choice of pivots nor the range of single precision.
pub(crate) const HARMLESS: f64 = 1024.0;
/// Sums that span less than this are evened out from any start, and in fewer rounds.
const MODERATE: f64 = 1e6;
pub(super) const PURPOSE: &str = "the scaling of A";

/// The factors of the rows and of the columns. Rows end with sums near one.
pub(super) fn equilibrate<T: Scalar>(a: &BsrMatrix<T>) -> Result<[Vec<f64>; 2]> {
    let ones = memory::filled(a.shape().0, 1.0, PURPOSE)?;
    let rows = inverse_sums(a, &ones, false)?;
    let columns = inverse_sums(a, &rows, true)?;
    let (spread, mut best) = (spread(&rows).max(spread(&columns)), [rows, ones]);
    if spread <= MODERATE {
        return if spread <= HARMLESS { Ok(best) } else { sinkhorn(a, columns, 1) };
    }
    let mut diagonal: Vec<f64> = memory::zeroed(a.shape().0, PURPOSE)?;
    visit(a, |i, j, size| diagonal[i] += if i == j { size } else { 0.0 });
    diagonal.iter_mut().for_each(|size| *size = inverse(size.sqrt()));
    for start in [columns, inverse_sums(a, &best[1], true)?, diagonal] {
        let scales = sinkhorn(a, start, ROUNDS)?;
        if log_determinant(&scales) > log_determinant(&best) {
            best = scales;
        }
    }
    Ok(best)
}

fn spread(scales: &[f64]) -> f64 {
    let [least, most] = RowWeights::range(scales);
    most / least
}

/// Of the scaling. The rows sum to one in any case, so the largest leaves A farthest from singular.
fn log_determinant(scales: &[Vec<f64>; 2]) -> f64 {
    scales.iter().flatten().map(|scale| scale.ln()).sum()
}

fn sinkhorn<T: Scalar>(a: &BsrMatrix<T>, mut columns: Vec<f64>, rounds: usize) -> Result<[Vec<f64>; 2]> {
    for _ in 0..rounds {
        columns = inverse_sums(a, &inverse_sums(a, &columns, false)?, true)?;
    }
    Ok([inverse_sums(a, &columns, false)?, columns])
}

/// Of the rows once the columns have these scales, or if `transposed` the other way round.
fn inverse_sums<T: Scalar>(a: &BsrMatrix<T>, scales: &[f64], transposed: bool) -> Result<Vec<f64>> {
    let mut sums: Vec<f64> = memory::zeroed(scales.len(), PURPOSE)?;
    match (transposed, a.block_shape().0) {
        (true, _) => visit(a, |i, j, size| sums[j] += size * scales[i]),
        (false, 1) => sums
            .iter_mut()
            .enumerate()
            .for_each(|(i, sum)| *sum = a.row(i).map(|(j, value)| value.widen().l1_norm() * scales[j]).sum()),
        (false, _) => visit(a, |i, j, size| sums[i] += size * scales[j]),
    }
    sums.iter_mut().for_each(|sum| *sum = inverse(*sum));
    Ok(sums)
}

pub(super) fn inverse(size: f64) -> f64 {
    if size > 0.0 { size.recip().clamp(1e-300, 1e300) } else { 1.0 }
}

/// Calls `each` with the row, the column and the size of every entry.
#[inline]
fn visit<T: Scalar>(a: &BsrMatrix<T>, mut each: impl FnMut(usize, usize, f64)) {
    let (pattern, n) = (a.pattern(), a.block_shape().0);
    if n == 1 {
        return (0..a.rows())
            .for_each(|i| a.row(i).for_each(|(j, value)| each(i, j, value.widen().l1_norm())));
    }
    for row in 0..pattern.rows() {
        for (block, &column) in pattern.span(row).zip(pattern.row(row)) {
            for (line, i) in a.block(block).chunks_exact(n).zip(row * n..) {
                line.iter()
                    .zip(column as usize * n..)
                    .for_each(|(value, j)| each(i, j, value.widen().l1_norm()));
            }
        }
    }
}
