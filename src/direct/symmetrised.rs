//! M A in the place of A, where that is symmetric and so takes half the work to factor.

use std::sync::Arc;

use super::panel_lu::Symbolic;
use super::symmetriser::Mirrored;
use crate::backend::{Buffer, PreparedPlan, Product, Shape};
use crate::operator::{DeviceMatrix, System};
use crate::sparse::{Plan, Supernodes, block};
use crate::{BsrMatrix, Complex64, Pattern, Result, memory};

const PURPOSE: &str = "the symmetric form of A";

/// M, for all views of a system.
pub(crate) struct Symmetriser {
    pub(super) m: DeviceMatrix,
    /// Of the rows and the columns of M A, which bring its diagonal blocks to one size.
    pub(super) scales: Vec<f64>,
}

impl Symmetriser {
    /// From the diagonal blocks of `hint`, or else from A alone. `None` on a GPU, which gains little.
    pub fn find(
        system: &System,
        symbolic: &Symbolic,
        hint: Option<&BsrMatrix<Complex64>>,
    ) -> Result<Option<Self>> {
        let (a, supernodes, n) = (system.stored(PURPOSE)?, symbolic.supernodes(), system.block_size);
        let is_whole = supernodes.steps() == system.stack.block_rows() * n;
        let Some(entries) = a.host_entries().filter(|_| is_whole && supernodes.keeps_symmetry()) else {
            return Ok(None);
        };
        let tolerance = a.scalar.precision.epsilon().powf(0.65);
        let mirrored = Mirrored { entries, pattern: &supernodes.pattern, n, tolerance };
        let hint = hint.filter(|t| t.values().iter().all(|value| a.scalar.complex || value.im == 0.0));
        let hinted = hint.map_or(Ok(None), |t| mirrored.symmetriser_from(t, &system.stack))?;
        let Some(mut m) = hinted.map_or_else(|| mirrored.diagonal_symmetriser(), |m| Ok(Some(m)))? else {
            return Ok(None);
        };
        // M b has to stay in the range of single precision.
        let largest = block::largest(&m);
        m.iter_mut().for_each(|value| *value /= largest);
        let size = |row: usize| {
            let (line, diagonal) = (&m[row * n..][..n], a.pattern().find(row / n, row / n));
            let own = |k: usize| diagonal.map_or(1.0, |pair| block::size(entries.get(pair, k, k)));
            line.iter().enumerate().map(|(k, &value)| block::size(value) * own(k)).sum::<f64>()
        };
        let scales = memory::collect((0..supernodes.steps()).map(|row| size(row).sqrt().recip()), PURPOSE)?;
        if !scales.iter().all(|scale| scale.is_normal()) {
            return Ok(None);
        }
        let plan =
            Arc::new(system.executor.prepare(Plan::new(Arc::new(Pattern::diagonal(a.plan.tasks())?)))?);
        let values = system.executor.upload(&m, (n, n), a.scalar)?;
        Ok(Some(Self { m: DeviceMatrix::new(&system.executor, plan, (n, n), a.scalar, values), scales }))
    }

    /// The blocks of M A that a symmetric factorisation reads, and a plan with A's pattern that finds them.
    pub(super) fn product(&self, system: &System, supernodes: &Supernodes) -> Result<(PreparedPlan, Buffer)> {
        let (a, executor, n) = (system.stored(PURPOSE)?, &system.executor, system.block_size);
        let panel = |row: usize| supernodes.panel_of_step[supernodes.permutations[0].steps[row] as usize];
        let mut places = memory::zeroed(a.pattern().blocks(), PURPOSE)?;
        let (mut rows, mut blocks) = (Vec::new(), Vec::new());
        for (pair, (i, j)) in a.pattern().positions().enumerate() {
            if panel(j * n + n - 1) >= panel(i * n) {
                places[pair] = rows.len() as u32;
                memory::push(&mut rows, i as u32, PURPOSE)?;
                memory::push(&mut blocks, a.plan.a_block(pair) as u32, PURPOSE)?;
            }
        }
        let (count, stored) = (rows.len(), a.values.bytes() / (n * n * a.scalar.bytes()));
        let pairs = Arc::new(Pattern::one_a_row(stored, blocks)?);
        let values = executor.allocate(count * n * n * a.scalar.bytes())?;
        executor.multiply(&Product {
            plan: &executor.prepare(Plan { a_blocks: Some(rows), ..Plan::new(pairs) })?,
            tasks: std::slice::from_ref(&(0..count)),
            shape: Shape { rows: n, inner: n, columns: n },
            scalar: a.scalar,
            a_precision: a.scalar.precision,
            arithmetic: a.scalar.precision,
            alpha: 1.0,
            a: &self.m.values,
            x: &a.values,
            y: &values,
            base: None,
        })?;
        Ok((executor.prepare(Plan { a_blocks: Some(places), ..Plan::new(a.pattern().clone()) })?, values))
    }
}
