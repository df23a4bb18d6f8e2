//! The public face of batches.

use super::dense::DenseBatch;
use super::members::{Member, solve_members};
use crate::backend::{Array, ArrayMut};
use crate::error::require;
use crate::solver::coefficients::Coefficients;
use crate::solver::operand::Operand;
use crate::solver::report::Solution;
use crate::{BsrMatrix, Options, Result, Scalar, memory};

/// Solves A X = B for matrices that all lie on the pattern of the first, which is analysed once.
///
/// `b` and the solution hold a row-major matrix of this many columns for each in turn, and the report has
/// their columns in the same order.
///
/// ```
/// let a = bsrsolve::gallery::poisson(&[6, 6])?;
/// let solution = bsrsolve::solve_batch(&[a.clone(), a], &[1.0; 72], 1, &Default::default())?;
/// assert!(solution.converged && solution.x[..36] == solution.x[36..]);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub fn solve_batch<T: Scalar>(
    a: &[BsrMatrix<T>],
    b: &[T],
    columns: usize,
    options: &Options,
) -> Result<Solution<Vec<T>>> {
    let shape = (a.first().map_or(0, |a| a.shape().0), columns);
    let mut x = zeros_like(b, a.len(), shape)?;
    let (mut members, mut rest) = (memory::reserved(a.len(), "a batch")?, (b, &mut x[..]));
    for a in a {
        let (b, x);
        ((b, rest.0), (x, rest.1)) =
            (rest.0.split_at(shape.0 * columns), rest.1.split_at_mut(shape.0 * columns));
        members.push(Member {
            a: Coefficients::of(a)?,
            b: Operand::Dense { values: Array::of(b, shape), columns },
            x: Operand::Dense { values: ArrayMut::of(x, shape), columns },
        });
    }
    let report = solve_members(members, T::TYPE, None, options, &mut |_| Ok(true))?;
    Ok(Solution { x, report })
}

/// As [`solve_batch`], for row-major n×n matrices that follow each other in `a`.
///
/// ```
/// let solution = bsrsolve::solve_dense_batch(&[0.0, 2.0, 4.0, 0.0], 2, &[2.0, 8.0], 1, &Default::default())?;
/// assert_eq!(solution.x, [2.0, 1.0]);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub fn solve_dense_batch<T: Scalar>(
    a: &[T],
    n: usize,
    b: &[T],
    columns: usize,
    options: &Options,
) -> Result<Solution<Vec<T>>> {
    let (size, shape) = (n.saturating_mul(n), (n, columns));
    require!(
        a.len().is_multiple_of(size),
        "A",
        "has {} values, which make no whole {n}×{n} matrices",
        a.len()
    );
    let count = a.len() / size.max(1);
    let mut x = zeros_like(b, count, shape)?;
    let shape = if count == 0 { (0, 0) } else { shape };
    let batch = DenseBatch {
        count,
        shape,
        a: Array::of(a, (shape.0, shape.0)),
        b: Array::of(b, shape),
        x: ArrayMut::of(&mut x, shape),
    };
    let report = batch.solve(T::TYPE, options, &mut |_| Ok(true))?;
    Ok(Solution { x, report })
}

fn zeros_like<T: Scalar>(b: &[T], count: usize, (rows, columns): (usize, usize)) -> Result<Vec<T>> {
    let fits = b.len() == count.saturating_mul(rows).saturating_mul(columns);
    require!(fits, "B", "has {} values, not {rows} rows of {columns} for each of {count} matrices", b.len());
    memory::zeroed(b.len(), "X")
}
