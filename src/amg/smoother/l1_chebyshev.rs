//! Jacobi steps whose weights are the reciprocal roots of a Chebyshev polynomial.
//!
//! The diagonal is enlarged to half of its row's sum of magnitudes, so Gershgorin's discs bound the eigenvalues of
//! D⁻¹A by two. That needs no estimate, and no matrix beside A and D⁻¹.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::Result;
use crate::amg::Amg;
use crate::amg::device::{Iterate, Multiply, Smooth};

/// The eigenvalues that are damped most.
const SYMMETRIC: [f64; 2] = [0.25, 2.0];
/// Under convection they fill a disc, on which a step amplifies some errors unless its weight is small.
const CONVECTIVE: [f64; 2] = [0.85, 1.35];

pub(super) struct L1Chebyshev {
    a: Arc<dyn Multiply>,
    inverse: Box<dyn Multiply>,
    weights: Vec<f64>,
}

impl L1Chebyshev {
    pub fn new(a: Arc<dyn Multiply>, inverse: Box<dyn Multiply>, options: &Amg) -> Self {
        let ([low, high], degree) = (if options.convective { CONVECTIVE } else { SYMMETRIC }, options.degree);
        let root =
            |k: usize| (high + low + (high - low) * (PI * (k as f64 + 0.5) / degree as f64).cos()) / 2.0;
        // In bit-reversed order large and small roots alternate, and no partial product grows much.
        let mut order: Vec<usize> = (0..degree).collect();
        order.sort_by_key(|k| k.reverse_bits());
        Self { a, inverse, weights: order.into_iter().map(|k| root(k).recip()).collect() }
    }
}

impl Smooth for L1Chebyshev {
    fn smooth(&self, mut step: Iterate) -> Result<()> {
        for &weight in &self.weights {
            self.inverse.multiply(step.space, step.base(), weight, &step.residual(&*self.a)?, step.x)?;
            step = step.next();
        }
        Ok(())
    }
}
