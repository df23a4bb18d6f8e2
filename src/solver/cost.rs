//! A model of what the methods cost, in the time of one double-precision operation of a large product.
//!
//! The constants are fitted to a CPU. Only ratios matter, and those are assumed to hold on a GPU.

use crate::Precision;
use crate::backend::Shape;
use crate::direct::Fill;
use crate::operator::System;

const BYTE_FROM_MEMORY: f64 = 3.0;
const BYTE_FROM_CACHE: f64 = 1.0;
const PAIR_OVERHEAD: f64 = 40.0;
/// Of a pass or product, whatever its size.
const CALL_OVERHEAD: f64 = 3e4;
/// The usual number of solves with fresh factors.
const REFINEMENTS: f64 = 3.0;

pub(super) struct Costs<'a> {
    pub system: &'a System,
    pub width: usize,
}

impl Costs<'_> {
    fn pair(&self, columns: usize, precision: Precision) -> f64 {
        let (n, scalar) = (self.system.block_size, self.system.scalar.with(precision));
        // A register takes as long half empty as full.
        let lanes = if columns == 1 { 4 } else { columns.next_multiple_of(32 / precision.bytes()) };
        let arithmetic = Shape { rows: n, inner: n, columns: lanes }.flops(scalar) * precision.bytes() / 8;
        (arithmetic as f64).max((n * n * scalar.bytes()) as f64 * BYTE_FROM_MEMORY) + PAIR_OVERHEAD
    }

    /// One product with A, and the vector work that goes with it.
    pub fn step(&self) -> f64 {
        let System { scalar, block_size, stack, matrix, .. } = self.system;
        let pairs = matrix.as_ref().map_or(0, |matrix| matrix.pattern().blocks()) as f64;
        let vector = (stack.block_rows() * block_size * self.width * scalar.bytes()) as f64;
        pairs * self.pair(self.width, scalar.precision)
            + 10.0 * vector * BYTE_FROM_CACHE
            + 3.0 * CALL_OVERHEAD
    }

    /// `None` is the scalar LU, whose pivoting makes for more fill and slower arithmetic.
    pub fn factorisation(&self, fill: Fill, precision: Option<Precision>) -> f64 {
        let (n, rows) = (self.system.block_size, self.system.stack.block_rows() as f64);
        let Some(precision) = precision else {
            let flops = Shape { rows: n, inner: n, columns: n }.flops(self.system.scalar) as f64;
            return 10.0 * fill.pairs * flops + 2000.0 * fill.blocks * (n * n) as f64;
        };
        let bytes = fill.blocks * (n * n * self.system.scalar.with(precision).bytes()) as f64;
        (fill.pairs + 8.0 * rows) * self.pair(n, precision)
            + 3.0 * bytes * BYTE_FROM_MEMORY
            + rows * CALL_OVERHEAD
    }

    /// One solve with the factors, and its step of refinement.
    pub fn refinement(&self, fill: Fill, precision: Option<Precision>) -> f64 {
        let solve = match precision {
            Some(precision) => self.pair(self.width, precision),
            None => 3.0 * self.width as f64 * self.pair(1, Precision::Double),
        };
        fill.blocks * solve + self.step()
    }

    /// A direct solve of one batch of columns, when this many batches share the factors.
    pub fn direct(&self, fill: Fill, precision: Option<Precision>, batches: usize) -> f64 {
        let refinements = if precision == Some(Precision::Single) { REFINEMENTS } else { 1.0 };
        self.factorisation(fill, precision) / batches as f64 + refinements * self.refinement(fill, precision)
    }
}
