//! The factors of some views, whichever kind they are, with their scaling and their condition.

use std::ops::Range;

use super::block_lu::BlockLu;
use super::equilibrate::{HARMLESS, equilibrate};
use super::pivoting_lu::PivotingLu;
use crate::backend::Array;
use crate::operator::{Composed, DeviceMatrix, Operator, RowWeights, System, random_vector};
use crate::scalar::power_of_two;
use crate::space::{Scalars, Space, Vector};
use crate::{Complex64, Result, Scalar};

pub(crate) enum Lu {
    Block(BlockLu),
    Pivoting(PivotingLu),
}

/// As an operator it is A⁻¹ on its own views, and leaves anything in the others.
pub(crate) struct Factors {
    lu: Lu,
    views: Range<usize>,
    /// Of the rows and of the columns, if the factors are those of a scaled A.
    scaling: Option<[DeviceMatrix; 2]>,
    /// Each view's ‖A‖∞, as it was factored.
    norms: Vec<f64>,
    condition: Option<Vec<f64>>,
}

impl Factors {
    /// Without values yet.
    pub fn new(lu: Lu, views: Range<usize>) -> Self {
        Self { lu, views, scaling: None, norms: Vec::new(), condition: None }
    }

    /// Scaling takes A to the host, so a block LU gets it only if it is `careful` or the rows are uneven.
    /// Returns false, with useless factors, if `go_on` did.
    pub fn factor(
        &mut self,
        system: &System,
        careful: bool,
        go_on: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool> {
        let a = system.stored("the direct method")?;
        (self.scaling, self.condition) = (None, None);
        let [least, most] = RowWeights::range(&a.row_sums()?);
        match &mut self.lu {
            Lu::Block(lu) if !careful && most <= HARMLESS * least && most.is_normal() => {
                self.norms = system.infinity_norms(a)?;
                lu.factor(a.array(), &|pair| a.plan.a_block(pair), power_of_two(most), go_on)
            }
            _ if system.scalar.complex => self.factor_scaled::<Complex64>(system, a, go_on),
            _ => self.factor_scaled::<f64>(system, a, go_on),
        }
    }

    fn factor_scaled<T: Scalar>(
        &mut self,
        system: &System,
        a: &DeviceMatrix,
        go_on: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool> {
        let mut scaled = a.download::<T>()?;
        let [mut rows, mut columns] = equilibrate(&mut scaled)?;
        // A residual has norm one, and should stay in the range of single precision when its rows are scaled.
        let centre = power_of_two(RowWeights::range(&rows).map(f64::sqrt).iter().product());
        rows.iter_mut().for_each(|scale| *scale /= centre);
        columns.iter_mut().for_each(|scale| *scale *= centre);
        let diagonal = |scales: &[f64]| DeviceMatrix::diagonal(&system.executor, scales, system.scalar);
        self.scaling = Some([diagonal(&rows)?, diagonal(&columns)?]);
        self.norms = vec![1.0; system.stack.views().len()];
        match &mut self.lu {
            Lu::Block(lu) => {
                lu.factor(Array::of(scaled.values(), scaled.block_shape()), &|pair| pair, 1.0, go_on)
            }
            Lu::Pivoting(lu) => lu.factor(&scaled).map(|()| true),
        }
    }

    fn unscaled(&self) -> &dyn Operator {
        match &self.lu {
            Lu::Block(lu) => lu,
            Lu::Pivoting(lu) => lu,
        }
    }

    /// For each view of the system, a lower bound on the condition number of the scaled matrix, from two
    /// steps of inverse iteration. It is zero for the views of other factors.
    pub fn condition(&mut self, system: &System) -> Result<&[f64]> {
        let condition = self.condition.take().map_or_else(|| self.estimate(system), Ok)?;
        Ok(self.condition.insert(condition))
    }

    fn estimate(&self, system: &System) -> Result<Vec<f64>> {
        let space = &system.space(1);
        space.activate(|view| self.views.contains(&view));
        let (v, w) = (&random_vector(space, 0)?, &space.vector()?);
        // Relative to ‖A‖, so that the growth is the estimate whatever the units.
        let norms: Scalars = self.norms.iter().copied().collect();
        let (mut length, mut condition) = (space.norms(v)?, vec![0f64; space.columns()]);
        for _ in 0..2 {
            space.set(v, Scalars::from(1.0).over(&length) * v)?;
            self.unscaled().apply(space, v, w)?;
            [length] = space.pass().set(v, &norms * w).norm_squared(v).run()?;
            length = length.sqrt();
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

impl Operator for Factors {
    fn apply(&self, space: &Space, b: &Vector, x: &Vector) -> Result<()> {
        match &self.scaling {
            Some([rows, columns]) => Composed(columns, &Composed(self.unscaled(), rows)).apply(space, b, x),
            None => self.unscaled().apply(space, b, x),
        }
    }
}
