//! The supernodal LU, or LDLᵀ, of some views, with pivoting inside the diagonal block of each panel.

use std::ops::Range;
use std::sync::Arc;

use bsrsolve_simd::panels::{Floor, Pivots};

use super::analysis::Analysis;
use super::determinant::Determinant;
use super::views::pattern_of;
use crate::backend::{
    Array, Blocks, Buffer, Executor, Factorisation, PanelFactors, Poll, PreparedPanels, StoredBlocks,
    Substitution, Symmetry,
};
use crate::operator::System;
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::sparse::Supernodes;
use crate::{Complex64, Error, Precision, Result, Scalar, memory};

/// The symbolic factors of some views, on a device.
#[derive(Clone)]
pub(crate) struct Symbolic {
    panels: Arc<PreparedPanels>,
    /// Among the stacked block rows.
    rows: Range<usize>,
}

impl Symbolic {
    /// Of the block rows `rows`, which are the views with these analyses.
    pub fn new(system: &System, rows: Range<usize>, analyses: &[Arc<Analysis>]) -> Result<Self> {
        let too_large = || Error::OutOfMemory("the factors need terabytes; try an iterative method".into());
        let views = analyses.iter().map(|analysis| analysis.supernodes.clone().ok_or_else(too_large));
        let mut parts = memory::try_collect(views, "the symbolic factors")?;
        // A GPU keeps one schedule for each distinct view.
        if parts.len() != 1 && system.executor.gpu().is_none() {
            let pattern = pattern_of(system.stored("the direct method")?, rows.clone())?;
            parts = vec![Arc::new(Supernodes::stacked(pattern, system.block_size, &parts)?)];
        }
        Ok(Self { panels: Arc::new(system.executor.prepare_panels(parts)?), rows })
    }

    /// On the CPU, or of a single view.
    pub(super) fn supernodes(&self) -> &Supernodes {
        self.panels.whole()
    }

    pub(super) fn blocks<'a>(&self, system: &'a System) -> Result<StoredBlocks<'a>> {
        let a = system.stored("the direct method")?;
        Ok(StoredBlocks {
            plan: &a.plan,
            first_pair: a.pattern().starts()[self.rows.start],
            scalar: a.scalar,
            values: &a.values,
        })
    }

    pub(super) fn scalar_rows(&self) -> Range<usize> {
        let n = self.panels.parts[0].block_size;
        self.rows.start * n..self.rows.end * n
    }

    /// What the device can make of the present values.
    pub fn symmetry(&self, system: &System) -> Result<Symmetry> {
        let sums = system.stored("the direct method")?.row_sums()?;
        system.executor.symmetry(&self.panels, self.blocks(system)?, &sums[self.scalar_rows()])
    }
}

pub(crate) struct PanelLu {
    pub(super) executor: Executor,
    pub(super) symbolic: Symbolic,
    pub symmetry: Symmetry,
    /// Where entries grow by more, it may give up.
    pub most_growth: f64,
    scalar: ScalarType,
    values: Buffer,
    scales: [Buffer; 2],
    pivots: Buffer,
}

impl PanelLu {
    /// Takes the memory for factors in this precision.
    pub fn new(
        system: &System,
        symbolic: &Symbolic,
        symmetry: Symmetry,
        precision: Precision,
    ) -> Result<Self> {
        let (executor, panels, scalar) = (&system.executor, &*symbolic.panels, system.scalar.with(precision));
        let scales = || executor.borrow_rounded(panels.steps() * size_of::<f64>());
        Ok(Self {
            executor: executor.clone(),
            symbolic: symbolic.clone(),
            symmetry,
            most_growth: f64::INFINITY,
            scalar,
            scales: [scales()?, scales()?],
            pivots: executor.borrow_rounded(panels.count() * size_of::<Pivots>())?,
            values: executor.borrow_large(PanelFactors::bytes(panels, symmetry, scalar))?,
        })
    }

    pub(super) fn factors(&self) -> PanelFactors<'_> {
        PanelFactors {
            panels: &self.symbolic.panels,
            symmetry: self.symmetry,
            scalar: self.scalar,
            values: &self.values,
        }
    }

    /// `scales` are those of its own rows and columns, and leave entries of up to about one.
    pub(super) fn factor(&mut self, a: StoredBlocks, scales: [&[f64]; 2], poll: Poll) -> Result<bool> {
        for (buffer, scales) in self.scales.iter().zip(scales) {
            self.executor.fill(buffer, scales, (1, 1), f64::TYPE)?;
        }
        // A smaller pivot is noise. Raising it changes A by a low rank, which the Krylov method around repairs;
        // with the square root, that change is as small as the rounding errors that the pivot then causes.
        let epsilon = self.scalar.precision.epsilon();
        let floor = Floor { least: epsilon.powf(0.85), substitute: epsilon.sqrt() };
        self.executor.factor(
            &Factorisation {
                factors: self.factors(),
                a,
                scales: &self.scales,
                floor,
                most_growth: self.most_growth,
                pivots: &self.pivots,
            },
            poll,
        )
    }

    pub(super) fn supernodes(&self) -> &Supernodes {
        self.symbolic.supernodes()
    }

    pub(super) fn download(&self, buffer: &Buffer, len: usize) -> Result<Vec<f64>> {
        self.executor.download(Array::native(buffer, f64::TYPE, (1, 1)), (1, 1), Blocks::First(len))
    }

    pub(super) fn host_scales(&self) -> Result<[Vec<f64>; 2]> {
        let [rows, columns] =
            self.scales.each_ref().map(|scales| self.download(scales, self.symbolic.panels.steps()));
        Ok([rows?, columns?])
    }

    /// Of the views with these scalar rows, counted from its first; `None` where a pivot was raised.
    pub(super) fn determinants(&self, views: &[Range<usize>]) -> Result<Vec<Option<Determinant>>> {
        let (all, scales) = (&self.symbolic.panels, self.host_scales()?);
        let pivots = self.download(&self.pivots, all.count() * size_of::<Pivots>() / size_of::<f64>())?;
        // The part that holds the present view, and the rows and the panels before it.
        let (mut part, mut skipped) = (0, [0; 2]);
        let of_view = |rows: &Range<usize>| {
            while rows.end > skipped[0] + all.parts[part].steps() {
                skipped = [skipped[0] + all.parts[part].steps(), skipped[1] + all.parts[part].panels.len()];
                part += 1;
            }
            let Supernodes { panels, permutations, .. } = &*all.parts[part];
            let own = rows.start - skipped[0]..rows.end - skipped[0];
            let [first, end] = [own.start, own.end]
                .map(|row| skipped[1] + panels.partition_point(|panel| (panel.first as usize) < row));
            let mut product = Determinant::ONE;
            for &[logarithm, re, im, raised] in &pivots.as_chunks().0[first..end] {
                if raised > 0.0 {
                    return Ok(None);
                }
                product = Determinant { logarithm: product.logarithm + logarithm, ..product }
                    .times(Complex64::new(re, im));
            }
            for (permutation, scales) in permutations.iter().zip(&scales) {
                product =
                    product.times(permutation.sign(own.clone())?.into()).unscaled(&scales[rows.clone()]);
            }
            Ok(Some(product))
        };
        views.iter().map(of_view).collect()
    }

    pub(super) fn solve(
        &self,
        space: &Space,
        [b, x]: [&Vector; 2],
        transposed: bool,
        is_scaled: bool,
    ) -> Result<()> {
        self.executor.substitute(&Substitution {
            factors: self.factors(),
            scales: Some(&self.scales).filter(|_| !is_scaled),
            transposed,
            precision: space.scalar.precision,
            width: space.width,
            first_row: self.symbolic.scalar_rows().start,
            b: b.buffer(),
            x: x.buffer(),
        })
    }
}

impl Drop for PanelLu {
    fn drop(&mut self) {
        self.scales.iter().chain([&self.pivots]).for_each(|buffer| self.executor.give_back(buffer.clone()));
        self.executor.give_back_large(self.values.clone());
    }
}
