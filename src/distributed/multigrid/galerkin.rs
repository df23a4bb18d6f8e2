//! The Galerkin product across ranks.

use super::frame::into_renumbered;
use super::subdomain::Subdomain;
use super::team::Team;
use super::transport::sum_at_owners;
use crate::amg::{PURPOSE, coarsen};
use crate::distributed::ownership::Ownership;
use crate::sparse::MatrixRef;
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

/// Pᵀ A P on these `owners`. Each rank forms the terms of its own rows of A, so no row of A travels.
/// Takes the own rows of P with global columns, and returns the product on the frame of its subdomain. Collective.
pub(super) fn galerkin<T: Scalar>(
    team: &Team,
    fine: &Subdomain,
    a: &BsrMatrix<T>,
    prolongation: &BsrMatrix,
    owners: Ownership,
) -> Result<(Subdomain, BsrMatrix<T>)> {
    let (context, own) = (team.context, fine.frame.own());
    let (p, frame) = fine.widen(team, prolongation, &owners)?;
    let r = p.transposed_rows(context, own)?;
    let terms = into_renumbered(a.galerkin(context, &r, &p)?, owners.total(), |j| frame.node(j));
    let (rows, n) = (sum_at_owners(team, &owners, &frame, &terms)?, terms.block_shape.0);
    let sizes = coarsen::uncancelled(context, a, &r)?;
    drop((p, r, terms));

    let sizes = BsrMatrix::from_parts(Pattern::full(frame.len(), 1)?, (n, 1), sizes);
    let sizes = sum_at_owners(team, &owners, &frame, &sizes)?.into_parts().1;
    let null = coarsen::null_rows(context, &rows, &sizes)?;
    let (subdomain, coarse) = Subdomain::new(team, owners.clone(), MatrixRef::new(rows))?;
    let facts = [f64::from(null.contains(&true)), sizes.iter().copied().fold(0.0, f64::max)];
    let [has_null, largest] = team.compare(facts)?.map(|span| span.most);
    if has_null == 0.0 {
        return Ok((subdomain, coarse));
    }
    let null = subdomain.spread::<u8>(team, bytemuck::cast_slice(&null), n)?;
    let null = memory::collect(null.into_iter().map(|mark| mark == 1), PURPOSE)?;
    let coarse = coarsen::decoupled(context, &coarse, &null, &subdomain.spread(team, &sizes, n)?, largest)?;
    Subdomain::new(team, owners, MatrixRef::new(subdomain.own_rows(&coarse)?))
}
