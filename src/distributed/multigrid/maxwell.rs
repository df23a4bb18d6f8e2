//! `maxwell` across ranks, by auxiliary spaces: a hierarchy on the gradients, and one on each nodal field.

use super::frame::{Frame, renumbered};
use super::galerkin::galerkin;
use super::setup::{SharedCycle, SharedSetup, transfer};
use super::smoother::SharedLevel;
use super::subdomain::Subdomain;
use super::team::Team;
use super::transport::fetch_table;
use crate::amg::device::Subspace;
use crate::amg::maxwell::{SPACES, ThereAndBack, check_edges, check_signs, nodal_fields};
use crate::amg::{Amg, Maxwell, PURPOSE, input};
use crate::distributed::ownership::Ownership;
use crate::distributed::ranks::fingerprint;
use crate::error::require;
use crate::sparse::{MatrixRef, Zeros};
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
        let listed = coordinates.first().map_or(0, Vec::len);
        let bits = fingerprint(Vec::from_iter(coordinates.iter().map(|x| bytemuck::cast_slice::<_, u64>(x))));
        let facts = [coordinates.len() as f64, gradient.as_ref().map_or(0, |g| g.shape().1) as f64, bits];
        // A rank without edges or nodes need give nothing, and goes by the others.
        let is_idle = edges == 0 && listed == 0;
        let most = team.compare(if is_idle { [0.0; 3] } else { facts })?.map(|span| span.most);
        let (axes, total) = (most[0] as usize, most[1] as usize);
        let differs = !is_idle && (facts[0] != most[0] || edges > 0 && facts[1] != most[1]);
        let is_other = differs || !coarse_gradients.is_empty() || !node_prolongations.is_empty();
        let has_all = !team.any(!is_idle && (listed != total || bits != most[2]))?;
        let (of_edges, holders) = (team.ownership(edges)?, team.ownership(listed)?);
        if team.any(is_other)? || axes * total == 0 || !(has_all || holders.total() == total) {
            return Ok(None);
        }

        let nothing = BsrMatrix::zeros(Pattern::full(0, 1)?, (1, total))?;
        let gradient = gradient.as_deref().filter(|_| edges > 0).unwrap_or(&nothing);
        check_edges("gradient", gradient, edges)?;
        input::check_vectors("coordinates", coordinates, listed, "in its first column")?;
        let g = gradient.reblocked(team.context, (1, 1), Zeros::Drop)?;
        check_signs("gradient", &g)?;
        require!(team.any(!g.values.is_empty())?, "gradient", "is zero");
        let nodes = if has_all { of_edges.scaled(total) } else { holders };
        let frame = Frame::around(nodes.own(), [g.pattern.indices()])?;
        let own = if has_all { nodes.own() } else { 0..listed };
        let table = memory::collect(own.flat_map(|node| coordinates.iter().map(move |x| x[node])), PURPOSE)?;
        let table = fetch_table(team, &nodes, (&table, axes), &frame)?;
        let along = |axis| memory::collect(table.iter().skip(axis).step_by(axes).copied(), PURPOSE);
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
    mut own: MatrixRef<T>,
) -> Result<SharedCycle> {
    options.prefer_gauss_seidel(true);
    let (team, target) = (setup.team, &setup.target(options.precision.unwrap_or(Precision::Double)));
    if own.block_shape != (1, 1) {
        own = MatrixRef::new(own.reblocked(team.context, (1, 1), Zeros::Drop)?);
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
