//! Solves on sets of unknowns, summed into one sparse matrix.

use crate::sparse::SetupContext;
use crate::sparse::block::{invert, norm, pseudo_inverse};
use crate::{BsrMatrix, Result, Scalar, memory};

/// A patch whose condition seems to be above the reciprocal of this is taken as singular.
const SINGULAR: f64 = 1e-13;

/// Σ R_pᵀ A_p⁻¹ R_p over the sorted rows p of `patches`. Condensing the unknowns I that have negative
/// entries, to H S⁻¹ Hᵀ with the Schur complement S and the extension H, comes to subtracting A_II⁻¹.
pub(super) fn patch_inverses<T: Scalar>(
    context: &SetupContext,
    a: &BsrMatrix<T>,
    patches: &BsrMatrix,
) -> Result<BsrMatrix<T>> {
    let entries: usize = (0..patches.rows()).map(|patch| patches.pattern.span(patch).len().pow(2)).sum();
    // Each patch also has its vector, and its place in the lists of results.
    let claim = memory::claim(3 * entries * size_of::<T>() + 256 * patches.rows(), "inverting the patches")?;
    let solve = |patch: usize| {
        let members = patches.pattern.row(patch);
        let mut inverse = local_inverse(a, members)?;
        let condensed: Vec<_> = patches
            .row(patch)
            .enumerate()
            .filter(|(_, (_, mark))| *mark < 0.0)
            .map(|(place, _)| place)
            .collect();
        let inner = local_inverse(a, &condensed.iter().map(|&place| members[place]).collect::<Vec<_>>())?;
        let places = condensed.iter().flat_map(|i| condensed.iter().map(move |j| i * members.len() + j));
        places.zip(inner).for_each(|(place, value)| inverse[place] -= value);
        Ok(inverse)
    };
    let inverses = context.pool.map(0..patches.rows(), solve).into_iter().collect::<Result<Vec<Vec<T>>>>()?;
    drop(claim);
    let (homes, origins) = patches.pattern.transposed()?;
    context.summed_rows((a.unknowns(), a.unknowns()), (1, 1), |i, sums, row| {
        for (&patch, &origin) in homes.row(i).iter().zip(&origins[homes.span(i)]) {
            let (patch, members) = (patch as usize, patches.pattern.row(patch as usize));
            let line =
                &inverses[patch][(origin as usize - patches.pattern.starts()[patch]) * members.len()..];
            members.iter().zip(line).for_each(|(&j, &value)| sums.add(j as usize, value));
        }
        sums.move_to(row);
    })
}

fn local_inverse<T: Scalar>(a: &BsrMatrix<T>, members: &[u32]) -> Result<Vec<T>> {
    let n = members.len();
    if n == 0 {
        return Ok(Vec::new());
    }
    let mut local = vec![T::ZERO; n * n];
    for (line, &i) in local.chunks_exact_mut(n).zip(members) {
        for (j, value) in a.scalars(i as usize) {
            if let Ok(place) = members.binary_search(&(j as u32)) {
                line[place] = value;
            }
        }
    }
    let mut inverse = local.clone();
    let is_regular = invert(n, &mut inverse) && norm(&local) * norm(&inverse) * SINGULAR < 1.0;
    if is_regular { Ok(inverse) } else { pseudo_inverse(&local, n, SINGULAR) }
}
