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
pub(super) fn is_even(starts: &[usize]) -> bool {
    const SAMPLES: usize = 64;
    let rows = starts.len().saturating_sub(2);
    let like_next = |&sample: &usize| {
        let row = (2 * sample + 1) * 7919 % rows;
        starts[row + 1] - starts[row] == starts[row + 2] - starts[row + 1]
    };
    rows > 16 * SAMPLES && 8 * (0..SAMPLES).filter(like_next).count() >= 7 * SAMPLES
}

#[inline(always)]
unsafe fn term<T: Real, A: Stored>(product: &Product, pair: usize) -> T {
    let column = *product.x_blocks.get_unchecked(pair) as usize;
    T::narrow((product.a as *const A).add(pair).read().widen()) * *(product.x as *const T).add(column)
}

#[inline(always)]
unsafe fn store<T: Real>(product: &Product, task: usize, sum: T) {
    let row = product.result(task);
    let start = product.base.map_or(T::narrow(0.0), |base| *(base as *const T).add(row));
    *(product.y as *mut T).add(row) = start + T::narrow(product.alpha) * sum;
}

/// Branches on each entry at the end of a row.
pub(super) struct EvenKernel<T, A>(PhantomData<(T, A)>);

impl<T: Real, A: Stored> Kernel for EvenKernel<T, A> {
    type Input = Walk;

    #[inline(always)]
    unsafe fn run(walk: &Walk) {
        let product = &walk.product.read();
        for task in walk.tasks.clone() {
            let (mut pair, end) =
                (*product.starts.get_unchecked(task), *product.starts.get_unchecked(task + 1));
            let mut sums = [T::narrow(0.0); 2];
            while pair + 4 <= end {
                product.prefetch_after::<A>(pair + 512, 1);
                for k in 0..4 {
                    sums[k % 2] = sums[k % 2] + term::<T, A>(product, pair + k);
                }
                pair += 4;
            }
            for k in 0..3 {
                if pair + k < end {
                    sums[k % 2] = sums[k % 2] + term::<T, A>(product, pair + k);
                }
            }
            store(product, task, sums[0] + sums[1]);
        }
    }
}

/// Masks the entries beyond the end of a row.
pub(super) struct MaskedKernel<T, A>(PhantomData<(T, A)>);

impl<T: Real, A: Stored> Kernel for MaskedKernel<T, A> {
    type Input = Walk;

    #[inline(always)]
    unsafe fn run(walk: &Walk) {
        let product = &walk.product.read();
        for task in walk.tasks.clone() {
            let (mut pair, end) =
                (*product.starts.get_unchecked(task), *product.starts.get_unchecked(task + 1));
            let mut sums = [T::narrow(0.0); 4];
            if end + 3 > product.x_blocks.len() {
                sums[0] = (pair..end).fold(sums[0], |sum, pair| sum + term::<T, A>(product, pair));
                pair = end;
            }
            while pair < end {
                product.prefetch_after::<A>(pair, 1);
                let live = T::LIVE.as_ptr().add(4 - (end - pair).min(4));
                let terms: [T; 4] = from_fn(|k| term::<T, A>(product, pair + k));
                sums = from_fn(|k| sums[k] + terms[k].and(*live.add(k)));
                pair += 4;
            }
            store(product, task, (sums[0] + sums[2]) + (sums[1] + sums[3]));
        }
    }
}
