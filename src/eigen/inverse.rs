//! Solves with M or A − σ M to a backward error near rounding: by factors, or for an operator by iteration.
//!
//! Near an eigenvalue x is huge, and no fixed relative residual is both attainable and small enough.

use std::sync::Arc;

use super::PURPOSE;
use super::pencil::Shifted;
use crate::backend::Array;
use crate::operator::{DeviceMatrix, Operator, random_vector};
use crate::solver::{Coefficients, Engine, Observer, Operand, Request, Session, Source, Structure};
use crate::space::{Space, Vector};
use crate::sparse::{SetupContext, Zeros, on_host};
use crate::{
    BsrMatrix, Complex64, Error, Method, Options, Precision, Result, Scalar, Status, Transpose, memory,
};

/// The backward error that is aimed at, in rounding errors. Factors overshoot it by far, but an iteration stops there.
const TARGETS: [f64; 2] = [4.0, 0.5];
/// Enough to refine sound factors, and too few to reach the slow LU with full pivoting.
const TRIAL_ITERATIONS: usize = 12;

pub(super) struct Inverse {
    session: Session,
    space: Space,
    /// The row sums of a stored matrix, as a diagonal one.
    row_sums: Option<DeviceMatrix>,
    /// Of an operator.
    norm: f64,
    noise: f64,
    /// A relative residual that is good enough, whatever rounding allows.
    rtol: f64,
}

/// How a solve went.
pub(super) struct Quality {
    /// The backward error; infinite if the matrix was found singular.
    pub error: f64,
    /// A lower bound on the condition number.
    pub growth: f64,
}

impl Inverse {
    /// `norm` bounds that of `c`, whose products have the rounding error `noise`.
    pub fn new(c: Shifted, space: &Space, norm: f64, (noise, rtol): (f64, f64)) -> Result<Self> {
        let (executor, scalar) = (&space.executor, space.scalar);
        let m = c.m.as_ref().filter(|_| c.shift != Complex64::ZERO).map(|m| m.matrix.as_deref());
        let session = match (&c.a.matrix, m) {
            (Some(a), None | Some(Some(_))) => on_host!(scalar, factoring(space, a, m.flatten(), c.shift))?,
            _ => {
                let (structure, source) =
                    (Structure::new((space.rows(), 1), None)?, Source::Free(Arc::new(c), None));
                Session::on_devices(structure, vec![executor.clone()], source, scalar, &Options::default())?
            }
        };
        let sums = session.system()?.matrix.map(|c| c.row_sums()).transpose()?;
        let row_sums = sums.map(|sums| DeviceMatrix::diagonal(executor, &sums, scalar)).transpose()?;
        let noise = if row_sums.is_some() { f64::EPSILON } else { noise };
        Ok(Self { session, space: space.clone(), row_sums, norm, noise, rtol })
    }

    /// Solves for a random vector. With `is_brief`, factors get only a few steps of refinement.
    pub fn trial(&mut self, is_brief: bool, observer: &mut Observer) -> Result<Quality> {
        let (b, x) = (&random_vector(&self.space, 0)?, &self.space.vector()?);
        let maxiter = (is_brief && self.row_sums.is_some()).then_some(TRIAL_ITERATIONS);
        // A singular matrix shows only in the last digits of the residual.
        self.refine([b, x], (0.0, maxiter), observer)
    }

    pub fn solve(
        &mut self,
        vectors: [&Vector; 2],
        is_transposed: bool,
        observer: &mut Observer,
    ) -> Result<Quality> {
        self.session.set_transpose(if is_transposed { Transpose::Transposed } else { Transpose::No });
        self.refine(vectors, (self.rtol, None), observer)
    }

    /// Whether a solve is of any use. The true residuals of the eigenpairs have the last word.
    pub fn accepts(&self, quality: &Quality) -> bool {
        quality.error <= self.noise.sqrt().max(self.rtol)
    }

    pub fn is_exact(&self, quality: &Quality) -> bool {
        quality.error <= 100.0 * self.noise
    }

    /// A rough solve tells the size of x, and with it the residual to which a second one can go on.
    fn refine(
        &mut self,
        [b, x]: [&Vector; 2],
        (rtol, maxiter): (f64, Option<usize>),
        observer: &mut Observer,
    ) -> Result<Quality> {
        let b_norm = self.space.norms(b)?[0].re;
        let rough = if self.row_sums.is_some() { 0.1 } else { self.noise.cbrt().max(rtol) };
        let mut outcome = self.run([b, x], false, (rough, maxiter), observer)?;
        let mut growth = 1.0 + self.size_of_product(x)? / b_norm.max(f64::MIN_POSITIVE);
        let attainable = rtol.max(TARGETS[usize::from(self.row_sums.is_none())] * self.noise * growth);
        if outcome.0 == Status::Converged && outcome.1 > attainable {
            outcome = self.run([b, x], true, (attainable, maxiter), observer)?;
            growth = 1.0 + self.size_of_product(x)? / b_norm;
        }
        Ok(Quality {
            error: if outcome.0 == Status::Singular { f64::INFINITY } else { outcome.1 / growth },
            growth,
        })
    }

    /// About ‖ |C| |x| ‖, to which the rounding error of C x is proportional.
    fn size_of_product(&self, x: &Vector) -> Result<f64> {
        let space = &self.space;
        let Some(row_sums) = &self.row_sums else { return Ok(self.norm * space.norms(x)?[0].re) };
        let weighted = &space.vector()?;
        row_sums.apply(space, x, weighted)?;
        Ok(space.norms(weighted)?[0].re)
    }

    /// Returns the status and the relative residual.
    fn run(
        &mut self,
        [b, x]: [&Vector; 2],
        is_warm: bool,
        (rtol, maxiter): (f64, Option<usize>),
        observer: &mut Observer,
    ) -> Result<(Status, f64)> {
        let array = |vector| -> Array { self.space.array(vector, self.space.rows()) };
        let operand = |vector| Operand::Dense { values: array(vector), columns: 1 };
        let result = Operand::Dense { values: array(x).into(), columns: 1 };
        self.session.set_limits(Some(rtol), 0.0, maxiter)?;
        let request = Request { b: operand(b), x0: is_warm.then(|| operand(x)), x: result, shows_x: false };
        let report = self.session.solve(request, observer)?;
        match report.status[0] {
            Status::Interrupted => Err(Error::interrupted()),
            status => Ok((status, report.residuals[0])),
        }
    }
}

/// A session that factors A − σ M.
fn factoring<T: Scalar>(
    space: &Space,
    a: &DeviceMatrix,
    m: Option<&DeviceMatrix>,
    shift: Complex64,
) -> Result<Session> {
    let (context, factor) = (&SetupContext::new(space.executor.pool()), T::narrow(-shift));
    let (a, n) = (a.on_host::<T>()?, a.block_shape.0);
    let term = match m {
        Some(m) => m.on_host::<T>()?.map(|value| value * factor)?,
        None => {
            let entry = |place: usize| if (place % (n * n)).is_multiple_of(n + 1) { factor } else { T::ZERO };
            BsrMatrix::diagonal(n, memory::collect((0..space.rows() * n).map(entry), PURPOSE)?)?
        }
    };
    let c = if term.block_shape() == (n, n) {
        a.plus(context, 1.0, &term)?
    } else {
        let scalars = |matrix: &BsrMatrix<T>| matrix.reblocked(context, (1, 1), Zeros::Drop);
        scalars(&a)?.plus(context, 1.0, &scalars(&term)?)?
    };
    let options =
        Options { method: Method::Direct, factor_precision: Some(Precision::Double), ..Options::default() };
    Session::on_executor(Coefficients::of(&c)?, space.scalar, &space.executor, &options)
}
