//! The complex Schur form of a small matrix, and its reordering. faer computes one, but does not hand it out.

use num_complex::Complex64;

/// Without a deflation, every so many QR steps take an unusual shift, which breaks a cycle.
const PATIENCE: usize = 10;
const MOST_STEPS: usize = 30 * PATIENCE;

/// A = Z T Zᴴ, with Z unitary and T upper triangular. Blocks of a block triangular A stay in their places.
#[derive(Clone)]
pub struct Schur {
    n: usize,
    /// Row-major.
    t: Vec<Complex64>,
    /// Column-major.
    z: Vec<Complex64>,
}

impl Schur {
    /// Of a row-major matrix with entries of up to about one; `None` if the QR algorithm does not converge.
    /// It aborts without the memory of [`dense_bytes`](crate::dense_bytes).
    pub fn new(n: usize, a: Vec<Complex64>) -> Option<Self> {
        let z = (0..n * n).map(|place| f64::from(place % (n + 1) == 0).into()).collect();
        let mut this = Self { n, t: a, z };
        for column in 0..n {
            (column + 1..n - 1).rev().for_each(|row| this.annihilate(row, column, n));
        }
        for last in (1..n).rev() {
            this.deflate(last)?;
        }
        Some(this)
    }

    /// The eigenvalue at this place of the diagonal.
    pub fn value(&self, place: usize) -> Complex64 {
        self.at(place, place)
    }

    /// A column of Z.
    pub fn vector(&self, place: usize) -> &[Complex64] {
        &self.z[place * self.n..][..self.n]
    }

    /// The eigenvector of the value at `place`, of any length. Values within `blur` of it count as its copies,
    /// and get independent vectors unless they are coupled by more than that.
    pub fn eigenvector(&self, place: usize, blur: f64) -> Vec<Complex64> {
        let (value, mut y) = (self.value(place), vec![Complex64::ZERO; place + 1]);
        y[place] = Complex64::ONE;
        for i in (0..place).rev() {
            let coupling: Complex64 = (i + 1..=place).map(|j| self.at(i, j) * y[j]).sum();
            let (gap, least) = (value - self.value(i), f64::EPSILON * value.norm() + 1e-100);
            if gap.norm() > blur || coupling.norm() > blur {
                y[i] = coupling / if gap.norm() < least { least.into() } else { gap };
            }
            let size = y[i].l1_norm();
            if size > 1.0 {
                y.iter_mut().for_each(|entry| *entry /= size);
            }
        }
        (0..self.n).map(|row| y.iter().enumerate().map(|(j, y)| self.vector(j)[row] * y).sum()).collect()
    }

    /// Moves the value at `from` up to the place `to`, and those between down by one.
    pub fn raise(&mut self, from: usize, to: usize) {
        for k in (to..from).rev() {
            self.rotate(k, [self.at(k, k + 1), self.value(k + 1) - self.value(k)], k, k + 2);
            self.t[(k + 1) * self.n + k] = Complex64::ZERO;
        }
    }

    fn at(&self, row: usize, column: usize) -> Complex64 {
        self.t[row * self.n + column]
    }

    /// Takes QR steps on the Hessenberg matrix until row `last` has nothing left of the diagonal.
    fn deflate(&mut self, last: usize) -> Option<()> {
        for step in 1..=MOST_STEPS {
            // Small values keep their relative accuracy, unless that takes too long.
            let floor = if step > 3 * PATIENCE { 1.0 } else { 1e-100 };
            let is_negligible = |row: usize| {
                let beside = self.value(row).l1_norm() + self.value(row - 1).l1_norm();
                self.at(row, row - 1).l1_norm() <= f64::EPSILON * beside.max(floor)
            };
            let first = (1..=last).rev().find(|&row| is_negligible(row)).unwrap_or(0);
            if first > 0 {
                self.t[first * self.n + first - 1] = Complex64::ZERO;
            }
            if first == last {
                return Some(());
            }
            let shift = match step % PATIENCE {
                0 => self.value(last) + Complex64::new(0.75, 0.4) * self.at(last, last - 1).norm(),
                _ => self.wilkinson_shift(last),
            };
            let top = [self.value(first) - shift, self.at(first + 1, first)];
            self.rotate(first, top, first, last.min(first + 2) + 1);
            (first + 1..last).for_each(|row| self.annihilate(row, row - 1, last.min(row + 2) + 1));
        }
        None
    }

    /// The eigenvalue of the trailing 2×2 block that is nearer to its last entry.
    fn wilkinson_shift(&self, last: usize) -> Complex64 {
        let half = (self.value(last - 1) - self.value(last)) / 2.0;
        let product = self.at(last - 1, last) * self.at(last, last - 1);
        let root = (half * half + product).sqrt();
        let far = if (half.conj() * root).re < 0.0 { half - root } else { half + root };
        self.value(last) - Some(product / far).filter(|step| step.is_finite()).unwrap_or_default()
    }

    /// Zeroes the entry below (`row`, `column`).
    fn annihilate(&mut self, row: usize, column: usize, rows: usize) {
        let below = self.at(row + 1, column);
        if below != Complex64::ZERO {
            self.rotate(row, [self.at(row, column), below], column, rows);
            self.t[(row + 1) * self.n + column] = Complex64::ZERO;
        }
    }

    /// The similarity in the plane (k, k + 1) that turns (a, b) onto the first axis. Those two rows of T are
    /// zero before `first_column`, and the two columns after as many `rows`.
    fn rotate(&mut self, k: usize, [a, b]: [Complex64; 2], first_column: usize, rows: usize) {
        let (n, square) = (self.n, a.norm_sqr() + b.norm_sqr());
        let length = if square > 1e-280 { square.sqrt() } else { a.norm().hypot(b.norm()) };
        let (c, s) = if length > 0.0 { (a / length, b / length) } else { (Complex64::ZERO, Complex64::ONE) };
        let turn = |x: &mut Complex64, y: &mut Complex64, c: Complex64, s: Complex64| {
            (*x, *y) = (*x * c + *y * s, *y * c.conj() - *x * s.conj());
        };
        let (upper, lower) = self.t[k * n..][..2 * n].split_at_mut(n);
        upper.iter_mut().zip(lower).skip(first_column).for_each(|(x, y)| turn(x, y, c.conj(), s.conj()));
        for row in self.t.chunks_exact_mut(n).take(rows) {
            let (left, right) = row.split_at_mut(k + 1);
            turn(&mut left[k], &mut right[0], c, s);
        }
        let (left, right) = self.z[k * n..][..2 * n].split_at_mut(n);
        left.iter_mut().zip(right).for_each(|(x, y)| turn(x, y, c, s));
    }
}
