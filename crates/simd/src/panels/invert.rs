//! Gauss–Jordan inversion of one block in place, with partial pivoting.
//!
//! A block that outgrows the first-level cache is eliminated within one strip of columns at a time, and the other
//! columns then catch up by a product.

use std::marker::PhantomData;
use std::ops::Range;

use super::product::{Gemm, Matrix, Mode};
use super::{Floor, Pivots};
use crate::lanes::{Kernel, Lanes, Stored};

pub(super) struct Inversion<T> {
    pub block: Matrix<T>,
    pub n: usize,
    pub floor: Floor,
    pub gemm: unsafe fn(&Gemm<T>),
    /// Room for n + [`SPARE_ROWS`] rows whose parts are padded to whole registers.
    pub work: *mut T,
    /// Room for n numbers.
    pub exchanges: *mut u32,
    pub pivots: *mut Pivots,
}

/// The columns of a strip: whole registers on every instruction set.
const STRIP: usize = 16;
pub(super) const SPARE_ROWS: usize = 4 + STRIP;
const UNBLOCKED_BYTES: usize = 28 << 10;

/// The low bits of a pivot's size, which give way to its row.
const ROW_BITS: u64 = (1 << 20) - 1;

pub(super) struct GaussJordan<V, const COMPLEX: bool>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool> Kernel for GaussJordan<V, COMPLEX> {
    type Input = Inversion<V::Real>;

    #[inline(always)]
    unsafe fn run(&Inversion { block, n, floor, gemm, work, exchanges, pivots }: &Self::Input) {
        let (parts, padded) = (1 + usize::from(COMPLEX), n.next_multiple_of(V::COUNT));
        let row = |i: usize| work.add(i * parts * padded);

        let size = |[re, im]: [f64; 2]| re.abs() + im.abs();
        for line in 0..n * parts {
            let from = block.at.add(line / parts * block.row + line % parts * block.imaginary);
            for j in (0..n).step_by(V::COUNT) {
                V::load_part(from.add(j), V::first((n - j).min(V::COUNT))).store(work.add(line * padded + j));
            }
        }
        // Ones around a zero, from which a register with the zero in any lane can be loaded.
        let ones = row(n + 1);
        (0..2 * V::COUNT - 1)
            .for_each(|lane| *ones.add(lane) = Stored::narrow(f64::from(lane != V::COUNT - 1)));
        let (mut determinant, mut found) = ([1.0, 0.0], Pivots::NONE);
        // Column k, whose two parts lie apart, as the rows had it before step k.
        let column = row(n + 3);
        let entry = |i: usize| {
            [(*column.add(i)).widen(), if COMPLEX { (*column.add(padded + i)).widen() } else { 0.0 }]
        };
        let is_blocked = n * parts * padded * size_of::<V::Real>() > UNBLOCKED_BYTES;
        for k in 0..n {
            let strip =
                if is_blocked { k / STRIP * STRIP..padded.min(k / STRIP * STRIP + STRIP) } else { 0..padded };
            for part in 0..parts {
                (0..n).for_each(|i| *column.add(part * padded + i) = *row(i).add(part * padded + k));
            }
            // Sizes order as their bits do, so the search needs no branch. Of equal ones the first wins.
            let rank = |i: usize| (size(entry(i)).to_bits() | ROW_BITS) - i as u64;
            let best = (ROW_BITS - ((k..n).map(rank).fold(0, u64::max) & ROW_BITS)) as usize;
            let mut largest = size(entry(best));
            *exchanges.add(k) = best as u32;
            let mut pivot = entry(best);
            if largest < floor.least {
                (pivot, largest, found.raised) =
                    ([floor.substitute, 0.0], floor.substitute, found.raised + 1.0);
            }
            let sign = if best == k { 1.0 } else { -1.0 };
            determinant = times(determinant, pivot.map(|part| sign * part));
            if !(1e-100..1e100).contains(&size(determinant)) {
                found.logarithm += size(determinant).ln();
                determinant = determinant.map(|part| part / size(determinant));
            }
            let inverse = if COMPLEX {
                let [re, im] = pivot.map(|part| part / largest);
                let divisor = (re * re + im * im) * largest;
                [re / divisor, -im / divisor]
            } else {
                [pivot[0].recip(), 0.0]
            };

            // Column k makes way for the same column of the inverse, which starts as a unit vector.
            let scaled = row(n);
            (0..parts)
                .for_each(|part| *row(best).add(part * padded + k) = Stored::narrow(f64::from(part == 0)));
            for j in (0..padded).step_by(V::COUNT) {
                let old = Self::load(row(best).add(j), padded);
                Self::store(Self::load(row(k).add(j), padded), row(best).add(j), padded);
                if strip.contains(&j) {
                    let new = Self::subtract([V::zero(); 2], inverse.map(|part| V::constant(-part)), old);
                    Self::store(new, scaled.add(j), padded);
                } else {
                    Self::store(old, row(k).add(j), padded);
                }
            }
            (0..parts).for_each(|part| *column.add(part * padded + best) = *column.add(part * padded + k));
            let step = Elimination { work, n, padded, k, column, scaled, ones };
            let (mut j, most) = (strip.start, if COMPLEX { 2 } else { 4 });
            while j < strip.end {
                match (strip.end - j) / V::COUNT {
                    1 => Self::eliminate::<1>(&step, j),
                    left if left == 2 || COMPLEX => Self::eliminate::<2>(&step, j),
                    3 => Self::eliminate::<3>(&step, j),
                    _ => Self::eliminate::<4>(&step, j),
                }
                j += most * V::COUNT;
            }
            if is_blocked && k + 1 == strip.end.min(n) {
                Self::catch_up(Matrix::packed(work, padded, parts), n, strip, gemm);
            }
        }

        // Exchanges of rows in the block are those of columns in its inverse, in reverse.
        let origins = row(n).cast::<u32>();
        (0..n).for_each(|j| *origins.add(j) = j as u32);
        (0..n).rev().for_each(|k| std::ptr::swap(origins.add(k), origins.add(*exchanges.add(k) as usize)));
        for line in 0..n * parts {
            let to = block.at.add(line / parts * block.row + line % parts * block.imaginary);
            (0..n).for_each(|j| *to.add(j) = *work.add(line * padded + *origins.add(j) as usize));
        }
        *pivots = Pivots { mantissa: determinant, ..found };
    }
}

fn times([a, b]: [f64; 2], [c, d]: [f64; 2]) -> [f64; 2] {
    [a * c - b * d, a * d + b * c]
}

/// One step of the elimination, once its pivot row is `scaled`.
struct Elimination<T> {
    work: *mut T,
    n: usize,
    padded: usize,
    k: usize,
    column: *mut T,
    scaled: *mut T,
    ones: *mut T,
}

impl<V: Lanes, const COMPLEX: bool> GaussJordan<V, COMPLEX> {
    /// The strip now holds what its steps do to any column, so the others are multiplied by it.
    unsafe fn catch_up(
        work: Matrix<V::Real>,
        n: usize,
        strip: Range<usize>,
        gemm: unsafe fn(&Gemm<V::Real>),
    ) {
        let (inner, padded, parts) =
            (strip.end.min(n) - strip.start, work.imaginary, 1 + usize::from(COMPLEX));
        let (own, moved) =
            (work.skip_rows(strip.start), Matrix { column: V::COUNT, ..work.skip_rows(n + 4) });
        own.at.copy_to_nonoverlapping(moved.at, inner * work.row);
        for columns in [0..strip.start, strip.end..padded] {
            (0..inner * parts)
                .for_each(|line| own.at.add(line * padded + columns.start).write_bytes(0, columns.len()));
            let chunks = Vec::from_iter(columns.clone().step_by(V::COUNT).map(|column| column as u32));
            gemm(&Gemm {
                rows: n,
                inner,
                a: Matrix { at: work.at.add(strip.start), ..work },
                b: Matrix { at: moved.at.add(columns.start), ..moved },
                c: work,
                targets: std::ptr::null(),
                chunks: &chunks[..],
                lanes: V::COUNT,
                mode: Mode::Add,
            });
        }
    }

    /// In this many registers of each row, from column `first` on.
    #[inline(always)]
    unsafe fn eliminate<const VECTORS: usize>(step: &Elimination<V::Real>, first: usize) {
        let &Elimination { work, n, padded, k, column, scaled, ones } = step;
        let (line, start) = (padded * (1 + usize::from(COMPLEX)), |j: usize| first + j * V::COUNT);
        let (mut pivot_row, mut keep) = ([[V::zero(); 2]; VECTORS], [V::constant(1.0); VECTORS]);
        for j in 0..VECTORS {
            pivot_row[j] = Self::load(scaled.add(start(j)), padded);
            // Column k is cleared in the register, since a store would stall the load.
            if (start(j)..start(j + 1)).contains(&k) {
                keep[j] = V::load(ones.add(V::COUNT - 1 - k % V::COUNT));
            }
        }
        for i in 0..n {
            let factor = [
                V::splat(*column.add(i)),
                if COMPLEX { V::splat(*column.add(padded + i)) } else { V::zero() },
            ];
            for j in 0..VECTORS {
                let at = work.add(i * line + start(j));
                let [re, im] = Self::load(at, padded);
                let old = [V::zero().add_product(re, keep[j]), V::zero().add_product(im, keep[j])];
                Self::store(Self::subtract(old, factor, pivot_row[j]), at, padded);
            }
        }
        for j in 0..VECTORS {
            Self::store(pivot_row[j], work.add(k * line + start(j)), padded);
        }
    }

    #[inline(always)]
    unsafe fn load(at: *const V::Real, padded: usize) -> [V; 2] {
        [V::load(at), if COMPLEX { V::load(at.add(padded)) } else { V::zero() }]
    }

    #[inline(always)]
    unsafe fn store(value: [V; 2], at: *mut V::Real, padded: usize) {
        value[0].store(at);
        if COMPLEX {
            value[1].store(at.add(padded));
        }
    }

    /// `y - factor * x`
    #[inline(always)]
    unsafe fn subtract(y: [V; 2], [re, im]: [V; 2], x: [V; 2]) -> [V; 2] {
        if !COMPLEX {
            return [y[0].sub_product(re, x[0]), y[1]];
        }
        [y[0].sub_product(re, x[0]).add_product(im, x[1]), y[1].sub_product(re, x[1]).sub_product(im, x[0])]
    }
}
