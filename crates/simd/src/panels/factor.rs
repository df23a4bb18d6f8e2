//! Left-looking factorisation of one panel: it gathers the updates of earlier ones in a fixed order, so
//! that its bits do not depend on which thread did what.

use std::ptr::null;

use super::assemble::Entries;
use super::invert::{Inversion, SPARE_ROWS};
use super::kernels::{Dense, Kernels};
use super::product::{Gemm, Matrix, Mode, aligned};
use super::{Factors, Floor, FlushToZero, Panel, Pivots, Symmetry, Update, WIDEST, Wait};
use crate::Float;

/// The rows that pass through the scratch memory at a time. A multiple of every tile's height.
const STRIP: usize = 48;
/// The widest register, in numbers.
const LANES: usize = 16;

/// One thread's work memory.
pub struct Scratch {
    /// For each step that the present panel has, its row there.
    places: Vec<u32>,
    targets: Vec<u32>,
    /// Three buffers of this many numbers.
    numbers: Vec<f64>,
    each: usize,
}

impl Scratch {
    /// For this many steps, in panels up to this width and height. `None` if memory is short.
    pub fn new(steps: usize, width: usize, height: usize) -> Option<Self> {
        fn room<T>(len: usize) -> Option<Vec<T>> {
            let mut values = Vec::new();
            values.try_reserve_exact(len).ok().map(|()| values)
        }
        let each = 2 * (width + SPARE_ROWS).max(STRIP) * (width + LANES).next_multiple_of(LANES);
        let mut places = room(steps)?;
        places.resize(steps, 0);
        Some(Self { places, targets: room(width + height)?, numbers: room(3 * each + 8)?, each })
    }

    fn buffers<T>(&mut self) -> [*mut T; 3] {
        let start = aligned(&mut self.numbers);
        [0, 1, 2].map(|index| start.wrapping_add(index * self.each).cast())
    }
}

/// Some ascending columns of a panel, covered by registers. B gets zeros in the lanes between them.
struct Cover {
    /// The column at which each chunk starts.
    chunks: [u32; WIDEST],
    count: usize,
    /// The chunk and the lane of each column.
    slots: [(u8, u8); WIDEST],
}

impl Cover {
    fn set(&mut self, columns: impl Iterator<Item = usize>, width: usize, lanes: usize) {
        let (mut start, mut end) = (0, 0);
        self.count = 0;
        for (slot, column) in self.slots.iter_mut().zip(columns) {
            if column >= end {
                start = column.min(width.saturating_sub(lanes));
                (self.chunks[self.count], self.count, end) = (start as u32, self.count + 1, start + lanes);
            }
            *slot = ((self.count - 1) as u8, (column - start) as u8);
        }
    }

    fn chunks(&self) -> *const [u32] {
        &self.chunks[..self.count]
    }
}

/// One panel at work.
struct Target<'a, T> {
    factors: &'a Factors<'a>,
    panel: &'a Panel,
    kernels: Kernels<T>,
    buffers: [*mut T; 3],
    cover: Cover,
}

impl Factors<'_> {
    /// Factors one panel of the matrix that `entries` gives by rows and by columns. `None` if `wait` gave up.
    ///
    /// # Safety
    /// All must describe one factorisation, `scratch` must be made for it, and `wait` must return true only
    /// for panels that are finished. No other thread may use this panel.
    pub unsafe fn factor(
        &self,
        panel: usize,
        entries: &[Entries; 2],
        floor: Floor,
        scratch: &mut Scratch,
        wait: Wait,
    ) -> Option<Pivots> {
        let _flushing = FlushToZero::new();
        let factor =
            if self.float == Float::Double { Self::factor_as::<f64> } else { Self::factor_as::<f32> };
        factor(self, panel, entries, floor, scratch, wait)
    }

    /// Of a finished panel, about a bound on the entries of C D⁻¹. Rounding errors grow with its square.
    ///
    /// # Safety
    /// The factors must be valid.
    pub unsafe fn growth(&self, panel: &Panel) -> f64 {
        let largest = |first: usize, rows: u32| {
            let places = first * self.parts()..(first + (rows * panel.width) as usize) * self.parts();
            places.fold(0.0, |largest, place| match self.float {
                Float::Double => (*(self.values as *const f64).add(place)).abs().max(largest),
                _ => f64::from((*(self.values as *const f32).add(place)).abs()).max(largest),
            })
        };
        largest(panel.lower, panel.width) * largest(panel.lower + panel.width.pow(2) as usize, panel.height)
    }

    unsafe fn factor_as<T: Dense>(
        &self,
        number: usize,
        entries: &[Entries; 2],
        floor: Floor,
        scratch: &mut Scratch,
        wait: Wait,
    ) -> Option<Pivots> {
        let panel = &self.panels[number];
        let steps = (panel.first..panel.first + panel.width).chain(self.rows_of(panel).iter().copied());
        steps.zip(0..).for_each(|(step, row)| *scratch.places.get_unchecked_mut(step as usize) = row);
        self.assemble::<T>(panel, entries, &scratch.places);
        let cover = Cover { chunks: [0; WIDEST], count: 0, slots: [(0, 0); WIDEST] };
        let mut target = Target::<T> {
            factors: self,
            panel,
            kernels: T::kernels(self.isa, self.complex),
            buffers: scratch.buffers(),
            cover,
        };
        for update in self.updates_of(number) {
            wait(update.source as usize).then_some(())?;
            let rows = &self.rows_of(&self.panels[update.source as usize])[update.start as usize..];
            scratch.targets.clear();
            scratch.targets.extend(rows.iter().map(|&step| *scratch.places.get_unchecked(step as usize)));
            target.update(update, &scratch.targets);
        }
        let pivots = target.invert(floor);
        match self.symmetry {
            Symmetry::General => target.scale_upper(),
            _ => self.symmetrise::<T>(panel),
        }
        Some(pivots)
    }
}

impl<T: Dense> Target<'_, T> {
    /// `targets` has this panel's row for each of the source's from `update.start` on.
    unsafe fn update(&mut self, update: &Update, targets: &[u32]) {
        let (factors, source) = (self.factors, &self.factors.panels[update.source as usize]);
        let (inner, count, lanes) = (source.width as usize, update.count as usize, self.kernels.lanes);
        let columns = &targets[..count];
        self.cover.set(columns.iter().map(|&column| column as usize), self.panel.width as usize, lanes);
        // Columns far apart would leave most lanes idle: they are then packed tightly, and scattered one by one.
        let idle = (self.cover.count - count.div_ceil(lanes)) * (inner + 4);
        let scattered = (2 * idle > 5 * count
            || self.cover.count * lanes > source.width.max(self.panel.width) as usize + LANES)
            .then(|| {
                self.cover.set(0..count, usize::MAX, lanes);
                columns
            });
        let lower = factors.lower::<T>(source).skip_rows(update.start as usize);
        let diagonal = factors.diagonal::<T>(self.panel);
        if factors.symmetry != Symmetry::General {
            let b = self.times_inverse(
                source,
                self.pack(lower, count, inner, factors.symmetry == Symmetry::Hermitian),
            );
            return self.subtract((lower, b, inner), diagonal, targets, scattered);
        }
        let upper = factors.upper::<T>(source).skip_rows(update.start as usize);
        self.subtract((lower, self.pack(upper, count, inner, false), inner), diagonal, targets, scattered);
        if targets.len() > count {
            let own = factors.upper::<T>(self.panel);
            let like_lower = Matrix { at: own.at.wrapping_sub(self.panel.width as usize * own.row), ..own };
            let b = self.pack(lower, count, inner, false);
            self.subtract((upper.skip_rows(count), b, inner), like_lower, &targets[count..], scattered);
        }
    }

    fn chunked(&self, at: *mut T, inner: usize) -> Matrix<T> {
        let (lanes, parts) = (self.kernels.lanes, self.factors.parts());
        Matrix { at, row: parts * lanes, column: inner * parts * lanes, imaginary: lanes }
    }

    /// The transpose of `count` rows as B, with each in its slot of the cover.
    unsafe fn pack(&self, rows: Matrix<T>, count: usize, inner: usize, conjugate: bool) -> Matrix<T> {
        let b = self.chunked(self.buffers[0], inner);
        if count < self.cover.count * self.kernels.lanes {
            b.at.write_bytes(0, self.cover.count * b.column);
        }
        for (row, &(chunk, lane)) in self.cover.slots[..count].iter().enumerate() {
            let (from, to) = (rows.skip_rows(row).at, b.at.add(chunk as usize * b.column + lane as usize));
            (0..inner).for_each(|l| *to.add(l * b.row) = *from.add(l));
            if self.factors.complex {
                let (from, to, sign) = (
                    from.add(rows.imaginary),
                    to.add(b.imaginary),
                    T::narrow(if conjugate { -1.0 } else { 1.0 }),
                );
                (0..inner).for_each(|l| *to.add(l * b.row) = sign * *from.add(l));
            }
        }
        b
    }

    /// D⁻¹ B, with the D of the source.
    unsafe fn times_inverse(&self, source: &Panel, b: Matrix<T>) -> Matrix<T> {
        let (inner, mut chunks) = (source.width as usize, [0; WIDEST]);
        let c = self.chunked(self.buffers[1], inner);
        let chunks = &mut chunks[..self.cover.count];
        chunks.iter_mut().enumerate().for_each(|(chunk, start)| *start = (chunk * c.column) as u32);
        let (a, lanes) = (self.factors.diagonal(source), self.kernels.lanes);
        (self.kernels.gemm)(&Gemm {
            rows: inner,
            inner,
            a,
            b,
            c,
            targets: null(),
            chunks,
            lanes,
            mode: Mode::Store,
        });
        c
    }

    /// The rows `targets` of C lose A B: in the columns of the cover, or else in the `scattered` ones.
    unsafe fn subtract(
        &self,
        (a, b, inner): (Matrix<T>, Matrix<T>, usize),
        c: Matrix<T>,
        targets: &[u32],
        scattered: Option<&[u32]>,
    ) {
        let (chunks, lanes, parts) = (self.cover.chunks(), self.kernels.lanes, self.factors.parts());
        let Some(columns) = scattered else {
            let (rows, lanes) = (targets.len(), lanes.min(self.panel.width as usize));
            return (self.kernels.gemm)(&Gemm {
                rows,
                inner,
                a,
                b,
                c,
                targets: targets.as_ptr(),
                chunks,
                lanes,
                mode: Mode::Subtract,
            });
        };
        let product = Matrix::packed(self.buffers[2], self.cover.count * lanes, parts);
        for (strip, targets) in targets.chunks(STRIP).enumerate() {
            let (rows, a) = (targets.len(), a.skip_rows(strip * STRIP));
            (self.kernels.gemm)(&Gemm {
                rows,
                inner,
                a,
                b,
                c: product,
                targets: null(),
                chunks,
                lanes,
                mode: Mode::Store,
            });
            for (row, &target) in targets.iter().enumerate() {
                for part in 0..parts {
                    let from = product.skip_rows(row).at.add(part * product.imaginary);
                    let to = c.skip_rows(target as usize).at.add(part * c.imaginary);
                    for (j, &column) in columns.iter().enumerate() {
                        *to.add(column as usize) = *to.add(column as usize) - *from.add(j);
                    }
                }
            }
        }
    }

    unsafe fn invert(&mut self, floor: Floor) -> Pivots {
        let mut pivots = Pivots::NONE;
        let (block, n) = (self.factors.diagonal(self.panel), self.panel.width as usize);
        let (work, exchanges) = (self.buffers[0], self.cover.chunks.as_mut_ptr());
        (self.kernels.invert)(&Inversion {
            block,
            n,
            floor,
            gemm: self.kernels.gemm,
            work,
            exchanges,
            pivots: &mut pivots,
        });
        pivots
    }

    /// Rᵀ becomes Rᵀ D⁻ᵀ.
    unsafe fn scale_upper(&mut self) {
        let (inner, height) = (self.panel.width as usize, self.panel.height as usize);
        if height == 0 {
            return;
        }
        self.cover.set(0..inner, inner, self.kernels.lanes);
        let b = self.pack(self.factors.diagonal(self.panel), inner, inner, false);
        let (chunks, lanes) = (self.cover.chunks(), self.kernels.lanes.min(inner));
        for first in (0..height).step_by(STRIP) {
            let (rows, c) = (STRIP.min(height - first), self.factors.upper::<T>(self.panel).skip_rows(first));
            let a = Matrix { at: self.buffers[1], ..c };
            c.at.copy_to_nonoverlapping(a.at, rows * c.row);
            c.at.write_bytes(0, rows * c.row);
            (self.kernels.gemm)(&Gemm {
                rows,
                inner,
                a,
                b,
                c,
                targets: null(),
                chunks,
                lanes,
                mode: Mode::Add,
            });
        }
    }
}
