//! Solutions of (E − H) x = q_0 at many energies from one Lanczos recurrence, in a few of their rows.
//!
//! With the pivots d_k = E − α_k − β_k²/d_(k−1), and c_k = c_(k−1) β_k/d_(k−1) from c_0 = 1:
//!
//! u_k = u_(k−1) + q_k/c_k,  x_k = x_(k−1) + (c_k²/d_k) u_k,  and the residual is |c_(k+1)|.
//!
//! The sum g of the c_k²/d_k is q_0ᴴ x, with an error δ of at most ‖r‖²/|Im E|. The exact solution times
//! 1 + δ/g has that very entry, and the residual δ/g. So where nothing else of x is wanted, that residual counts.

use bsrsolve_linalg::{Field, Form};

use super::eigenpairs::add_mixed_product;
use crate::{Complex64, Result, Scalar, memory};

const PURPOSE: &str = "shifted Lanczos";
/// The steps that are applied to the rows together, as products.
const SLAB: usize = 48;

#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub energy: Complex64,
    tolerance: f64,
    /// |Im E| if only `own` is wanted, and else zero.
    damping: f64,
    /// β_k²/d_(k−1)
    fill: Complex64,
    c: Complex64,
    /// q_0ᴴ x
    pub own: Complex64,
    pub steps: usize,
    is_open: bool,
}

impl Shift {
    pub fn new(energy: Complex64, tolerance: f64, is_own_only: bool) -> Self {
        let (damping, zero) = (if is_own_only { energy.im.abs() } else { 0.0 }, Complex64::ZERO);
        Self { energy, tolerance, damping, fill: zero, c: Complex64::ONE, own: zero, steps: 0, is_open: true }
    }

    /// That of x, by the recurrence.
    pub fn residual(&self) -> f64 {
        self.c.norm()
    }

    /// That of the best solution which has the entries that are wanted.
    pub fn least_residual(&self) -> f64 {
        self.residual().min(self.c.norm_sqr() / (self.damping * self.own.norm()))
    }

    /// The factors of q_k in u and of u in x, which are zero once it has ended.
    #[inline]
    pub fn factors(&self, alpha: f64) -> [Complex64; 2] {
        if self.is_open {
            [self.c.inv(), self.c * self.c / (self.energy - alpha - self.fill)]
        } else {
            [Complex64::ZERO; 2]
        }
    }

    /// Takes α_k and β_(k+1).
    #[inline]
    pub fn advance(&mut self, alpha: f64, beta: f64) {
        if self.is_open {
            let inverse = (self.energy - alpha - self.fill).inv();
            self.own += self.c * self.c * inverse;
            (self.c, self.fill, self.steps) =
                (self.c * beta * inverse, beta * beta * inverse, self.steps + 1);
            // A NaN ends it too.
            let (square, allowed) = (self.c.norm_sqr(), self.tolerance * self.tolerance);
            self.is_open =
                square > allowed && square * square > allowed * self.damping.powi(2) * self.own.norm_sqr();
        }
    }
}

/// One column at all energies.
pub(super) struct Shifted<T> {
    pub shifts: Vec<Shift>,
    /// For each row, its value at each energy.
    pub x: Vec<Complex64>,
    u: Vec<Complex64>,
    /// Of the steps that are yet to be applied: their rows of q, and both factors at each energy.
    vectors: Vec<T>,
    factors: [Vec<Complex64>; 2],
}

impl<T: Scalar + Field> Shifted<T> {
    pub fn new(shifts: &[Shift], rows: usize) -> Result<Self> {
        let (size, slab) = (rows.saturating_mul(shifts.len()), if rows == 0 { 0 } else { SLAB });
        let factors = || memory::reserved(slab * shifts.len(), PURPOSE);
        Ok(Self {
            shifts: memory::copied(shifts, PURPOSE)?,
            x: memory::zeroed(size, PURPOSE)?,
            u: memory::zeroed(size, PURPOSE)?,
            vectors: memory::reserved(slab * rows, PURPOSE)?,
            factors: [factors()?, factors()?],
        })
    }

    pub fn is_open(&self) -> bool {
        self.shifts.iter().any(|shift| shift.is_open)
    }

    /// Takes α_k, β_(k+1) and the rows of q_k.
    pub fn advance(&mut self, alpha: f64, beta: f64, q: impl Iterator<Item = T>) -> Result<()> {
        if !self.x.is_empty() {
            self.vectors.extend(q);
            for shift in &self.shifts {
                self.factors
                    .iter_mut()
                    .zip(shift.factors(alpha))
                    .for_each(|(list, factor)| list.push(factor));
            }
        }
        self.shifts.iter_mut().for_each(|shift| shift.advance(alpha, beta));
        if self.factors[0].len() == SLAB * self.shifts.len() { self.flush() } else { Ok(()) }
    }

    /// Brings x up to date.
    pub fn flush(&mut self) -> Result<()> {
        let (count, [into_u, into_x]) = (self.shifts.len(), &mut self.factors);
        if into_u.is_empty() {
            return Ok(());
        }
        // Each q_k stays in u, so it enters x with the factors of all steps from its own on.
        (count..into_x.len())
            .rev()
            .for_each(|place| into_x[place - count] = into_x[place - count] + into_x[place]);
        for (x, u) in self.x.chunks_exact_mut(count).zip(self.u.chunks_exact(count)) {
            x.iter_mut().zip(u).zip(&*into_x).for_each(|((x, u), factor)| *x += factor * u);
        }
        into_x.iter_mut().zip(&*into_u).for_each(|(factor, into_u)| *factor *= into_u);
        let (vectors, shape) =
            ((&self.vectors[..], Form::Transposed), [self.x.len() / count, into_u.len() / count, count]);
        add_mixed_product(&mut self.x, vectors, into_x, shape)?;
        add_mixed_product(&mut self.u, vectors, into_u, shape)?;
        self.vectors.clear();
        self.factors.iter_mut().for_each(Vec::clear);
        Ok(())
    }
}
