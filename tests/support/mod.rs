//! References computed outside the solver, and seeded problems, for all test binaries.

#![allow(dead_code, reason = "each test binary uses a part")]

mod reference;

use std::collections::{HashMap, HashSet};

use bsrsolve::gallery::{Kkr, KkrProblem};
use bsrsolve::{BsrMatrix, Complex64, Options, Pattern, Scalar};

#[allow(unused_imports, reason = "each test binary uses a part")]
pub use reference::reference_file;

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    /// Evenly spread over [0, 1).
    pub fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((bits ^ (bits >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn values<T: Scalar>(&mut self, count: usize) -> Vec<T> {
        (0..count)
            .map(|_| T::narrow(Complex64::new(2.0 * self.unit() - 1.0, 2.0 * self.unit() - 1.0)))
            .collect()
    }

    /// Each block is there with the chance `density`, and those on the diagonal always.
    pub fn pattern(&mut self, rows: usize, columns: usize, density: f64) -> Pattern {
        pattern_where(rows, columns, |row, column| self.unit() < density || row == column)
    }

    pub fn on<T: Scalar>(&mut self, pattern: &Pattern, shape: (usize, usize)) -> BsrMatrix<T> {
        BsrMatrix::new(pattern.clone(), shape, self.values(pattern.blocks() * shape.0 * shape.1)).unwrap()
    }

    /// Not symmetric, and well conditioned in every view.
    pub fn system<T: Scalar>(&mut self, rows: usize, n: usize, density: f64) -> BsrMatrix<T> {
        let pattern = self.pattern(rows, rows, density);
        let mut a = self.on::<T>(&pattern, (n, n));
        let shift = T::from_real(2.0 + 2.0 * ((1.0 + density * rows as f64) * n as f64).sqrt());
        for (block, _) in pattern.positions().enumerate().filter(|(_, (row, column))| row == column) {
            (0..n).for_each(|i| a.values_mut()[(block * n + i) * n + i] += shift);
        }
        a
    }
}

pub fn pattern_where(rows: usize, columns: usize, mut stored: impl FnMut(usize, usize) -> bool) -> Pattern {
    let (mut starts, mut indices) = (vec![0], Vec::new());
    for row in 0..rows {
        indices.extend((0..columns).filter(|&column| stored(row, column)));
        starts.push(indices.len());
    }
    Pattern::new(columns, &starts, &indices).unwrap()
}

/// The CSR matrix of the entries that are not zero.
pub fn csr<T: Scalar>(order: usize, entry: impl Fn(usize, usize) -> T) -> BsrMatrix<T> {
    let pattern = pattern_where(order, order, |row, column| entry(row, column) != T::ZERO);
    let values = pattern.positions().map(|(row, column)| entry(row, column)).collect();
    BsrMatrix::new(pattern, (1, 1), values).unwrap()
}

/// The device under test: the CPU, unless `BSRSOLVE_TEST_DEVICE` names another.
pub fn device() -> String {
    std::env::var("BSRSOLVE_TEST_DEVICE").unwrap_or_else(|_| "cpu".into())
}

/// Options on the device under test, unless the settings name another.
pub fn options(settings: &[(&str, &str)]) -> Options {
    let mut options = Options::default();
    for &(name, value) in [("device", &*device())].iter().chain(settings) {
        options.set(name, value).unwrap();
    }
    options
}

pub fn kkr(sources: usize, atoms: usize, lmax: usize, energy: Complex64) -> KkrProblem {
    let mut kkr = Kkr::default();
    (kkr.sources, kkr.atoms, kkr.lmax, kkr.energy) = (sources, atoms, lmax, energy);
    kkr.build().unwrap()
}

/// Row-major, in double precision.
pub fn dense<T: Scalar>(matrix: &BsrMatrix<T>) -> Vec<Complex64> {
    let (rows, columns) = matrix.shape();
    let mut values = vec![Complex64::ZERO; rows * columns];
    matrix.entries().for_each(|(row, column, value)| values[row * columns + column] += value.widen());
    values
}

/// A·X for a row-major X, entry by entry in double precision.
pub fn product<T: Scalar, X: Scalar>(a: &BsrMatrix<T>, x: &[X], columns: usize) -> Vec<Complex64> {
    let mut y = vec![Complex64::ZERO; a.shape().0 * columns];
    for (row, inner, value) in a.entries() {
        (0..columns).for_each(|j| y[row * columns + j] += value.widen() * x[inner * columns + j].widen());
    }
    y
}

/// A·X, cut back to the pattern of X, row-major.
pub fn truncated_product<T: Scalar>(a: &BsrMatrix<T>, x: &BsrMatrix<T>) -> Vec<Complex64> {
    let ((n, m), columns) = (x.block_shape(), x.shape().1);
    let kept: HashSet<_> = x.pattern().positions().collect();
    let mut y = product(a, &dense(x), columns);
    for (place, value) in y.iter_mut().enumerate() {
        if !kept.contains(&(place / columns / n, place % columns / m)) {
            *value = Complex64::ZERO;
        }
    }
    y
}

/// Each column's ‖b − y‖ / ‖b‖, or ‖y‖ where b is zero.
pub fn relative_errors<T: Scalar>(y: &[Complex64], b: &[T], columns: usize) -> Vec<f64> {
    let column = |j: usize| {
        let pairs = || y.iter().zip(b).skip(j).step_by(columns);
        let error = pairs().fold(0.0, |norm: f64, (y, b)| norm.hypot((b.widen() - y).norm()));
        let size = pairs().fold(0.0, |norm: f64, (_, b)| norm.hypot(b.magnitude()));
        if size == 0.0 { error } else { error / size }
    };
    (0..columns).map(column).collect()
}

pub fn dense_residuals<T: Scalar>(a: &BsrMatrix<T>, x: &[T], b: &[T], columns: usize) -> Vec<f64> {
    relative_errors(&product(a, x, columns), b, columns)
}

/// Each column's relative residual on its own view.
pub fn residuals<T: Scalar>(a: &BsrMatrix<T>, x: &BsrMatrix<T>, b: &BsrMatrix<T>) -> Vec<f64> {
    relative_errors(&truncated_product(a, x), &dense(b), x.shape().1)
}

/// The largest value; NaN if there is one.
pub fn worst(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |worst, &value| if value > worst || value.is_nan() { value } else { worst })
}

/// The blocks of a matrix by position.
pub fn blocks<T: Scalar>(matrix: &BsrMatrix<T>) -> HashMap<(usize, usize), &[T]> {
    let (n, m) = matrix.block_shape();
    matrix.pattern().positions().zip(matrix.values().chunks(n * m)).collect()
}
