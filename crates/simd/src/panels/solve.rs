//! The triangular solves, on a work vector that is in the order of elimination and padded to whole registers.

use std::ops::Range;

use super::kernels::{Dense, Padded};
use super::product::{Matrix, Mode, aligned};
use super::{Factors, FlushToZero, Panel, Symmetry, Wait};
use crate::Float;
use crate::lanes::Stored;

/// The rows of x that the backward sweep gathers at a time.
const GATHERED: usize = 256;

/// A block vector of the caller's, and how it maps to the steps.
pub struct Vectors<'a> {
    pub values: usize,
    pub float: Float,
    /// The row at each step, and the factor of each row.
    pub order: &'a [u32],
    pub scales: Option<&'a [f64]>,
    pub conjugate: bool,
}

/// One solve with the factors or, if they are general, with their transpose.
pub struct Sweep<'a> {
    pub factors: Factors<'a>,
    pub transposed: bool,
    pub columns: usize,
    /// Room for [`Sweep::row_bytes`] at each step, aligned to a register.
    pub work: usize,
}

/// A sweep in its scalar type, on one thread.
struct Typed<'a, T> {
    sweep: &'a Sweep<'a>,
    padded: Padded<T>,
    work: Matrix<T>,
    /// For the sums of a panel, and for gathered rows.
    sums: Matrix<T>,
    gathered: Matrix<T>,
    _memory: Vec<T>,
}

macro_rules! typed {
    ($sweep:expr, $typed:ident => $body:expr) => {{
        let _flushing = FlushToZero::new();
        if $sweep.factors.float == Float::Double {
            let $typed = Typed::<f64>::new($sweep);
            $body
        } else {
            let $typed = Typed::<f32>::new($sweep);
            $body
        }
    }};
}

impl Sweep<'_> {
    fn padded(&self) -> usize {
        let Factors { isa, complex, float, .. } = self.factors;
        match float {
            Float::Double => Padded::<f64>::new(isa, complex, self.columns).width,
            _ => Padded::<f32>::new(isa, complex, self.columns).width,
        }
    }

    pub fn row_bytes(&self) -> usize {
        self.padded() * self.factors.parts() * self.factors.float.bytes()
    }

    /// Fills these steps of the work vector from b, or if `outward` x from them.
    ///
    /// # Safety
    /// The vectors must be valid, and no other thread may use these rows.
    pub unsafe fn transfer(&self, vectors: &Vectors, steps: Range<usize>, outward: bool) {
        match (vectors.float, self.factors.float) {
            (Float::Double, Float::Double) => self.transfer_as::<f64, f64>(vectors, steps, outward),
            (Float::Double, _) => self.transfer_as::<f64, f32>(vectors, steps, outward),
            (_, Float::Double) => self.transfer_as::<f32, f64>(vectors, steps, outward),
            _ => self.transfer_as::<f32, f32>(vectors, steps, outward),
        }
    }

    unsafe fn transfer_as<S: Stored, T: Stored>(
        &self,
        vectors: &Vectors,
        steps: Range<usize>,
        outward: bool,
    ) {
        let (parts, padded) = (self.factors.parts(), self.padded());
        if !outward && padded > self.columns {
            (self.work as *mut T)
                .add(steps.start * parts * padded)
                .write_bytes(0, steps.len() * parts * padded);
        }
        for step in steps {
            let row = vectors.order[step] as usize;
            for part in 0..parts {
                let sign = if part == 1 && vectors.conjugate { -1.0 } else { 1.0 };
                let scale = vectors.scales.map_or(sign, |scales| sign * scales[row]);
                let outer = (vectors.values as *mut S).add((row * parts + part) * self.columns);
                let inner = (self.work as *mut T).add((step * parts + part) * padded);
                match (outward, self.columns) {
                    (true, 1) => *outer = S::narrow((*inner).widen() * scale),
                    (false, 1) => *inner = T::narrow((*outer).widen() * scale),
                    (true, columns) => crate::convert(inner, outer, columns, scale),
                    (false, columns) => crate::convert(outer, inner, columns, scale),
                }
            }
        }
    }

    /// Eliminates a whole subtree, or else one panel, which waits for its sources and gathers from them.
    /// `is_zero` says of a finished panel that it has nothing to give, and `finished` is told so.
    ///
    /// # Safety
    /// As for [`Factors::factor`], for the rows of the work vector that these panels have.
    pub unsafe fn forward(
        &self,
        panels: Range<usize>,
        wait: Wait,
        is_zero: &dyn Fn(usize) -> bool,
        finished: &dyn Fn(usize, bool),
    ) {
        typed!(self, typed => typed.forward(panels, wait, is_zero, finished))
    }

    /// Substitutes back in these panels.
    ///
    /// # Safety
    /// The panels that they update must be finished or among them, and no other thread may use their rows.
    pub unsafe fn backward(&self, panels: Range<usize>) {
        typed!(self, typed => self.factors.panels[panels].iter().rev().for_each(|panel| typed.backward(panel)))
    }
}

impl<'a, T: Dense> Typed<'a, T> {
    fn new(sweep: &'a Sweep<'a>) -> Self {
        let padded = Padded::new(sweep.factors.isa, sweep.factors.complex, sweep.columns);
        let work = padded.matrix(sweep.work as *mut T);
        let mut memory = Vec::with_capacity((super::WIDEST + GATHERED) * work.row + 16);
        let sums = padded.matrix(aligned(&mut memory));
        Self { sweep, padded, work, sums, gathered: sums.skip_rows(super::WIDEST), _memory: memory }
    }

    /// The rows `range` of the panel's side give their share to the steps that they stand for.
    unsafe fn give(&self, panel: &Panel, range: Range<usize>) {
        let factors = &self.sweep.factors;
        let side = if self.sweep.transposed { factors.upper(panel) } else { factors.lower(panel) };
        let (targets, own) =
            (factors.rows_of(panel)[range.start..].as_ptr(), self.work.skip_rows(panel.first as usize));
        self.padded.scatter(
            Mode::Subtract,
            (self.work, targets),
            (side.skip_rows(range.start), range.len(), panel.width as usize),
            own,
        );
    }

    unsafe fn forward(
        &self,
        panels: Range<usize>,
        wait: Wait,
        is_zero: &dyn Fn(usize) -> bool,
        finished: &dyn Fn(usize, bool),
    ) {
        let factors = &self.sweep.factors;
        let last = &factors.panels[panels.end - 1];
        for number in panels.clone() {
            let panel = &factors.panels[number];
            for update in
                factors.updates_of(number).iter().take_while(|update| (update.source as usize) < panels.start)
            {
                if wait(update.source as usize) && !is_zero(update.source as usize) {
                    self.give(
                        &factors.panels[update.source as usize],
                        update.start as usize..(update.start + update.count) as usize,
                    );
                }
            }
            let (width, own) = (panel.width as usize, self.work.skip_rows(panel.first as usize));
            let is_set = |place: &usize| (*own.at.add(*place)).widen() != 0.0;
            let first = (0..width * own.row).find(is_set);
            if let Some(first) = first {
                if !self.sweep.transposed {
                    let last = (first..width * own.row).rfind(is_set).unwrap_or(first);
                    self.times_inverse(
                        factors.diagonal(panel),
                        width,
                        own,
                        first / own.row..last / own.row + 1,
                    );
                }
                self.give(
                    panel,
                    0..factors.rows_of(panel).partition_point(|&step| step < last.first + last.width),
                );
            }
            finished(number, first.is_none());
        }
    }

    /// Only these `rows` of `own` are not zero.
    unsafe fn times_inverse(&self, inverse: Matrix<T>, width: usize, own: Matrix<T>, rows: Range<usize>) {
        own.skip_rows(rows.start).at.copy_to_nonoverlapping(self.sums.at, rows.len() * own.row);
        let columns = Matrix { at: inverse.at.add(rows.start * inverse.column), ..inverse };
        self.padded.multiply(Mode::Store, own, (columns, width, rows.len()), self.sums);
    }

    unsafe fn backward(&self, panel: &Panel) {
        let (factors, width) = (&self.sweep.factors, panel.width as usize);
        let (own, inverse) = (self.work.skip_rows(panel.first as usize), factors.diagonal(panel));
        match factors.symmetry {
            Symmetry::General if self.sweep.transposed => {
                self.gather(panel, factors.lower(panel), own, [Mode::Subtract; 2]);
                self.times_inverse(inverse.transposed(), width, own, 0..width);
            }
            Symmetry::General => self.gather(panel, factors.upper(panel), own, [Mode::Subtract; 2]),
            _ if panel.height == 0 => {}
            _ => {
                self.gather(panel, factors.lower(panel), self.sums, [Mode::Store, Mode::Add]);
                self.sweep.factors.conjugate(self.sums, width);
                self.padded.multiply(Mode::Subtract, own, (inverse, width, width), self.sums);
            }
        }
    }

    /// Puts sideᵀ x in `to`, in the first mode and then in the second. Hermitian factors get sideᵀ x̄, whose
    /// conjugate is sideᴴ x.
    unsafe fn gather(&self, panel: &Panel, side: Matrix<T>, to: Matrix<T>, modes: [Mode; 2]) {
        for (part, steps) in self.sweep.factors.rows_of(panel).chunks(GATHERED).enumerate() {
            for (row, &step) in steps.iter().enumerate() {
                let (from, to) = (self.work.skip_rows(step as usize).at, self.gathered.skip_rows(row).at);
                // Rows are often too short to repay a call.
                match self.work.row {
                    1 => *to = *from,
                    2 if self.padded.width == 1 => *to.cast::<[T; 2]>() = *from.cast(),
                    len => (0..len * size_of::<T>() / 16).for_each(|piece| {
                        *to.cast::<[u64; 2]>().add(piece) = *from.cast::<[u64; 2]>().add(piece)
                    }),
                }
            }
            self.sweep.factors.conjugate(self.gathered, steps.len());
            let a = (side.skip_rows(part * GATHERED).transposed(), panel.width as usize, steps.len());
            self.padded.multiply(modes[part.min(1)], to, a, self.gathered);
        }
    }
}
