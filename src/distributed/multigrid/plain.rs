//! `amg` across ranks: one hierarchy, with the defaults that the whole A calls for.

use super::setup::{SharedCycle, SharedSetup};
use super::subdomain::Subdomain;
use super::team::Team;
use crate::amg::coarsen::smoothed::Modes;
use crate::amg::defaults::{Character, Site};
use crate::amg::preconditioner::Flavour;
use crate::amg::{Amg, PURPOSE};
use crate::sparse::{MatrixRef, Zeros};
use crate::{BsrMatrix, Precision, Result, Scalar, memory};

/// For these own rows of A, with global columns. Collective.
pub(super) fn build<T: Scalar>(
    mut setup: SharedSetup,
    options: &Amg,
    own: MatrixRef<T>,
) -> Result<SharedCycle> {
    let team = setup.team;
    let knowledge = knowledge(team, options, own.unknowns())?;
    let own = in_nodes(team, options, own)?;
    let (rows, block_size) = (own.rows(), own.block_shape.0);
    let (subdomain, a) = Subdomain::new(team, team.ownership(rows)?, own)?;
    let mirrors = subdomain.mirrors(team, &a, |value| value)?;
    let part = (!mirrors).then(|| subdomain.mirrored_part(team.context, &a)).transpose()?;
    let mostly = |holds: fn(&BsrMatrix<T>) -> bool| {
        part.as_ref().map_or(Ok(false), |part| team.mostly(holds(part), rows))
    };
    let (convective, dominated) =
        (mostly(BsrMatrix::is_convective)?, mostly(BsrMatrix::is_dominated_by_convection)?);
    drop(part);
    let character = Character { convective, dominated, complex: T::TYPE.complex, block_size };
    let options = &options.adapted(character, Site::Ranks)?;
    let target = &setup.target(storage(team, options, &subdomain, &a)?);
    let cycle = setup.hierarchy(("multigrid", options, target), (subdomain, a), knowledge)?;
    Ok(setup.finish(cycle, (options, target), mirrors))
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
fn in_nodes<'a, T: Scalar>(team: &Team, options: &Amg, own: MatrixRef<'a, T>) -> Result<MatrixRef<'a, T>> {
    let wanted = options.block_size.unwrap_or(own.block_shape.0);
    let keeps = own.rows() == 0 || options.block_size(&own)? == wanted;
    let n = if team.mostly(keeps, own.rows())? { wanted } else { 1 };
    if n == own.block_shape.0 {
        Ok(own)
    } else {
        own.reblocked(team.context, (n, n), Zeros::Drop).map(MatrixRef::new)
    }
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
