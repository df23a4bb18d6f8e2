//! Arithmetic on small dense blocks, all row-major.

use super::scaling::ruiz;
use crate::threads::ThreadPool;
use crate::{Complex64, Error, Result, Scalar, isa, memory};

/// |re| + |im|, which is as good as the modulus for comparing sizes.
#[inline]
pub(crate) fn size<T: Scalar>(value: T) -> f64 {
    value.widen().l1_norm()
}

/// NaN counts as infinite.
#[inline]
pub(crate) fn largest<T: Scalar>(values: &[T]) -> f64 {
    // The bits of magnitudes are in their order, with those of NaN last, and integers compare sooner.
    let bits = values.iter().map(|&value| size(value).abs().to_bits()).fold(0, u64::max);
    f64::from_bits(bits.min(f64::INFINITY.to_bits()))
}

/// The sum of the entries' moduli.
#[inline]
pub(crate) fn norm<T: Scalar>(block: &[T]) -> f64 {
    block.iter().map(|value| value.magnitude()).sum()
}

pub(crate) fn frobenius_norm<T: Scalar>(values: &[T]) -> f64 {
    let squares: f64 = values.iter().map(|value| value.widen().norm_sqr()).sum();
    if squares.is_normal() { squares.sqrt() } else { largest(values) }
}

/// sum += sign · left · right. Inlining lets the compiler use the sizes that it knows.
#[inline(always)]
pub(crate) fn add_product<T: Scalar>(
    sum: &mut [T],
    sign: f64,
    left: &[T],
    right: &[T],
    (rows, inner, columns): (usize, usize, usize),
) {
    let signed = |value: T| if sign < 0.0 { -value } else { value };
    if (rows, inner, columns) == (1, 1, 1) {
        return sum[0] += signed(left[0]) * right[0];
    }
    let (sum, left, right) = (&mut sum[..rows * columns], &left[..rows * inner], &right[..inner * columns]);
    for i in 0..rows {
        let line = &mut sum[i * columns..][..columns];
        for k in 0..inner {
            let factor = signed(left[i * inner + k]);
            line.iter_mut()
                .zip(&right[k * columns..][..columns])
                .for_each(|(sum, &value)| *sum += factor * value);
        }
    }
}

/// Scales first, since the square of a complex number may be out of range.
#[inline]
fn reciprocal<T: Scalar>(value: T) -> T {
    let scale = T::from_real(size(value).recip());
    if T::TYPE.complex { T::ONE / (value * scale) * scale } else { T::ONE / value }
}

/// Inverts in place, and returns whether the block is regular. `T` is in double precision.
#[inline]
pub(crate) fn invert<T: Scalar>(n: usize, a: &mut [T]) -> bool {
    if n == 1 {
        let finite = size(a[0]).is_finite();
        a[0] = reciprocal(a[0]);
        return finite && size(a[0]).is_finite();
    }
    bsrsolve_simd::panels::invert_block(isa::for_setup(), bytemuck::cast_slice_mut(a), n)
        && largest(a).is_finite()
}

/// Inverts n×n blocks in place. Singular ones become zero, and the first of them is returned.
pub(crate) fn invert_blocks<T: Scalar>(pool: &ThreadPool, blocks: &mut [T], n: usize) -> Option<usize> {
    let share = (1usize << 14).div_ceil(n * n * n).max(blocks.len() / (n * n) / 256);
    let singular = pool.map(blocks.chunks_mut(share * n * n).enumerate(), |(number, blocks)| {
        let mut first = None;
        for (block, index) in blocks.chunks_exact_mut(n * n).zip(number * share..) {
            if !invert(n, block) {
                block.fill(T::ZERO);
                first.get_or_insert(index);
            }
        }
        first
    });
    singular.into_iter().flatten().next()
}

/// An inverse on the range of `a`. It is scaled first, so that small coefficients do not pass for zero.
pub(crate) fn pseudo_inverse<T: Scalar>(a: &[T], n: usize, cutoff: f64) -> Result<Vec<T>> {
    const EQUILIBRATIONS: usize = 4;
    if n == 0 {
        return Ok(Vec::new());
    }
    let _claim = memory::claim(bsrsolve_linalg::dense_bytes(n), "a dense inverse")?;
    // Rows and columns get the same factors, which keeps a symmetry.
    let size = |i: usize, j: usize| (i, j, a[i * n + j].magnitude().max(a[j * n + i].magnitude()));
    let [scales, _] = ruiz(n, EQUILIBRATIONS, || (0..n * n).map(|place| size(place / n, place % n)))?;
    let scaled = |place: usize, value: Complex64| value * scales[place / n] * scales[place % n];
    let a: Vec<_> = a.iter().enumerate().map(|(place, value)| scaled(place, value.widen())).collect();
    let finite = a.iter().all(|value| value.is_finite());
    let inverse = finite.then(|| bsrsolve_linalg::pseudo_inverse(n, &a, cutoff)).flatten();
    let inverse = inverse.ok_or_else(|| Error::invalid("A", "overflows on a coarse level of multigrid"))?;
    Ok(inverse.into_iter().enumerate().map(|(place, value)| T::narrow(scaled(place, value))).collect())
}
