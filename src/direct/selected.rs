//! The entries of A⁻¹ that lie on the pattern of the factors.

use super::panel_lu::PanelLu;
use crate::backend::cpu::select_inverse;
use crate::backend::{PanelFactors, Poll, Symmetry};
use crate::{BsrMatrix, Complex64, Result, Scalar};

/// By how much a diagonal entry of A A⁻¹ may miss one, relative to the terms of its sum.
const TOLERANCE: f64 = 1e-9;

pub(crate) struct SelectedInverse<'a> {
    lu: &'a PanelLu,
    /// Laid out as the factors are.
    values: Vec<f64>,
    scales: [Vec<f64>; 2],
}

impl<'a> SelectedInverse<'a> {
    /// From factors in double precision; `None` if `poll` returned false.
    pub(super) fn new(lu: &'a PanelLu, poll: Poll) -> Result<Option<Self>> {
        let factors = lu.factors();
        let bytes = PanelFactors::bytes(factors.panels, factors.symmetry, factors.scalar);
        let mut values = lu.download(factors.values, bytes / size_of::<f64>())?;
        let is_finished = select_inverse(lu.executor.pool(), factors, &mut values, poll)?;
        is_finished.then(|| Ok(Self { lu, values, scales: lu.host_scales()? })).transpose()
    }

    /// `None` outside the pattern of the factors, which holds that of Aᵀ in any case.
    pub fn get(&self, row: usize, column: usize) -> Option<Complex64> {
        let (supernodes, PanelFactors { symmetry, scalar, .. }) = (self.lu.supernodes(), self.lu.factors());
        // The rows of the inverse are the columns of A.
        let (i, j) = (supernodes.permutations[1].steps[row], supernodes.permutations[0].steps[column]);
        let is_mirrored = symmetry != Symmetry::General && i < j;
        let (i, j) = if is_mirrored { (j, i) } else { (i, j) };
        let (panel, line) = supernodes.locate(i, j)?;
        let (width, lines) = (panel.width as usize, (panel.width + panel.height) as usize);
        let (start, step) = match line.checked_sub(lines) {
            None => (panel.lower + line * width, j),
            Some(line) => (supernodes.lengths[0] + panel.upper + line * width, i),
        };
        let at = start * scalar.parts() + (step - panel.first) as usize;
        let value =
            Complex64::new(self.values[at], if scalar.complex { self.values[at + width] } else { 0.0 });
        let value = if is_mirrored && symmetry == Symmetry::Hermitian { value.conj() } else { value };
        Some(value * self.scales[1][row] * self.scales[0][column])
    }

    /// By how much entry `i` of the diagonal of A A⁻¹ misses one, and the size of the terms of its sum.
    pub fn defect<T: Scalar>(&self, a: &BsrMatrix<T>, i: usize) -> (f64, f64) {
        let terms = a.scalars(i).map(|(j, value)| value.widen() * self.get(j, i).unwrap_or_default());
        let (sum, size) =
            terms.fold((Complex64::ZERO, 0.0), |(sum, size), term| (sum + term, size + term.l1_norm()));
        ((sum - 1.0).l1_norm(), size)
    }

    /// Whether the diagonal of A A⁻¹ comes out as ones. Small pivots can spoil that.
    pub fn inverts<T: Scalar>(&self, a: &BsrMatrix<T>) -> bool {
        let mut defects = (0..a.unknowns()).map(|i| self.defect(a, i));
        defects.all(|(defect, size)| defect <= (TOLERANCE * size).min(TOLERANCE.sqrt()))
    }
}
