//! Makes a user's prolongation follow the coefficients.

use crate::amg::host::{Matrix, NONE, Workshop};
use crate::amg::smoother::patch_inverses;
use crate::error::require;
use crate::{Pattern, Result};

const LARGEST_GROUP: usize = 500;

/// Fills the empty rows I of P with −A_II⁻¹ A_IB P_B, for each connected group of them by itself.
pub(super) fn fill(shop: &Workshop, name: &str, a: &Matrix, p: &Matrix) -> Result<Matrix> {
    let is_empty = |i: usize| p.pattern.span(i).is_empty();
    let (mut starts, mut members, mut group_of) = (vec![0], Vec::new(), vec![NONE; p.rows()]);
    for seed in 0..p.rows() {
        if !is_empty(seed) || group_of[seed] != NONE {
            continue;
        }
        let (group, first) = (starts.len() as u32, members.len());
        let mut pending = vec![seed];
        while let Some(i) = pending.pop() {
            if is_empty(i) && group_of[i] == NONE {
                group_of[i] = group;
                members.push(i as u32);
                pending.extend(a.row(i).filter(|&(_, value)| value != 0.0).map(|(j, _)| j));
            }
        }
        let size = members.len() - first;
        require!(
            size <= LARGEST_GROUP,
            name,
            "has {size} connected empty rows from row {seed}; {LARGEST_GROUP} can be filled"
        );
        members[first..].sort_unstable();
        starts.push(members.len());
    }
    let values = vec![1.0; members.len()];
    let groups =
        Matrix { pattern: Pattern::from_parts(p.rows(), starts, members).into(), shape: (1, 1), values };
    p.plus(shop, -1.0, &patch_inverses(shop, a, &groups)?.times(shop, &a.times(shop, p)?)?)
}
