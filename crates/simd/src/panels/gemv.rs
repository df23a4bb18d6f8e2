//! The product for one column, whose registers run along the rows of A as they lie in memory.

use std::marker::PhantomData;

use super::WIDEST;
use super::product::{Gemm, Mode};
use crate::lanes::{Kernel, Lanes, Stored, prefetch};

/// How many bytes ahead of its place in A the stream is fetched.
const AHEAD: usize = 1024;

/// A has adjacent columns, and no more than [`WIDEST`] of them; or else adjacent rows.
pub(super) struct Gemv<V, const COMPLEX: bool>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool> Kernel for Gemv<V, COMPLEX> {
    type Input = Gemm<V::Real>;

    #[inline(always)]
    unsafe fn run(product: &Self::Input) {
        if product.a.column == 1 && product.inner <= WIDEST {
            return Self::by_rows(product);
        }
        let mut first = 0;
        while first < product.rows {
            first += match (product.rows - first).div_ceil(V::COUNT) {
                1 => Self::by_columns::<1>(product, first),
                vectors if vectors < 4 || COMPLEX => Self::by_columns::<2>(product, first),
                _ => Self::by_columns::<4>(product, first),
            };
        }
    }
}

impl<V: Lanes, const COMPLEX: bool> Gemv<V, COMPLEX> {
    const PARTS: usize = 1 + COMPLEX as usize;

    #[inline(always)]
    unsafe fn put(&Gemm { c, targets, mode, .. }: &Gemm<V::Real>, row: usize, part: usize, sum: V::Real) {
        let row = if targets.is_null() { row } else { *targets.add(row) as usize };
        let at = c.at.add(row * c.row + part * c.imaginary);
        *at = match mode {
            Mode::Store => sum,
            Mode::Add => *at + sum,
            Mode::Subtract => *at - sum,
        };
    }

    /// `sums + a * x`
    #[inline(always)]
    unsafe fn add_product(sums: [V; 2], a: [V; 2], x: [V; 2]) -> [V; 2] {
        if !COMPLEX {
            return [sums[0].add_product(a[0], x[0]), sums[1]];
        }
        [
            sums[0].add_product(a[0], x[0]).sub_product(a[1], x[1]),
            sums[1].add_product(a[0], x[1]).add_product(a[1], x[0]),
        ]
    }

    #[inline(always)]
    unsafe fn load(at: *const V::Real, imaginary: usize, mask: Option<V::Mask>) -> [V; 2] {
        match mask {
            Some(mask) => [
                V::load_part(at, mask),
                if COMPLEX { V::load_part(at.add(imaginary), mask) } else { V::zero() },
            ],
            None => [V::load(at), if COMPLEX { V::load(at.add(imaginary)) } else { V::zero() }],
        }
    }

    #[inline(always)]
    unsafe fn lanes(vector: V) -> [V::Real; 16] {
        let mut lanes = [Stored::narrow(0.0); 16];
        vector.store(lanes.as_mut_ptr());
        lanes
    }

    /// Each row of the result is an inner product.
    #[inline(always)]
    unsafe fn by_rows(product: &Gemm<V::Real>) {
        let &Gemm { rows, inner, a, b, .. } = product;
        let mut split = std::mem::MaybeUninit::<[V::Real; 2 * WIDEST]>::uninit();
        let (x, last) = (split.as_mut_ptr().cast::<V::Real>(), (inner.max(1) - 1) / V::COUNT * V::COUNT);
        for part in 0..Self::PARTS {
            (0..inner).for_each(|l| *x.add(part * WIDEST + l) = *b.at.add(l * b.row + part * b.imaginary));
        }
        let mask = Some(V::first(inner - last));
        let x_last = Self::load(x.add(last), WIDEST, mask);
        for row in 0..rows {
            let from = a.at.add(row * a.row);
            prefetch(from.wrapping_byte_add(AHEAD));
            let mut sums =
                Self::add_product([V::zero(); 2], Self::load(from.add(last), a.imaginary, mask), x_last);
            for l in (0..last).step_by(V::COUNT) {
                sums = Self::add_product(
                    sums,
                    Self::load(from.add(l), a.imaginary, None),
                    Self::load(x.add(l), WIDEST, None),
                );
            }
            for part in 0..Self::PARTS {
                let (mut lanes, mut half) = (Self::lanes(sums[part]), V::COUNT / 2);
                while half > 0 {
                    (0..half).for_each(|lane| lanes[lane] = lanes[lane] + lanes[lane + half]);
                    half /= 2;
                }
                Self::put(product, row, part, lanes[0]);
            }
        }
    }

    /// Sums this many registers of the result over the columns, and returns the rows that they span.
    #[inline(always)]
    unsafe fn by_columns<const VECTORS: usize>(product: &Gemm<V::Real>, first: usize) -> usize {
        let &Gemm { inner, a, b, .. } = product;
        let rows = (product.rows - first).min(VECTORS * V::COUNT);
        let (mask, mut sums) = (V::first(rows - (VECTORS - 1) * V::COUNT), [[V::zero(); 2]; VECTORS]);
        for l in 0..inner {
            let (from, x) = (a.at.add(first + l * a.column), b.at.add(l * b.row));
            let x = [V::splat(*x), if COMPLEX { V::splat(*x.add(b.imaginary)) } else { V::zero() }];
            prefetch(from.wrapping_byte_add(AHEAD));
            for j in 0..VECTORS {
                let entries =
                    Self::load(from.add(j * V::COUNT), a.imaginary, (j + 1 == VECTORS).then_some(mask));
                sums[j] = Self::add_product(sums[j], entries, x);
            }
        }
        for j in 0..VECTORS {
            for part in 0..Self::PARTS {
                let lanes = Self::lanes(sums[j][part]);
                for lane in 0..V::COUNT.min(rows - j * V::COUNT) {
                    Self::put(product, first + j * V::COUNT + lane, part, lanes[lane]);
                }
            }
        }
        rows
    }
}
