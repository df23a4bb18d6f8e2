//! The periodic images of a point, in a crystal, a slab or a wire.

use crate::Result;
use crate::error::require;
use crate::memory;

/// More images of one point than any usable cell has within reach.
const MOST_IMAGES: f64 = 1e8;

pub struct Lattice<'a> {
    vectors: Vec<&'a [f64]>,
    /// The dual basis, which gives a point's fractional coordinates.
    duals: Vec<Vec<f64>>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |norm, &x| x.hypot(norm))
}

fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += alpha * x);
}

impl<'a> Lattice<'a> {
    /// `cell` has the vectors as rows. Those that are zero stand for open directions.
    pub fn new(cell: &'a [f64], dimensions: usize) -> Result<Self> {
        let mut lattice = Self { vectors: Vec::new(), duals: Vec::new() };
        // Greville's recursion for the pseudoinverse.
        for vector in cell.chunks_exact(dimensions).filter(|vector| norm(vector) > 0.0) {
            let mut dual = memory::collect(vector.iter().copied(), "the cell")?;
            // Twice, as in Gram–Schmidt, to remove what rounding has left.
            (0..2).for_each(|_| lattice.subtract(&mut dual, |fraction| fraction));
            let height = norm(&dual);
            let independent = height > dimensions as f64 * f64::EPSILON * norm(vector);
            require!(
                independent && lattice.vectors.len() < dimensions,
                "cell",
                "its vectors are not linearly independent"
            );
            dual.iter_mut().for_each(|x| *x = *x / height / height);
            lattice.duals.iter_mut().for_each(|other| axpy(-dot(vector, other), &dual, other));
            lattice.vectors.push(vector);
            lattice.duals.push(dual);
        }
        Ok(lattice)
    }

    /// Takes this part of each fractional coordinate from `point`. With `floor`, that wraps it into the cell.
    pub fn subtract(&self, point: &mut [f64], part: fn(f64) -> f64) {
        for (vector, dual) in self.vectors.iter().zip(&self.duals) {
            axpy(-part(dot(point, dual)), vector, point);
        }
    }

    /// How far, in cells along each vector, a point's nearest image can be if it is within `radius`.
    pub fn reach(&self, radius: f64) -> Result<Vec<f64>> {
        let diameter = self.vectors.iter().map(|vector| norm(vector)).sum::<f64>();
        let reach = Vec::from_iter(self.duals.iter().map(|dual| {
            // The offset d of a nearest image is in the Wigner–Seitz cell, where |d·v| ≤ v·v / 2.
            let term = |(v, other): (&&[f64], &Vec<f64>)| dot(dual, other).abs() * dot(v, v) / 2.0;
            let bound: f64 = self.vectors.iter().zip(&self.duals).map(term).sum();
            bound.min(radius.min(diameter / 2.0) * norm(dual)) + 1e-9
        }));
        let images: f64 = reach.iter().map(|reach| (1.0 + 2.0 * reach).ceil()).product();
        require!(
            images <= MOST_IMAGES,
            "cell",
            "is too skewed for this radius: give shorter vectors of its lattice"
        );
        Ok(reach)
    }

    /// Visits the images of a wrapped `point` that are within `reach` of the cell, itself among them.
    pub fn images(
        &self,
        point: &[f64],
        reach: &[f64],
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        let shifts = Vec::from_iter(self.duals.iter().zip(reach).map(|(dual, reach)| {
            let fraction = dot(point, dual).clamp(0.0, 1.0);
            let first = (-reach - fraction).ceil();
            (first, (2.0 + reach - fraction - first) as usize)
        }));
        let mut image = memory::collect(point.iter().copied(), "the cell")?;
        for mut number in 0..shifts.iter().map(|&(_, count)| count).product() {
            image.copy_from_slice(point);
            for (vector, &(first, count)) in self.vectors.iter().zip(&shifts) {
                axpy(first + (number % count) as f64, vector, &mut image);
                number /= count;
            }
            if image.iter().all(|x| x.is_finite()) {
                visit(&image)?;
            }
        }
        Ok(())
    }
}
