//! Multigrid for curl α curl + β on lowest-order edge elements.
//!
//! A smoother cannot see the gradients, on which the curl vanishes. Each method here therefore also works
//! on GᵀAG, the matrix of their potentials at the nodes.

use std::sync::Arc;

use super::coarsen::{ROUNDING, uncancelled};
use super::device::{GridTransfer, Iterate, Sequence, Smooth, Subspace};
use super::preconditioner::{self, Flavour};
use super::setup::Setup;
use super::smoother::LevelSetup;
use super::{Amg, Maxwell, PURPOSE, input};
use crate::error::require;
use crate::operator::{DeviceMatrix, System};
use crate::options::LARGEST_DENSE;
use crate::precond::Preconditioning;
use crate::sparse::{MatrixRef, SetupContext, chosen, numbered};
use crate::{BsrMatrix, Error, Result, Scalar, memory};

/// The titles of the auxiliary spaces.
pub(crate) const SPACES: [&str; 4] = [
    "maxwell, gradients",
    "maxwell, nodal fields along x",
    "maxwell, nodal fields along y",
    "maxwell, nodal fields along z",
];

impl Flavour for Maxwell {
    fn amg(&self) -> &Amg {
        &self.amg
    }

    fn bytes(&self) -> usize {
        self.coordinates.iter().map(|x| size_of_val(&x[..])).sum()
    }

    fn assemble<T: Scalar>(
        &self,
        setup: &mut Setup,
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
    ) -> Result<Box<dyn Smooth>> {
        self.refuse_foreign_options()?;
        let missing = || Error::invalid("gradient", "is missing: maxwell needs the discrete gradient");
        let g = gradient(setup.context, "gradient", self.gradient.as_ref().ok_or_else(missing)?, a.rows())?;
        let mut amg = self.amg.clone();
        amg.prefer_gauss_seidel(setup.target.executor.gpu().is_some());
        let Some(last) = amg.prolongations.last() else {
            require!(self.coarse_gradients.is_empty(), "coarse_gradients", "need prolongations");
            require!(self.node_prolongations.is_empty(), "node_prolongations", "need prolongations");
            return self.auxiliary_spaces(setup, &amg, &a, stored, &g);
        };
        let edges = last.shape().1;
        require!(
            edges <= LARGEST_DENSE / 2,
            "prolongations",
            "end at {edges} edges, but must go down to {}",
            LARGEST_DENSE / 2
        );
        amg.max_levels = amg.prolongations.len() + 1;
        if self.coarse_gradients.is_empty() {
            self.edges_and_nodes(setup, amg, a, stored, &g)
        } else {
            self.hybrid(setup, &amg, a, stored, g)
        }
    }
}

impl Maxwell {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        preconditioner::build(self, system)
    }

    pub(crate) fn refuse_foreign_options(&self) -> Result<()> {
        self.amg.refuse("maxwell", &["labels", "near_null_space", "border", "patches", "block_size"])
    }

    /// Smooths, and corrects among the gradients and in each component of the nodal vector fields.
    fn auxiliary_spaces<T: Scalar>(
        &self,
        setup: &mut Setup,
        amg: &Amg,
        a: &BsrMatrix<T>,
        stored: Arc<DeviceMatrix>,
        g: &BsrMatrix,
    ) -> Result<Box<dyn Smooth>> {
        let (context, target) = (setup.context, &setup.target);
        let mut parts = vec![
            LevelSetup {
                context,
                target,
                options: amg,
                level: 0,
                a,
                stored: &stored,
                rows: None,
                sharing: None,
            }
            .smoother()?,
        ];
        let fields = nodal_fields(context, g, &self.coordinates)?;
        for (title, basis) in SPACES.iter().zip([g].into_iter().chain(&fields)) {
            let Some(space) = Restricted::new(context, a, basis)? else { continue };
            let transfer = GridTransfer::new(&setup.target, &space.restriction, &space.basis, 1)?;
            let inner = Box::new(setup.hierarchy(title, amg, MatrixRef::new(space.a), None, None)?);
            parts.push(Box::new(Subspace { a: stored.clone(), transfer, inner }));
        }
        Ok(Box::new(ThereAndBack(parts)))
    }

    /// Follows the smoother of each level with one on the potentials.
    fn hybrid<T: Scalar>(
        &self,
        setup: &mut Setup,
        amg: &Amg,
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
        finest: BsrMatrix,
    ) -> Result<Box<dyn Smooth>> {
        require!(self.node_prolongations.is_empty(), "node_prolongations", "cannot go with coarse_gradients");
        let mut finest = Some(finest);
        let mut extend = |site: &LevelSetup<T>, smoother: Box<dyn Smooth>| -> Result<Box<dyn Smooth>> {
            let coarse = || {
                let name = format!("coarse_gradients.{}", site.level - 1);
                let missing =
                    || Error::invalid(&name, format!("is missing, which level {} needs", site.level));
                gradient(
                    site.context,
                    &name,
                    self.coarse_gradients.get(site.level - 1).ok_or_else(missing)?,
                    site.a.rows(),
                )
            };
            let g = finest.take().map_or_else(coarse, Ok)?;
            let Some(space) = Restricted::new(site.context, site.a, &g)? else { return Ok(smoother) };
            let inner = LevelSetup { a: &space.a, stored: &Arc::new(site.target.upload(&space.a)?), ..*site }
                .smoother()?;
            let transfer = GridTransfer::new(site.target, &space.restriction, &space.basis, 1)?;
            Ok(Box::new(Sequence(vec![
                smoother,
                Box::new(Subspace { a: site.stored.clone(), transfer, inner }),
            ])))
        };
        Ok(Box::new(setup.hierarchy("maxwell, hybrid smoothing", amg, a, Some(stored), Some(&mut extend))?))
    }

    /// Plain multigrid on the singular system Zᵀ A Z with Z = [G I], which has nodes and edges as unknowns.
    fn edges_and_nodes<T: Scalar>(
        &self,
        setup: &mut Setup,
        amg: Amg,
        a: MatrixRef<T>,
        stored: Arc<DeviceMatrix>,
        g: &BsrMatrix,
    ) -> Result<Box<dyn Smooth>> {
        let context = setup.context;
        let mut of_edges = prolongations(setup, &amg, &a)?;
        let mut of_nodes = Vec::new();
        let mut basis = context.rows((a.rows(), 0), (1, 1), |_, _| ())?;
        if let Some(space) = Restricted::new(context, &a, g)? {
            let mut given = self.node_prolongations.clone();
            if let Some(first) = given.first_mut() {
                let (name, rows, nodes) = ("node_prolongations.0", first.shape().0, g.columns());
                require!(rows == nodes, name, "has {rows} rows, but the gradient has {nodes} nodes");
                let p = input::matrix(context, name, first)?;
                *first = Arc::new(p.part(context, &space.kept, &all(p.columns())?)?);
            }
            let options = Amg { prolongations: given, max_levels: self.amg.max_levels, ..amg.clone() };
            of_nodes = prolongations(setup, &options, &space.a).map_err(|error| error.within("nodes"))?;
            basis = space.basis;
        }

        // Whichever runs out of levels first stays as it is.
        let levels = of_edges.len().max(of_nodes.len());
        for (list, finest) in [(&mut of_nodes, basis.columns()), (&mut of_edges, a.rows())] {
            while list.len() < levels {
                list.push(BsrMatrix::identity(list.last().map_or(finest, BsrMatrix::columns))?);
            }
        }
        let both = |(nodes, edges): (&BsrMatrix, &BsrMatrix)| {
            joined(context, nodes, edges, nodes.rows()).map(Arc::new)
        };
        let prolongations = of_nodes.iter().zip(&of_edges).map(both).collect::<Result<_>>()?;
        let options = Amg { prolongations, fill_prolongations: false, max_levels: levels + 1, ..amg };

        let z = joined(context, &basis, &BsrMatrix::identity(a.rows())?, 0)?;
        let restriction = z.transposed()?;
        let augmented = MatrixRef::new(a.galerkin(context, &restriction, &z)?);
        let inner = Box::new(setup.hierarchy("maxwell, edges and nodes", &options, augmented, None, None)?);
        let transfer = GridTransfer::new(&setup.target, &restriction, &z, 1)?;
        Ok(Box::new(Subspace { a: stored, transfer, inner }))
    }
}

/// For each axis, the integrals along the edges of the fields that point along it: Π = ½ diag(G x) |G|.
pub(crate) fn nodal_fields(
    context: &SetupContext,
    g: &BsrMatrix,
    coordinates: &[Vec<f64>],
) -> Result<Vec<BsrMatrix>> {
    let (name, axes) = ("coordinates", coordinates.len());
    require!(axes > 0, name, "are missing: maxwell needs those of the nodes, or else prolongations");
    require!(axes == 2 || axes == 3, name, "has {axes} columns, but must have one for each of 2 or 3 axes");
    input::check_vectors(name, coordinates, g.columns(), "nodes in the gradient")?;
    let extent = |x: &[f64], edge: usize| g.row(edge).map(|(node, sign)| sign * x[node]).sum::<f64>();
    for edge in (0..g.rows()).filter(|&edge| !g.pattern.span(edge).is_empty()) {
        let is_whole = g.pattern.span(edge).len() == 2;
        require!(
            is_whole,
            "gradient",
            "row {edge} has one node; with coordinates, keep the boundary's nodes"
        );
        let has_length = coordinates.iter().any(|x| extent(x, edge) != 0.0);
        require!(has_length, name, "put both ends of edge {edge} at the same point");
    }
    let field = |x: &Vec<f64>| {
        context.rows((g.rows(), g.columns()), (1, 1), |edge, row| {
            let weight = 0.5 * extent(x, edge);
            g.row(edge).filter(|_| weight != 0.0).for_each(|(node, _)| row.push(node as u32, weight));
        })
    };
    coordinates.iter().map(field).collect()
}

/// Checks a user's gradient. Rows may lack nodes, since those of the boundary may have been removed.
fn gradient(context: &SetupContext, name: &str, given: &BsrMatrix<f64>, edges: usize) -> Result<BsrMatrix> {
    check_edges(name, given, edges)?;
    let g = input::matrix(context, name, given)?;
    require!(!g.values.is_empty(), name, "is zero");
    check_signs(name, &g).map(|()| g)
}

pub(crate) fn check_edges(name: &str, given: &BsrMatrix, edges: usize) -> Result<()> {
    let rows = given.shape().0;
    require!(rows == edges, name, "has {rows} rows, but there are {edges} edges");
    Ok(())
}

/// For 1×1 blocks without zeros.
pub(crate) fn check_signs(name: &str, g: &BsrMatrix) -> Result<()> {
    for edge in 0..g.rows() {
        let signs = &g.values[g.pattern.span(edge)];
        let is_difference = matches!(signs, [] | [1.0] | [-1.0] | [1.0, -1.0] | [-1.0, 1.0]);
        require!(
            is_difference,
            name,
            "row {edge} holds {:?}, but must hold a −1 and a 1",
            &signs[..signs.len().min(4)]
        );
    }
    Ok(())
}

/// A on the span of a basis, without the vectors on which A vanishes: gradients where β is zero.
struct Restricted<T> {
    a: BsrMatrix<T>,
    basis: BsrMatrix,
    restriction: BsrMatrix,
    /// The columns of the original basis that are left.
    kept: Vec<u32>,
}

impl<T: Scalar> Restricted<T> {
    fn new(context: &SetupContext, a: &BsrMatrix<T>, basis: &BsrMatrix) -> Result<Option<Self>> {
        let transpose = basis.transposed()?;
        let product = a.galerkin(context, &transpose, basis)?;
        let sizes = uncancelled(context, a, &transpose)?;
        let is_left = |i: usize| product.get(i, i).magnitude() > ROUNDING * sizes[i];
        let places = numbered((0..sizes.len()).map(is_left))?;
        let kept = chosen(&places)?;
        if kept.is_empty() {
            return Ok(None);
        }
        let basis = basis.part(context, &all(a.rows())?, &places)?;
        Ok(Some(Self {
            a: product.part(context, &kept, &places)?,
            restriction: basis.transposed()?,
            basis,
            kept,
        }))
    }
}

/// The numbering that leaves nothing out.
fn all(count: usize) -> Result<Vec<u32>> {
    memory::collect(0..count as u32, PURPOSE)
}

/// Those of all levels.
fn prolongations<T: Scalar>(setup: &mut Setup, options: &Amg, a: &BsrMatrix<T>) -> Result<Vec<BsrMatrix>> {
    setup.coarsen(options, a.rows(), |_, mut coarsener| {
        let (mut list, mut coarse) = (Vec::new(), None);
        while let Some(descent) = coarsener.descend(coarse.as_ref().unwrap_or(a))? {
            list.push(descent.prolongation);
            coarse = Some(descent.coarse);
        }
        Ok(list)
    })
}

/// `right` beside `left`, and `shift` rows lower.
fn joined(context: &SetupContext, left: &BsrMatrix, right: &BsrMatrix, shift: usize) -> Result<BsrMatrix> {
    context.rows((shift + right.rows(), left.columns() + right.columns()), (1, 1), |i, row| {
        if i < left.rows() {
            left.row(i).for_each(|(j, value)| row.push(j as u32, value));
        }
        if i >= shift {
            right.row(i - shift).for_each(|(j, value)| row.push((left.columns() + j) as u32, value));
        }
    })
}

/// Its parts forwards, and then all but the last backwards. That is symmetric if the last is.
pub(crate) struct ThereAndBack(pub Vec<Box<dyn Smooth>>);

impl Smooth for ThereAndBack {
    fn smooth(&self, mut step: Iterate) -> Result<()> {
        let back = self.0.iter().rev().skip(usize::from(self.0.len() > 1));
        for (part, backward) in self.0.iter().map(|part| (part, false)).chain(back.map(|part| (part, true))) {
            part.smooth(Iterate { backward, ..step })?;
            step = step.next();
        }
        Ok(())
    }
}
