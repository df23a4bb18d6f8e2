//! Aggregation by repeated pairing. Aggregates give each point its aggregate's number, or [`NONE`].

use super::strength::Strength;
use crate::amg::PURPOSE;
use crate::sparse::{BsrMatrix, NONE, SetupContext, count, numbered};
use crate::{Pattern, Result, memory};

/// Couplings within this factor of the strongest count as equal to it.
const TIE: f64 = 1.05;
/// More than one point in this many is many.
const MANY: usize = 8;

pub(crate) fn aggregates(
    context: &SetupContext,
    a: &BsrMatrix,
    threshold: f64,
    pairings: usize,
) -> Result<Vec<u32>> {
    let mut latest = pairs(&Strength::new(context, a, threshold)?, None)?;
    let (mut aggregates, mut paired) = (memory::copied(&latest, PURPOSE)?, None);
    for _ in 1..pairings {
        let p = BsrMatrix::selection(context, &latest, count(&latest))?;
        let r = p.transposed_in(context)?;
        let coarse = paired.as_ref().unwrap_or(a).galerkin(context, &r, &p)?;
        latest = pairs(&Strength::new(context, &coarse, threshold)?, Some(&r.pattern))?;
        aggregates.iter_mut().filter(|own| **own != NONE).for_each(|own| *own = latest[*own as usize]);
        paired = Some(coarse);
    }
    Ok(aggregates)
}

/// Pairs each point with its strongest free neighbour. Among equals it takes the one with the fewest other
/// choices, which leaves few points over and turns a grid into boxes.
///
/// `earlier` lists what each point was made of in the round before. A point that is left over for the second
/// time, or in the first round along with many others, joins its strongest neighbour's pair.
fn pairs(strength: &Strength, earlier: Option<&Pattern>) -> Result<Vec<u32>> {
    let points = strength.a.rows();
    let mut aggregates = memory::filled(points, NONE, PURPOSE)?;
    let mut left_over = Vec::new();
    let mut count = 0;
    for i in 0..points {
        if aggregates[i] != NONE || (earlier.is_none() && strength.row(i).next().is_none()) {
            continue;
        }
        aggregates[i] = count;
        let free = |i: usize| strength.row(i).filter(|&(j, _)| aggregates[j] == NONE);
        let strongest = free(i).map(|(_, value)| value.abs()).fold(0.0, f64::max);
        let equals = free(i).filter(|(_, value)| TIE * value.abs() >= strongest);
        match equals.min_by_key(|&(j, _)| free(j).count()) {
            Some((j, _)) => aggregates[j] = count,
            None => memory::push(&mut left_over, i, PURPOSE)?,
        }
        count += 1;
    }
    let are_many = MANY * left_over.len() > points;
    let mut remains = memory::filled(count as usize, true, PURPOSE)?;
    let mut is_joined = memory::zeroed::<bool>(count as usize, PURPOSE)?;
    for i in left_over.into_iter().filter(|&i| earlier.map_or(are_many, |earlier| earlier.row(i).len() == 1))
    {
        let strongest = strength.row(i).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        if let Some((j, _)) = strongest.filter(|_| !is_joined[aggregates[i] as usize]) {
            remains[aggregates[i] as usize] = false;
            aggregates[i] = aggregates[j];
            is_joined[aggregates[j] as usize] = true;
        }
    }
    let numbers = numbered(remains)?;
    aggregates.iter_mut().filter(|own| **own != NONE).for_each(|own| *own = numbers[*own as usize]);
    Ok(aggregates)
}
