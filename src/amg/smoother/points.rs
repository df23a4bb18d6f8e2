//! Jacobi and Gauss–Seidel on the blocks of A = L + D + U.

use std::sync::Arc;

use super::LevelSetup;
use crate::amg::device::{Iterate, Multiply, Smooth};
use crate::amg::{Amg, PURPOSE};
use crate::sparse::block::{add_product, invert_blocks, norm};
use crate::sparse::{BsrMatrix, NONE, Plan};
use crate::{Error, Result, Scalar, memory};

/// Takes the eigenvalues of D⁻¹A, which are at most two after damping, to at most 4/3.
const JACOBI_WEIGHT: f64 = 2.0 / 3.0;
/// Under convection, undamped Jacobi steps only carry the error downstream.
const CONVECTIVE_WEIGHT: f64 = 0.85;

impl Amg {
    pub(super) fn jacobi_weight(&self) -> f64 {
        if self.relaxation.is_some() { 1.0 } else { JACOBI_WEIGHT }
    }

    /// The ω of all rows, and whether those that are not diagonally dominant get less.
    pub(super) fn damping(&self, exact: bool) -> (f64, bool) {
        let weight = if !exact && self.convective { CONVECTIVE_WEIGHT } else { 1.0 };
        self.relaxation.map_or((weight, !exact || self.convective), |relaxation| (relaxation, false))
    }
}

impl<T: Scalar> LevelSetup<'_, T> {
    pub(super) fn jacobi(&self) -> Result<Box<dyn Smooth>> {
        self.scaling(&self.inverse_diagonal(false)?, self.options.jacobi_weight())
    }

    pub(super) fn l1_jacobi(&self) -> Result<Box<dyn Smooth>> {
        let sums = self.context.list(self.a.unknowns(), |i| {
            let diagonal = self.a.scalars(i).find(|&(j, _)| j == i).map_or(T::ZERO, |(_, value)| value);
            let sum: f64 = self.a.scalars(i).map(|(_, value)| value.magnitude()).sum();
            if diagonal == T::ZERO { diagonal } else { diagonal * T::from_real(sum / diagonal.magnitude()) }
        })?;
        let inverse = self.inverted(sums, 1)?;
        self.scaling(&inverse, self.options.relaxation.unwrap_or(1.0))
    }

    pub(super) fn polynomial_gauss_seidel(&self, inner_steps: usize) -> Result<Box<dyn Smooth>> {
        if inner_steps != 1 {
            return self.gauss_seidel(Some(inner_steps));
        }
        // With one inner step the whole sweep is D⁻¹ − D⁻¹ L D⁻¹, which has no more entries than L + D.
        let (a, n) = (self.a, self.a.block_shape.0);
        let inverse = self.inverse_diagonal(false)?;
        let scalars = inverse.values();
        let scratch = || memory::zeroed::<T>(n * n, PURPOSE);
        let sweep = |backward: bool| {
            self.context.rows_with((a.rows(), a.rows()), a.block_shape, scratch, |i, left, row| {
                if n == 1 {
                    row.push(i as u32, scalars[i]);
                    let entries = a.row(i).filter(|&(j, _)| comes_first(j, i, backward));
                    return entries
                        .for_each(|(j, value)| row.push(j as u32, -scalars[i] * value * scalars[j]));
                }
                row.push_block(i as u32, inverse.block(i));
                for (j, value) in a.blocks(i).filter(|&(j, _)| comes_first(j, i, backward)) {
                    left.fill(T::ZERO);
                    add_product(left, -1.0, inverse.block(i), value, (n, n, n));
                    row.push_product(j as u32, 1.0, left, inverse.block(j));
                }
            })
        };
        self.explicit(&sweep(false)?, Some(&sweep(true)?), 1.0)
    }

    /// With this many Jacobi steps for each triangular solve, or with exact ones.
    pub(super) fn gauss_seidel(&self, inner_steps: Option<usize>) -> Result<Box<dyn Smooth>> {
        let (a, last) = (self.a, self.a.rows().saturating_sub(1));
        let inverse = self.inverse_diagonal(inner_steps.is_none())?;
        let triangle = |backward: bool| {
            let reversed = backward && inner_steps.is_none();
            let triangle: BsrMatrix<T> =
                self.context.rows((a.rows(), a.rows()), a.block_shape, |task, row| {
                    let i = if reversed { last - task } else { task };
                    for (j, value) in a.blocks(i).filter(|&(j, _)| comes_first(j, i, backward)) {
                        row.push_product(j as u32, 1.0, inverse.block(i), value);
                    }
                })?;
            if inner_steps.is_some() {
                return self.placed(&triangle);
            }
            let results = reversed.then(|| memory::collect((0..=last as u32).rev(), PURPOSE)).transpose()?;
            let plan =
                Plan { results, chains: Some(vec![0, a.rows()]), ..Plan::new(triangle.pattern.clone()) };
            Ok(Box::new(self.target.upload_as(plan, &triangle)?) as _)
        };
        let (triangles, inverse) = ([triangle(false)?, triangle(true)?], self.placed_diagonal(&inverse)?);
        Ok(Box::new(GaussSeidel { a: self.matrix(), inverse, triangles, inner_steps }))
    }

    /// ω D⁻¹. Without the user's ω, rows that are not diagonally dominant get the ω that bounds the
    /// eigenvalues of ω D⁻¹ A by two. An `exact` sweep over a symmetric matrix converges without that.
    pub(super) fn inverse_diagonal(&self, exact: bool) -> Result<BsrMatrix<T>> {
        let (weight, cautious) = self.options.damping(exact);
        let (a, n) = (self.a, self.a.block_shape.0);
        let diagonal = self.context.table(a.rows(), n * n, |i, target| {
            let Some((_, block)) = a.blocks(i).find(|&(j, _)| j == i) else { return };
            let span = a.pattern.span(i);
            let excess = || 0.5 * norm(&a.values[span.start * n * n..span.end * n * n]) / norm(block);
            let factor = if cautious { excess().max(1.0) } else { 1.0 } / weight;
            target.iter_mut().zip(block).for_each(|(target, &value)| *target = value * T::from_real(factor));
        })?;
        self.inverted(diagonal, n)
    }

    /// A singular block is an error in the user's matrix; on a coarse level its node is not smoothed.
    pub(crate) fn inverted(&self, mut blocks: Vec<T>, n: usize) -> Result<BsrMatrix<T>> {
        let singular =
            invert_blocks(self.context.pool, &mut blocks, n).map(|place| place * n / self.a.block_shape.0);
        match singular.map(|row| self.rows.map_or(row as u32, |rows| rows[row])) {
            Some(row) if self.level == 0 && row != NONE => {
                let reason =
                    format!("the diagonal block of row {row} is missing or singular, and multigrid needs it");
                Err(Error::invalid("A", reason))
            }
            _ => BsrMatrix::diagonal(n, blocks),
        }
    }
}

#[inline]
pub(super) fn comes_first<Key: Ord>(other: Key, own: Key, backward: bool) -> bool {
    if backward { other > own } else { other < own }
}

pub(super) struct GaussSeidel {
    pub a: Arc<dyn Multiply>,
    pub inverse: Box<dyn Multiply>,
    /// D⁻¹L and D⁻¹U; sweeps if there are no inner steps.
    pub triangles: [Box<dyn Multiply>; 2],
    pub inner_steps: Option<usize>,
}

impl Smooth for GaussSeidel {
    fn smooth(&self, step: Iterate) -> Result<()> {
        let (space, triangle) = (step.space, &self.triangles[usize::from(step.backward)]);
        let first = space.vector()?;
        self.inverse.map(space, &step.residual(&*self.a)?, &first)?;
        let mut latest = first.skipping(space, 0);
        if self.inner_steps.is_none() {
            triangle.multiply(space, Some(&first), -1.0, &first, &first)?;
        }
        for _ in 0..self.inner_steps.unwrap_or(0) {
            // g = D⁻¹ (r − L g)
            let next = space.vector()?;
            triangle.multiply(space, Some(&first), -1.0, &latest, &next)?;
            latest = next;
        }
        step.add(1.0, &latest)
    }
}
