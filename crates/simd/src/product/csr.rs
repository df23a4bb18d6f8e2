//! A real CSR matrix times one vector, four entries at a step.

use std::marker::PhantomData;

use super::Product;
use super::walk::Walk;
use crate::lanes::{Kernel, Lanes, Stored};

/// `V` has one lane.
pub(super) struct CsrKernel<V, A>(PhantomData<(V, A)>);

impl<V: Lanes, A: Stored> CsrKernel<V, A> {
    #[inline(always)]
    unsafe fn add_term(product: &Product, sum: V, pair: usize) -> V {
        let x = (product.x as *const V::Real).add(*product.x_blocks.get_unchecked(pair) as usize);
        sum.add_product(V::constant((product.a as *const A).add(pair).read().widen()), V::load(x))
    }
}

impl<V: Lanes, A: Stored> Kernel for CsrKernel<V, A> {
    type Input = Walk;

    #[inline(always)]
    unsafe fn run(walk: &Walk) {
        let product = &walk.product.read();
        for task in walk.tasks.clone() {
            let (mut pair, end) =
                (*product.starts.get_unchecked(task), *product.starts.get_unchecked(task + 1));
            let mut sum = V::zero();
            while pair + 4 <= end {
                product.prefetch_after::<A>(pair + 512, 1);
                for k in 0..4 {
                    sum = Self::add_term(product, sum, pair + k);
                }
                pair += 4;
            }
            for k in 0..3 {
                if pair + k < end {
                    sum = Self::add_term(product, sum, pair + k);
                }
            }
            let row = product.result(task);
            let start = match product.base {
                Some(base) => V::load((base as *const V::Real).add(row)),
                None => V::zero(),
            };
            start.add_product(V::constant(product.alpha), sum).store((product.y as *mut V::Real).add(row));
        }
    }
}
