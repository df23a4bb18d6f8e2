//! Builds hierarchies level by level, on all ranks at once.

use std::fmt::Write;
use std::sync::Arc;

use super::coarsen::{Descent, SharedCoarsener};
use super::frame::{Frame, renumbered};
use super::matrix::Reach;
use super::smoother::SharedLevel;
use super::subdomain::Subdomain;
use super::team::Team;
use super::transport::fetch_rows;
use crate::amg::coarsen::Grids;
use crate::amg::coarsen::smoothed::Modes;
use crate::amg::cycle::{Hierarchy, Level};
use crate::amg::device::{GridTransfer, Multiply, Smooth, Uploader};
use crate::amg::setup::{describe, inverse, is_inverted};
use crate::amg::{Amg, Cycle};
use crate::distributed::lockstep::Lockstep;
use crate::distributed::ownership::Ownership;
use crate::scalar::ScalarType;
use crate::{BsrMatrix, Precision, Result, Scalar};

/// What a set-up comes to.
pub(super) struct SharedCycle {
    pub cycle: Box<dyn Smooth>,
    /// Of the cycle's vectors.
    pub precision: Precision,
    pub grids: Vec<Grids>,
    pub summary: String,
    pub is_linear: bool,
    /// Whether the cycle is symmetric if A is.
    pub is_symmetric: bool,
    /// Whether both are.
    pub is_own_transpose: bool,
}

/// One set-up of a preconditioner, which may have several hierarchies. Its methods are collective.
pub(super) struct SharedSetup<'a> {
    pub team: &'a Team<'a>,
    pub lockstep: &'a Arc<Lockstep>,
    /// That of the solver.
    pub scalar: ScalarType,
    /// The coarsening of each hierarchy in the last set-up, in the order in which they are built.
    pub kept: std::vec::IntoIter<Grids>,
    pub grids: Vec<Grids>,
    pub summary: String,
}

impl SharedSetup<'_> {
    pub fn target(&self, storage: Precision) -> Uploader {
        Uploader::new(&self.lockstep.device, self.scalar, storage)
    }

    /// `a` is on the frame of the subdomain. The labels and the modes are those of the own nodes.
    pub fn hierarchy<T: Scalar>(
        &mut self,
        (title, options, target): (&str, &Amg, &Uploader),
        (mut subdomain, mut a): (Subdomain, BsrMatrix<T>),
        (labels, modes): (Option<Vec<usize>>, Option<Modes>),
    ) -> Result<Box<dyn Smooth>> {
        let (team, grids) = (self.team, self.kept.next().unwrap_or_default());
        let definite = options.chosen_cycle() == Cycle::K && subdomain.mirrors(team, &a, T::conjugate)?;
        let mut coarsener = SharedCoarsener { team, options, grids, labels, modes };
        let (mut hierarchy, mut sizes, mut owners) =
            (Hierarchy::new(options, definite), Vec::new(), Vec::new());
        let mut visits = 1;
        loop {
            let (level, n, own) = (hierarchy.levels.len(), a.block_shape.0, subdomain.frame.own());
            let blocks = a.pattern.starts()[own.end] - a.pattern.starts()[own.start];
            let (unknowns, [entries]) =
                (subdomain.ownership.total() * n, team.sum([(blocks * n * n) as f64])?);
            sizes.push([unknowns, entries as usize]);
            owners.push(subdomain.ownership.owners().to_string());
            let descent = coarsener.descend(level, &subdomain, &a)?;
            if descent.is_none() && is_inverted(options, level, unknowns)? {
                hierarchy.inverse = Some(direct_solve(team, target, &subdomain, &a, self.scalar.precision)?);
                break;
            }
            let shared = SharedLevel::new(team, target, &subdomain, &a)?;
            let smoother = shared.smoother(self.lockstep, options, level, &a)?;
            let last = Level { a: shared.matrix, smoother, down: None, may_repeat: false };
            let Some(descent) = descent else {
                hierarchy.levels.push(last);
                break;
            };
            let may_repeat =
                visits * descent.subdomain.ownership.total() * descent.coarse.block_shape.0 <= sizes[0][0];
            visits <<= usize::from(may_repeat);
            let Descent { prolongation, weight, subdomain: next, coarse } = descent;
            let down = transfer(team, target, &prolongation, &next.ownership, coarse.block_shape.0)?;
            hierarchy.levels.push(Level { down: Some(GridTransfer { weight, ..down }), may_repeat, ..last });
            (subdomain, a) = (next, coarse);
        }

        self.summary += &describe(title, options, target.storage, &sizes, hierarchy.levels.len());
        let _ = writeln!(self.summary, "ranks on each level: {}", owners.join(", "));
        self.grids.push(coarsener.grids);
        Ok(Box::new(hierarchy))
    }

    /// `mirrors` says whether A is its own transpose.
    pub fn finish(
        self,
        cycle: Box<dyn Smooth>,
        (options, target): (&Amg, &Uploader),
        mirrors: bool,
    ) -> SharedCycle {
        log::debug!("{}", self.summary);
        let (Self { grids, summary, .. }, precision) = (self, target.vectors.precision);
        let (is_linear, is_symmetric) = (options.is_linear(), options.has_symmetric_cycle());
        SharedCycle {
            cycle,
            precision,
            grids,
            summary,
            is_linear,
            is_symmetric,
            is_own_transpose: is_symmetric && mirrors,
        }
    }
}

/// For the own rows of P, whose global columns are nodes of `n` unknowns with these owners. Collective.
pub(super) fn transfer(
    team: &Team,
    target: &Uploader,
    p: &BsrMatrix,
    owners: &Ownership,
    n: usize,
) -> Result<GridTransfer> {
    let frame = Frame::around(owners.own(), [p.pattern.indices()])?;
    let (reach, copies) = (Reach::plan(team, owners, &frame, n)?, n / p.block_shape.1);
    let parts = reach.split(p, 0..p.rows())?;
    Ok(GridTransfer {
        restriction: Box::new(reach.upload_transposed(target, &parts, copies)?),
        prolongation: Box::new(reach.upload(target, &parts, copies)?),
        weight: 1.0,
    })
}

/// Each rank that has rows of the last level inverts all of it, and keeps those rows. Collective.
fn direct_solve<T: Scalar>(
    team: &Team,
    target: &Uploader,
    subdomain: &Subdomain,
    a: &BsrMatrix<T>,
    precision: Precision,
) -> Result<Box<dyn Multiply>> {
    let (nodes, unknowns) =
        (&subdomain.ownership, subdomain.ownership.scaled(subdomain.ownership.total() * a.block_shape.0));
    let all = |ownership: &Ownership| {
        Vec::from_iter(0..if ownership.own().is_empty() { 0 } else { ownership.total() as u32 })
    };
    let whole = fetch_rows(team, nodes, &subdomain.own_rows(a)?, &all(nodes))?;
    let inverse = inverse(&renumbered(&whole, 0..whole.rows(), whole.rows(), |j| j)?, precision)?;
    let frame = Frame::around(unknowns.own(), [&all(&unknowns)[..]])?;
    let reach = Reach::plan(team, &unknowns, &frame, 1)?;
    let parts = reach.split(&inverse, frame.own())?;
    Ok(Box::new(reach.upload(&target.in_double(), &parts, 1)?))
}
