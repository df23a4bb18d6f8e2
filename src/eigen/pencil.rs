//! A and M on one device, and the true residual by which an eigenpair is judged.

use std::sync::Arc;

use super::problem::{EigenProblem, Given};
use crate::backend::{Executor, Location};
use crate::error::require;
use crate::operator::{BoundCallback, DeviceMatrix, MatrixFree, Operator, RowWeights, System, random_vector};
use crate::scalar::ScalarType;
use crate::solver::Session;
use crate::space::{Combination, Scalars, Space, Vector};
use crate::sparse::Stack;
use crate::{Complex64, Device, Error, Options, Result};

/// Beyond these norms, squares of what is computed could leave the range of floats.
const NORMS: std::ops::Range<f64> = 1e-100..1e100;
const POWER_STEPS: usize = 3;
/// The asymmetry that single precision, or a file with few digits, may leave in a Hermitian matrix.
const ASYMMETRY: f64 = 1e-5;

pub(super) fn times(factor: impl Into<Complex64>, vector: &Vector) -> Combination<'_> {
    Scalars::from_iter([factor.into()]) * vector
}

/// One of the caller's matrices or operators.
#[derive(Clone)]
pub(super) struct Term {
    pub name: &'static str,
    operator: Arc<dyn Operator>,
    pub matrix: Option<Arc<DeviceMatrix>>,
}

impl Term {
    pub fn new(name: &'static str, given: Given, space: &Space) -> Result<Self> {
        let Space { executor, scalar, .. } = space;
        match given {
            Given::Stored(a) => {
                let renamed = |error| match error {
                    Error::Invalid { reason, .. } => Error::invalid(name, reason),
                    other => other,
                };
                let session = Session::on_executor(a, *scalar, executor, &Options::default());
                Ok(Self::of(name, session.map_err(renamed)?.system()?))
            }
            Given::Applied(callback) => {
                let stack = Arc::new(Stack::whole(space.rows()));
                let operator = Arc::new(BoundCallback::new(name, callback, executor, *scalar, &stack, 1)?);
                Ok(Self { name, operator, matrix: None })
            }
        }
    }

    fn of(name: &'static str, System { operator, matrix, .. }: System) -> Self {
        Self { name, operator, matrix }
    }

    pub fn product(&self, space: &Space, x: &Vector, is_transposed: bool) -> Result<Vector> {
        let y = space.vector()?;
        match is_transposed {
            true => self.operator.apply_transpose(space, x, &y)?,
            false => self.operator.apply(space, x, &y)?,
        }
        if self.matrix.is_none() {
            let is_sound = space.norms(&y)?[0].is_finite() || !space.norms(x)?[0].is_finite();
            require!(is_sound, self.name, "returned values that are not finite, or whose squares are not");
        }
        Ok(y)
    }

    fn size(&self, space: &Space) -> Result<Size> {
        let size = match &self.matrix {
            Some(matrix) => Size::of_rows(&matrix.row_sums()?),
            None => Size::uniform(estimate_norm(space, &|x| self.product(space, x, false))?),
        };
        let Size { norm, .. } = size;
        require!(norm == 0.0 || NORMS.contains(&norm), self.name, "has a norm of {norm:.0e}: scale it");
        Ok(size)
    }

    /// Compares ⟨x, A y⟩ with ⟨A x, y⟩. An operator is left to the true residuals.
    fn require_hermitian(&self, space: &Space) -> Result<()> {
        if self.matrix.is_none() {
            return Ok(());
        }
        let (x, y) = (&random_vector(space, 0)?, &random_vector(space, 1)?);
        let (ax, ay) = (&self.product(space, x, false)?, &self.product(space, y, false)?);
        let [left, right, first, second] =
            space.pass().dot(x, ay).dot(ax, y).norm_squared(ax).norm_squared(ay).run()?;
        let is_hermitian = (left[0] - right[0]).norm() <= ASYMMETRY * (first[0].re + second[0].re).sqrt();
        require!(is_hermitian, self.name, "is not Hermitian: use eigs");
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Size {
    /// ‖·‖∞ of a matrix, or an estimate of an operator's ‖·‖₂.
    pub norm: f64,
    /// Of most rows, even if a few are huge.
    pub typical: f64,
}

impl Size {
    fn uniform(norm: f64) -> Self {
        Self { norm, typical: norm }
    }

    fn of_rows(sums: &[f64]) -> Self {
        let logarithms = sums.iter().filter(|&&sum| sum > 0.0).map(|sum| sum.ln());
        match logarithms.clone().count() {
            0 => Self::uniform(0.0),
            rows => Self {
                norm: RowWeights::range(sums)[1],
                typical: (logarithms.sum::<f64>() / rows as f64).exp(),
            },
        }
    }
}

/// A lower bound, from a few steps of the power method.
fn estimate_norm(space: &Space, apply: &dyn Fn(&Vector) -> Result<Vector>) -> Result<f64> {
    let (mut x, mut norm) = (random_vector(space, 0)?, 0f64);
    let mut length = space.norms(&x)?;
    for _ in 0..POWER_STEPS {
        space.set(&x, Scalars::from(1.0).over(&length) * &x)?;
        x = apply(&x)?;
        length = space.norms(&x)?;
        norm = norm.max(length[0].re);
    }
    Ok(norm)
}

/// A − σ M, where one of the two is not stored.
#[derive(Clone)]
pub(super) struct Shifted {
    pub a: Term,
    pub m: Option<Term>,
    pub shift: Complex64,
}

impl Shifted {
    pub fn product(&self, space: &Space, x: &Vector, y: &Vector, is_transposed: bool) -> Result<()> {
        let ax = &self.a.product(space, x, is_transposed)?;
        let m = self.m.as_ref().filter(|_| self.shift != Complex64::ZERO);
        let mx = m.map(|m| m.product(space, x, is_transposed)).transpose()?;
        space.set(y, ax - times(self.shift, mx.as_ref().unwrap_or(x)))
    }
}

impl Operator for Shifted {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.product(space, x, y, false)
    }

    fn apply_transpose(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        self.product(space, x, y, true)
    }
}

impl MatrixFree for Shifted {
    fn bind(&self, _: &Executor, _: ScalarType, _: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(self.clone()))
    }

    fn is_foreign(&self) -> bool {
        true
    }
}

pub(super) struct Pencil {
    pub space: Space,
    pub a: Term,
    pub m: Option<Term>,
    /// Of A and of M.
    pub sizes: [Size; 2],
    is_hermitian: bool,
}

/// What the true residual says of a vector x.
pub(super) struct Judgement {
    pub value: Complex64,
    /// ‖A x − λ M x‖ / ((‖A‖ + |λ| ‖M‖) ‖x‖)
    pub error: f64,
    /// √⟨x, M x⟩, or ‖x‖ where that is not positive.
    pub length: f64,
}

impl Pencil {
    /// On the device that a solver for A would take.
    pub fn new(problem: &EigenProblem, options: &Options) -> Result<Self> {
        let (scalar, mut options) = (problem.working_scalar(), options.clone());
        let is_on_host =
            |given| matches!(given, Given::Applied(callback) if callback.location == Location::Host);
        if options.device == Device::Auto && problem.terms().any(|(_, given)| is_on_host(given)) {
            options.device = Device::Cpu;
        }
        let system = match problem.a {
            Given::Stored(a) => Session::new(a, scalar, None, &options),
            Given::Applied(a) => Session::from_callback(a.clone(), 1, scalar, None, &options),
        };
        let system = system?.system()?;
        let (space, a) = (system.space(1), Term::of("A", system));
        let m = problem.m.map(|m| Term::new("M", m, &space)).transpose()?;
        let sizes = [a.size(&space)?, m.as_ref().map_or(Ok(Size::uniform(1.0)), |m| m.size(&space))?];
        require!(sizes[1].norm > 0.0, "M", "is zero");
        if problem.is_hermitian {
            [&a].into_iter().chain(&m).try_for_each(|term| term.require_hermitian(&space))?;
        }
        Ok(Self { space, a, m, sizes, is_hermitian: problem.is_hermitian })
    }

    /// Whether most rows of M vanish beside its norm. Only a Hermitian problem is orthogonalised in their scale.
    pub fn hides_rows(&self) -> bool {
        const CONTRAST: f64 = 1e10;
        !self.is_hermitian && self.sizes[1].norm > CONTRAST * self.sizes[1].typical
    }

    pub fn is_stored(&self) -> bool {
        [&self.a].into_iter().chain(&self.m).all(|term| term.matrix.is_some())
    }

    /// A bound on ‖A − λ M‖.
    pub fn norm_at(&self, value: Complex64) -> f64 {
        self.sizes[0].norm + value.norm() * self.sizes[1].norm
    }

    /// `x` is one vector, or in a real space the two parts of a complex one. λ is `guess` if that meets
    /// `bound`, since it can be more accurate than the residual shows, and else a Rayleigh quotient.
    pub fn judge(&self, x: &[Vector], guess: Option<Complex64>, bound: f64) -> Result<Judgement> {
        let space = &self.space;
        let images =
            |term: &Term| x.iter().map(|x| term.product(space, x, false)).collect::<Result<Vec<_>>>();
        let (ax, mx) = (images(&self.a)?, self.m.as_ref().map(images).transpose()?);
        let mx = mx.as_deref().unwrap_or(x);
        let (norm, weight) = (self.dot(x, x)?.re.sqrt(), self.dot(x, mx)?);
        let is_definite = weight.re > 1e3 * weight.im.abs();
        let length = if is_definite { weight.re.sqrt() } else { norm };
        let with = |value: Complex64| {
            let r = &space.vector()?;
            let parts = match (&ax[..], mx) {
                ([a_re, a_im], [m_re, m_im]) => {
                    vec![a_re - value.re * m_re + value.im * m_im, a_im - value.re * m_im - value.im * m_re]
                }
                _ => vec![&ax[0] - times(value, &mx[0])],
            };
            let pass = parts.into_iter().fold(space.pass(), |pass, part| pass.set(r, part).norm_squared(r));
            let residual = pass.run_all()?.iter().map(|square| square[0].re).sum::<f64>().sqrt();
            let error =
                if residual == 0.0 && norm > 0.0 { 0.0 } else { residual / (self.norm_at(value) * norm) };
            let is_finite = value.is_finite() && error.is_finite();
            Result::Ok(Judgement { value, error: if is_finite { error } else { f64::INFINITY }, length })
        };
        if let Some(judgement) = guess.map(with).transpose()?.filter(|judgement| judgement.error <= bound) {
            return Ok(judgement);
        }
        with(match self.is_hermitian {
            true => (self.dot(x, &ax)?.re / weight.re).into(),
            false => self.dot(mx, &ax)? / self.dot(mx, mx)?.re,
        })
    }

    /// ⟨left, right⟩ of vectors in parts.
    fn dot(&self, left: &[Vector], right: &[Vector]) -> Result<Complex64> {
        let pairs = left.iter().flat_map(|left| right.iter().map(move |right| (left, right)));
        let dots = pairs.fold(self.space.pass(), |pass, (left, right)| pass.dot(left, right)).run_all()?;
        let weights = [Complex64::ONE, Complex64::I, -Complex64::I, Complex64::ONE];
        Ok(dots.iter().zip(weights).map(|(dot, weight)| dot[0] * weight).sum())
    }
}
