//! A model of what the methods cost, in the time of one double-precision operation of a large product.
//!
//! The constants are fitted to a CPU. What a GPU does is converted from seconds, since its set-ups run on the host.

use super::gpu_cost::{GpuCosts, ProductSize, fill_around};
use crate::direct::Fill;
use crate::operator::System;
use crate::scalar::ScalarType;
use crate::sparse::Extent;
use crate::{Pattern, Precision};

/// What one core does in a second.
pub(super) const SECOND: f64 = 6e10;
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

/// In full registers. A complex one takes three real ones.
fn multiply_add(scalar: ScalarType) -> f64 {
    (if scalar.complex { 6.0 } else { 2.0 }) * scalar.precision.bytes() as f64 / 8.0
}

/// One product with A on the CPU, and the vector work that goes with it.
pub(super) fn host_step(size @ ProductSize { scalar, block_size: n, width, pairs, .. }: ProductSize) -> f64 {
    // A register takes as long half empty as full.
    let lanes = if width == 1 { 4 } else { width.next_multiple_of(32 / scalar.precision.bytes()) };
    let entries = (n as f64).powi(2);
    let pair = entries * (lanes as f64 * multiply_add(scalar)).max(scalar.bytes() as f64 * BYTE_FROM_MEMORY);
    pairs * (pair + PAIR_OVERHEAD) + 10.0 * size.vector_bytes() * BYTE_FROM_CACHE + 3.0 * CALL_OVERHEAD
}

impl Costs<'_> {
    fn multiply_add(&self, precision: Precision) -> f64 {
        multiply_add(self.system.scalar.with(precision))
    }

    fn size(&self) -> ProductSize {
        let &System { scalar, block_size, ref stack, ref matrix, .. } = self.system;
        let pairs = matrix.as_ref().map_or(0, |matrix| matrix.pattern().blocks()) as f64;
        ProductSize { scalar, block_size, width: self.width, block_rows: stack.block_rows() as f64, pairs }
    }

    fn gpu(&self) -> Option<GpuCosts> {
        self.system.executor.rates().map(|rates| GpuCosts { rates, size: self.size() })
    }

    /// One product with A, and the vector work that goes with it.
    pub fn step(&self) -> f64 {
        self.gpu().map_or_else(|| host_step(self.size()), |gpu| SECOND * gpu.step())
    }

    /// In steps.
    pub fn survey(&self) -> f64 {
        SURVEY_OVERHEAD / self.step()
    }

    /// In steps, work on the host that takes as long as this many of its own.
    pub fn on_host(&self, steps: f64) -> f64 {
        steps * (host_step(self.size()) / self.step())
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
        let passes = match self.gpu() {
            Some(_) => ANALYSED_BLOCK * blocks,
            None => blocks * n * (3000.0 + 900.0 * (1.0 + extent.separator).log2()),
        };
        Guess {
            analysis: ANALYSED_BLOCK * blocks / self.step(),
            total: passes / self.step() + self.separators(extent),
        }
    }

    /// A guess at the arithmetic of factoring, in steps.
    pub fn separators(&self, extent: Extent) -> f64 {
        let rows = extent.separator * self.system.block_size as f64;
        let cost = match self.gpu() {
            Some(gpu) => SECOND * gpu.factorisation(fill_around(rows), Precision::Single),
            None => 4.0 * rows.powi(3) * self.multiply_add(Precision::Single),
        };
        cost / self.step()
    }

    /// The memory of the factors.
    pub fn bytes(&self, Candidate { fill, is_symmetric, precision }: Candidate) -> f64 {
        match precision {
            Some(precision) => fill.entries(is_symmetric) * self.system.scalar.with(precision).bytes() as f64,
            None => 3.0 * fill.entries(false) * self.system.scalar.with(Precision::Double).bytes() as f64,
        }
    }

    pub fn factorisation(&self, candidate @ Candidate { fill, is_symmetric, precision }: Candidate) -> f64 {
        if let Some((gpu, precision)) = self.gpu().zip(precision) {
            return SECOND * gpu.factorisation(fill, precision);
        }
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
        if let Some((gpu, precision)) = self.gpu().zip(precision) {
            return SECOND * (gpu.solve(fill, precision, self.width) + 2.0 * gpu.step());
        }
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
        // The condition of all of A is estimated by two thin solves, which on a GPU take nearly as long as wide ones.
        let gpu = self.gpu().zip(candidate.precision).filter(|_| self.system.stack.rows.is_none());
        let condition =
            gpu.map_or(0.0, |(gpu, precision)| 2.0 * SECOND * gpu.solve(candidate.fill, precision, 1));
        (self.factorisation(candidate) + condition) / batches
            + if is_rounded { REFINEMENTS } else { 1.0 } * self.refinement(candidate)
    }
}
