//! The factors of some views, whichever kind they are, with their scaling and their condition.

use std::ops::Range;
use std::sync::Arc;

use super::determinant::Determinant;
use super::equilibrate::{HARMLESS, PURPOSE, equilibrate, inverse};
use super::panel_lu::PanelLu;
use super::pivoting_lu::PivotingLu;
use super::selected::SelectedInverse;
use super::symmetrised::Symmetriser;
use crate::backend::{Blocks, Poll, StoredBlocks, Symmetry};
use crate::operator::{Operator, RowWeights, System, random_vector};
use crate::scalar::power_of_two;
use crate::space::{Scalars, Space, Vector};
use crate::sparse::on_host;
use crate::{Complex64, Result, Scalar, memory};

pub(crate) enum Lu {
    Panels(PanelLu),
    Pivoting(PivotingLu),
}

/// As an operator it is A⁻¹ on its own views, and leaves other rows alone.
pub(crate) struct Factors {
    pub lu: Lu,
    /// With an M, they are the symmetric panels of M A.
    pub symmetriser: Option<Arc<Symmetriser>>,
    views: Range<usize>,
    /// The factors of all rows, if the columns needed scaling too.
    row_scales: Option<Vec<f64>>,
    condition: Option<Vec<f64>>,
}

impl Factors {
    /// Without values yet.
    pub fn new(lu: Lu, views: Range<usize>) -> Self {
        Self { lu, symmetriser: None, views, row_scales: None, condition: None }
    }

    /// Equilibrating takes A to the host, so panels get it only if they are `careful` or the rows are uneven.
    /// Returns false, with useless factors, if `poll` did or the panels gave up.
    pub fn factor(&mut self, system: &System, careful: bool, poll: Poll) -> Result<bool> {
        let a = system.stored("the direct method")?;
        (self.row_scales, self.condition) = (None, None);
        if let (Lu::Panels(lu), Some(symmetriser)) = (&mut self.lu, &self.symmetriser) {
            let (plan, values) = symmetriser.product(system, lu.supernodes())?;
            let product = StoredBlocks { plan: &plan, first_pair: 0, scalar: a.scalar, values: &values };
            let scales = || memory::copied(&symmetriser.scales, PURPOSE);
            return factor_panels(lu, product, [scales()?, scales()?], poll);
        }
        let sums = a.row_sums()?;
        let [least, most] = RowWeights::range(&sums);
        match &mut self.lu {
            Lu::Panels(lu) if !careful && most <= HARMLESS * least => {
                let rows = memory::collect(sums.iter().map(|&sum| inverse(sum)), PURPOSE)?;
                factor_panels(
                    lu,
                    lu.symbolic.blocks(system)?,
                    [rows, memory::filled(sums.len(), 1.0, PURPOSE)?],
                    poll,
                )
            }
            _ => on_host!(system.scalar, Self::factor_equilibrated(self, system, poll)),
        }
    }

    fn factor_equilibrated<T: Scalar>(&mut self, system: &System, poll: Poll) -> Result<bool> {
        let a = system.stored("the direct method")?.on_host::<T>()?;
        let scales = equilibrate(&a)?;
        let [least, most] = RowWeights::range(&scales[1]);
        self.row_scales =
            (most > HARMLESS * least).then(|| memory::copied(&scales[0], PURPOSE)).transpose()?;
        match &mut self.lu {
            Lu::Panels(lu) => factor_panels(lu, lu.symbolic.blocks(system)?, scales, poll),
            Lu::Pivoting(lu) => lu.factor(&a, rounded(scales)).map(|()| true),
        }
    }

    /// Weights for the rows that allow for the units of the unknowns, where those differ much.
    pub fn row_weights(&self, system: &System) -> Result<Option<Arc<RowWeights>>> {
        let Some(scales) = &self.row_scales else { return Ok(None) };
        let sums = memory::collect(scales.iter().map(|scale| scale.recip()), PURPOSE)?;
        RowWeights::new(&system.executor, system.scalar, &sums, RowWeights::range(&sums))
    }

    /// With the scaled matrix, or with A.
    fn solve(&self, space: &Space, vectors: [&Vector; 2], transposed: bool, is_scaled: bool) -> Result<()> {
        match &self.lu {
            Lu::Panels(lu) => lu.solve(space, vectors, transposed, is_scaled),
            Lu::Pivoting(lu) => lu.solve(space, vectors, transposed, is_scaled),
        }
    }

    /// For each view of the system, about a lower bound on the condition number of the scaled matrix, from
    /// two steps of inverse iteration. It is zero for the views of other factors.
    pub fn condition(&mut self, system: &System) -> Result<&[f64]> {
        let condition = self.condition.take().map_or_else(|| self.estimate(system), Ok)?;
        Ok(self.condition.insert(condition))
    }

    fn estimate(&self, system: &System) -> Result<Vec<f64>> {
        let space = &system.space(1);
        space.activate(|view| self.views.contains(&view));
        let (v, w) = (&random_vector(space, 0)?, &space.vector()?);
        let (mut length, mut condition) = (space.norms(v)?, vec![0f64; space.columns()]);
        for (from, transposed) in [(v, false), (w, true)] {
            space.set(v, Scalars::from(1.0).over(&length) * from)?;
            self.solve(space, [v, w], transposed && !system.scalar.complex, true)?;
            length = space.norms(w)?;
            // The scaled matrix has a norm near one.
            for view in self.views.clone() {
                let growth = length[view].re;
                condition[view] =
                    if growth.is_nan() { f64::INFINITY } else { condition[view].max(growth).max(1.0) };
            }
        }
        if let Lu::Pivoting(lu) = &self.lu {
            lu.singular_views().for_each(|view| condition[view] = f64::INFINITY);
        }
        Ok(condition)
    }

    /// Of each of its views. Where small pivots have spoilt the panels, it pivots over whole columns instead.
    pub fn determinants(&self, system: &System) -> Result<Vec<Determinant>> {
        fn by_pivoting<T: Scalar>(system: &System, view: usize) -> Result<Determinant> {
            let stored = system.stored("a determinant")?;
            let a = stored.on_host::<T>()?;
            PivotingLu::new(system, stored, view..view + 1)?.determinant(&a, &rounded(equilibrate(&a)?))
        }
        let mut found = vec![None; self.views.len()];
        if let Lu::Panels(lu) = &self.lu {
            let bounds = &system.stack.bounds[self.views.start..=self.views.end];
            let row = |bound: usize| (bound - bounds[0]) * system.block_size;
            let views = Vec::from_iter(bounds.windows(2).map(|view| row(view[0])..row(view[1])));
            let stable = self.are_stable(system, lu, &views)?;
            found = lu
                .determinants(&views)?
                .into_iter()
                .zip(stable)
                .map(|(found, is_stable)| found.filter(|_| is_stable))
                .collect();
        }
        let settle = |(found, view): (Option<_>, usize)| {
            found.map_or_else(|| on_host!(system.scalar, by_pivoting(system, view)), Ok)
        };
        found.into_iter().zip(self.views.clone()).map(settle).collect()
    }

    /// For each view, whether one solve has a backward error near rounding, with rows and columns scaled.
    fn are_stable(&self, system: &System, lu: &PanelLu, views: &[Range<usize>]) -> Result<Vec<bool>> {
        let (space, own, [rows, columns]) = (&system.space(1), lu.symbolic.scalar_rows(), lu.host_scales()?);
        space.activate(|view| self.views.contains(&view));
        let (r, [b, x]) = (&random_vector(space, 0)?, &space.vectors()?);
        let fetch = |vector| {
            let array = space.array(vector, 1).skipping([own.start, 0, 0]);
            system.executor.download::<Complex64>(array, (1, 1), Blocks::First(own.len()))
        };
        system.operator.apply(space, r, b)?;
        self.apply(space, b, x)?;
        system.operator.true_residual(space, b, x, r)?;
        let (x, r, limit) = (fetch(x)?, fetch(r)?, system.scalar.precision.epsilon().powf(0.65));
        let is_stable = |view: &Range<usize>| {
            let size: f64 = view.clone().map(|row| x[row].l1_norm() / columns[row]).sum();
            view.clone().map(|row| r[row].l1_norm() * rows[row]).sum::<f64>() <= limit * size
        };
        Ok(views.iter().map(is_stable).collect())
    }

    /// `None` unless these are panels, or if `poll` returned false.
    pub fn selected_inverse(&self, poll: Poll) -> Result<Option<SelectedInverse<'_>>> {
        match &self.lu {
            Lu::Panels(lu) => SelectedInverse::new(lu, poll),
            Lu::Pivoting(_) => Ok(None),
        }
    }
}

/// To powers of two, which scale exactly. The rows' are centred on one, since a residual has norm one and
/// must stay in the range of single precision.
fn rounded([mut rows, mut columns]: [Vec<f64>; 2]) -> [Vec<f64>; 2] {
    let centre = power_of_two(RowWeights::range(&rows).map(f64::sqrt).iter().product());
    rows.iter_mut().for_each(|scale| *scale = power_of_two(*scale * std::f64::consts::SQRT_2) / centre);
    columns.iter_mut().for_each(|scale| *scale = power_of_two(*scale) * centre);
    [rows, columns]
}

fn factor_panels(
    lu: &mut PanelLu,
    a: StoredBlocks,
    [mut rows, mut columns]: [Vec<f64>; 2],
    poll: Poll,
) -> Result<bool> {
    if lu.symmetry != Symmetry::General {
        // The transpose of a good scaling is as good, and so is their geometric mean.
        for (row, column) in rows.iter_mut().zip(&mut columns) {
            *row = power_of_two(row.sqrt() * column.sqrt() * std::f64::consts::SQRT_2);
            *column = *row;
        }
    }
    let (scales, own) = (rounded([rows, columns]), lu.symbolic.scalar_rows());
    lu.factor(a, scales.each_ref().map(|scales| &scales[own.clone()]), poll)
}

impl Operator for Factors {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        let Some(symmetriser) = &self.symmetriser else { return self.solve(space, [b, x], false, false) };
        let between = &space.zeros()?;
        symmetriser.m.apply(space, b, between)?;
        self.solve(space, [between, x], false, false)
    }

    fn apply_transpose(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        let Some(symmetriser) = &self.symmetriser else { return self.solve(space, [b, x], true, false) };
        let between = &space.vector()?;
        self.solve(space, [b, between], true, false)?;
        symmetriser.m.apply_transpose(space, between, x)
    }
}
