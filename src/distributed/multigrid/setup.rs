//! Builds the hierarchy level by level, on all ranks at once.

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
use crate::amg::defaults::Character;
use crate::amg::device::{GridTransfer, Multiply, Uploader};
use crate::amg::preconditioner::Flavour;
use crate::amg::setup::{describe, inverse, is_inverted};
use crate::amg::{Amg, Cycle, PURPOSE};
use crate::distributed::lockstep::Lockstep;
use crate::distributed::ownership::Ownership;
use crate::scalar::ScalarType;
use crate::sparse::Zeros;
use crate::{BsrMatrix, Precision, Result, Scalar, memory};

pub(super) struct SharedCycle {
    pub hierarchy: Hierarchy,
    /// Of the cycle's vectors.
    pub precision: Precision,
    pub grids: Grids,
    pub summary: String,
    /// Whether A is its own transpose.
    pub is_symmetric: bool,
}

impl SharedCycle {
    /// For these own rows of A, with global columns, and a solver that computes in `scalar`. Collective.
    pub fn new<T: Scalar>(
        team: &Team,
        lockstep: &Arc<Lockstep>,
        options: &Amg,
        (own, scalar): (BsrMatrix<T>, ScalarType),
        grids: Grids,
    ) -> Result<Self> {
        let (labels, modes) = knowledge(team, options, own.unknowns())?;
        let own = in_nodes(team, options, own)?;
        let (rows, blocks) = (own.rows(), own.pattern.blocks());
        let (mut subdomain, mut a) = Subdomain::new(team, team.ownership(rows)?, own)?;

        let mirrored = subdomain.mirrored_part(team.context, &a)?;
        let is_symmetric = !team.any(!mirrored.mirrors(|value| value))?;
        let definite = options.chosen_cycle() == Cycle::K && !team.any(!mirrored.mirrors(T::conjugate))?;
        let convective = !is_symmetric && team.mostly(mirrored.is_convective(), rows)?;
        drop(mirrored);
        let [rows, blocks] = team.sum([rows as f64, blocks as f64])?.map(|sum| sum as usize);
        let options =
            &options.adapted(Character { convective, complex: scalar.complex, rows, blocks }, true)?;
        let target = &Uploader::new(&lockstep.device, scalar, storage(team, options, &subdomain, &a)?);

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
                hierarchy.inverse = Some(direct_solve(team, target, &subdomain, &a, scalar.precision)?);
                break;
            }
            let shared = SharedLevel::new(team, target, &subdomain, &a)?;
            let smoother = shared.smoother(lockstep, options, level, &a)?;
            let last = Level { a: shared.matrix, smoother, down: None, may_repeat: false };
            let Some(descent) = descent else {
                hierarchy.levels.push(last);
                break;
            };
            let may_repeat =
                visits * descent.subdomain.ownership.total() * descent.coarse.block_shape.0 <= sizes[0][0];
            visits <<= usize::from(may_repeat);
            hierarchy.levels.push(Level {
                down: Some(transfer(team, target, &descent)?),
                may_repeat,
                ..last
            });
            (subdomain, a) = (descent.subdomain, descent.coarse);
        }
        let table = describe("multigrid", options, target.storage, &sizes, hierarchy.levels.len());
        let summary = format!("{table}ranks on each level: {}", owners.join(", "));
        log::debug!("{summary}");
        Ok(Self {
            hierarchy,
            precision: target.vectors.precision,
            grids: coarsener.grids,
            summary,
            is_symmetric,
        })
    }
}

/// The labels and the modes of the own unknowns, checked. Collective.
fn knowledge(team: &Team, options: &Amg, unknowns: usize) -> Result<(Option<Vec<usize>>, Option<Modes>)> {
    let Amg { labels, near_null_space: vectors, .. } = options;
    // A vector may vanish on some ranks. The count keeps the message from being empty.
    let is_filled = vectors.iter().map(|vector| f64::from(vector.iter().any(|&value| value != 0.0)));
    let filled = team.sum(Vec::from_iter(is_filled.chain([unknowns as f64])))?;
    let is_zero = |k: usize| filled[k] == 0.0 && filled[vectors.len()] > 0.0;
    // A rank without rows has only a stand-in for its labels.
    let labelled = if unknowns == 0 { &Amg { labels: Vec::new(), ..options.clone() } } else { options };
    labelled.check_unknowns(unknowns, is_zero)?;
    let values = (0..unknowns).flat_map(|i| vectors.iter().map(move |vector| vector[i]));
    let modes = Modes { count: vectors.len(), values: memory::collect(values, PURPOSE)? };
    let labels = (!labels.is_empty()).then(|| memory::copied(&labelled.labels, PURPOSE)).transpose()?;
    Ok((labels, Some(modes).filter(|modes| modes.count > 0)))
}

/// The own rows in the blocks that are coarsened as a whole. Collective.
fn in_nodes<T: Scalar>(team: &Team, options: &Amg, own: BsrMatrix<T>) -> Result<BsrMatrix<T>> {
    let wanted = options.block_size.unwrap_or(own.block_shape.0);
    let keeps = own.rows() == 0 || options.block_size(&own)? == wanted;
    let n = if team.mostly(keeps, own.rows())? { wanted } else { 1 };
    if n == own.block_shape.0 { Ok(own) } else { own.reblocked(team.context, (n, n), Zeros::Drop) }
}

/// The precision of the hierarchy, which the ends of the whole diagonal decide. Collective.
fn storage<T: Scalar>(
    team: &Team,
    options: &Amg,
    subdomain: &Subdomain,
    a: &BsrMatrix<T>,
) -> Result<Precision> {
    let (n, own, diagonal) = (a.block_shape.0, subdomain.frame.own(), a.diagonal_blocks(team.context)?);
    let sizes = (own.start * n..own.end * n).map(|i| diagonal[i * n + i % n].magnitude());
    let ends = sizes.fold([f64::MAX, 0.0], |[least, most], size| [size.min(least), size.max(most)]);
    let [least, most] = team.compare(ends)?;
    options.storage(team.context, &BsrMatrix::diagonal(1, vec![least.least, most.most])?)
}

/// Collective.
fn transfer<T: Scalar>(team: &Team, target: &Uploader, descent: &Descent<T>) -> Result<GridTransfer> {
    let Descent { prolongation: p, subdomain: Subdomain { ownership, .. }, coarse, weight } = descent;
    let (n, frame) = (coarse.block_shape.0, Frame::around(ownership.own(), p.pattern.indices())?);
    let (reach, copies) = (Reach::plan(team, ownership, &frame, n)?, n / p.block_shape.1);
    let parts = reach.split(team.context, p, 0..p.rows(), |j| j)?;
    Ok(GridTransfer {
        restriction: Box::new(reach.upload_transposed(target, &parts, copies)?),
        prolongation: Box::new(reach.upload(target, &parts, copies)?),
        weight: *weight,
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
    let (nodes, unknowns) = (&subdomain.ownership, subdomain.ownership.refined(a.block_shape.0));
    let all = |ownership: &Ownership| {
        Vec::from_iter(0..if ownership.own().is_empty() { 0 } else { ownership.total() as u32 })
    };
    let whole = fetch_rows(team, nodes, &subdomain.own_rows(a)?, &all(nodes))?;
    let inverse = inverse(&renumbered(&whole, 0..whole.rows(), whole.rows(), |j| j)?, precision)?;
    let frame = Frame::around(unknowns.own(), &all(&unknowns))?;
    let reach = Reach::plan(team, &unknowns, &frame, 1)?;
    let parts = reach.split(team.context, &inverse, frame.own(), |j| j)?;
    Ok(Box::new(reach.upload(&target.in_double(), &parts, 1)?))
}
