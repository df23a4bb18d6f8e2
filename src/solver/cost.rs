//! A model of what the methods cost, in the time of one double-precision operation of a large product.
//!
//! The constants are fitted to a CPU. Only ratios matter, and those are assumed to hold on a GPU.

use crate::backend::Shape;
use crate::direct::Fill;
use crate::operator::System;
use crate::sparse::Extent;
use crate::{Pattern, Precision};

const BYTE_FROM_MEMORY: f64 = 3.0;
const BYTE_FROM_CACHE: f64 = 1.0;
const PAIR_OVERHEAD: f64 = 20.0;
/// Of a pass or product, whatever its size.
const CALL_OVERHEAD: f64 = 3e4;
/// Of a panel, and of a row below it: in the factorisation, and in a solve.
const PANEL_OVERHEAD: [f64; 2] = [6e4, 8e3];
const ROW_OVERHEAD: [f64; 2] = [1500.0, 200.0];
const REFINEMENT_OVERHEAD: f64 = 5e5;
/// Of a survey of A, and of getting a Krylov method and its preconditioner under way.
const SURVEY_OVERHEAD: f64 = 5e6;
const ANALYSED_BLOCK: f64 = 8000.0;
/// The usual number of solves with factors in single precision.
const REFINEMENTS: f64 = 3.5;

pub(super) struct Costs<'a> {
    pub system: &'a System,
    pub width: usize,
}

/// In steps, the cost of the analysis and that of the whole direct method.
#[derive(Clone, Copy, Default)]
pub(super) struct Guess {
    pub analysis: f64,
    pub total: f64,
}

/// Factors of some size: supernodal in a precision, or with `None` those that pivot over whole columns.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub fill: Fill,
    pub is_symmetric: bool,
    pub precision: Option<Precision>,
}

impl Costs<'_> {
    /// Of one multiply-add in full registers. A complex one takes three real ones.
    fn multiply_add(&self, precision: Precision) -> f64 {
        (if self.system.scalar.complex { 6.0 } else { 2.0 }) * precision.bytes() as f64 / 8.0
    }

    /// One product with A, and the vector work that goes with it.
    pub fn step(&self) -> f64 {
        let &System { scalar, block_size: n, ref stack, ref matrix, .. } = self.system;
        // A register takes as long half empty as full.
        let lanes =
            if self.width == 1 { 4 } else { self.width.next_multiple_of(32 / scalar.precision.bytes()) };
        let arithmetic =
            Shape { rows: n, inner: n, columns: lanes }.flops(scalar) / scalar.parts().pow(2) / 2;
        let pair = (arithmetic as f64 * self.multiply_add(scalar.precision))
            .max((n * n * scalar.bytes()) as f64 * BYTE_FROM_MEMORY);
        let pairs = matrix.as_ref().map_or(0, |matrix| matrix.pattern().blocks()) as f64;
        let vector = (stack.block_rows() * n * self.width * scalar.bytes()) as f64;
        pairs * (pair + PAIR_OVERHEAD) + 10.0 * vector * BYTE_FROM_CACHE + 3.0 * CALL_OVERHEAD
    }

    /// In steps.
    pub fn survey(&self) -> f64 {
        SURVEY_OVERHEAD / self.step()
    }

    /// Of ILU(0), in steps. Each row meets the part right of the diagonal of all rows that it has on the left.
    pub fn incomplete_factorisation(&self, pattern: &Pattern) -> f64 {
        let right = |row: usize| {
            pattern.row(row).len() - pattern.row(row).partition_point(|&column| column as usize <= row)
        };
        // A short row has too little to add to be worth the search.
        let meetings = |row: usize| match pattern.span(row).len() {
            short @ ..32 => short * short / 4,
            _ => right(row).pow(2),
        };
        let meetings: f64 = (0..pattern.rows()).map(|row| meetings(row) as f64).sum();
        let block = (self.system.block_size as f64).powi(3) * self.multiply_add(Precision::Double);
        (meetings * (100.0 + 8.0 * block) + pattern.blocks() as f64 * 1200.0) / self.step()
    }

    /// Of the circulant preconditioner's set-up, in steps: an inverse for each cell of a box around the view.
    pub fn circulant(&self) -> f64 {
        let (rows, n) = (self.system.stack.block_rows() as f64, self.system.block_size as f64);
        1.7 * rows * (100.0 * n.powi(3) + 2000.0 * n * n + 5000.0) / self.step()
    }

    pub fn before_analysis(&self, pattern: &Pattern, extent: Extent) -> Guess {
        let (blocks, n) = (pattern.blocks() as f64, self.system.block_size as f64);
        let passes = blocks * n * (3000.0 + 900.0 * (1.0 + extent.separator).log2());
        Guess {
            analysis: ANALYSED_BLOCK * blocks / self.step(),
            total: passes / self.step() + self.separators(extent),
        }
    }

    /// A guess at the arithmetic of factoring, in steps.
    pub fn separators(&self, extent: Extent) -> f64 {
        let rows = extent.separator * self.system.block_size as f64;
        4.0 * rows.powi(3) * self.multiply_add(Precision::Single) / self.step()
    }

    /// The memory of the factors.
    pub fn bytes(&self, Candidate { fill, is_symmetric, precision }: Candidate) -> f64 {
        match precision {
            Some(precision) => fill.entries(is_symmetric) * self.system.scalar.with(precision).bytes() as f64,
            None => 3.0 * fill.entries(false) * self.system.scalar.with(Precision::Double).bytes() as f64,
        }
    }

    pub fn factorisation(&self, candidate @ Candidate { fill, is_symmetric, precision }: Candidate) -> f64 {
        let arithmetic = match precision {
            Some(precision) => 1.2 * fill.multiply_adds(is_symmetric) * self.multiply_add(precision),
            // Pivoting makes for more fill and slower arithmetic.
            None => 10.0 * fill.multiply_adds(false) * self.multiply_add(Precision::Double),
        };
        arithmetic
            + 4.0 * self.bytes(candidate) * BYTE_FROM_MEMORY
            + fill.panels * PANEL_OVERHEAD[0]
            + fill.rows * ROW_OVERHEAD[0]
    }

    /// One solve with the factors, and its step of refinement.
    pub fn refinement(&self, Candidate { fill, precision, .. }: Candidate) -> f64 {
        let stored = precision.unwrap_or(Precision::Double);
        let lanes = if self.width == 1 { 2 } else { self.width.next_multiple_of(32 / stored.bytes()) };
        let arithmetic = lanes as f64 * self.multiply_add(stored);
        let entry = arithmetic + self.system.scalar.with(stored).bytes() as f64 * BYTE_FROM_MEMORY;
        let solve =
            fill.entries(false) * entry + fill.panels * PANEL_OVERHEAD[1] + fill.rows * ROW_OVERHEAD[1];
        solve * if precision.is_some() { 1.0 } else { 3.0 } + 2.0 * self.step() + REFINEMENT_OVERHEAD
    }

    /// A direct solve of one batch of columns, when this many batches share the factors.
    pub fn direct(&self, candidate: Candidate, batches: f64) -> f64 {
        let is_rounded =
            candidate.precision.is_some_and(|precision| precision < self.system.scalar.precision);
        self.factorisation(candidate) / batches
            + if is_rounded { REFINEMENTS } else { 1.0 } * self.refinement(candidate)
    }
}
