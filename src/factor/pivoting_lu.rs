//! faer's scalar LU on the host, which pivots over whole columns. It serves CSR matrices, and block
//! matrices whose diagonal blocks do not hold the pivots.

use std::ops::Range;

use bsrsolve_linalg::{SparseLu, SparseLuError};

use crate::backend::{Array, Blocks, Transfer};
use crate::operator::{DeviceMatrix, Operator, System};
use crate::space::{Space, Vector};
use crate::sparse::check_size;
use crate::{Complex64, Error, Pattern, Result, Scalar};

/// As an operator it is A⁻¹ on its own rows, and leaves other rows alone.
pub(crate) struct PivotingLu {
    /// Among the stacked block rows.
    rows: Range<usize>,
    n: usize,
    lu: SparseLu,
    /// For each entry in column order, its place among the values of the blocks.
    origins: Vec<u32>,
    /// Pivoting compares rows, so each is scaled to about one first.
    row_scales: Vec<f64>,
    row_of_entry: Pattern,
}

fn out_of_memory() -> Error {
    Error::OutOfMemory("the factors of A do not fit".into())
}

impl PivotingLu {
    /// Analyses the block rows `rows` of the system, which have this `pattern`.
    pub fn new(pattern: &Pattern, rows: Range<usize>, n: usize) -> Result<Self> {
        let (size, entries) = (pattern.rows() * n, pattern.blocks() * n * n);
        check_size(size, size, entries)?;
        let (mut starts, mut columns, mut places) =
            (vec![0], Vec::with_capacity(entries), Vec::with_capacity(entries));
        for row in 0..size {
            for (block, j) in pattern.span(row / n).flat_map(|block| (0..n).map(move |j| (block, j))) {
                columns.push((pattern.indices()[block] as usize * n + j) as u32);
                places.push(((block * n + row % n) * n + j) as u32);
            }
            starts.push(columns.len());
        }
        let (by_column, origins) = Pattern::from_parts(size, starts, columns).transposed();
        let lu = SparseLu::analyse(by_column.starts(), by_column.indices()).map_err(|_| out_of_memory())?;
        let origins = origins.into_iter().map(|entry| places[entry as usize]).collect();
        Ok(Self { rows, n, lu, origins, row_scales: Vec::new(), row_of_entry: by_column })
    }

    /// Returns false if the pattern alone makes A singular.
    pub fn factor(&mut self, system: &System, a: &DeviceMatrix) -> Result<bool> {
        let outcome = if a.scalar.complex {
            let values = self.scaled_values(system, a)?;
            self.lu.factor_complex(&values)
        } else {
            let values = self.scaled_values(system, a)?;
            self.lu.factor_real(&values)
        };
        if outcome == Err(SparseLuError::OutOfMemory) { Err(out_of_memory()) } else { Ok(outcome.is_ok()) }
    }

    fn scaled_values<T: Scalar>(&mut self, system: &System, a: &DeviceMatrix) -> Result<Vec<T>> {
        let pairs = a.pattern().starts()[self.rows.start]..a.pattern().starts()[self.rows.end];
        let list: Vec<_> = pairs.zip(0..).map(|(pair, block)| [a.plan.a_block(pair) as u32, block]).collect();
        let blocks: Vec<T> = system.executor.download(a.array(), a.block_shape, Blocks::Listed(&list))?;
        let entries = || {
            self.origins
                .iter()
                .zip(self.row_of_entry.indices())
                .map(|(&place, &row)| (row as usize, blocks[place as usize]))
        };
        let mut sizes = vec![0f64; self.rows.len() * self.n];
        entries().for_each(|(row, value)| sizes[row] = sizes[row].max(value.widen().l1_norm()));
        let scales: Vec<_> = sizes
            .iter()
            .map(|size| if size.is_normal() { (-size.log2().round()).exp2() } else { 1.0 })
            .collect();
        let values = entries().map(|(row, value)| value * T::from_real(scales[row])).collect();
        self.row_scales = scales;
        Ok(values)
    }

    fn solve<T: Scalar>(
        &self,
        space: &Space,
        [b, x]: [&Vector; 2],
        solve: fn(&SparseLu, &mut [T]) -> std::result::Result<(), SparseLuError>,
    ) -> Result<()> {
        let (size, first) = (self.rows.len() * self.n, [0, self.rows.start * self.n, 0]);
        let own_rows = |vector| space.array(vector, space.rows()).skipping(first);
        let mut columns: Vec<T> =
            space.executor.download(own_rows(b).transposed(), (space.width, size), Blocks::First(1))?;
        columns
            .iter_mut()
            .zip(self.row_scales.iter().cycle())
            .for_each(|(value, &scale)| *value *= T::from_real(scale));
        solve(&self.lu, &mut columns).map_err(|_| out_of_memory())?;
        let from = Array::of(&columns, (space.width, size)).transposed();
        space.executor.copy(&Transfer::new(from, own_rows(x), (size, space.width), Blocks::First(1)))
    }
}

impl Operator for PivotingLu {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        if space.scalar.complex {
            self.solve::<Complex64>(space, [b, x], SparseLu::solve_complex)
        } else {
            self.solve::<f64>(space, [b, x], SparseLu::solve_real)
        }
    }
}
