//! What the methods take on a GPU, in seconds.
//!
//! The counts of launches, waits and serial steps are those of the kernels. What each takes is in [`Rates`].

use crate::Precision;
use crate::backend::Rates;
use crate::direct::Fill;
use crate::scalar::ScalarType;

/// The share of the peak that a launch reaches if it fills the card.
const EFFICIENCY: f64 = 0.55;
/// The side of a thread block's tile in the factorisation.
const TILE: f64 = 64.0;

/// A product with A on all views of a group.
#[derive(Clone, Copy)]
pub(super) struct ProductSize {
    pub scalar: ScalarType,
    pub block_size: usize,
    pub width: usize,
    pub block_rows: f64,
    pub pairs: f64,
}

impl ProductSize {
    pub fn vector_bytes(&self) -> f64 {
        self.block_rows * self.block_size as f64 * self.width as f64 * self.scalar.bytes() as f64
    }
}

pub(super) struct GpuCosts {
    pub rates: Rates,
    pub size: ProductSize,
}

impl GpuCosts {
    /// Of one multiply-add, with the whole card at its peak.
    fn multiply_add(&self, precision: Precision) -> f64 {
        2.0 * self.size.scalar.parts().pow(2) as f64 / self.rates.peak(precision)
    }

    /// The same on one multiprocessor.
    fn serial_multiply_add(&self, precision: Precision) -> f64 {
        self.multiply_add(precision) * self.rates.multiprocessors as f64
    }

    /// One product, and the passes, uploads of coefficients and wait that go with it.
    pub fn step(&self) -> f64 {
        let (rates, ProductSize { scalar, block_size, width, block_rows, pairs }) = (&self.rates, self.size);
        let (entries, vector) = (pairs * (block_size as f64).powi(2), self.size.vector_bytes());
        let arithmetic = entries * width as f64 * self.multiply_add(scalar.precision) / EFFICIENCY;
        let traffic = (entries * scalar.bytes() as f64 + 4.0 * pairs) / rates.memory;
        // The pairs of a block row follow each other, unless they are thin enough for lanes to share them.
        let chain = if block_size.min(width) >= 4 { pairs / block_rows.max(1.0) } else { 2.0 };
        // Passes compute in double precision, whatever is stored.
        let passes = 10.0
            * vector
            * rates.memory.recip().max(self.multiply_add(Precision::Double) / scalar.bytes() as f64);
        6.0 * rates.launch
            + rates.synchronisation
            + arithmetic.max(traffic).max(chain * rates.serial_step)
            + passes
    }

    /// The time in which all thread blocks get through the fixed part of their tasks, about one for each tile of rows.
    fn tasks(&self, fill: Fill) -> f64 {
        (2.0 * fill.panels + fill.rows / TILE) * 2.0 * self.rates.serial_step
            / self.rates.multiprocessors as f64
    }

    pub fn factorisation(&self, fill: Fill, precision: Precision) -> f64 {
        let (rates, width) = (&self.rates, fill.serial_columns / fill.levels.max(1.0));
        // Each column is a pivot step, and a part of three products of tiles.
        let column = 0.3 * rates.serial_step + 3.0 * TILE * width * self.serial_multiply_add(precision);
        let serial =
            fill.levels * (3.0 * rates.launch + 6.0 * rates.serial_step) + fill.serial_columns * column;
        let arithmetic = fill.multiply_adds(false) * self.multiply_add(precision) / EFFICIENCY;
        let traffic =
            4.0 * fill.entries(false) * self.size.scalar.with(precision).bytes() as f64 / rates.memory;
        // The sums of the rows come to the host, and two scales for each go back.
        let transfers =
            24.0 * self.size.block_rows * self.size.block_size as f64 / rates.bus + rates.synchronisation;
        serial + arithmetic + traffic + 3.0 * self.tasks(fill) + transfers
    }

    /// With the factors, for this many columns.
    pub fn solve(&self, fill: Fill, precision: Precision, width: usize) -> f64 {
        let (rates, lanes) = (&self.rates, if width <= 4 { 4 } else { width.next_multiple_of(16) } as f64);
        let chain = 3.0 * fill.serial_columns * TILE * lanes.min(16.0) * self.serial_multiply_add(precision);
        let serial = 2.0 * fill.levels * (rates.launch + 3.0 * rates.serial_step) + chain;
        let bytes = self.size.scalar.with(precision).bytes() as f64;
        let entry = (bytes / rates.memory).max(lanes * self.multiply_add(precision)) / EFFICIENCY;
        serial + fill.entries(false) * entry + 2.0 * self.tasks(fill)
    }
}

/// A guess at the factors of a solid body whose first separator has this many scalar rows.
pub(super) fn fill_around(separator: f64) -> Fill {
    let serial_columns = 2.0 * separator;
    Fill {
        updates: separator.powi(3),
        serial_columns,
        levels: 4.0 + serial_columns / TILE,
        ..Fill::default()
    }
}
