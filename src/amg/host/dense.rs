//! Small dense blocks, all row-major.

use super::Workshop;
use crate::precond::dense::invert;
use crate::{Complex64, Error, Result, Scalar};

/// sum += left · right
#[inline(always)]
pub(in crate::amg) fn add_product<T: Scalar>(
    sum: &mut [T],
    left: &[T],
    right: &[T],
    (rows, inner, columns): (usize, usize, usize),
) {
    let (sum, left, right) = (&mut sum[..rows * columns], &left[..rows * inner], &right[..inner * columns]);
    for i in 0..rows {
        for k in 0..inner {
            let factor = left[i * inner + k];
            (0..columns).for_each(|j| sum[i * columns + j] += factor * right[k * columns + j]);
        }
    }
}

/// The inverses of `n`×`n` blocks, with zeros for those that are singular.
pub(in crate::amg) fn invert_blocks<T: Scalar>(shop: &Workshop, blocks: &[T], n: usize) -> Result<Vec<T>> {
    shop.table(blocks.len() / (n * n), n * n, |i, inverse| {
        inverse.iter_mut().zip(&blocks[i * n * n..]).for_each(|(target, &value)| *target = value);
        if !invert(n, inverse) {
            inverse.fill(T::ZERO);
        }
    })
}

/// An inverse on the range of `a`. It is scaled first, so that small coefficients do not pass for zero.
pub(in crate::amg) fn pseudo_inverse<T: Scalar>(a: &[T], n: usize, cutoff: f64) -> Result<Vec<T>> {
    const EQUILIBRATIONS: usize = 4;
    if n == 0 {
        return Ok(Vec::new());
    }
    let mut scales = vec![1.0; n];
    for _ in 0..EQUILIBRATIONS {
        let size = |i: usize, j: usize| a[i * n + j].magnitude().max(a[j * n + i].magnitude()) * scales[j];
        let largest = |i: usize| scales[i] * (0..n).map(|j| size(i, j)).fold(0.0, f64::max);
        let rescaled = |i: usize| Some(scales[i] / largest(i).sqrt()).filter(|scale| scale.is_normal());
        scales = (0..n).map(|i| rescaled(i).unwrap_or(1.0)).collect();
    }
    let scaled = |place: usize, value: Complex64| value * scales[place / n] * scales[place % n];
    let a: Vec<_> = a.iter().enumerate().map(|(place, value)| scaled(place, value.widen())).collect();
    let finite = a.iter().all(|value| value.is_finite());
    let inverse = finite.then(|| bsrsolve_linalg::pseudo_inverse(n, &a, cutoff)).flatten();
    let inverse = inverse.ok_or_else(|| Error::invalid("A", "overflows on a coarse level of multigrid"))?;
    Ok(inverse.into_iter().enumerate().map(|(place, value)| T::narrow(scaled(place, value))).collect())
}
