//! The sum of the moduli in each row of a block-sparse matrix.

use std::marker::PhantomData;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Stored};
use crate::{Float, Isa};

/// Block row `t` holds the pairs `starts[t]..starts[t + 1]`, and gives `n` sums in double precision.
pub struct RowSums<'a> {
    pub starts: &'a [usize],
    /// Without it pair `p` takes block `p` of A.
    pub a_blocks: Option<&'a [u32]>,
    pub n: usize,
    pub complex: bool,
    pub float: Float,
    pub a: usize,
    pub sums: usize,
}

impl RowSums<'_> {
    /// # Safety
    /// The blocks and the sums must be valid, and no other thread may use the sums.
    pub unsafe fn run(&self, isa: Isa) {
        dispatch!(isa, F => match self.float {
            Float::Double => F::enter::<Summation<f64>>(self),
            _ => F::enter::<Summation<f32>>(self),
        })
    }

    #[inline(always)]
    unsafe fn sum<T: Stored>(&self, n: usize, row: usize, modulus: impl Fn(*const T) -> f64) -> f64 {
        let (line, mut sums) = (n * (1 + usize::from(self.complex)), [0.0; 4]);
        for pair in self.starts[row / n]..self.starts[row / n + 1] {
            let block = self.a_blocks.map_or(pair, |blocks| blocks[pair] as usize);
            let entries = (self.a as *const T).add((block * n + row % n) * line);
            for first in (0..n / 4 * 4).step_by(4) {
                (0..4).for_each(|k| sums[k] += modulus(entries.add(first + k)));
            }
            (n / 4 * 4..n).for_each(|j| sums[0] += modulus(entries.add(j)));
        }
        sums.iter().sum()
    }
}

struct Summation<'a, T>(PhantomData<&'a T>);

impl<'a, T: Stored> Kernel for Summation<'a, T> {
    type Input = RowSums<'a>;

    #[inline(always)]
    unsafe fn run(input: &RowSums) {
        let n = input.n;
        let real = |entry: *const T| entry.read().widen();
        for row in 0..(input.starts.len() - 1) * n {
            *(input.sums as *mut f64).add(row) = match (input.complex, n) {
                (false, 1) => input.sum(1, row, |entry| real(entry).abs()),
                (false, _) => input.sum(n, row, |entry| real(entry).abs()),
                _ => match input.sum(n, row, |at| (real(at).powi(2) + real(at.add(n)).powi(2)).sqrt()) {
                    sum @ 1e-140..1e140 => sum,
                    // The squares were out of range.
                    _ => input.sum(n, row, |entry| real(entry).hypot(real(entry.add(n)))),
                },
            };
        }
    }
}
