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

/// Whether most rows are as long as the next, as on a grid. Their ends are then predicted, and a plain loop
/// is twice as fast. The sample is of the whole matrix, so that every thread sums in the same order.
fn is_even(starts: &[usize]) -> bool {
    const SAMPLES: usize = 64;
    let rows = starts.len().saturating_sub(2);
    let like_next = |&sample: &usize| {
        let row = (2 * sample + 1) * 7919 % rows;
        starts[row + 1] - starts[row] == starts[row + 2] - starts[row + 1]
    };
    rows > 16 * SAMPLES && 8 * (0..SAMPLES).filter(like_next).count() >= 7 * SAMPLES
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
        let store = |task: usize, sum: T| {
            let row = product.result(task);
            let start = product.base.map_or(zero, |base| *(base as *const T).add(row));
            *(product.y as *mut T).add(row) = start + alpha * sum;
        };
        if is_even(product.starts) {
            for task in walk.tasks.clone() {
                let (mut pair, end) =
                    (*product.starts.get_unchecked(task), *product.starts.get_unchecked(task + 1));
                let mut sums = [zero; 2];
                while pair + 4 <= end {
                    product.prefetch_after::<A>(pair + 512, 1);
                    for k in 0..4 {
                        let (a, x) = factors(pair + k);
                        sums[k % 2] = sums[k % 2] + a * x;
                    }
                    pair += 4;
                }
                for k in 0..3 {
                    if pair + k < end {
                        let (a, x) = factors(pair + k);
                        sums[k % 2] = sums[k % 2] + a * x;
                    }
                }
                store(task, sums[0] + sums[1]);
            }
            return;
        }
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
            store(task, (sums[0] + sums[2]) + (sums[1] + sums[3]));
        }
    }
}
