//! Restarted GMRES with one reduction a step (Świrydowicz, Langou, Ananthan, Yang and Thomas, Numer.
//! Linear Algebra Appl. 28, 2021), right-preconditioned, and its flexible form (Saad 1993).
//!
//! The length of each basis vector is taken one step late, in the reduction that projects the next; so
//! is the second round of classical Gram–Schmidt. Stops on the least-squares residual. Storage: one
//! vector a step, or two if flexible.

use super::arnoldi::{Arnoldi, Projection};
use super::cycle::{Krylov, RestartCycle, RightPreconditioned};
use crate::operator::Operator;
use crate::space::{Combination, Scalars, Space, Vector};
use crate::{Complex64, Options, Orthogonalisation, Result};

struct Gmres {
    restart: usize,
    orthogonalisation: Orthogonalisation,
    /// Keeps each M⁻¹ u_j, so that M may vary.
    flexible: bool,
}

pub(super) fn new(options: &Options) -> impl Krylov + use<> {
    Gmres { restart: options.restart, orthogonalisation: options.orthogonalisation, flexible: false }
}

pub(super) fn flexible(options: &Options) -> impl Krylov + use<> {
    Gmres { restart: options.restart, orthogonalisation: options.orthogonalisation, flexible: true }
}

/// Σ coefficient · vector, where each column lists its own coefficients, and has zeros after them.
fn combination<'a>(vectors: &[&'a Vector], columns: &[&Vec<Complex64>]) -> Combination<'a> {
    let coefficients = |index: usize| -> Scalars {
        columns.iter().map(|list| list.get(index).copied().unwrap_or_default()).collect()
    };
    let terms = vectors.iter().copied().enumerate();
    terms.fold(Combination::default(), |sum, (index, vector)| sum + coefficients(index) * vector)
}

fn of_column(sums: &[Scalars], column: usize) -> Vec<Complex64> {
    sums.iter().map(|sum| sum[column]).collect()
}

/// The vectors of one cycle.
struct Basis<'c> {
    space: &'c Space,
    /// u_0, and those after it.
    first: &'c Vector,
    later: Vec<Vector>,
    /// A M⁻¹, or A alone if M is `varying`.
    a: RightPreconditioned<'c>,
    varying: Option<&'c dyn Operator>,
    /// Each M⁻¹ u_j, where M varies.
    searched: Vec<Vector>,
}

impl Basis<'_> {
    fn vectors(&self) -> Vec<&Vector> {
        [self.first].into_iter().chain(&self.later).collect()
    }

    /// Appends w = A M⁻¹ u for the last vector u. Returns [V u]ᴴ u if `late`, and [V u w]ᴴ w.
    fn extend(&mut self, late: bool) -> Result<[Vec<Scalars>; 2]> {
        let (mut u, w) = (self.later.last().unwrap_or(self.first), self.space.vector()?);
        if let Some(preconditioner) = self.varying {
            let searched = self.space.vector()?;
            preconditioner.apply(self.space, u, &searched)?;
            self.searched.push(searched);
            u = &self.searched[self.later.len()];
        }
        self.a.apply(u, &w)?;
        let (vectors, mut pass) = (self.vectors(), self.space.pass());
        for &v in &vectors {
            pass = if late { pass.dot(v, vectors[self.later.len()]) } else { pass }.dot(v, &w);
        }
        let (mut sums, mut sorted) = (pass.norm_squared(&w).run_all()?, [Vec::new(), Vec::new()]);
        let w_squared = sums.pop();
        sums.into_iter().enumerate().for_each(|(i, sum)| sorted[if late { i % 2 } else { 1 }].push(sum));
        sorted[1].extend(w_squared);
        self.later.push(w);
        Ok(sorted)
    }

    /// Turns w into the next u. If `early`, returns [V u]ᴴ u for that, while the vectors are at hand.
    fn project(&self, columns: &[Projection], twice: bool, early: bool) -> Result<Vec<Scalars>> {
        let (vectors, mut pass) = (self.vectors(), self.space.pass());
        let (j, w) = (vectors.len() - 2, vectors[vectors.len() - 1]);
        if twice {
            let second: Vec<_> = columns.iter().map(|column| &column.second).collect();
            pass = pass.set(vectors[j], vectors[j] + combination(&vectors[..j], &second));
        }
        let next: Vec<_> = columns.iter().map(|column| &column.next).collect();
        pass = pass.set(w, combination(&vectors, &next));
        vectors.iter().filter(|_| early).fold(pass, |pass, v| pass.dot(v, w)).run_all()
    }

    fn solve(&self, columns: &[Arnoldi], z: &Vector) -> Result<()> {
        let y: Vec<_> = columns.iter().map(|column| column.solution(self.varying.is_some())).collect();
        let vectors = if self.varying.is_some() { self.searched.iter().collect() } else { self.vectors() };
        let used = y.iter().map(Vec::len).max().unwrap_or(0);
        self.space.set(z, combination(&vectors[..used], &Vec::from_iter(&y)))
    }
}

impl Krylov for Gmres {
    fn vectors(&self) -> usize {
        self.restart * (1 + usize::from(self.flexible)) + 8
    }

    fn is_flexible(&self) -> bool {
        self.flexible
    }

    // Step j: 1 product, 1 reduction, and (j + 2) + (j + 3) vector transfers.
    fn cycle(&self, cycle: &mut RestartCycle) -> Result<()> {
        let (space, varying) = (cycle.space, cycle.preconditioner.filter(|_| self.flexible));
        let a = if varying.is_some() { cycle.unpreconditioned() } else { cycle.right_preconditioned() };
        let mut basis = Basis { space, first: cycle.r, later: Vec::new(), a, varying, searched: Vec::new() };
        let (kind, steps) = (self.orthogonalisation, self.restart.min(cycle.unknowns()));
        let mut columns: Vec<_> =
            (0..space.columns()).map(|_| Arnoldi::new(kind, space.scalar.precision.epsilon())).collect();
        // Where a step looks like the last, it is completed at once, so that no product is wasted.
        let mut early = Vec::new();
        for j in 0..=steps {
            let [with_u, mut with_w] =
                if early.is_empty() { basis.extend(true)? } else { [early, Vec::new()] };
            let complete = |(index, column): (usize, &mut Arnoldi)| {
                if cycle.is_running(index) { column.complete(&of_column(&with_u, index)) } else { 0.0 }
            };
            let residuals: Scalars = columns.iter_mut().enumerate().map(complete).collect();
            if cycle.shows_x() {
                basis.solve(&columns, cycle.z)?;
            }
            if j > 0 && (!cycle.advance(&residuals)? || j == steps) {
                break;
            }

            if with_w.is_empty() {
                [_, with_w] = basis.extend(false)?;
            }
            let project = |(index, column): (usize, &mut Arnoldi)| {
                if cycle.is_running(index) {
                    column.project(&of_column(&with_w, index))
                } else {
                    Projection::default()
                }
            };
            let projections: Vec<_> = columns.iter_mut().enumerate().map(project).collect();
            let last = j + 1 == steps || cycle.would_end(|index| projections[index].forecast);
            early = basis.project(&projections, kind == Orthogonalisation::Cgs2, last)?;
        }
        cycle.activate_all();
        basis.solve(&columns, cycle.z)
    }
}
