//! The matrices of a cycle, each rank's rows on its device.

use std::ops::Range;
use std::sync::Arc;

use super::frame::Frame;
use super::team::Team;
use crate::amg::device::{Map, Multiply, Uploader};
use crate::distributed::halo::Halo;
use crate::distributed::ownership::Ownership;
use crate::space::{Space, Vector};
use crate::sparse::SetupContext;
use crate::{BsrMatrix, Result, Scalar};

/// The columns that some matrices have entries in, and the exchange of the ghosts among them.
pub(super) struct Reach<'a> {
    frame: &'a Frame,
    halo: Arc<Halo>,
}

impl<'a> Reach<'a> {
    /// For nodes of `n` unknowns. Collective.
    pub fn plan(team: &Team, ownership: &Ownership, frame: &'a Frame, n: usize) -> Result<Self> {
        Ok(Self { frame, halo: Arc::new(Halo::between(team.meet()?, ownership, &frame.ghosts, n)?) })
    }

    /// These rows of a matrix, in the own columns and in the ghosts'. `node` gives a column's global number.
    pub fn split<T: Scalar>(
        &self,
        context: &SetupContext,
        matrix: &BsrMatrix<T>,
        rows: Range<usize>,
        node: impl Fn(usize) -> usize + Sync,
    ) -> Result<[BsrMatrix<T>; 2]> {
        let part = |is_own: bool, columns: usize| {
            context.rows((rows.len(), columns), matrix.block_shape, |i, row| {
                for (j, block) in matrix.blocks(rows.start + i) {
                    let place = self.frame.locate(node(j));
                    if place.is_ok() == is_own {
                        row.push_block(place.unwrap_or_else(|ghost| ghost) as u32, block);
                    }
                }
            })
        };
        Ok([part(true, self.frame.own().len())?, part(false, self.frame.ghosts.len())?])
    }

    pub fn upload<T: Scalar>(
        &self,
        target: &Uploader,
        [own, foreign]: &[BsrMatrix<T>; 2],
        copies: usize,
    ) -> Result<Importing> {
        let (own, foreign) = (Map::new(target, own, copies)?, Map::of_few_rows(target, foreign, copies)?);
        Ok(Importing { own, foreign, halo: self.halo.clone() })
    }

    pub fn upload_transposed(
        &self,
        target: &Uploader,
        [own, foreign]: &[BsrMatrix; 2],
        copies: usize,
    ) -> Result<Exporting> {
        let upload = |part: &BsrMatrix| Map::new(target, &part.transposed()?, copies);
        Ok(Exporting { own: upload(own)?, foreign: upload(foreign)?, halo: self.halo.clone() })
    }
}

/// Reads other ranks' rows of x, and multiplies its own columns while those travel.
pub(super) struct Importing {
    pub own: Map,
    foreign: Map,
    halo: Arc<Halo>,
}

impl Multiply for Importing {
    fn rows(&self) -> usize {
        self.own.rows()
    }

    fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let (ghosts, mut outcome) = (self.halo.space(space).vector()?, Ok(()));
        self.halo.import(space, x, &ghosts, &mut || outcome = self.own.multiply(space, base, alpha, x, y))?;
        outcome.and_then(|()| self.foreign.multiply(space, Some(y), alpha, &ghosts, y))
    }
}

/// The transpose of such a matrix, which adds to other ranks' rows of y.
pub(super) struct Exporting {
    own: Map,
    foreign: Map,
    halo: Arc<Halo>,
}

impl Multiply for Exporting {
    fn rows(&self) -> usize {
        self.own.rows()
    }

    fn multiply(
        &self,
        space: &Space,
        base: Option<&Vector>,
        alpha: f64,
        x: &Vector,
        y: &Vector,
    ) -> Result<()> {
        let of_ghosts = &self.halo.space(space);
        let (ghosts, mut outcome) = (of_ghosts.vector()?, Ok(()));
        self.foreign.multiply(of_ghosts, None, alpha, x, &ghosts)?;
        self.halo.export(space, &ghosts, y, &mut || outcome = self.own.multiply(space, base, alpha, x, y))?;
        outcome
    }
}
