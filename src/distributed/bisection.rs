//! Partitions sources among ranks by recursive coordinate bisection (Berger and Bokhari 1987).

use std::ops::Range;

use crate::Result;
use crate::error::require;

/// The rank of each source, such that each rank's sources lie close together and cost about the same.
///
/// Close sources share most rows of A, so a rank fetches few. `positions` holds `dimensions` coordinates
/// for each source. `costs` are in any unit, such as the blocks of each view; by default they are equal.
/// The result depends on the arguments alone, so every rank can work it out for itself.
///
/// ```
/// let on_a_line = [0.0, 9.0, 1.0, 8.0];
/// assert_eq!(bsrsolve::distributed::deal_sources(&on_a_line, 1, None, 2)?, [0, 1, 0, 1]);
/// # Ok::<(), bsrsolve::Error>(())
/// ```
pub fn deal_sources(
    positions: &[f64],
    dimensions: usize,
    costs: Option<&[f64]>,
    ranks: usize,
) -> Result<Vec<usize>> {
    require!(ranks > 0, "ranks", "must be at least 1");
    require!(
        dimensions > 0 && positions.len().is_multiple_of(dimensions),
        "positions",
        "has {} coordinates, which are not points in {dimensions} dimensions",
        positions.len()
    );
    for (place, coordinate) in positions.iter().enumerate() {
        require!(coordinate.is_finite(), "positions", "that of source {} is not finite", place / dimensions);
    }
    let count = positions.len() / dimensions;
    let costs = costs.map_or_else(|| vec![1.0; count], <[f64]>::to_vec);
    require!(costs.len() == count, "costs", "has {} entries, but there are {count} sources", costs.len());
    for (source, &cost) in costs.iter().enumerate() {
        require!(cost.is_finite() && cost >= 0.0, "costs", "that of source {source} is {cost}");
    }
    let mut bisection = Bisection { positions, dimensions, costs, owners: vec![0; count] };
    bisection.bisect(&mut Vec::from_iter(0..count), 0..ranks);
    Ok(bisection.owners)
}

struct Bisection<'a> {
    positions: &'a [f64],
    dimensions: usize,
    costs: Vec<f64>,
    owners: Vec<usize>,
}

impl Bisection<'_> {
    fn bisect(&mut self, sources: &mut [usize], ranks: Range<usize>) {
        if ranks.len() == 1 || sources.len() <= 1 {
            return sources.iter().for_each(|&source| self.owners[source] = ranks.start);
        }
        let along = |source: usize, axis: usize| self.positions[source * self.dimensions + axis];
        let extent = |axis: usize| {
            let coordinates = || sources.iter().map(|&source| along(source, axis));
            coordinates().fold(f64::MIN, f64::max) - coordinates().fold(f64::MAX, f64::min)
        };
        let mut axes = Vec::from_iter(0..self.dimensions);
        axes.sort_by(|&a, &b| extent(b).total_cmp(&extent(a)));
        // A cut through a lattice plane goes by the other axes, so that the plane's halves are compact too.
        sources.sort_by(|&a, &b| {
            let mut orders = axes.iter().map(|&axis| along(a, axis).total_cmp(&along(b, axis)));
            orders.find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
        });

        let lower = ranks.len() / 2;
        let total: f64 = sources.iter().map(|&source| self.costs[source]).sum();
        let (share, mut passed) = (total * lower as f64 / ranks.len() as f64, 0.0);
        let below = sources.iter().take_while(|&&source| {
            passed += self.costs[source];
            passed - self.costs[source] / 2.0 <= share
        });
        let (first, second) = sources.split_at_mut(below.count());
        self.bisect(first, ranks.start..ranks.start + lower);
        self.bisect(second, ranks.start + lower..ranks.end);
    }
}
