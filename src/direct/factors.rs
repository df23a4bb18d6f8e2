//! The factors of some views, whichever kind they are, with their scaling and their condition.

use std::ops::Range;
use std::sync::Arc;

use super::equilibrate::{HARMLESS, equilibrate, inverse};
use super::panel_lu::PanelLu;
use super::pivoting_lu::PivotingLu;
use crate::backend::{Poll, Symmetry};
use crate::operator::{Operator, RowWeights, System, random_vector};
use crate::scalar::power_of_two;
use crate::space::{Scalars, Space, Vector};
use crate::{Complex64, Result, Scalar, memory};

pub(crate) enum Lu {
    Panels(PanelLu),
    Pivoting(PivotingLu),
}

/// As an operator it is A⁻¹ on its own views, and leaves other rows alone.
pub(crate) struct Factors {
    pub lu: Lu,
    views: Range<usize>,
    /// The factors of all rows, if the columns needed scaling too.
    row_scales: Option<Vec<f64>>,
    condition: Option<Vec<f64>>,
}

impl Factors {
    /// Without values yet.
    pub fn new(lu: Lu, views: Range<usize>) -> Self {
        Self { lu, views, row_scales: None, condition: None }
    }

    /// Equilibrating takes A to the host, so panels get it only if they are `careful` or the rows are uneven.
    /// Returns false, with useless factors, if `poll` did.
    pub fn factor(&mut self, system: &System, careful: bool, poll: Poll) -> Result<bool> {
        let a = system.stored("the direct method")?;
        (self.row_scales, self.condition) = (None, None);
        let sums = a.row_sums()?;
        let [least, most] = RowWeights::range(&sums);
        match &mut self.lu {
            Lu::Panels(lu) if !careful && most <= HARMLESS * least => {
                let mut scales = [
                    memory::zeroed(sums.len(), "the scaling of A")?,
                    memory::zeroed(sums.len(), "the scaling of A")?,
                ];
                scales[0].iter_mut().zip(&*sums).for_each(|(scale, &sum)| *scale = inverse(sum));
                scales[1].fill(1.0);
                factor_panels(lu, system, scales, poll)
            }
            _ if system.scalar.complex => self.factor_equilibrated::<Complex64>(system, poll),
            _ => self.factor_equilibrated::<f64>(system, poll),
        }
    }

    fn factor_equilibrated<T: Scalar>(&mut self, system: &System, poll: Poll) -> Result<bool> {
        let a = system.stored("the direct method")?.download::<T>()?;
        let scales = equilibrate(&a)?;
        let [least, most] = RowWeights::range(&scales[1]);
        self.row_scales = (most > HARMLESS * least).then(|| scales[0].clone());
        match &mut self.lu {
            Lu::Panels(lu) => factor_panels(lu, system, scales, poll),
            Lu::Pivoting(lu) => lu.factor(&a, rounded(scales)).map(|()| true),
        }
    }

    /// Weights for the rows that allow for the units of the unknowns, where those differ much.
    pub fn row_weights(&self, system: &System) -> Result<Option<Arc<RowWeights>>> {
        let Some(scales) = &self.row_scales else { return Ok(None) };
        let sums = Vec::from_iter(scales.iter().map(|scale| scale.recip()));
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
    system: &System,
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
    lu.factor(system, scales.each_ref().map(|scales| &scales[own.clone()]), poll)
}

impl Operator for Factors {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        self.solve(space, [b, x], false, false)
    }

    fn apply_transpose(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        self.solve(space, [b, x], true, false)
    }
}
