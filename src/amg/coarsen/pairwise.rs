//! Aggregation by repeated pairing. Aggregates give each point its aggregate's number, or [`NONE`].

use super::strength::Strength;
use crate::Result;
use crate::amg::host::{Matrix, NONE, Workshop, count};

/// A neighbour must be this much stronger to displace an earlier one, so that a grid is paired regularly.
const CLEARLY: f64 = 1.05;

pub(super) fn aggregates(shop: &Workshop, a: &Matrix, threshold: f64, pairings: usize) -> Result<Vec<u32>> {
    let mut latest = pairs(&Strength::new(shop, a, threshold)?, false);
    let (mut aggregates, mut paired) = (latest.clone(), None);
    for _ in 1..pairings {
        let p = Matrix::selection(shop, &latest, count(&latest))?;
        let coarse = paired.as_ref().unwrap_or(a).galerkin(shop, &p.transposed()?, &p)?;
        latest = pairs(&Strength::new(shop, &coarse, threshold)?, true);
        aggregates.iter_mut().filter(|own| **own != NONE).for_each(|own| *own = latest[*own as usize]);
        paired = Some(coarse);
    }
    Ok(aggregates)
}

/// Pairs each point with its strongest free neighbour. One that finds none joins its strongest neighbour's
/// pair, unless another has. Points without strong neighbours stay single if `keep_isolated`.
fn pairs(strength: &Strength, keep_isolated: bool) -> Vec<u32> {
    let (mut aggregates, mut sizes) = (vec![NONE; strength.a.rows()], Vec::<u8>::new());
    for i in 0..aggregates.len() {
        if aggregates[i] != NONE || (!keep_isolated && strength.row(i).next().is_none()) {
            continue;
        }
        let strongest = |eligible: &dyn Fn(u32) -> bool| {
            let candidates = strength.row(i).filter(|&(j, _)| eligible(aggregates[j]));
            candidates.reduce(|best, next| if next.1.abs() > CLEARLY * best.1.abs() { next } else { best })
        };
        if let Some((j, _)) = strongest(&|own| own == NONE) {
            (aggregates[i], aggregates[j]) = (sizes.len() as u32, sizes.len() as u32);
            sizes.push(2);
        } else if let Some((j, _)) = strongest(&|own| sizes[own as usize] < 3) {
            aggregates[i] = aggregates[j];
            sizes[aggregates[j] as usize] += 1;
        } else {
            aggregates[i] = sizes.len() as u32;
            sizes.push(1);
        }
    }
    aggregates
}
