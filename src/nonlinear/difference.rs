//! Products with the Jacobian by differences: J v ≈ (F(x + h v) − F(x)) / h.

use std::sync::Arc;

use super::function::{Function, bind, in_parts, norm};
use super::search::Search;
use crate::backend::Executor;
use crate::operator::{MatrixFree, Operator, random_vector};
use crate::precond::Preconditioning;
use crate::scalar::ScalarType;
use crate::solver::{NamedPreconditioner, Session, Source, Structure};
use crate::space::{Combination, Scalars, Space, Vector};
use crate::sparse::Stack;
use crate::{Complex64, Options, Preconditioner, Result};

/// The values of h that one product may try.
const TRIES: usize = 6;

#[derive(Clone)]
pub(super) struct Difference {
    function: Arc<Function>,
    x: Arc<Vector>,
    f: Arc<Vector>,
    residual: f64,
    /// ‖h v‖
    distance: f64,
}

impl Difference {
    /// At the search's point, while it stays there. A `fine` one suits unknowns of very different sizes.
    pub fn at(search: &Search, fine: bool) -> Result<Self> {
        let space = search.space;
        // Near a root at zero, x itself no longer tells the scale on which F varies.
        let size = norm(space, &search.x)?.max(0.01 * search.start.0);
        let size = if size > 0.0 { size } else { (space.rows() as f64).sqrt() };
        Ok(Self {
            function: search.function.clone(),
            x: Arc::new(search.x.skipping(space, 0)),
            f: Arc::new(search.f.skipping(space, 0)),
            residual: search.residual,
            // Beyond the usual √ε, since cancellation in a discretised F magnifies its rounding.
            distance: space.scalar.precision.epsilon().powf(if fine { 0.6 } else { 0.4 }) * size,
        })
    }

    /// The least relative residual that a linear solve can count on.
    pub fn accuracy(space: &Space) -> f64 {
        space.scalar.precision.epsilon().powf(0.25)
    }

    /// Whether J i v = i J v, which fails for a term such as |x|² x.
    pub fn is_holomorphic(&self, space: &Space) -> Result<bool> {
        // Along a rough vector, a differential operator would drown such a term.
        let random = (norm(space, &self.x)? == 0.0).then(|| random_vector(space, 0)).transpose()?;
        let (v, i) = (random.as_ref().unwrap_or(&*self.x), Scalars::from_iter([Complex64::I]));
        let [turned, jv, defect] = &space.vectors()?;
        space.set(turned, &i * v)?;
        self.apply(space, v, jv)?;
        self.apply(space, turned, defect)?;
        space.set(defect, defect - &i * jv)?;
        Ok(norm(space, defect)? <= Self::accuracy(space) * norm(space, jv)?)
    }

    /// A solver for J. Unless that is `complex_linear`, it solves for real and imaginary parts as real unknowns.
    pub fn session(&self, space: &Space, complex_linear: bool, options: &Options) -> Result<Session> {
        let (scalar, rows) = (space.scalar, space.rows());
        let wrap = |inner: Arc<dyn Operator>, is_linear| OnWhole { inner, scalar, rows, is_linear };
        let preconditioner = match &options.preconditioner {
            Some(choice @ Preconditioner::Custom(m)) => Some(NamedPreconditioner {
                name: choice.name(),
                inverse: Arc::new(wrap(Arc::new(bind("preconditioner", m, space)?), m.linear)),
            }),
            _ => None,
        };
        let source = Source::Free(Arc::new(wrap(Arc::new(self.clone()), true)), preconditioner);
        let seen = if complex_linear { space.clone() } else { in_parts(space) };
        let structure = Structure::new((seen.rows(), 1), None)?;
        Session::on_devices(structure, vec![space.executor.clone()], source, seen.scalar, options)
    }
}

impl Operator for Difference {
    fn apply(&self, space: &Space, v: &Vector, y: &Vector) -> Result<()> {
        let (length, accuracy) = (norm(space, v)?, Self::accuracy(space));
        if length == 0.0 {
            return space.set(y, Combination::default());
        } else if length.is_infinite() {
            // The method will see its breakdown, and F need not.
            return space.set(y, v);
        }
        let (moved, mut h) = (space.vector()?, self.distance / length);
        for _ in 0..TRIES {
            space.set(&moved, &*self.x + h * v)?;
            self.function.apply(space, &moved, y)?;
            // The difference comes first, as it is exact.
            space.pass().set(y, y - &*self.f).set(y, h.recip() * y).run::<0>()?;
            let change = norm(space, y)? * h.abs();
            if change.is_infinite() {
                // x is at the edge of F's domain.
                h *= if h > 0.0 { -1.0 } else { -0.1 };
            } else if change == 0.0 && h.abs() * length < accuracy.powi(3) {
                // x is far smaller than the scale on which F varies.
                h = (h.abs() / accuracy).max(accuracy.powi(2) / length).copysign(h);
            } else if change < accuracy.powi(3) * self.residual {
                // Rounding has left too few digits of it.
                h /= accuracy;
            } else {
                break;
            }
        }
        Ok(())
    }
}

/// An operator on the vectors of F, for a solver that may see their parts.
#[derive(Clone)]
struct OnWhole {
    inner: Arc<dyn Operator>,
    scalar: ScalarType,
    rows: usize,
    is_linear: bool,
}

impl Operator for OnWhole {
    fn apply(&self, space: &Space, x: &Vector, y: &Vector) -> Result<()> {
        if space.segments().is_empty() {
            return Ok(());
        }
        self.inner.apply(&space.with_scalar(self.scalar).with_bounds(vec![0, self.rows]), x, y)
    }
}

impl Preconditioning for OnWhole {
    fn is_linear(&self) -> bool {
        self.is_linear
    }
}

impl MatrixFree for OnWhole {
    fn bind(&self, _: &Executor, _: ScalarType, _: &Arc<Stack>) -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(self.clone()))
    }

    fn is_foreign(&self) -> bool {
        true
    }
}
