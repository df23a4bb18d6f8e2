//! Arithmetic on one row-major n×n block on the host.

use crate::Scalar;

/// |re| + |im|, which is as good as the modulus for comparing sizes.
#[inline]
pub(crate) fn size<T: Scalar>(value: T) -> f64 {
    value.widen().l1_norm()
}

/// NaN counts as infinite.
#[inline]
pub(crate) fn largest<T: Scalar>(values: &[T]) -> f64 {
    let larger = |largest: f64, size: f64| if size.is_nan() { f64::INFINITY } else { largest.max(size) };
    values.iter().map(|&value| size(value)).fold(0.0, larger)
}

/// The Frobenius norm.
pub(crate) fn norm<T: Scalar>(values: &[T]) -> f64 {
    let squares: f64 = values.iter().map(|value| value.widen().norm_sqr()).sum();
    if squares.is_normal() { squares.sqrt() } else { largest(values) }
}

/// c += sign · a b
#[inline]
pub(crate) fn multiply_add<T: Scalar>(n: usize, sign: f64, a: &[T], b: &[T], c: &mut [T]) {
    let signed = |value: T| if sign < 0.0 { -value } else { value };
    if n == 1 {
        return c[0] += signed(a[0]) * b[0];
    }
    for (a, c) in a.chunks_exact(n).zip(c.chunks_exact_mut(n)) {
        for (&a, b) in a.iter().zip(b.chunks_exact(n)) {
            let a = signed(a);
            c.iter_mut().zip(b).for_each(|(c, &b)| *c += a * b);
        }
    }
}

/// Scales first, since the square of a complex number may be out of range.
#[inline]
fn reciprocal<T: Scalar>(value: T) -> T {
    let scale = T::from_real(size(value).recip());
    if T::TYPE.complex { T::ONE / (value * scale) * scale } else { T::ONE / value }
}

/// Inverts in place by Gauss–Jordan with partial pivoting. Returns whether the block is regular: a pivot
/// must not be rounding error beside both its row and its column.
pub(crate) fn invert<T: Scalar>(n: usize, a: &mut [T]) -> bool {
    if n == 1 {
        let finite = size(a[0]).is_finite();
        a[0] = reciprocal(a[0]);
        return finite && size(a[0]).is_finite();
    }
    let mut rows: Vec<_> = a.chunks_exact(n).map(largest).collect();
    let columns: Vec<_> = (0..n).map(|j| (0..n).map(|i| size(a[i * n + j])).fold(0.0, f64::max)).collect();
    let (mut exchanges, mut pivot_row) = (Vec::with_capacity(n), vec![T::ZERO; n]);
    for k in 0..n {
        let weight = |i: usize| size(a[i * n + k]) / rows[i];
        let best = (k..n).fold(k, |best, i| if weight(i) > weight(best) { i } else { best });
        let (pivot, noise) = (size(a[best * n + k]), n as f64 * f64::EPSILON * rows[best].min(columns[k]));
        if !pivot.is_finite() || pivot <= noise {
            return false;
        }
        (0..n).for_each(|j| a.swap(k * n + j, best * n + j));
        rows.swap(k, best);
        exchanges.push(best);
        let inverse = reciprocal(std::mem::replace(&mut a[k * n + k], T::ONE));
        pivot_row.iter_mut().zip(&a[k * n..]).for_each(|(to, &from)| *to = from * inverse);
        for row in a.chunks_exact_mut(n) {
            let factor = std::mem::replace(&mut row[k], T::ZERO);
            row.iter_mut().zip(&pivot_row).for_each(|(entry, &pivot)| *entry -= factor * pivot);
        }
        a[k * n..][..n].copy_from_slice(&pivot_row);
    }
    for (k, &other) in exchanges.iter().enumerate().rev() {
        a.chunks_exact_mut(n).for_each(|row| row.swap(k, other));
    }
    largest(a).is_finite()
}
