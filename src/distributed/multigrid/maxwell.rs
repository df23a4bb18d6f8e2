//! `maxwell` across ranks, by auxiliary spaces: a hierarchy on the gradients, and one on each nodal field.

use super::frame::{Frame, renumbered};
use super::galerkin::galerkin;
use super::setup::{SharedCycle, SharedSetup, transfer};
use super::smoother::SharedLevel;
use super::subdomain::Subdomain;
use super::team::Team;
use super::transport::fetch_rows;
use crate::amg::device::Subspace;
use crate::amg::maxwell::{SPACES, ThereAndBack, check_edges, check_signs, nodal_fields};
use crate::amg::{Amg, Maxwell, PURPOSE, input};
use crate::distributed::ownership::Ownership;
use crate::distributed::ranks::fingerprint;
use crate::error::require;
use crate::sparse::{Zeros, check_size};
use crate::{BsrMatrix, Pattern, Precision, Result, Scalar, memory};

/// The own edges, and the nodes that they touch.
pub(super) struct Mesh {
    nodes: Ownership,
    frame: Frame,
    /// The gradient and the nodal fields, with the columns of the frame.
    bases: Vec<BsrMatrix>,
}

impl Mesh {
    /// `None` unless the ranks number the nodes alike: each has the coordinates of all, or of its own range.
    /// Collective.
    pub fn of(team: &Team, options: &Maxwell, edges: usize) -> Result<Option<Self>> {
        let Maxwell { gradient, coordinates, coarse_gradients, node_prolongations, .. } = options;
        let is_other = gradient.is_none() || !coarse_gradients.is_empty() || !node_prolongations.is_empty();
        let (axes, listed) = (coordinates.len(), coordinates.first().map_or(0, Vec::len));
        let total = gradient.as_ref().map_or(0, |gradient| gradient.shape().1);
        let bits = coordinates.iter().map(|x| bytemuck::cast_slice::<_, u64>(x));
        let facts = [f64::from(is_other), axes as f64, total as f64, fingerprint(Vec::from_iter(bits))];
        let [is_other, spans @ ..] = team.compare(facts)?;
        let [same_axes, same_total, same_coordinates] = spans.map(|span| span.least == span.most);
        let (of_edges, holders) = (team.ownership(edges)?, team.ownership(listed)?);
        let has_all = same_coordinates && listed == total;
        let spans_ranks =
            is_other.most == 0.0 && same_axes && same_total && (has_all || holders.total() == total);
        let Some(gradient) = gradient.as_ref().filter(|_| spans_ranks && axes > 0) else { return Ok(None) };

        check_edges("gradient", gradient, edges)?;
        check_size(edges, total, 0)?;
        input::check_vectors("coordinates", coordinates, listed, "in its first column")?;
        let g = gradient.reblocked(team.context, (1, 1), Zeros::Drop)?;
        check_signs("gradient", &g)?;
        require!(team.any(!g.values.is_empty())?, "gradient", "is zero");
        let nodes = if has_all { of_edges.scaled(total) } else { holders };
        let frame = Frame::around(nodes.own(), g.pattern.indices())?;
        let own = if has_all { nodes.own() } else { 0..listed };
        let table =
            memory::collect(own.clone().flat_map(|node| coordinates.iter().map(move |x| x[node])), PURPOSE)?;
        let table = BsrMatrix::from_parts(Pattern::full(own.len(), 1)?, (1, axes), table);
        let wanted = memory::collect((0..frame.len()).map(|place| frame.node(place) as u32), PURPOSE)?;
        let table = fetch_rows(team, &nodes, &table, &wanted)?;
        let along = |axis| memory::collect(table.values.iter().skip(axis).step_by(axes).copied(), PURPOSE);
        let mut bases = vec![renumbered(&g, 0..edges, frame.len(), |node| frame.place(node))?];
        bases.extend(nodal_fields(
            team.context,
            &bases[0],
            &(0..axes).map(along).collect::<Result<Vec<_>>>()?,
        )?);
        Ok(Some(Self { nodes, frame, bases }))
    }
}

/// For these own rows of A, with global columns. Collective.
pub(super) fn build<T: Scalar>(
    mut setup: SharedSetup,
    mut options: Amg,
    Mesh { nodes, frame, bases }: &Mesh,
    mut own: BsrMatrix<T>,
) -> Result<SharedCycle> {
    options.prefer_gauss_seidel(true);
    let (team, target) = (setup.team, &setup.target(options.precision.unwrap_or(Precision::Double)));
    if own.block_shape != (1, 1) {
        own = own.reblocked(team.context, (1, 1), Zeros::Drop)?;
    }
    let (edges, a) = Subdomain::new(team, team.ownership(own.rows())?, own)?;
    let finest = SharedLevel::new(team, target, &edges, &a)?;
    let mut parts = vec![finest.smoother(setup.lockstep, &options, 0, &a)?];
    for (title, basis) in SPACES.into_iter().zip(bases) {
        let basis = renumbered(basis, 0..basis.rows(), nodes.total(), |place| frame.node(place))?;
        // The product decouples the nodes on which A vanishes, such as potentials where β is zero.
        let restricted = galerkin(team, &edges, &a, &basis, nodes.clone())?;
        let inner = setup.hierarchy((title, &options, target), restricted, (None, None))?;
        let transfer = transfer(team, target, &basis, nodes, 1)?;
        parts.push(Box::new(Subspace { a: finest.matrix.clone(), transfer, inner }));
    }
    let mirrors = edges.mirrors(team, &a, |value| value)?;
    Ok(setup.finish(Box::new(ThereAndBack(parts)), (&options, target), mirrors))
}
