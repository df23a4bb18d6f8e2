//! When the ranks build one hierarchy together.

use super::subdomain::Subdomain;
use super::team::Team;
use crate::amg::{Amg, PURPOSE, Smoother};
use crate::distributed::ranks::fingerprint;
use crate::options::Table;
use crate::sparse::{MatrixRef, Survey};
use crate::{Precision, Result, Scalar, memory};

/// A system with fewer unknowns takes few iterations with any preconditioner.
const SMALL: usize = 1500;

/// The options for a hierarchy across ranks, unless they suit only one on each rank's subdomain: those that
/// number a rank's own unknowns, or that differ from rank to rank. Collective.
pub(super) fn shared_options(team: &Team, options: &Amg, rows: usize) -> Result<Option<Amg>> {
    options.validate()?;
    memory::require(options.array_bytes(), PURPOSE)?;
    let mut options = options.clone();
    let Amg { border, prolongations, patches, smoother, .. } = &options;
    let is_local = !border.is_empty() || !prolongations.is_empty() || !patches.is_empty();
    if team.any(is_local || smoother.contains(&Smoother::Patch))? {
        return Ok(None);
    }
    let (mut labels, mut vectors) =
        (std::mem::take(&mut options.labels), std::mem::take(&mut options.near_null_space));
    let (has_labels, count) = (f64::from(!labels.is_empty()), vectors.len() as f64);
    let [labelled, counted] = team.compare([has_labels, count])?.map(|span| span.most);
    let lacks = rows > 0 && (has_labels, count) != (labelled, counted);
    let [settings, lacking] = team.compare([fingerprint(format!("{options:?}")), f64::from(lacks)])?;
    if settings.least != settings.most || lacking.most > 0.0 {
        log::warn!("the ranks differ in the options of multigrid, so each builds a hierarchy of its own");
        return Ok(None);
    }
    if rows == 0 {
        // Defaults go by what is given, and a rank without rows has to take the same ones.
        (labels, vectors) = (vec![0; labelled as usize], vec![Vec::new(); counted as usize]);
    }
    Ok(Some(Amg { labels, near_null_space: vectors, ..options }))
}

/// Whether A, of which these are the own rows, is large and looks like diffusion. Collective.
pub(super) fn suits_multigrid<T: Scalar>(
    team: &Team,
    own: MatrixRef<T>,
    precision: Precision,
) -> Result<bool> {
    let (ownership, pattern) = (team.ownership(own.rows())?, own.pattern.clone());
    if ownership.total() * own.block_shape.0 < SMALL {
        return Ok(false);
    }
    let (subdomain, a) = Subdomain::new(team, ownership, own)?;
    // A survey samples the first rows, so the own ones are turned to the front.
    let (shift, nodes) = (subdomain.frame.own().start, a.rows());
    let a = team.context.rows((nodes, nodes), a.block_shape, |i, row| {
        let blocks = a.blocks((i + shift) % nodes);
        let sorted = blocks.clone().filter(|&(j, _)| j >= shift).chain(blocks.filter(|&(j, _)| j < shift));
        sorted.for_each(|(j, block)| {
            row.push_block(if j < shift { j + nodes - shift } else { j - shift } as u32, block)
        });
    })?;
    let survey =
        (pattern.rows() > 0).then(|| Survey::of(&a, &pattern, 100.0 * precision.epsilon())).transpose()?;
    team.mostly(survey.is_some_and(|survey| survey.elliptic && !survey.dominant), pattern.rows())
}
