//! Gauss–Jordan inversion of one block in place, with partial pivoting.

use std::cell::Cell;
use std::marker::PhantomData;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes, Stored};
use crate::{Float, Isa};

/// An `n`×`n` block to invert. A pivot smaller than `floor` is replaced by `floor`.
pub struct Inversion {
    pub block: usize,
    pub n: usize,
    pub complex: bool,
    pub float: Float,
    pub floor: f64,
}

impl Inversion {
    /// # Safety
    /// The block must be valid, and no other thread may use it.
    pub unsafe fn run(&self, isa: Isa) {
        self.eliminate(isa, Vec::new());
    }

    unsafe fn eliminate(&self, isa: Isa, sizes: Vec<f64>) -> bool {
        let &Self { block, n, floor, .. } = self;
        let input = Elimination { block, n, floor, sizes: sizes.into(), is_regular: true.into() };
        dispatch!(isa, F => match (self.float, self.complex) {
            (Float::Double, true) => F::enter::<GaussJordan<<F as Family>::F64, true>>(&input),
            (Float::Double, false) => F::enter::<GaussJordan<<F as Family>::F64, false>>(&input),
            (_, true) => F::enter::<GaussJordan<<F as Family>::F32, true>>(&input),
            (_, false) => F::enter::<GaussJordan<<F as Family>::F32, false>>(&input),
        });
        input.is_regular.get()
    }
}

/// Inverts a real block, or a complex one with its parts in turn, and weighs each pivot by the size of its
/// row. Returns whether the block is regular: a pivot must not be rounding error beside both its row and
/// its column.
pub fn checked(isa: Isa, block: &mut [f64], n: usize) -> bool {
    let complex = block.len() == 2 * n * n;
    assert!(n > 0 && (complex || block.len() == n * n), "the block is n×n");
    let (parts, mut sizes) = (1 + usize::from(complex), vec![0f64; 2 * n]);
    for (i, row) in block.chunks_exact(parts * n).enumerate() {
        for j in 0..n {
            let size = row[j * parts].abs() + if complex { row[2 * j + 1].abs() } else { 0.0 };
            (sizes[i], sizes[n + j]) = (sizes[i].max(size), sizes[n + j].max(size));
        }
    }
    let reorder = |block: &mut [f64], source: &dyn Fn(usize) -> usize| {
        let mut old = vec![0.0; 2 * n];
        for row in block.chunks_exact_mut(2 * n) {
            old.copy_from_slice(row);
            (0..2 * n).for_each(|k| row[k] = old[source(k)]);
        }
    };
    if complex {
        reorder(block, &|k| if k < n { 2 * k } else { 2 * (k - n) + 1 });
    }
    let inversion =
        Inversion { block: block.as_mut_ptr() as usize, n, complex, float: Float::Double, floor: 0.0 };
    // SAFETY: the block is borrowed, and has the size.
    let is_regular = unsafe { inversion.eliminate(isa, sizes) };
    if complex {
        reorder(block, &|k| k / 2 + k % 2 * n);
    }
    is_regular
}

struct Elimination {
    block: usize,
    n: usize,
    floor: f64,
    /// The largest entry of each row and then of each column, if pivots are to be judged.
    sizes: Cell<Vec<f64>>,
    is_regular: Cell<bool>,
}

struct GaussJordan<V, const COMPLEX: bool>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool> Kernel for GaussJordan<V, COMPLEX> {
    type Input = Elimination;

    #[inline(always)]
    unsafe fn run(&Elimination { block, n, floor, ref sizes, ref is_regular }: &Elimination) {
        let mut sizes = sizes.take();
        let parts = 1 + usize::from(COMPLEX);
        let row = |i: usize| (block as *mut V::Real).add(i * parts * n);
        let (mut pivot_rows, mut column) = (vec![0; n], vec![[0.0; 2]; n]);
        for k in 0..n {
            // Column k makes way for the same column of the inverse, which starts as a unit vector.
            for i in 0..n {
                for part in 0..parts {
                    column[i][part] = row(i).add(part * n + k).replace(Stored::narrow(0.0)).widen();
                }
            }
            let size = |[re, im]: [f64; 2]| re.abs() + im.abs();
            let weight = |i: usize| sizes.get(i).map_or(size(column[i]), |row| size(column[i]) / row);
            let best = (k..n).fold(k, |best, i| if weight(i) > weight(best) { i } else { best });
            if !sizes.is_empty() {
                let noise = n as f64 * f64::EPSILON * sizes[best].min(sizes[n + k]);
                if !size(column[best]).is_finite() || size(column[best]) <= noise {
                    return is_regular.set(false);
                }
                sizes.swap(k, best);
            }
            pivot_rows[k] = best;
            if best != k {
                std::ptr::swap_nonoverlapping(row(k), row(best), parts * n);
                column.swap(k, best);
            }
            row(k).add(k).write(Stored::narrow(1.0));

            let pivot = if size(column[k]) < floor { [floor, 0.0] } else { column[k] };
            let [re, im] = pivot.map(|part| part / size(pivot));
            let divisor = (re * re + im * im) * size(pivot);
            for j in (0..n).step_by(V::COUNT) {
                let mask = V::first((n - j).min(V::COUNT));
                let unscaled = Self::load(row(k).add(j), n, mask);
                let scaled = Self::subtract([V::zero(); 2], [-re / divisor, im / divisor], unscaled);
                for i in 0..n {
                    let at = row(i).add(j);
                    let new = if i == k {
                        scaled
                    } else {
                        Self::subtract(Self::load(at, n, mask), column[i], scaled)
                    };
                    for part in 0..parts {
                        new[part].store_part(at.add(part * n), mask);
                    }
                }
            }
        }
        for (k, &other) in pivot_rows.iter().enumerate().rev().filter(|&(k, &other)| k != other) {
            for line in 0..parts * n {
                std::ptr::swap(row(0).add(line * n + k), row(0).add(line * n + other));
            }
        }
    }
}

impl<V: Lanes, const COMPLEX: bool> GaussJordan<V, COMPLEX> {
    #[inline(always)]
    unsafe fn load(at: *const V::Real, n: usize, mask: V::Mask) -> [V; 2] {
        [V::load_part(at, mask), if COMPLEX { V::load_part(at.add(n), mask) } else { V::zero() }]
    }

    /// `y - factor * x`
    #[inline(always)]
    unsafe fn subtract(y: [V; 2], factor: [f64; 2], x: [V; 2]) -> [V; 2] {
        let (re, im) = (V::constant(factor[0]), V::constant(factor[1]));
        if !COMPLEX {
            return [y[0].sub_product(re, x[0]), y[1]];
        }
        [y[0].sub_product(re, x[0]).add_product(im, x[1]), y[1].sub_product(re, x[1]).sub_product(im, x[0])]
    }
}
