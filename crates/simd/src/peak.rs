//! The rate of fused multiply-adds that one core can reach, as a yardstick for the benchmarks.

use std::hint::black_box;
use std::marker::PhantomData;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes};
use crate::{Float, Isa};

/// Enough independent sums to fill two pipelines of five cycles.
const CHAINS: usize = 12;

/// Runs nothing but multiply-adds on the widest registers, and returns the operations done.
pub fn burn(isa: Isa, float: Float, rounds: usize) -> f64 {
    fn with<F: Family, V: Lanes>(rounds: usize) -> f64 {
        // SAFETY: an `Isa` proves that the processor has the instructions, and the kernel touches no memory.
        unsafe { F::enter::<Burn<V>>(&rounds) };
        (2 * V::COUNT * CHAINS) as f64 * rounds as f64
    }
    dispatch!(isa, F => match float {
        Float::Double => with::<F, <F as Family>::F64>(rounds),
        _ => with::<F, <F as Family>::F32>(rounds),
    })
}

struct Burn<V>(PhantomData<V>);

impl<V: Lanes> Kernel for Burn<V> {
    type Input = usize;

    #[inline(always)]
    unsafe fn run(&rounds: &usize) {
        let (half, one) = black_box((V::constant(0.5), V::constant(1.0)));
        let mut sums = black_box([one; CHAINS]);
        for _ in 0..rounds {
            for sum in &mut sums {
                *sum = one.add_product(*sum, half);
            }
        }
        black_box(sums);
    }
}
