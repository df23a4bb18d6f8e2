//! Makes a user's prolongation follow the coefficients.

use crate::amg::PURPOSE;
use crate::amg::patches::patch_inverses;
use crate::error::require;
use crate::sparse::{BsrMatrix, RowBuilder, SetupContext};
use crate::{Result, memory};

const LARGEST_GROUP: usize = 500;

/// Fills the empty rows I of P with −A_II⁻¹ A_IB P_B, for each connected group of them by itself.
pub(super) fn fill(context: &SetupContext, name: &str, a: &BsrMatrix, p: &BsrMatrix) -> Result<BsrMatrix> {
    let is_empty = |i: usize| p.pattern.span(i).is_empty();
    let mut groups = RowBuilder::new((1, 1));
    let mut is_taken = memory::zeroed::<bool>(p.rows(), PURPOSE)?;
    for seed in (0..p.rows()).filter(|&seed| is_empty(seed)) {
        if std::mem::replace(&mut is_taken[seed], true) {
            continue;
        }
        let (mut members, mut visited) = (vec![seed], 0);
        while let Some(&i) = members.get(visited) {
            for (j, _) in a.row(i).filter(|&(j, value)| value != 0.0 && is_empty(j)) {
                if !std::mem::replace(&mut is_taken[j], true) {
                    memory::push(&mut members, j, PURPOSE)?;
                }
            }
            visited += 1;
        }
        require!(
            visited <= LARGEST_GROUP,
            name,
            "has {visited} connected empty rows from row {seed}; {LARGEST_GROUP} can be filled"
        );
        members.sort_unstable();
        members.into_iter().for_each(|i| groups.push(i as u32, 1.0));
        groups.end_row()?;
    }
    let groups = groups.finish(p.rows())?;
    p.plus(context, -1.0, &patch_inverses(context, a, &groups)?.times(context, &a.times(context, p)?)?)
}
