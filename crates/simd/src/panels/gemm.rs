//! C ± A B, where the rows of C are listed and its columns come in chunks of one register each.

use std::array::from_fn;
use std::marker::PhantomData;

use super::product::{Gemm, Mode};
use crate::lanes::{Kernel, Lanes, prefetch};

pub(super) struct Tiles<V, const COMPLEX: bool, const ROWS: usize>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool, const ROWS: usize> Kernel for Tiles<V, COMPLEX, ROWS> {
    type Input = Gemm<V::Real>;

    #[inline(always)]
    unsafe fn run(gemm: &Self::Input) {
        let &Gemm { rows, a, c, targets, .. } = gemm;
        let chunks = gemm.chunks.len();
        for first in (0..rows).step_by(ROWS) {
            // A last tile that is not full repeats its last row, and stores it once.
            let row = |i: usize| (first + i).min(rows - 1);
            let from: [_; ROWS] = from_fn(|i| a.at.add(row(i) * a.row).cast_const());
            let to: [_; ROWS] = from_fn(|i| {
                c.at.add(if targets.is_null() { row(i) } else { *targets.add(row(i)) as usize } * c.row)
            });
            if a.column == 1 {
                let next = a.at.wrapping_add((first + 2 * ROWS) * a.row);
                (0..ROWS * a.row)
                    .step_by(64 / size_of::<V::Real>())
                    .for_each(|at| prefetch(next.wrapping_add(at)));
            }
            let (count, mut chunk) = (ROWS.min(rows - first), 0);
            while !COMPLEX && chunk + 2 <= chunks {
                Self::tile::<2>(gemm, &from, (&to, count), chunk);
                chunk += 2;
            }
            for chunk in chunk..chunks {
                Self::tile::<1>(gemm, &from, (&to, count), chunk);
            }
        }
    }
}

impl<V: Lanes, const COMPLEX: bool, const ROWS: usize> Tiles<V, COMPLEX, ROWS> {
    /// A complex product takes three multiplications, as in the block product.
    #[inline(always)]
    unsafe fn tile<const VECTORS: usize>(
        gemm: &Gemm<V::Real>,
        from: &[*const V::Real; ROWS],
        (to, count): (&[*mut V::Real; ROWS], usize),
        chunk: usize,
    ) {
        let &Gemm { inner, a, b, c, mode, .. } = gemm;
        let columns: [_; VECTORS] = from_fn(|j| *gemm.chunks.cast::<u32>().add(chunk + j) as usize);
        for i in 0..ROWS {
            prefetch(to[i].add(columns[0]));
            if COMPLEX {
                prefetch(to[i].add(columns[0] + c.imaginary));
            }
        }
        let [mut p, mut q, mut s] = [[[V::zero(); VECTORS]; ROWS]; 3];
        let (mut x, mut re, mut im) = (b.at.add(chunk * b.column).cast_const(), 0, a.imaginary);
        for _ in 0..inner {
            let x_re: [V; VECTORS] = from_fn(|j| V::load(x.add(j * b.column)));
            if COMPLEX {
                let x_im = V::load(x.add(b.imaginary));
                let x_sum = x_re[0].add(x_im);
                for i in 0..ROWS {
                    let (a_re, a_im) = (V::splat(*from[i].add(re)), V::splat(*from[i].add(im)).opaque());
                    p[i][0] = p[i][0].add_product(a_re, x_re[0]);
                    q[i][0] = q[i][0].add_product(a_im, x_im);
                    s[i][0] = s[i][0].add_product(a_re.add(a_im), x_sum);
                }
            } else {
                for i in 0..ROWS {
                    let a_re = V::splat(*from[i].add(re));
                    for j in 0..VECTORS {
                        p[i][j] = p[i][j].add_product(a_re, x_re[j]);
                    }
                }
            }
            (x, re, im) = (x.wrapping_add(b.row), re + a.column, im + a.column);
        }
        let (mask, sign) =
            (V::first(gemm.lanes), V::constant(if mode == Mode::Subtract { -1.0 } else { 1.0 }));
        // Masked stores are slow on some processors.
        let is_whole = gemm.lanes == V::COUNT;
        for i in 0..ROWS {
            for j in 0..if i < count { VECTORS } else { 0 } {
                let sums = if COMPLEX {
                    [p[i][j].sub(q[i][j]), s[i][j].sub(p[i][j]).sub(q[i][j])]
                } else {
                    [p[i][j]; 2]
                };
                for part in 0..1 + usize::from(COMPLEX) {
                    let at = to[i].add(columns[j] + part * c.imaginary);
                    if is_whole && mode == Mode::Store {
                        sums[part].store(at);
                    } else if is_whole {
                        V::load(at).add_product(sign, sums[part]).store(at);
                    } else {
                        let start = if mode == Mode::Store { V::zero() } else { V::load_part(at, mask) };
                        start.add_product(sign, sums[part]).store_part(at, mask);
                    }
                }
            }
        }
    }
}
