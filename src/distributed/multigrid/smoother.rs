//! The matrix and the smoother of a level that ranks share.
//!
//! Smoothers that are made of products work over halos, and do what they do in one process. Those that solve
//! with a triangle or a line keep to each rank's own block.

use std::sync::Arc;

use super::frame::renumbered;
use super::matrix::{Importing, Reach};
use super::subdomain::Subdomain;
use super::team::Team;
use crate::amg::device::{Iterate, Multiply, Smooth, Uploader};
use crate::amg::smoother::{LevelSetup, Sharing};
use crate::amg::{Amg, PURPOSE, Smoother};
use crate::distributed::lockstep::Lockstep;
use crate::operator::Operator;
use crate::space::{Space, Vector};
use crate::sparse::block::norm;
use crate::sparse::numbered;
use crate::{BsrMatrix, Result, Scalar, memory};

pub(super) struct SharedLevel<'a> {
    team: &'a Team<'a>,
    target: &'a Uploader,
    subdomain: &'a Subdomain,
    reach: Reach<'a>,
    pub matrix: Arc<Importing>,
}

impl<'a> SharedLevel<'a> {
    /// `a` is on the frame of the subdomain. Collective.
    pub fn new<T: Scalar>(
        team: &'a Team<'a>,
        target: &'a Uploader,
        subdomain: &'a Subdomain,
        a: &BsrMatrix<T>,
    ) -> Result<Self> {
        let Subdomain { ownership, near, frame, .. } = subdomain;
        let reach = Reach::plan(team, ownership, near, a.block_shape.0)?;
        let matrix = reach.upload(target, &reach.split_framed(a, frame)?, 1)?;
        Ok(Self { team, target, subdomain, reach, matrix: Arc::new(matrix) })
    }

    /// Collective.
    pub fn smoother<T: Scalar>(
        &self,
        lockstep: &Arc<Lockstep>,
        options: &Amg,
        level: usize,
        a: &BsrMatrix<T>,
    ) -> Result<Box<dyn Smooth>> {
        let Self { team: &Team { context, .. }, target, .. } = *self;
        let (own, stored) = (self.subdomain.frame.own(), &self.matrix.own.matrix);
        let rows = numbered((0..a.rows()).map(|i| own.contains(&i)))?;
        let site =
            LevelSetup { context, target, options, level, a, stored, rows: Some(&rows), sharing: Some(self) };
        let sweep = match options.chosen_smoother(level) {
            Smoother::PolynomialGaussSeidel
            | Smoother::Jacobi
            | Smoother::L1Jacobi
            | Smoother::L1Chebyshev => site.sweep()?,
            Smoother::Chebyshev => site.preconditioned(self.chebyshev(lockstep, &site)?),
            Smoother::GaussSeidel | Smoother::Ilu | Smoother::Line | Smoother::Patch => {
                let inner = (!own.is_empty()).then(|| self.on_own_block(&site)).transpose()?;
                Box::new(Hybrid { a: self.matrix.clone(), lockstep: lockstep.clone(), inner })
            }
        };
        Ok(site.repeated(sweep))
    }

    /// Collective, since the ranks estimate the largest eigenvalue together.
    fn chebyshev<T: Scalar>(
        &self,
        lockstep: &Arc<Lockstep>,
        site: &LevelSetup<T>,
    ) -> Result<Box<dyn Operator>> {
        let (n, nodes) = (site.a.block_shape.0, self.subdomain.frame.own().len());
        let inverse = self.place_diagonal(&site.inverted(site.a.diagonal_blocks(site.context)?, n)?)?;
        let scaled = Arc::new(Scaled { a: self.matrix.clone(), inverse });
        let space = Space::new(lockstep.executor(), self.target.vectors, 1, vec![0, nodes * n]);
        // The start vector is the one thing whose failure the lockstep would not put off.
        memory::require(2 * nodes * n * size_of::<f64>(), PURPOSE)?;
        self.team.meet()?;
        let polynomial = site.options.chebyshev().on_scaled(scaled.clone(), &space);
        self.team.agreed(lockstep.conclude())?;
        Ok(Box::new(ScaledPolynomial { scaled, polynomial: polynomial? }))
    }

    fn on_own_block<T: Scalar>(&self, site: &LevelSetup<T>) -> Result<Box<dyn Smooth>> {
        let (own, area) = (self.subdomain.frame.own(), site.a.block_shape.0.pow(2));
        let mut block = self.subdomain.own_block(site.context, site.a)?;
        // The sweeps of all ranks together converge if twice the diagonal outweighs itself and what is cut off.
        for (row, i) in own.clone().enumerate() {
            let Some(place) = block.pattern.find(row, row) else { continue };
            let cut: f64 =
                site.a.blocks(i).filter(|(j, _)| !own.contains(j)).map(|(_, block)| norm(block)).sum();
            let diagonal = &mut block.values_mut()[place * area..][..area];
            let factor = 0.5 + cut / norm(diagonal);
            if factor > 1.0 && factor.is_finite() {
                diagonal.iter_mut().for_each(|value| *value *= T::from_real(factor));
            }
        }
        let stored = &Arc::new(self.target.upload(&block)?);
        LevelSetup { a: &block, stored, rows: None, sharing: None, ..*site }.sweep()
    }
}

impl<T: Scalar> Sharing<T> for SharedLevel<'_> {
    fn matrix(&self) -> Arc<dyn Multiply> {
        self.matrix.clone()
    }

    fn place(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>> {
        let parts = self.reach.split_framed(matrix, &self.subdomain.frame)?;
        Ok(Box::new(self.reach.upload(self.target, &parts, 1)?))
    }

    fn place_diagonal(&self, matrix: &BsrMatrix<T>) -> Result<Box<dyn Multiply>> {
        let own = self.subdomain.frame.own();
        let for_each_node = self.matrix.own.matrix.block_shape.0 / matrix.block_shape.0;
        let rows = own.start * for_each_node..own.end * for_each_node;
        Ok(Box::new(self.target.upload(&renumbered(matrix, rows.clone(), rows.len(), |j| j - rows.start)?)?))
    }
}

/// D⁻¹A
struct Scaled {
    a: Arc<Importing>,
    inverse: Box<dyn Multiply>,
}

impl Operator for Scaled {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        let product = space.vector()?;
        self.a.map(space, x, &product).and_then(|()| self.inverse.map(space, &product, y))
    }
}

/// p(D⁻¹A) D⁻¹
struct ScaledPolynomial {
    scaled: Arc<Scaled>,
    polynomial: Box<dyn Operator>,
}

impl Operator for ScaledPolynomial {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let scaled = space.vector()?;
        self.scaled.inverse.map(space, r, &scaled).and_then(|()| self.polynomial.apply(space, &scaled, z))
    }
}

/// Each rank smooths the whole matrix's residual with its own block.
struct Hybrid {
    a: Arc<Importing>,
    lockstep: Arc<Lockstep>,
    /// `None` on a rank without rows.
    inner: Option<Box<dyn Smooth>>,
}

impl Smooth for Hybrid {
    fn smooth(&self, step: Iterate) -> Result<()> {
        let (r, correction) = (step.residual(&*self.a)?, step.space.vector()?);
        let mut alone = step.space.clone();
        alone.executor = self.lockstep.device.clone();
        if let Some(inner) = &self.inner {
            self.lockstep.attempt(|| inner.smooth(Iterate { space: &alone, ..step.on(&r, &correction) }));
        }
        step.add(1.0, &correction)
    }
}
