//! Small dense problems. All matrices are row-major.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::linalg::svd::{self, ComputeSvdVectors};
use faer::{Mat, MatRef, Par, diag::Diag};
use num_complex::Complex64;

/// A bound on the bytes that the functions here take for a matrix of order `n`. They abort without them.
pub fn dense_bytes(n: usize) -> usize {
    // Larger products have faer pack their operands in a buffer, which it sizes by the processor's caches.
    let packing = if n > 16 { 8 << 20 } else { 0 };
    10 * n * n * size_of::<Complex64>() + packing
}

/// Overwrites the `n`-row matrix `b` with A⁻¹b. A singular `a` leaves values that are not finite.
pub fn solve_dense(n: usize, a: &[Complex64], b: &mut [Complex64]) {
    let columns = b.len().checked_div(n).unwrap_or(0);
    let mut lu = MatRef::from_row_major_slice(a, n, n).to_owned();
    let mut x = MatRef::from_row_major_slice(b, n, columns).to_owned();
    let (mut forward, mut inverse) = (vec![0usize; n], vec![0usize; n]);
    let scratch = factor::lu_in_place_scratch::<usize, Complex64>(n, n, Par::Seq, Default::default())
        .or(solve::solve_in_place_scratch::<usize, Complex64>(n, columns, Par::Seq));
    let mut memory = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut memory);
    let (_, rows) =
        factor::lu_in_place(lu.as_mut(), &mut forward, &mut inverse, Par::Seq, stack, Default::default());
    solve::solve_in_place(lu.as_ref(), lu.as_ref(), rows, x.as_mut(), Par::Seq, stack);
    for (place, value) in b.iter_mut().enumerate() {
        *value = x[(place / columns, place % columns)];
    }
}

/// The Moore–Penrose inverse, dropping singular values under `cutoff` times the largest.
pub fn pseudo_inverse(n: usize, a: &[Complex64], cutoff: f64) -> Option<Vec<Complex64>> {
    let (mut u, mut s, mut v) = (Mat::zeros(n, n), Diag::<Complex64>::zeros(n), Mat::zeros(n, n));
    let thin = ComputeSvdVectors::Thin;
    let mut memory =
        MemBuffer::new(svd::svd_scratch::<Complex64>(n, n, thin, thin, Par::Seq, Default::default()));
    let a = MatRef::from_row_major_slice(a, n, n);
    let stack = MemStack::new(&mut memory);
    svd::svd(a, s.as_mut(), Some(u.as_mut()), Some(v.as_mut()), Par::Seq, stack, Default::default()).ok()?;
    let mut inverse = vec![Complex64::ZERO; n * n];
    for k in (0..n).take_while(|&k| s[k].re > cutoff * s[0].re) {
        for (i, row) in inverse.chunks_exact_mut(n).enumerate() {
            let weight = v[(i, k)] / s[k].re;
            for (value, left) in row.iter_mut().zip(u.col_as_slice(k)) {
                *value += weight * left.conj();
            }
        }
    }
    Some(inverse)
}
