//! Kernels that walk the row pointers, for blocks too small to repay a tile: CSR, and small blocks
//! with one right-hand side.

use std::marker::PhantomData;
use std::ops::Range;

use half::f16;

use super::Product;
use super::csr::CsrKernel;
use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes, Stored};
use crate::{Float, Isa};

pub(super) struct Walk {
    pub product: *const Product<'static>,
    pub tasks: Range<usize>,
}

type WalkFn = unsafe fn(&Walk);

pub(super) fn choose(isa: Isa, product: &Product) -> Option<WalkFn> {
    dispatch!(isa, F => {
        type One64 = <F as Family>::OneF64;
        type One32 = <F as Family>::OneF32;
        match (product.a_float, product.float, product.arithmetic) {
            (Float::Double, Float::Double, _) => shaped::<F, <F as Family>::F64, One64, f64>(product),
            (Float::Single, Float::Double, _) => shaped::<F, <F as Family>::F64, One64, f32>(product),
            (Float::Half, Float::Double, _) => shaped::<F, <F as Family>::F64, One64, f16>(product),
            (Float::Single, _, Float::Single) => shaped::<F, <F as Family>::F32, One32, f32>(product),
            (Float::Half, _, Float::Single) => shaped::<F, <F as Family>::F32, One32, f16>(product),
            _ => None,
        }
    })
}

fn shaped<F: Family, V: Lanes, One: Lanes, A: Stored>(product: &Product) -> Option<WalkFn> {
    let narrow = product.columns <= V::COUNT;
    Some(match (product.complex, product.rows, product.inner, product.columns) {
        (false, 1, 1, 1) if product.a_blocks.is_none() => F::enter::<CsrKernel<One, A>>,
        (false, 1, 1, 1) => F::enter::<WalkKernel<One, A, false, 1, 1, 1>>,
        (false, 2, 2, 1) => F::enter::<WalkKernel<One, A, false, 2, 2, 1>>,
        (false, 3, 3, 1) => F::enter::<WalkKernel<One, A, false, 3, 3, 1>>,
        (false, 3, 6, 1) => F::enter::<WalkKernel<One, A, false, 3, 6, 1>>,
        (false, 6, 3, 1) => F::enter::<WalkKernel<One, A, false, 6, 3, 1>>,
        (false, 6, 6, 1) => F::enter::<WalkKernel<One, A, false, 6, 6, 1>>,
        (true, 1, 1, 1) => F::enter::<WalkKernel<One, A, true, 1, 1, 1>>,
        (false, 1, 1, _) if narrow => F::enter::<WalkKernel<V, A, false, 1, 1, 1>>,
        (true, 1, 1, _) if narrow => F::enter::<WalkKernel<V, A, true, 1, 1, 1>>,
        (false, 1, 1, _) => F::enter::<WalkKernel<V, A, false, 1, 1, 2>>,
        (true, 1, 1, _) => F::enter::<WalkKernel<V, A, true, 1, 1, 2>>,
        _ => return None,
    })
}

struct WalkKernel<V, A, const COMPLEX: bool, const ROWS: usize, const INNER: usize, const VECTORS: usize>(
    PhantomData<(V, A)>,
);

impl<V: Lanes, A: Stored, const COMPLEX: bool, const ROWS: usize, const INNER: usize, const VECTORS: usize>
    Kernel for WalkKernel<V, A, COMPLEX, ROWS, INNER, VECTORS>
{
    type Input = Walk;

    #[inline(always)]
    unsafe fn run(walk: &Walk) {
        // A copy, so that the compiler need not fear that writing Y changes the description.
        let product = walk.product.read();
        match product.a_blocks {
            None => Self::tasks(&Product { a_blocks: None, ..product }, walk.tasks.clone()),
            Some(_) => Self::tasks(&product, walk.tasks.clone()),
        }
    }
}

impl<V: Lanes, A: Stored, const COMPLEX: bool, const ROWS: usize, const INNER: usize, const VECTORS: usize>
    WalkKernel<V, A, COMPLEX, ROWS, INNER, VECTORS>
{
    #[inline(always)]
    unsafe fn tasks(product: &Product, tasks: Range<usize>) {
        let m = if V::COUNT == 1 { 1 } else { product.columns };
        for task in tasks {
            let mut column = 0;
            while column + (VECTORS - 1) * V::COUNT < m {
                Self::strip::<VECTORS>(product, task, m, column);
                column += VECTORS * V::COUNT;
            }
            if VECTORS > 1 && column < m {
                Self::strip::<1>(product, task, m, column);
            }
        }
    }

    #[inline(always)]
    unsafe fn strip<const WIDE: usize>(product: &Product, task: usize, m: usize, column: usize) {
        let parts = 1 + usize::from(COMPLEX);
        let last = V::first((m - column - (WIDE - 1) * V::COUNT).min(V::COUNT));
        // The imaginary parts of A have sums of their own, which halves the chains of dependent additions.
        let [mut by_re, mut by_im] = [[[[V::zero(); WIDE]; 2]; ROWS]; 2];
        for pair in *product.starts.get_unchecked(task)..*product.starts.get_unchecked(task + 1) {
            product.prefetch_after::<A>(pair, ROWS * INNER * parts);
            let a = (product.a as *const A).add(product.a_block(pair) * ROWS * INNER * parts);
            let x_block = *product.x_blocks.get_unchecked(pair) as usize;
            let x = (product.x as *const V::Real).add(x_block * INNER * parts * m + column);
            for k in 0..INNER {
                for i in 0..ROWS {
                    let a = a.add(i * parts * INNER + k);
                    for part in 0..parts {
                        for j in 0..WIDE {
                            let x = V::load_strip(x.add((k * parts + part) * m), j, WIDE, last);
                            by_re[i][part][j] = by_re[i][part][j].add_product(V::constant((*a).widen()), x);
                            if COMPLEX {
                                let a_im = V::constant((*a.add(INNER)).widen());
                                by_im[i][part][j] = by_im[i][part][j].add_product(a_im, x);
                            }
                        }
                    }
                }
            }
        }
        let (alpha, corner) = (V::constant(product.alpha), product.result(task) * ROWS * parts * m + column);
        for i in 0..ROWS {
            for j in 0..WIDE {
                let sums = [by_re[i][0][j].sub(by_im[i][1][j]), by_re[i][1][j].add(by_im[i][0][j])];
                for part in 0..parts {
                    let offset = corner + (i * parts + part) * m;
                    let start = match product.base {
                        Some(base) => V::load_strip((base as *const V::Real).add(offset), j, WIDE, last),
                        None => V::zero(),
                    };
                    let y = (product.y as *mut V::Real).add(offset);
                    start.add_product(alpha, sums[part]).store_strip(y, j, WIDE, last);
                }
            }
        }
    }
}
