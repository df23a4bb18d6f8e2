//! Jacobi, and the polynomials in D⁻¹A that a few steps of an iteration from zero amount to.

use std::sync::Arc;

use super::host::{Store, inverse_diagonal, oriented};
use super::{Chebyshev, Jacobi, Neumann, Preconditioning};
use crate::operator::{DeviceMatrix, Operator, System, random_vector};
use crate::options::Table;
use crate::space::{Scalars, Space, Vector};
use crate::sparse::on_host;
use crate::{Complex64, Precision, Result, Scalar};

/// The power iteration falls short of the largest eigenvalue, and a polynomial must not.
const POWER_STEPS: usize = 15;
const MARGIN: f64 = 1.1;

/// Steps of d = memory · d + weight · D⁻¹ (r − A z) / λ;  z += d.
pub(super) struct Polynomial {
    a: Arc<dyn Operator>,
    /// A again, if it is stored, for a residual in one product.
    stored: Option<Arc<DeviceMatrix>>,
    /// Without it D = I.
    inverse: Option<Arc<DeviceMatrix>>,
    /// Memory and weight.
    steps: Vec<(f64, f64)>,
    /// Each view's 1 / λ. Without them the steps are Jacobi's.
    scales: Option<Vec<Complex64>>,
}

impl Polynomial {
    pub fn neumann(a: Arc<dyn Operator>, inverse: Option<Arc<DeviceMatrix>>, degree: usize) -> Self {
        Self { a, stored: None, inverse, steps: vec![(0.0, 1.0); degree + 1], scales: None }
    }

    pub fn inverse(&self) -> Option<&Arc<DeviceMatrix>> {
        self.inverse.as_ref()
    }

    pub fn evaluate(&self, space: &Space, r: &Vector, z: &Vector, transpose: bool) -> Result<()> {
        let inverse = self.inverse.as_ref().map(|inverse| oriented(inverse, transpose)).transpose()?;
        let residual = |t: &Vector| match &self.stored {
            Some(a) => oriented(a, transpose)?.multiply(space, Some(r), -1.0, z, t),
            None if transpose => self.a.apply_transpose(space, z, t).and_then(|()| space.set(t, r - t)),
            None => self.a.apply(space, z, t).and_then(|()| space.set(t, r - t)),
        };
        if let (Some(inverse), None) = (&inverse, &self.scales) {
            inverse.apply(space, r, z)?;
            return self.steps[1..].iter().try_for_each(|_| {
                let t = space.vector()?;
                residual(&t)?;
                inverse.multiply(space, Some(z), 1.0, &t, z)
            });
        }
        let scale =
            |column: usize| self.scales.as_ref().map_or(Complex64::ONE, |all| all[column / space.width]);
        let (scales, [t, s, d]) = (Scalars::from_iter((0..space.columns()).map(scale)), &space.vectors()?);
        for (step, &(memory, weight)) in self.steps.iter().enumerate() {
            let t = if step == 0 { r } else { residual(t).map(|()| t)? };
            let s = inverse.as_ref().map_or(Ok(t), |inverse| inverse.apply(space, t, s).map(|()| s))?;
            let direction = scales.map(|scale| scale * weight) * s;
            let (direction, sum) =
                if step == 0 { (direction, d.into()) } else { (direction + memory * d, z + d) };
            space.pass().set(d, direction).set(z, sum).run::<0>()?;
        }
        Ok(())
    }

    /// Each view's 1 / λ, where λ bounds the eigenvalues of D⁻¹A. Without D it also has their direction.
    /// `v` is random, and is overwritten.
    fn estimate(&self, space: &Space, v: &Vector) -> Result<Vec<Complex64>> {
        let [w, image] = &space.vectors()?;
        let (mut length, mut rayleigh) = (space.norms(v)?, Scalars::from(1.0));
        for step in 0..POWER_STEPS {
            space.set(v, Scalars::from(1.0).over(&length) * if step == 0 { v } else { w })?;
            match &self.inverse {
                Some(inverse) => {
                    self.a.apply(space, v, image).and_then(|()| inverse.apply(space, image, w))?
                }
                None => self.a.apply(space, v, w)?,
            }
            [length, rayleigh] = space.pass().norm_squared(w).dot(v, w).run()?;
            length = length.sqrt();
        }
        let scale = |view: usize| {
            let direction = Some(rayleigh[view].conj() / rayleigh[view].norm())
                .filter(|direction| direction.is_finite() && self.inverse.is_none());
            let radius = Some(MARGIN * length[view].re).filter(|radius| radius.is_normal());
            direction.unwrap_or(Complex64::ONE) / radius.unwrap_or(1.0)
        };
        Ok((0..space.block_columns()).map(scale).collect())
    }
}

impl Operator for Polynomial {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.evaluate(space, r, z, false)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.evaluate(space, r, z, true)
    }
}

/// The steps for eigenvalues from 1 / `ratio` to 1 (Saad, Iterative Methods, algorithm 12.1).
fn chebyshev_steps(degree: usize, ratio: f64) -> Vec<(f64, f64)> {
    let (centre, radius) = ((1.0 + ratio.recip()) / 2.0, (1.0 - ratio.recip()) / 2.0);
    let later = (0..degree).scan(radius / centre, |rho, _| {
        let previous = std::mem::replace(rho, (2.0 * centre / radius - *rho).recip());
        Some((*rho * previous, 2.0 * *rho / radius))
    });
    [(0.0, centre.recip())].into_iter().chain(later).collect()
}

#[derive(Clone, Copy)]
struct Definition {
    name: &'static str,
    degree: usize,
    /// Makes it Chebyshev's.
    ratio: Option<f64>,
    blocks: bool,
    precision: Option<Precision>,
}

impl Definition {
    fn build(self, system: &System) -> Result<Box<dyn Preconditioning>> {
        Ok(Box::new(Defined(on_host!(system.scalar, Self::polynomial(self, system, None))?, self)))
    }

    fn polynomial<T: Scalar>(self, system: &System, old: Option<&Polynomial>) -> Result<Polynomial> {
        let store = Store::new(system, self.precision);
        let mut polynomial = Polynomial::neumann(system.operator.clone(), None, self.degree);
        if let Some(a) = &system.matrix {
            let inverse = inverse_diagonal::<T>(system, self.blocks, self.name)?;
            polynomial.inverse = Some(store.matrix(&inverse, old.and_then(Polynomial::inverse))?);
            polynomial.stored = Some(if self.degree > 0 && store.precision() < a.scalar.precision {
                store.matrix(&*a.on_host::<T>()?, old.and_then(|old| old.stored.as_ref()))?
            } else {
                a.clone()
            });
        }
        if let Some(ratio) = self.ratio {
            polynomial.steps = chebyshev_steps(self.degree, ratio);
        }
        if self.ratio.is_some() || system.matrix.is_none() {
            let space = &system.space(1);
            polynomial.scales = Some(polynomial.estimate(space, &random_vector(space, 0)?)?);
        }
        Ok(polynomial)
    }
}

struct Defined(Polynomial, Definition);

impl Operator for Defined {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.0.apply(space, r, z)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.0.apply_transpose(space, r, z)
    }
}

impl Preconditioning for Defined {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        Ok(Some(Box::new(Self(
            on_host!(system.scalar, Definition::polynomial(self.1, system, Some(&self.0)))?,
            self.1,
        ))))
    }

    /// A Neumann series with an even number of terms is negative at eigenvalues above two.
    fn is_symmetric(&self) -> bool {
        self.1.ratio.is_some() || self.1.degree.is_multiple_of(2)
    }
}

impl Jacobi {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        let &Self { blocks, precision } = self;
        system.stored("jacobi")?;
        Definition { name: "jacobi", degree: 0, ratio: None, blocks, precision }.build(system)
    }
}

impl Neumann {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        let &Self { degree, blocks, precision } = self;
        self.validate()?;
        Definition { name: "neumann", degree, ratio: None, blocks, precision }.build(system)
    }
}

impl Chebyshev {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        let &Self { degree, ratio, blocks, precision } = self;
        self.validate()?;
        Definition { name: "chebyshev", degree, ratio: Some(ratio), blocks, precision }.build(system)
    }

    /// For an operator that is D⁻¹A already, whose eigenvalues need no turning.
    pub(crate) fn on_scaled(&self, a: Arc<dyn Operator>, space: &Space) -> Result<Box<dyn Operator>> {
        let steps = chebyshev_steps(self.degree, self.ratio);
        let mut polynomial = Polynomial { a, stored: None, inverse: None, steps, scales: None };
        let scales = polynomial.estimate(space, &random_vector(space, 0)?)?;
        polynomial.scales = Some(scales.into_iter().map(|scale| scale.norm().into()).collect());
        Ok(Box::new(polynomial))
    }

    /// For a D⁻¹ that is on the device already, as is the `random` vector, which is overwritten.
    pub(crate) fn with_inverse(
        &self,
        space: &Space,
        a: &Arc<DeviceMatrix>,
        inverse: DeviceMatrix,
        random: &Vector,
    ) -> Result<Box<dyn Operator>> {
        let (stored, inverse) = (Some(a.clone()), Some(Arc::new(inverse)));
        let steps = chebyshev_steps(self.degree, self.ratio);
        let mut polynomial = Polynomial { a: a.clone(), stored, inverse, steps, scales: None };
        polynomial.scales = Some(polynomial.estimate(space, random)?);
        Ok(Box::new(polynomial))
    }
}
