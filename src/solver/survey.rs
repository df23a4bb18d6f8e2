//! What kind of matrix A is, as far as the choice of a method goes.

use crate::operator::DeviceMatrix;
use crate::{BsrMatrix, Complex64, Result, Scalar};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Survey {
    /// Hermitian with a positive diagonal: probably definite.
    pub hermitian: bool,
    /// Like a diffusion or convection–diffusion operator: in nearly all rows, the real parts off the
    /// diagonal mostly oppose it and together do not outweigh it, and in most rows nearly cancel it.
    pub elliptic: bool,
}

impl Survey {
    pub fn of(a: &DeviceMatrix) -> Result<Self> {
        let slack = 100.0 * a.scalar.precision.epsilon();
        Ok(if a.scalar.complex {
            survey(&a.download::<Complex64>()?, slack)
        } else {
            survey(&a.download::<f64>()?, slack)
        })
    }
}

/// Looks at evenly spread rows only. A wrong guess costs time, as the next method takes over.
fn survey<T: Scalar>(a: &BsrMatrix<T>, slack: f64) -> Survey {
    const SAMPLES: usize = 4099;
    let (pattern, n) = (a.pattern(), a.block_shape().0);
    let (mut hermitian, mut rows, mut elliptic_rows, mut balanced_rows) = (true, 0, 0, 0);
    for row in (0..a.shape().0).step_by((a.shape().0 / SAMPLES) | 1) {
        let (block_row, i) = (row / n, row % n);
        let (mut diagonal, mut sum, mut weight, mut asymmetry) = (Complex64::ZERO, 0.0, 0.0, 0.0);
        for (block, &column) in pattern.span(block_row).zip(pattern.row(block_row)) {
            let mirror = pattern.find(column as usize, block_row).map(|mirror| a.block(mirror));
            for (j, value) in a.block(block)[i * n..][..n].iter().map(|value| value.widen()).enumerate() {
                asymmetry +=
                    (value - mirror.map_or(T::ZERO, |mirror| mirror[j * n + i]).widen().conj()).l1_norm();
                if (column as usize, j) == (block_row, i) {
                    diagonal = value;
                } else {
                    (sum, weight) = (sum + value.re, weight + value.l1_norm());
                }
            }
        }
        hermitian &= diagonal.re > 0.0 && asymmetry <= slack * (diagonal.re + weight);
        let opposed = -sum * diagonal.re.signum();
        rows += 1;
        balanced_rows += usize::from(opposed > 0.9 * diagonal.re.abs());
        elliptic_rows +=
            usize::from(opposed >= 0.3 * weight && opposed <= (1.0 + 1e-6 + slack) * diagonal.re.abs());
    }
    Survey { hermitian, elliptic: elliptic_rows * 20 >= rows * 19 && balanced_rows * 2 >= rows }
}
