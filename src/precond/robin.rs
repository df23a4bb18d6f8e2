//! Robin coupling of Schwarz subdomains (Sauren 1997).
//!
//! A subdomain takes in one more layer of rows, its *ghosts*, and ties each to α times the inner points next to it.
//! Eliminating them adds α times the ghost couplings to the inner diagonal. A ghost's right-hand side is its
//! residual, which after a sweep is just the mismatch between the neighbour's values and that one's own ghosts. So
//! x += M⁻¹(b − A x) is the Robin iteration, and no ghost has to be stored between sweeps.

use super::PURPOSE;
use crate::sparse::block;
use crate::{BsrMatrix, Result, Scalar, memory};

/// A ghost whose diagonal outweighs its inward coupling by more would magnify its residual, as upstream of a flow.
const WEAKEST: f64 = 20.0;

/// Turns the row of each ghost g into Σ a_gp (x_p − x_g / α), summed over the inner points p. One that is hardly
/// coupled to them keeps A's row, which is plain overlap. The pattern is canonical, and stays.
pub(crate) fn couple<T: Scalar>(
    a: &mut BsrMatrix<T>,
    is_ghost: &dyn Fn(usize) -> bool,
    alpha: f64,
) -> Result<()> {
    let (n, area) = (a.block_shape().0, a.block_shape().0.pow(2));
    let (pattern, values) = a.pattern_and_values_mut();
    let mut work = memory::zeroed::<T>(3 * area, PURPOSE)?;
    for ghost in (0..pattern.rows()).filter(|&row| is_ghost(row)) {
        let Some(diagonal) = pattern.find(ghost, ghost) else { continue };
        let is_inward = |place: &usize| !is_ghost(pattern.indices()[*place] as usize);
        work.fill(T::ZERO);
        let (inward, rest) = work.split_at_mut(area);
        let (inverse, ratio) = rest.split_at_mut(area);
        for place in pattern.span(ghost).filter(is_inward) {
            inward.iter_mut().zip(&values[place * area..]).for_each(|(sum, &value)| *sum += value);
        }
        inverse.copy_from_slice(inward);
        let is_regular = block::invert(n, inverse);
        block::add_product(ratio, 1.0, inverse, &values[diagonal * area..], (n, n, n));
        if !is_regular || block::largest(ratio) > WEAKEST {
            continue;
        }
        for place in pattern.span(ghost).filter(|place| !is_inward(place)) {
            let factor = T::from_real(if place == diagonal { -alpha.recip() } else { 0.0 });
            values[place * area..].iter_mut().zip(&*inward).for_each(|(value, &sum)| *value = factor * sum);
        }
    }
    Ok(())
}
