//! Finds the points within a fixed radius, in any dimension.
//!
//! Only occupied cells are stored, in lexicographic order, so empty space costs nothing.

use crate::{Pattern, Result, memory};

const PURPOSE: &str = "the neighbour search";

/// Names a cell by its end nearest to zero, since its number could overflow.
fn cell(coordinate: f64, edge: f64) -> f64 {
    let finite = coordinate.clamp(f64::MIN, f64::MAX);
    finite - finite % edge
}

/// Points in the order of their cells, whose edge is the radius of the search.
pub struct CellList {
    dimensions: usize,
    radius: f64,
    /// The cell of each point, one axis after the other.
    cells: Vec<f64>,
    points: Vec<f64>,
    /// The number that each point had as it was given.
    order: Vec<usize>,
}

impl CellList {
    pub fn new(points: &[f64], dimensions: usize, radius: f64) -> Result<Self> {
        let radius = radius.clamp(f64::MIN_POSITIVE, f64::MAX);
        let span = |point: usize| point * dimensions..(point + 1) * dimensions;
        let keys = memory::collect(points.iter().map(|&x| cell(x, radius)), PURPOSE)?;
        let mut order = memory::collect(0..points.len() / dimensions, PURPOSE)?;
        order.sort_unstable_by(|&a, &b| {
            let mut orders = keys[span(a)].iter().zip(&keys[span(b)]).map(|(a, b)| a.total_cmp(b));
            orders.find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
        });
        let cells = (0..keys.len()).map(|k| keys[span(order[k % order.len()])][k / order.len()]);
        let cells = memory::collect(cells, PURPOSE)?;
        let points = (0..keys.len()).map(|k| points[span(order[k / dimensions])][k % dimensions]);
        Ok(Self { dimensions, radius, cells, points: memory::collect(points, PURPOSE)?, order })
    }

    /// A row for each centre, with the labels of the points near it. Labels are below `columns`.
    pub fn pattern(&self, labels: &[u32], centres: &[f64], columns: usize) -> Result<Pattern> {
        // In the order of their cells, one centre after the other meets the same points.
        let centres = Self::new(centres, self.dimensions, self.radius)?;
        let labels = memory::collect(self.order.iter().map(|&point| labels[point]), PURPOSE)?;
        let mut spans = memory::zeroed::<[usize; 2]>(centres.order.len(), PURPOSE)?;
        let mut near = memory::reserved(labels.len(), PURPOSE)?;
        let mut found = Vec::new();
        let mut runs = Vec::new();
        let scale = self.radius.recip();
        for (&row, centre) in centres.order.iter().zip(centres.points.chunks_exact(self.dimensions)) {
            near.clear();
            self.candidates(centre, &mut runs)?;
            for &[start, end] in &runs {
                let points = self.points[start * self.dimensions..].chunks_exact(self.dimensions);
                for (point, &label) in points.zip(&labels[start..end]) {
                    // In units of the radius, so that no square that matters overflows or underflows.
                    let offsets = point.iter().zip(centre).map(|(x, y)| (x - y) * scale);
                    if offsets.map(|x| x * x).sum::<f64>() <= 1.0 {
                        near.push(label);
                    }
                }
            }
            near.sort_unstable();
            near.dedup();
            spans[row] = [found.len(), found.len() + near.len()];
            memory::extend(&mut found, near.iter().copied(), "the pattern")?;
        }
        crate::sparse::check_size(spans.len(), columns, found.len())?;
        let mut starts = memory::zeroed(spans.len() + 1, "the pattern")?;
        let mut indices = memory::reserved(found.len(), "the pattern")?;
        for (row, [start, end]) in spans.into_iter().enumerate() {
            indices.extend_from_slice(&found[start..end]);
            starts[row + 1] = indices.len();
        }
        Ok(Pattern::from_parts(columns, starts, indices))
    }

    /// Finds the runs of points in the cells around `centre`. Each axis splits the runs of the one before.
    fn candidates(&self, centre: &[f64], runs: &mut Vec<[usize; 2]>) -> Result<()> {
        runs.clear();
        runs.push([0, self.order.len()]);
        for (axis, x) in centre.iter().enumerate() {
            let cells = &self.cells[axis * self.order.len()..];
            let [low, high] = [x - self.radius, x + self.radius].map(|x| cell(x, self.radius));
            let coarse = runs.len();
            for run in 0..coarse {
                let [mut start, end] = runs[run];
                start += cells[start..end].partition_point(|&cell| cell < low);
                while start < end && cells[start] <= high {
                    let last = if axis + 1 == centre.len() { high } else { cells[start] };
                    let stop = start + cells[start..end].partition_point(|&cell| cell <= last);
                    memory::push(runs, [start, stop], PURPOSE)?;
                    start = stop;
                }
            }
            runs.drain(..coarse);
        }
        Ok(())
    }
}
