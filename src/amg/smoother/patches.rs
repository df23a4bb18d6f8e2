//! Additive solves on sets of unknowns, summed into one sparse matrix.

use super::Site;
use crate::amg::device::Improve;
use crate::amg::host::{Matrix, Workshop, norm, pseudo_inverse};
use crate::amg::input;
use crate::error::require;
use crate::options::LARGEST_DENSE;
use crate::precond::dense::invert;
use crate::{Error, Result, Scalar, memory};

/// A patch whose condition seems to be above the reciprocal of this is taken as singular.
const SINGULAR: f64 = 1e-13;

impl<T: Scalar> Site<'_, T> {
    pub(super) fn patches(&self) -> Result<Box<dyn Improve>> {
        let (name, level, unknowns) = (format!("patches.{}", self.level), self.level, self.a.unknowns());
        let missing =
            || Error::invalid(&name, format!("is missing, but level {level} has the patch smoother"));
        let given = self.options.patches.get(level).ok_or_else(missing)?;
        let columns = given.shape().1;
        require!(
            columns == unknowns,
            name,
            "has {columns} columns, but level {level} smooths {unknowns} unknowns"
        );
        let patches = input::matrix(self.shop, &name, given)?;
        let mut overlaps = vec![0usize; unknowns];
        patches.pattern.indices().iter().for_each(|&unknown| overlaps[unknown as usize] += 1);
        if let Some(unknown) = overlaps.iter().position(|&count| count == 0) {
            return Err(Error::invalid(name, format!("unknown {unknown} is in no patch")));
        }
        for patch in 0..patches.rows() {
            let size = patches.pattern.span(patch).len();
            require!(
                size <= LARGEST_DENSE,
                name,
                "patch {patch} has {size} unknowns, past the limit of {LARGEST_DENSE}"
            );
        }
        // Patches that do not overlap still couple, like the blocks of Jacobi.
        let cautious = 1.0 / (overlaps.into_iter().max().unwrap_or(1) as f64).max(1.5);
        self.explicit(
            &patch_inverses(self.shop, self.a, &patches)?,
            None,
            self.options.relaxation.unwrap_or(cautious),
        )
    }
}

/// Σ R_pᵀ A_p⁻¹ R_p over the sorted rows p of `patches`. Condensing the unknowns I that have negative
/// entries, to H S⁻¹ Hᵀ with the Schur complement S and the extension H, comes to subtracting A_II⁻¹.
pub(in crate::amg) fn patch_inverses<T: Scalar>(
    shop: &Workshop,
    a: &Matrix<T>,
    patches: &Matrix,
) -> Result<Matrix<T>> {
    let entries: usize = (0..patches.rows()).map(|patch| patches.pattern.span(patch).len().pow(2)).sum();
    memory::require(3 * entries * size_of::<T>(), "inverting the patches")?;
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
    let inverses = shop.pool.map(0..patches.rows(), solve).into_iter().collect::<Result<Vec<Vec<T>>>>()?;
    let (homes, origins) = patches.pattern.transposed();
    shop.summed_rows((a.unknowns(), a.unknowns()), (1, 1), |i, sums, row| {
        for (&patch, &origin) in homes.row(i).iter().zip(&origins[homes.span(i)]) {
            let (patch, members) = (patch as usize, patches.pattern.row(patch as usize));
            let line =
                &inverses[patch][(origin as usize - patches.pattern.starts()[patch]) * members.len()..];
            members.iter().zip(line).for_each(|(&j, &value)| sums.add(j as usize, value));
        }
        sums.move_to(row);
    })
}

fn local_inverse<T: Scalar>(a: &Matrix<T>, members: &[u32]) -> Result<Vec<T>> {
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
