//! A real matrix times one vector, with a row in each lane: sliced ELLPACK (Kreutzer et al., SIAM J. Sci.
//! Comput. 36, 2014). Each row is summed in the order of the CSR kernel, so the two give the same bits.

use std::array::from_fn;
use std::marker::PhantomData;
use std::ops::Range;

use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes, prefetch};
use crate::{Float, Isa};

/// The rows of a slice.
pub const LANES: usize = 8;
/// The consecutive rows from which a slice takes its own.
pub const WINDOW: usize = 256;
/// How many entries ahead the kernel prefetches.
const AHEAD: usize = 512;

/// Rows whose entries are stored step by step, and filled up with zeros.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    pub steps: u32,
    /// Within the window. The last slice of a matrix may repeat a row.
    pub rows: [u8; LANES],
    /// Whether the rows follow each other.
    pub is_contiguous: bool,
    /// Whether the columns of each step do too, as on a grid. Then only a step's first column is stored.
    pub is_diagonal: bool,
}

/// y = base + α A x
pub struct SlicedProduct<'a> {
    pub slices: &'a [Slice],
    /// Where the columns and the values of each window start.
    pub starts: &'a [[usize; 2]],
    pub columns: &'a [u32],
    /// Without it row `i` of A gives row `i` of y.
    pub results: Option<&'a [u32]>,
    /// Of the values and the vectors; single or double.
    pub float: Float,
    pub alpha: f64,
    pub values: usize,
    pub x: usize,
    pub y: usize,
    pub base: Option<usize>,
}

impl SlicedProduct<'_> {
    /// # Safety
    /// The values, and every row and column that the slices name, must be valid. y may be `base` but not x, and
    /// no other thread may touch these windows' rows of it.
    pub unsafe fn run(&self, isa: Isa, windows: Range<usize>) {
        let input = (std::ptr::from_ref(self).cast(), windows);
        dispatch!(isa, F => match self.float {
            Float::Double => F::enter::<SliceKernel<<F as Family>::HalfF64>>(&input),
            _ => F::enter::<SliceKernel<<F as Family>::HalfF32>>(&input),
        })
    }
}

struct SliceKernel<V>(PhantomData<V>);

/// The most registers that a slice takes.
const REGISTERS: usize = LANES / 2;

/// Single loads beat the gather instructions, into which the compiler would merge any that are not volatile.
#[inline(always)]
unsafe fn gather<V: Lanes>(from: *const V::Real, index: impl Fn(usize) -> usize) -> V {
    let lanes: [V::Real; LANES] = from_fn(|lane| match lane < V::COUNT {
        true => from.add(index(lane)).read_volatile(),
        false => crate::Stored::narrow(0.0),
    });
    V::load(lanes.as_ptr())
}

impl<V: Lanes> Kernel for SliceKernel<V> {
    type Input = (*const SlicedProduct<'static>, Range<usize>);

    #[inline(always)]
    unsafe fn run((product, windows): &Self::Input) {
        let product = product.read();
        let (x, registers) = (product.x as *const V::Real, LANES / V::COUNT);
        let [columns, values] = product.starts[windows.start];
        let mut columns = product.columns.as_ptr().add(columns);
        let mut values = (product.values as *const V::Real).add(values);
        for number in
            windows.start * (WINDOW / LANES)..product.slices.len().min(windows.end * (WINDOW / LANES))
        {
            let slice = &product.slices[number];
            let mut sums = [V::zero(); REGISTERS];
            if slice.is_diagonal {
                for _ in 0..slice.steps {
                    prefetch(values.wrapping_add(2 * AHEAD));
                    for k in 0..registers {
                        let x = V::load(x.add(*columns as usize + k * V::COUNT));
                        sums[k] = sums[k].add_product(V::load(values.add(k * V::COUNT)), x);
                    }
                    (columns, values) = (columns.add(1), values.add(LANES));
                }
            } else {
                for _ in 0..slice.steps {
                    prefetch(values.wrapping_add(AHEAD));
                    prefetch(columns.wrapping_add(AHEAD));
                    for k in 0..registers {
                        let x = gather(x, |lane| *columns.add(k * V::COUNT + lane) as usize);
                        sums[k] = sums[k].add_product(V::load(values.add(k * V::COUNT)), x);
                    }
                    (columns, values) = (columns.add(LANES), values.add(LANES));
                }
            }
            Self::store(&product, number / (WINDOW / LANES) * WINDOW, slice, sums);
        }
    }
}

impl<V: Lanes> SliceKernel<V> {
    #[inline(always)]
    unsafe fn store(product: &SlicedProduct, window: usize, slice: &Slice, sums: [V; REGISTERS]) {
        let (y, base) = (product.y as *mut V::Real, product.base.map(|base| base as *const V::Real));
        let alpha = V::constant(product.alpha);
        let row = |lane: usize| {
            let row = window + slice.rows[lane] as usize;
            product.results.map_or(row, |results| *results.get_unchecked(row) as usize)
        };
        if slice.is_contiguous && product.results.is_none() {
            for k in 0..LANES / V::COUNT {
                let first = row(0) + k * V::COUNT;
                let start = if let Some(base) = base { V::load(base.add(first)) } else { V::zero() };
                start.add_product(alpha, sums[k]).store(y.add(first));
            }
            return;
        }
        // All is read before anything is written, since a row may be there twice.
        let mut results: [V::Real; LANES] = [crate::Stored::narrow(0.0); LANES];
        for k in 0..LANES / V::COUNT {
            let start = match base {
                Some(base) => gather(base, |lane| row(k * V::COUNT + lane)),
                None => V::zero(),
            };
            start.add_product(alpha, sums[k]).store(results.as_mut_ptr().add(k * V::COUNT));
        }
        (0..LANES).for_each(|lane| y.add(row(lane)).write_volatile(results[lane]));
    }
}
