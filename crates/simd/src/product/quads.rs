//! A real CSR matrix times one vector, four entries at a step.
//!
//! With a step for each entry, the time goes on mispredicting where rows of uneven length end.

use std::array::from_fn;
use std::marker::PhantomData;

use super::Product;
use super::walk::Walk;
use crate::lanes::{Kernel, Real, Stored};

/// A row's last step reads up to three entries of the next rows, and discards their products.
pub(super) fn suits(product: &Product) -> bool {
    product.a_blocks.is_none() && product.x != product.y
}

pub(super) struct QuadKernel<T, A>(PhantomData<(T, A)>);

impl<T: Real, A: Stored> Kernel for QuadKernel<T, A> {
    type Input = Walk;

    #[inline(always)]
    unsafe fn run(walk: &Walk) {
        let product = walk.product.read();
        let (a, x, indices) = (product.a as *const A, product.x as *const T, product.x_blocks);
        let (zero, alpha) = (T::narrow(0.0), T::narrow(product.alpha));
        let factors = |pair: usize| {
            (T::narrow(a.add(pair).read().widen()), *x.add(*indices.get_unchecked(pair) as usize))
        };
        for task in walk.tasks.clone() {
            let (mut pair, end) =
                (*product.starts.get_unchecked(task), *product.starts.get_unchecked(task + 1));
            let mut sums = [zero; 4];
            if end + 3 > indices.len() {
                sums[0] = (pair..end).map(factors).fold(zero, |sum, (a, x)| sum + a * x);
                pair = end;
            }
            while pair < end {
                product.prefetch_after::<A>(pair, 1);
                let live = T::LIVE.as_ptr().add(4 - (end - pair).min(4));
                let terms: [_; 4] = from_fn(|k| factors(pair + k));
                sums = from_fn(|k| sums[k] + (terms[k].0 * terms[k].1).and(*live.add(k)));
                pair += 4;
            }
            let row = product.result(task);
            let start = product.base.map_or(zero, |base| *(base as *const T).add(row));
            *(product.y as *mut T).add(row) = start + alpha * ((sums[0] + sums[2]) + (sums[1] + sums[3]));
        }
    }
}
