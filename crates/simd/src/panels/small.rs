//! Small dense systems, solved whole with an explicit inverse, in double precision.

use super::block::{Inverter, join, reciprocal_power, split};
use super::kernels::Padded;
use super::product::{Matrix, Mode, aligned};
use crate::Isa;

/// The squared norms of each column: as they are, and with the rows of A scaled alike.
pub type Squares = [Vec<f64>; 2];

/// The memory for systems of one shape.
pub struct SmallSolver {
    n: usize,
    columns: usize,
    parts: usize,
    inverter: Inverter,
    padded: Padded<f64>,
    /// A with its rows scaled, and the inverse of that.
    matrices: Vec<f64>,
    scales: Vec<f64>,
    /// Room for b, x and r, with the rows of b and r scaled.
    vectors: Vec<f64>,
    squares: [Squares; 2],
}

impl SmallSolver {
    /// The most solves with the inverse.
    pub const STEPS: usize = 3;

    pub fn new(isa: Isa, complex: bool, n: usize, columns: usize) -> Self {
        let (padded, parts) = (Padded::new(isa, complex, columns), 1 + usize::from(complex));
        let squares = [vec![0.0; columns], vec![0.0; columns]];
        Self {
            n,
            columns,
            parts,
            inverter: Inverter::new(isa, complex, n),
            matrices: vec![0.0; 2 * n * n * parts],
            scales: vec![0.0; n],
            vectors: vec![0.0; 3 * n * padded.width * parts + 8],
            padded,
            squares: [squares.clone(), squares],
        }
    }

    /// Takes row-major matrices whose complex entries have their parts in turn. It refines x, which it rounds
    /// if `is_single`, until `accepts` does, given the squares of b and of the true residual. Returns the steps
    /// that this took, or `None` if it gives up.
    pub fn solve(
        &mut self,
        [a, b]: [&[f64]; 2],
        x: &mut [f64],
        is_single: bool,
        accepts: &mut dyn FnMut(&Squares, &Squares) -> bool,
    ) -> Option<usize> {
        let (n, parts, line) = (self.n, self.parts, self.padded.width * self.parts);
        assert!(a.len() == n * n * parts && b.len() == n * self.columns * parts && x.len() == b.len());
        let (scaled, inverse) = self.matrices.split_at_mut(n * n * parts);
        for ((from, to), scale) in
            a.chunks_exact(n * parts).zip(scaled.chunks_exact_mut(n * parts)).zip(&mut self.scales)
        {
            *scale = reciprocal_power(sum_of_moduli(from));
            split(from, to, parts, *scale);
        }
        inverse.copy_from_slice(scaled);
        self.inverter.invert(inverse).then_some(())?;
        let [scaled, inverse] = [scaled, inverse].map(|a| (Matrix::packed(a.as_mut_ptr(), n, parts), n, n));

        let skipped =
            (aligned(&mut self.vectors) as usize - self.vectors.as_ptr() as usize) / size_of::<f64>();
        let (rhs, rest) = self.vectors[skipped..][..3 * n * line].split_at_mut(n * line);
        let (solution, residual) = rest.split_at_mut(n * line);
        for ((from, to), &scale) in
            b.chunks_exact(self.columns * parts).zip(rhs.chunks_exact_mut(line)).zip(&self.scales)
        {
            split(from, to, parts, scale);
        }
        let [of_b, of_r] = &mut self.squares;
        measure(rhs, &self.scales, parts, of_b);
        let multiply = |mode, c: &mut [f64], a, b: &mut [f64]| {
            let [c, b] = [c, b].map(|vector| self.padded.matrix(vector.as_mut_ptr()));
            // SAFETY: `new` made all three for this shape.
            unsafe { self.padded.multiply(mode, c, a, b) }
        };
        for step in 1..=Self::STEPS {
            match step {
                1 => multiply(Mode::Store, solution, inverse, rhs),
                _ => multiply(Mode::Add, solution, inverse, residual),
            }
            if is_single {
                solution.iter_mut().for_each(|value| *value = f64::from(*value as f32));
            }
            residual.copy_from_slice(rhs);
            multiply(Mode::Subtract, residual, scaled, solution);
            measure(residual, &self.scales, parts, of_r);
            if accepts(of_b, of_r) {
                let rows = solution.chunks_exact(line).zip(x.chunks_exact_mut(self.columns * parts));
                rows.for_each(|(from, to)| join(from, to, parts));
                return Some(step);
            }
        }
        None
    }
}

/// In four sums, which the processor can add side by side.
fn sum_of_moduli(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<4>();
    let sums = groups
        .iter()
        .fold([0.0; 4], |sums: [f64; 4], group| std::array::from_fn(|k| sums[k] + group[k].abs()));
    sums.iter().chain(rest).map(|value| value.abs()).sum()
}

fn measure(vector: &[f64], scales: &[f64], parts: usize, [plain, scaled]: &mut Squares) {
    plain.fill(0.0);
    scaled.fill(0.0);
    let width = vector.len() / scales.len() / parts;
    for (row, scale) in vector.chunks_exact(width * parts).zip(scales) {
        let unscale = scale.recip();
        for line in row.chunks_exact(width) {
            for ((plain, scaled), value) in plain.iter_mut().zip(scaled.iter_mut()).zip(line) {
                *plain += (value * unscale) * (value * unscale);
                *scaled += value * value;
            }
        }
    }
}
