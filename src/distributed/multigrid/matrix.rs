//! The matrices of a cycle, each rank's rows on its device.

use std::ops::Range;
use std::sync::Arc;

use super::frame::Frame;
use super::team::Team;
use crate::amg::device::{Map, Multiply, Uploader};
use crate::distributed::halo::Halo;
use crate::distributed::ownership::Ownership;
use crate::space::{Space, Vector};
use crate::sparse::RowBuilder;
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

    /// These rows of a matrix with global columns, in the own columns and in the ghosts'.
    pub fn split<T: Scalar>(&self, matrix: &BsrMatrix<T>, rows: Range<usize>) -> Result<[BsrMatrix<T>; 2]> {
        self.split_by(matrix, rows, self.frame.global(), |j| j)
    }

    /// The same for the own rows of a square matrix on a `wider` frame.
    pub fn split_framed<T: Scalar>(&self, matrix: &BsrMatrix<T>, wider: &Frame) -> Result<[BsrMatrix<T>; 2]> {
        self.split_by(matrix, wider.own(), wider.own(), |j| wider.node(j))
    }

    /// `columns` are the own ones, and `node` gives the global number of any other.
    fn split_by<T: Scalar>(
        &self,
        matrix: &BsrMatrix<T>,
        rows: Range<usize>,
        columns: Range<usize>,
        node: impl Fn(usize) -> usize,
    ) -> Result<[BsrMatrix<T>; 2]> {
        let (mut own, mut foreign) =
            (RowBuilder::new(matrix.block_shape), RowBuilder::new(matrix.block_shape));
        own.reserve(matrix.pattern.starts()[rows.end] - matrix.pattern.starts()[rows.start]);
        for i in rows {
            let places = matrix.pattern.row(i).iter().map(|j| j.wrapping_sub(columns.start as u32));
            if (places.clone().fold(0, u32::max) as usize) < columns.len() {
                own.push_blocks(places, matrix.row_values(i));
            } else {
                for (j, block) in matrix.blocks(i) {
                    match columns.contains(&j) {
                        true => own.push_block((j - columns.start) as u32, block),
                        false => foreign.push_block(self.frame.ghosts.place(node(j)) as u32, block),
                    }
                }
            }
            own.end_row().and_then(|()| foreign.end_row())?;
        }
        Ok([own.finish(self.frame.own().len())?, foreign.finish(self.frame.ghosts.len())?])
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
