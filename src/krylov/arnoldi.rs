//! The scalars of GMRES for one column: Gram–Schmidt from inner products, and the least-squares problem.
//!
//! The stored vectors u_j are never normalised: the orthonormal basis is v_j = u_j / γ_j. Step j takes
//! w = A M⁻¹ u_j and leaves u_{j+1} = (w − its projection) / ‖w‖, so that no length compounds ‖A‖.

use crate::{Complex64, Orthogonalisation};

pub(super) struct Arnoldi {
    kind: Orthogonalisation,
    /// The rounding error of the vectors.
    epsilon: f64,
    /// γ_j
    lengths: Vec<f64>,
    /// Row j holds ⟨v_i, u_j⟩ / γ_j for i < j, as u_j was before any second projection.
    overlaps: Vec<Vec<Complex64>>,
    /// The newest column of the Hessenberg matrix, and the factor of u_{j+1}, whose length completes it.
    pending: (Vec<Complex64>, f64),
    /// The completed columns, rotated to a triangle.
    triangle: Vec<Vec<Complex64>>,
    /// Cosine and sine.
    rotations: Vec<(Complex64, f64)>,
    /// The rotated right-hand side, whose last entry is the residual.
    rhs: Vec<Complex64>,
}

/// What one step does to the vectors, as coefficients of u_0, u_1, ...
#[derive(Default)]
pub(super) struct Projection {
    /// To be added to u_j, in classical Gram–Schmidt's second round.
    pub second: Vec<Complex64>,
    /// With w's as the last, the combination that is u_{j+1}.
    pub next: Vec<Complex64>,
    /// The residual after this step, if Pythagoras holds.
    pub forecast: f64,
}

fn squares(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}

/// Σ conj(left) · right
fn dot(left: &[Complex64], right: &[Complex64]) -> Complex64 {
    left.iter().zip(right).map(|(left, right)| left.conj() * right).sum()
}

impl Arnoldi {
    pub fn new(kind: Orthogonalisation, epsilon: f64) -> Self {
        Self {
            kind,
            epsilon,
            lengths: Vec::new(),
            overlaps: Vec::new(),
            pending: (Vec::new(), 0.0),
            triangle: Vec::new(),
            rotations: Vec::new(),
            rhs: Vec::new(),
        }
    }

    /// Takes ⟨u_i, u_j⟩ for i ≤ j, which completes step j − 1, and returns the residual after that step.
    /// It is NaN, and the step is not taken, where the step found A singular or left the range of floats.
    pub fn complete(&mut self, dots: &[Complex64]) -> f64 {
        let j = dots.len() - 1;
        let overlaps: Vec<_> = dots.iter().zip(&self.lengths).map(|(dot, length)| dot / length).collect();
        let (mut column, factor) = std::mem::take(&mut self.pending);
        let mut squared = dots[j].re;
        if self.kind == Orthogonalisation::Cgs2 {
            squared -= squares(&overlaps);
            column.iter_mut().zip(&overlaps).for_each(|(entry, overlap)| *entry += factor * overlap);
        }
        // What is left of w may be rounding error alone: the space is exhausted, and the solution exact.
        let length = if squared <= self.epsilon.powi(2) { 0.0 } else { squared.sqrt() };
        self.lengths.push(length);
        self.overlaps.push(overlaps.iter().map(|overlap| overlap / length).collect());
        if j == 0 {
            self.rhs.push(length.into());
            return length;
        }
        self.rotate(&mut column);
        let (diagonal, below) = (column[j - 1], factor * length);
        let pivot = diagonal.norm().hypot(below);
        if !(pivot.is_finite() && pivot > 4.0 * self.epsilon * factor) {
            return f64::NAN;
        }
        let (cosine, sine, residual) = (diagonal / pivot, below / pivot, self.rhs[j - 1]);
        column[j - 1] = pivot.into();
        self.triangle.push(column);
        self.rotations.push((cosine, sine));
        self.rhs[j - 1] = cosine.conj() * residual;
        self.rhs.push(-sine * residual);
        self.rhs[j].norm()
    }

    fn rotate(&self, column: &mut [Complex64]) {
        for (i, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[i], column[i + 1]);
            (column[i], column[i + 1]) =
                (cosine.conj() * upper + sine * lower, cosine * lower - sine * upper);
        }
    }

    /// Takes ⟨u_i, w⟩ for i ≤ j and then ⟨w, w⟩, and begins step j.
    pub fn project(&mut self, dots: &[Complex64]) -> Projection {
        let j = dots.len() - 2;
        let (length, w_norm) = (self.lengths[j], dots[j + 1].re.sqrt());
        // h = T Vᴴ w, where T is (I + L)⁻¹, or I − L, or I; and L is the strictly lower part of VᴴV.
        let plain: Vec<_> = dots.iter().zip(&self.lengths).map(|(dot, own)| dot / (own * length)).collect();
        let mut h = plain.clone();
        match self.kind {
            Orthogonalisation::Triangular => {
                (0..=j).for_each(|i| h[i] = plain[i] - dot(&self.overlaps[i], &h))
            }
            Orthogonalisation::Neumann => self.add_series(&mut h),
            // v_j is only now being projected a second time, after its inner product was taken.
            Orthogonalisation::Cgs2 => h[j] -= dot(&self.overlaps[j], &plain),
        }
        let factor = w_norm / length;
        let over_lengths = |values: &[Complex64], scale: f64| -> Vec<Complex64> {
            values.iter().zip(&self.lengths).map(|(value, length)| value * (scale / length)).collect()
        };
        let (second, mut next) = (over_lengths(&self.overlaps[j], -length), over_lengths(&h, -1.0 / factor));
        next.push(w_norm.recip().into());

        let below = (factor * factor - squares(&h)).max(0.0).sqrt();
        let mut rotated = h.clone();
        self.rotate(&mut rotated);
        let forecast = self.rhs[j].norm() * below / rotated[j].norm().hypot(below);
        self.pending = (h, factor);
        if w_norm.is_normal() { Projection { second, next, forecast } } else { Projection::default() }
    }

    /// h = (I − L + L² − ...) h, cut where the terms sink into rounding. That is after I − L, until half the
    /// digits of orthogonality are lost; stopping there regardless would then lose the rest within a few steps.
    fn add_series(&self, h: &mut [Complex64]) {
        let (mut term, noise) = (h.to_vec(), self.epsilon.powi(2) * squares(h));
        for power in 1..h.len() {
            term = self.overlaps.iter().map(|row| -dot(row, &term)).collect();
            if power > 1 && squares(&term) <= noise {
                break;
            }
            h.iter_mut().zip(&term).for_each(|(h, term)| *h += term);
        }
    }

    /// The best combination of the vectors that A was applied to, if those were kept, or else of the u_j.
    pub fn solution(&self, kept: bool) -> Vec<Complex64> {
        let steps = self.triangle.len();
        let mut y = self.rhs[..steps].to_vec();
        for (j, column) in self.triangle.iter().enumerate().rev() {
            let value = y[j] / column[j].re;
            y[j] = value;
            y[..j].iter_mut().zip(column).for_each(|(y, entry)| *y -= entry * value);
        }
        if self.kind == Orthogonalisation::Cgs2 && !kept {
            // A was applied to u_j before its second projection.
            for (j, overlaps) in self.overlaps[..steps].iter().enumerate() {
                let value = y[j];
                y.iter_mut().zip(overlaps).for_each(|(y, overlap)| *y += overlap * value);
            }
        }
        y.iter().zip(&self.lengths).map(|(y, length)| y / length).collect()
    }
}
