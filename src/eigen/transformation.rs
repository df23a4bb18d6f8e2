//! The operator that is iterated on: A, M⁻¹A or (A − σ M)⁻¹M.
//!
//! The buckling and the Cayley transformation are the last plus a multiple of the identity. They have its
//! Krylov spaces, and differ only in which eigenvalues they want.

use super::inverse::Inverse;
use super::pencil::{Pencil, Shifted, Term, times};
use super::problem::{EigenProblem, Mode, Which};
use crate::backend::{Blocks, Transfer};
use crate::error::require;

use crate::scalar::ScalarType;
use crate::solver::{Observer, Progress};
use crate::space::{Space, Vector};
use crate::{Complex64, Error, Result};

/// How far a shift on an eigenvalue is moved, in turn: powers of the rounding error, so 1e-10 and 1e-7 in double.
const MOVES: [f64; 2] = [0.64, 0.45];

enum Solves {
    None,
    Given(Term),
    Own(Box<Inverse>),
}

/// How θ and λ are related.
#[derive(Clone, Copy)]
pub(super) enum Map {
    /// θ = λ
    Identity,
    /// θ = 1 / (λ − this)
    Inverted(Complex64),
    /// θ is an eigenvalue of the real part of this factor times the inverse, and does not tell λ.
    Part(Complex64),
}

pub(super) struct Transformation<'a> {
    pub pencil: &'a Pencil,
    pub map: Map,
    /// The size of typical eigenvalues, or of the shift.
    pub scale: f64,
    /// The matrix of the inner product in which the operator is self-adjoint, and a bound on its norm.
    pub metric: Option<(&'a Term, f64)>,
    solves: Solves,
    /// Of the solves. It is complex if the shift is.
    space: Space,
    observer: &'a mut Observer<'a>,
}

impl<'a> Transformation<'a> {
    pub fn new(problem: &EigenProblem, pencil: &'a Pencil, observer: &'a mut Observer<'a>) -> Result<Self> {
        let [a, m] = pencil.sizes;
        let metric = match problem.mode {
            _ if !problem.is_hermitian => None,
            Mode::Buckling if problem.shift.is_some() => Some((&pencil.a, a.norm)),
            _ => pencil.m.as_ref().map(|term| (term, m.norm)),
        };
        let scale = a.typical / m.typical + problem.shift.map_or(0.0, Complex64::norm);
        let (scale, space) = (if scale > 0.0 { scale } else { 1.0 }, pencil.space.clone());
        let mut this =
            Self { pencil, map: Map::Identity, scale, metric, solves: Solves::None, space, observer };
        if let Some(shift) = problem.shift {
            // The real eigenvalues nearest to a complex shift are those nearest to its real part.
            this.invert(problem, if problem.is_hermitian { shift.re.into() } else { shift })?;
            return Ok(this);
        }
        // Products alone find the smallest moduli slowly, or miss them.
        if problem.which == Which::SmallestModulus && problem.inverse.is_none() && pencil.is_stored() {
            match this.invert(problem, Complex64::ZERO) {
                Err(reason @ Error::OutOfMemory(_)) => log::warn!("iterating on A itself: {reason}"),
                outcome => return outcome.map(|()| this),
            }
        }
        this.solves = match (problem.inverse, &pencil.m) {
            (Some(given), _) => Solves::Given(Term::new("Minv", given, &this.space)?),
            (None, Some(term)) => {
                let c = Shifted { a: term.clone(), m: None, shift: Complex64::ZERO };
                let mut inverse = Inverse::new(c, &this.space, m.norm, accuracy(problem))?;
                let quality = inverse.trial(false, this.observer)?;
                let is_regular = inverse.accepts(&quality) && quality.growth * f64::EPSILON < 0.01;
                require!(
                    is_regular,
                    "M",
                    "is singular, or solves with it do not converge: pass sigma or Minv"
                );
                Solves::Own(inverse.into())
            }
            (None, None) => Solves::None,
        };
        Ok(this)
    }

    fn invert(&mut self, problem: &EigenProblem, shift: Complex64) -> Result<()> {
        let own = self.pencil.space.scalar;
        let complex =
            own.complex || shift.im != 0.0 || problem.inverse.is_some_and(|given| given.scalar().complex);
        self.space = self.space.with_scalar(ScalarType { complex, ..own });
        let used;
        (self.solves, used) = match problem.inverse {
            Some(given) => (Solves::Given(Term::new("OPinv", given, &self.space)?), shift),
            None => self.solves_near(problem, shift)?,
        };
        self.map = match problem.mode {
            _ if own.complex || shift.im == 0.0 => Map::Inverted(used),
            Mode::Imaginary => Map::Part(-Complex64::I),
            _ => Map::Part(Complex64::ONE),
        };
        Ok(())
    }

    /// Lowers the shift, if the solves are its own, and says whether it did.
    pub fn move_shift(&mut self, problem: &EigenProblem, distance: f64) -> Result<bool> {
        let (Map::Inverted(shift), Solves::Own(_), true) = (self.map, &self.solves, distance < self.scale)
        else {
            return Ok(false);
        };
        // The old factors make room first.
        self.solves = Solves::None;
        self.invert(problem, shift - distance).map(|()| true)
    }

    /// Returns the shift that they are for, which is a little lower where `shift` is as good as an eigenvalue.
    fn solves_near(&mut self, problem: &EigenProblem, shift: Complex64) -> Result<(Solves, Complex64)> {
        let (pencil, space, noise) = (self.pencil, &self.space, problem.noise());
        let (a, m) = if space.scalar == pencil.space.scalar {
            (pencil.a.clone(), pencil.m.clone())
        } else {
            (Term::new("A", problem.a, space)?, problem.m.map(|m| Term::new("M", m, space)).transpose()?)
        };
        let distances = [0.0].into_iter().chain(MOVES.map(|power| noise.powf(power) * self.scale));
        for (moves, distance) in distances.enumerate() {
            let (shift, is_last) = (shift - distance, moves == MOVES.len());
            let c = Shifted { a: a.clone(), m: m.clone(), shift };
            let mut inverse = Inverse::new(c, space, pencil.norm_at(shift), accuracy(problem))?;
            let quality = inverse.trial(!is_last, self.observer)?;
            let is_clear = moves > 0 || quality.growth * noise.powf(MOVES[0]) < 1.0;
            if is_clear && (inverse.is_exact(&quality) || is_last && inverse.accepts(&quality)) {
                return Ok((Solves::Own(inverse.into()), shift));
            }
            log::info!("solves at the shift {shift} are not accurate");
        }
        Err(self.unsolvable())
    }

    fn unsolvable(&self) -> Error {
        match self.pencil.is_stored() {
            true => Error::invalid(
                "sigma",
                "A − sigma M is singular at and near it: A and M share a null vector, or A is far from normal",
            ),
            false => Error::invalid(
                "sigma",
                "iterative solves with A − sigma M do not converge: pass matrices or OPinv",
            ),
        }
    }

    pub fn is_inverted(&self) -> bool {
        !matches!(self.map, Map::Identity)
    }

    /// Whether applying it takes far longer than a pass over a few vectors.
    pub fn is_dear(&self) -> bool {
        !matches!(self.solves, Solves::None)
    }

    /// λ, if θ tells it.
    pub fn eigenvalue(&self, theta: Complex64) -> Option<Complex64> {
        match self.map {
            Map::Identity => Some(theta),
            Map::Inverted(shift) => Some(shift + theta.finv()),
            Map::Part(_) => None,
        }
    }

    pub fn apply(&mut self, x: &Vector, is_transposed: bool) -> Result<Vector> {
        if !(self.observer)(&Progress::default())? {
            return Err(Error::interrupted());
        }
        let Pencil { space, a, m, .. } = self.pencil;
        match (if self.is_inverted() { m.as_ref() } else { Some(a) }, is_transposed) {
            (None, _) => self.solve(x, is_transposed),
            (Some(factor), _) if !self.is_dear() => factor.product(space, x, is_transposed),
            (Some(factor), false) => self.solve(&factor.product(space, x, false)?, false),
            (Some(factor), true) => factor.product(space, &self.solve(x, true)?, true),
        }
    }

    fn solve(&mut self, b: &Vector, is_transposed: bool) -> Result<Vector> {
        let own = &self.pencil.space;
        if own.scalar == self.space.scalar {
            return self.solve_as_is(b, is_transposed);
        }
        let x = self.solve_as_is(&converted(b, own, &self.space)?, is_transposed)?;
        if let Map::Part(factor) = self.map {
            self.space.set(&x, times(factor, &x))?;
        }
        converted(&x, &self.space, own)
    }

    fn solve_as_is(&mut self, b: &Vector, is_transposed: bool) -> Result<Vector> {
        let inverse = match &mut self.solves {
            Solves::Given(term) => return term.product(&self.space, b, is_transposed),
            Solves::Own(inverse) => inverse,
            Solves::None => unreachable!("only a dear operator solves"),
        };
        let x = self.space.vector()?;
        let quality = inverse.solve([b, &x], is_transposed, self.observer)?;
        match (inverse.accepts(&quality), self.is_inverted()) {
            (true, _) => Ok(x),
            (false, true) => Err(self.unsolvable()),
            (false, false) => Err(Error::invalid("M", "solves with it do not converge: pass sigma or Minv")),
        }
    }
}

/// The rounding error of products, and the relative residual at which a solve may stop in any case.
fn accuracy(problem: &EigenProblem) -> (f64, f64) {
    (problem.noise(), 0.01 * problem.tolerance.max(problem.scalar.precision.epsilon()).min(1.0))
}

/// A real space takes the real part.
fn converted(x: &Vector, from: &Space, to: &Space) -> Result<Vector> {
    let (y, rows) = (to.vector()?, to.rows());
    to.executor.copy(&Transfer::new(from.array(x, rows), to.array(&y, rows), (rows, 1), Blocks::First(1)))?;
    Ok(y)
}
