//! The driver. It works in *rounds*: each runs the restarted method from one start vector, judges the Ritz
//! pairs by their true residuals, and locks those that pass. A further round starts from those that have
//! failed, or from a random vector to look for copies of degenerate eigenvalues.

use bsrsolve_linalg::dense_bytes;

use super::PURPOSE;
use super::arnoldi::orthonormalise;
use super::copies::Copies;
use super::decomposition::{Column, Decomposition, combined};
use super::pencil::{Judgement, Pencil};
use super::problem::{EigenProblem, Eigenpairs, Method};
use super::ritz::{Ritz, largest, parts};
use super::selection::{Candidate, Selection};
use super::transformation::Transformation;
use super::two_sided::{BREAKDOWN, biorthogonalise, extend_left};
use crate::backend::{Blocks, Transfer};
use crate::error::require;
use crate::operator::random_vector;
use crate::solver::Observer;
use crate::space::{Space, Vector};
use crate::sparse::on_host;
use crate::{Complex64, Options, Result, memory};

/// The true residual that counts as working precision, in rounding errors of double and of single precision.
const FLOOR: [f64; 2] = [1000.0, 32.0];
/// The rounding errors of a θ that is this much larger spoil the others, until it is locked.
const DOMINANCE: f64 = 1e5;
/// A shift that is moved for that reason goes to where the θ span this factor.
const BALANCE: f64 = 100.0;
const MOST_MOVES: usize = 3;
/// The share of the unwanted Ritz vectors that a restart keeps.
const KEPT: f64 = 0.3;

/// Finds eigenpairs on the device and the threads of `options`. An error of the observer comes back.
pub fn eigenpairs(problem: &EigenProblem, options: &Options, observer: &mut Observer) -> Result<Eigenpairs> {
    problem.check()?;
    let pencil = Pencil::new(problem, options)?;
    let start = given_start(problem, &pencil.space)?;
    let operator = Transformation::new(problem, &pencil, observer)?;
    let (noise, epsilon) = (problem.noise(), problem.scalar.precision.epsilon());
    let mut search = Search {
        problem,
        space: &pencil.space,
        selection: Selection::new(problem, &operator),
        operator,
        krylov: Decomposition::default(),
        found: Vec::new(),
        noise,
        tolerance: problem.tolerance.max(epsilon),
        bound: problem.tolerance.max(FLOOR[0] * f64::EPSILON).max(FLOOR[1] * noise.max(epsilon)),
        seed: problem.seed,
        fills: 0,
    };
    let ending = search.run(start)?;
    search.report(ending)
}

fn given_start(problem: &EigenProblem, space: &Space) -> Result<Option<Vector>> {
    let Some(values) = problem.start else { return Ok(None) };
    let (start, rows) = (space.vector()?, space.rows());
    space.executor.copy(&Transfer::new(values, space.array(&start, rows), (rows, 1), Blocks::First(1)))?;
    let length = space.norms(&start)?[0].re;
    require!(length.is_finite(), "v0", "is not finite");
    require!(length > 0.0, "v0", "is zero");
    space.set(&start, length.recip() * &start)?;
    Ok(Some(start))
}

struct Pair {
    theta: Candidate,
    value: Complex64,
    /// As in [`Eigenpairs`].
    vector: Vec<f64>,
    error: f64,
}

/// The state of a round.
struct Survey {
    ritz: Ritz,
    /// The places of the Ritz pairs that are among the best, counting those found before.
    wanted: Vec<usize>,
    /// Those of them that are worth judging.
    ready: Vec<usize>,
    /// Whether the round has done what it can.
    is_over: bool,
}

/// What the true residuals make of a round.
struct Verdict {
    /// The count of the wanted pairs that have not passed.
    missing: usize,
    /// The least of those that were judged.
    error: f64,
    /// A start vector for those that have failed.
    retry: Option<Vector>,
}

enum Ending {
    Complete,
    /// There may be more copies.
    Unchecked,
    /// With the count of the wanted pairs that are missing, and why.
    Short(usize, String),
}

struct Search<'a> {
    problem: &'a EigenProblem<'a>,
    space: &'a Space,
    operator: Transformation<'a>,
    selection: Selection,
    krylov: Decomposition,
    /// One for each locked column, including those that better ones have ousted.
    found: Vec<Pair>,
    noise: f64,
    /// Of the estimated residuals, relative to θ.
    tolerance: f64,
    /// Of the true residuals.
    bound: f64,
    seed: u32,
    /// How often the basis has been filled.
    fills: usize,
}

impl Search<'_> {
    fn run(&mut self, mut start: Option<Vector>) -> Result<Ending> {
        let &EigenProblem { count, maxiter, .. } = self.problem;
        let (mut checks, mut moves, mut least_error) = (0, 0, f64::INFINITY);
        loop {
            let _claim = memory::claim(dense_bytes(self.krylov.locked + self.basis_size()), PURPOSE)?;
            let mut contested = None;
            if start.is_none() && self.found.len() >= count {
                let candidates = self.candidates();
                let best = Vec::from_iter(
                    self.selection.best(&candidates, count).into_iter().map(|place| candidates[place]),
                );
                if contested.insert(self.selection.contested(&best)).is_empty() {
                    return Ok(Ending::Complete);
                }
                // Each round that finds anything settles one more of the best.
                if checks > count {
                    return Ok(Ending::Unchecked);
                }
                (checks, self.fills) = (checks + 1, 0);
            }
            let gain = self.begin(start.take())?;
            if self.krylov.next().is_none() {
                let missing = count.saturating_sub(self.found.len());
                let reason = || Ending::Short(missing, "the problem has no more finite eigenvalues".into());
                return Ok(if missing == 0 { Ending::Complete } else { reason() });
            }
            let gain = |value: Complex64| gain.map_or(1.0, |gain| gain * value.norm());
            let mut copies = contested.map(|values| Copies::new(&values, self.space.rows(), gain));
            let survey = self.iterate(&mut copies)?;
            let Survey { wanted, is_over, .. } = &survey;
            if wanted.is_empty() && copies.is_some() {
                return Ok(if *is_over { Ending::Complete } else { Ending::Unchecked });
            }
            let (known, is_whole) = (self.found.len(), self.krylov.next().is_none());
            let (radius, nearest) = self.range(&survey);
            let Verdict { missing, error, retry } = self.settle(&survey, least_error)?;
            if missing > 0 && !is_over {
                return Ok(Ending::Short(missing, format!("maxiter = {maxiter} was reached")));
            }
            // Without symmetry, locking does not keep a dominant eigenvector out of the solves.
            if missing > 0
                && radius > 3.0 * BALANCE * nearest
                && !self.problem.is_hermitian
                && moves < MOST_MOVES
                && self.operator.move_shift(self.problem, (BALANCE * nearest).recip())?
            {
                self.selection = Selection::new(self.problem, &self.operator);
                (self.krylov, self.found) = Default::default();
                (moves, least_error) = (moves + 1, f64::INFINITY);
                continue;
            }
            if self.found.len() > known || wanted.is_empty() {
                least_error = f64::INFINITY;
            } else if error < 0.5 * least_error {
                least_error = error;
            } else {
                return Ok(Ending::Short(missing, self.stagnation(error)));
            }
            if is_whole && missing == 0 && self.found.len() >= count {
                return Ok(Ending::Complete);
            }
            if retry.is_some() {
                // Estimates have been too hopeful.
                self.tolerance = (0.1 * self.tolerance).max(f64::EPSILON);
            }
            start = retry;
        }
    }

    /// The largest modulus of a θ so far, and the least that matters: of a wanted one, or of the first that
    /// is dominated.
    fn range(&self, Survey { ritz, wanted, .. }: &Survey) -> (f64, f64) {
        let radius = self.found.iter().map(|pair| pair.theta.0.norm()).fold(largest(&ritz.values), f64::max);
        let dominated = ritz.values.iter().map(|theta| theta.norm()).filter(|size| DOMINANCE * size < radius);
        let sizes = wanted.iter().map(|&place| ritz.values[place].norm()).chain(dominated.reduce(f64::max));
        (radius, sizes.fold(f64::INFINITY, f64::min))
    }

    /// Ends a round: locks the pairs that pass. `least_error` is that of the round before, if none passed there.
    fn settle(&mut self, Survey { ritz, wanted, ready, .. }: &Survey, least_error: f64) -> Result<Verdict> {
        let mut pairs = self.judge(ritz, ready)?;
        let error = pairs.iter().map(|(_, pair)| pair.error).fold(f64::INFINITY, f64::min);
        // Where a fresh start gains nothing, the input allows no more. The report says so.
        let is_stuck = error > self.bound && error >= 0.5 * least_error;
        let bound = if is_stuck { self.bound.max(self.noise.cbrt()) } else { self.bound };
        let failed =
            Vec::from_iter(pairs.extract_if(.., |(_, pair)| pair.error > bound).map(|(place, _)| place));
        let passed = Vec::from_iter(pairs.iter().map(|&(place, _)| place));
        let missing = wanted.iter().filter(|place| !passed.contains(place)).count();
        self.found.extend(pairs.into_iter().map(|(_, pair)| pair));

        let retry = (!failed.is_empty()).then(|| self.sum_of(ritz, &failed)).transpose()?;
        let is_polished = self.problem.is_hermitian && self.operator.is_inverted();
        let rough = failed.iter().filter(|_| is_polished).map(|&place| ritz.vectors[place].clone());
        let rough = combined(self.space, &self.krylov.basis, &Vec::from_iter(rough))?;
        self.krylov.lock(self.space, &ritz.subspace(&passed, self.is_two_sided()))?;
        let mut saved = 0;
        for (x, &place) in rough.iter().zip(&failed) {
            saved += usize::from(self.polish(x, ritz.values[place], largest(&ritz.values))?);
        }
        Ok(Verdict { missing: missing - saved, error, retry: retry.filter(|_| saved < failed.len()) })
    }

    /// Locks the image of a Ritz vector if that passes. Next to the shift, it is far purer than the vector.
    fn polish(&mut self, x: &Vector, theta: Complex64, radius: f64) -> Result<bool> {
        let w = self.operator.apply(x, false)?;
        if self.project(&w, usize::MAX)?.pop() == Some(Complex64::ZERO) {
            return Ok(false);
        }
        let pair = self.pair(std::slice::from_ref(&w), theta, radius)?;
        let passes = pair.error <= self.bound;
        if passes {
            self.found.push(pair);
            self.krylov.lock_eigenvector(w, theta);
        }
        Ok(passes)
    }

    /// Expands and restarts until the round is over, or `maxiter` ends it.
    fn iterate(&mut self, copies: &mut Option<Copies>) -> Result<Survey> {
        let (most, mut steps) = (self.basis_size(), 0);
        let needed = self.problem.count.saturating_sub(self.found.len());
        // The caller's vector may lie in an invariant subspace, whose values converge at once but are not the best.
        let mut least = if self.found.is_empty() { most } else { needed };
        loop {
            self.expand()?;
            copies.iter_mut().for_each(|copies| copies.step(&self.krylov));
            steps += 1;
            let (active, is_exhausted) = (self.krylov.active(), self.krylov.next().is_none());
            let is_full = active >= most || is_exhausted;
            if !is_full && (active < least || !self.is_worth_a_look(steps)) {
                continue;
            }
            let survey = self.survey(copies.as_ref())?;
            self.fills += usize::from(is_full && !survey.is_over);
            if survey.is_over || is_full && self.fills >= self.problem.maxiter {
                return Ok(survey);
            }
            steps = 0;
            if is_full {
                let Survey { ritz, wanted, .. } = survey;
                let others = self
                    .selection
                    .best(&Vec::from_iter(ritz.values.iter().map(|&theta| (theta, 0.0))), active);
                let least_kept = ritz.closed(wanted.iter().copied(), active).len();
                let count =
                    (least_kept + (KEPT * (active - least_kept) as f64).round() as usize).min(active - 1);
                let kept =
                    ritz.subspace(&ritz.closed(wanted.into_iter().chain(others), count), self.is_two_sided());
                self.krylov.restart(self.space, &kept)?;
                copies.iter_mut().for_each(|copies| copies.restart(&kept));
                least = needed;
            }
        }
    }

    /// Whether this many steps outweigh the small eigenproblem, by a rough count of operations.
    fn is_worth_a_look(&self, steps: usize) -> bool {
        let (size, per_row) = (self.krylov.size() as f64, if self.operator.is_dear() { 200.0 } else { 0.0 });
        let per_entry = if self.problem.is_hermitian { 200.0 } else { 1000.0 };
        (steps * self.space.rows()) as f64 * (size + per_row) >= per_entry * size.powi(3)
    }

    fn survey(&self, copies: Option<&Copies>) -> Result<Survey> {
        let (krylov, scalar) = (&self.krylov, self.space.scalar);
        let ritz = match self.problem.is_hermitian {
            true => on_host!(scalar, Ritz::hermitian(krylov))?,
            false => Ritz::general(krylov, !scalar.complex, &|theta, radius| self.blur(theta, radius))?,
        };
        let (values, radius, known) = (&ritz.values, largest(&ritz.values), self.found.len());
        let mut candidates = self.candidates();
        candidates.extend(values.iter().map(|&theta| (theta, 0.0)));
        let best = self.selection.best(&candidates, self.problem.count);
        let wanted = Vec::from_iter(best.into_iter().filter_map(|place| place.checked_sub(known)));

        let estimate = |place: usize| {
            let terms =
                ritz.vectors[place].iter().enumerate().map(|(j, y)| krylov.entry(krylov.size(), j) * y);
            terms.sum::<Complex64>().norm()
        };
        // Many restarts leave more than this in the true residuals anyway.
        let floor = radius
            * if self.operator.is_inverted() { self.noise } else { self.noise.max(8.0 * f64::EPSILON) };
        let is_ready = |&place: &usize| {
            let (theta, estimate, blur) = (values[place], estimate(place), self.blur(values[place], radius));
            // Rounding mixes the vectors of a degenerate eigenvalue anew at each step, so their estimates stall.
            let is_degenerate = || values.iter().filter(|&other| (other - theta).norm() <= blur).count() > 1;
            estimate <= (self.tolerance * theta.norm()).max(floor) || estimate <= blur && is_degenerate()
        };
        let mut ready = Vec::from_iter(wanted.iter().copied().filter(is_ready));
        let is_dominant = |place: &usize| DOMINANCE * values[*place].norm() > radius;
        let is_dominated = self.operator.is_inverted()
            && !wanted.iter().all(is_dominant)
            && ready.iter().any(|&place| values[place].norm() == radius);
        let is_over = if is_dominated {
            ready.retain(is_dominant);
            true
        } else if let Some(copies) = copies.filter(|_| wanted.is_empty()) {
            let outermost = self.selection.best(&candidates[known..], self.selection.ends().len());
            copies.are_ruled_out()
                || outermost.iter().all(|&place| estimate(place) <= FLOOR[1] * self.noise * radius)
        } else {
            ready.len() == wanted.len()
        };
        Ok(Survey { ritz, wanted, ready, is_over })
    }

    /// How far a converged θ may be off, if the largest has this modulus.
    fn blur(&self, theta: Complex64, radius: f64) -> f64 {
        let from_solves =
            if self.operator.is_inverted() { self.operator.scale * theta.norm_sqr() } else { 0.0 };
        self.tolerance * theta.norm() + self.noise * (32.0 * radius + 8.0 * from_solves)
    }

    /// The eigenpairs that the Ritz pairs at these places and their partners stand for.
    fn judge(&self, ritz: &Ritz, places: &[usize]) -> Result<Vec<(usize, Pair)>> {
        let (space, radius, mut pairs) = (self.space, largest(&ritz.values), Vec::<(usize, Pair)>::new());
        for &place in places {
            if pairs.iter().any(|&(known, _)| known == place) {
                continue;
            }
            let (theta, y, partner) = (ritz.values[place], &ritz.vectors[place], ritz.partners[place]);
            let columns = if partner == place { vec![y.clone()] } else { parts(y).into() };
            let x = combined(space, &self.krylov.basis, &columns)?;
            let pair = self.pair(&x, theta, radius)?;
            let Pair { theta: (_, blur), value, error, .. } = pair;
            let mut both = vec![(place, pair)];
            if partner != place {
                let conjugates = both[0].1.vector.chunks_exact(2).flat_map(|entry| [entry[0], -entry[1]]);
                let vector = memory::collect(conjugates, PURPOSE)?;
                both.push((
                    partner,
                    Pair { theta: (theta.conj(), blur), value: value.conj(), vector, error },
                ));
                // Where only one of them is returned, it is that on the side of the shift.
                if (value.im < 0.0) != self.problem.shift.is_some_and(|shift| shift.im < 0.0) {
                    both.reverse();
                }
            }
            pairs.extend(both);
        }
        Ok(pairs)
    }

    fn pair(&self, x: &[Vector], theta: Complex64, radius: f64) -> Result<Pair> {
        let Judgement { value, error, length } =
            self.operator.pencil.judge(x, self.operator.eigenvalue(theta), self.bound)?;
        Ok(Pair { theta: (theta, self.blur(theta, radius)), value, vector: self.fetch(x, length)?, error })
    }

    /// An eigenvector as the caller gets it. In a Hermitian problem the basis has given it its length.
    fn fetch(&self, x: &[Vector], length: f64) -> Result<Vec<f64>> {
        let (space, is_hermitian) = (self.space, self.problem.is_hermitian);
        if is_hermitian && !space.scalar.complex {
            return space.download(&x[0]);
        }
        let mut entries = space.download::<Complex64>(&x[0])?;
        if let Some(imaginary) = x.get(1) {
            entries
                .iter_mut()
                .zip(space.download::<f64>(imaginary)?)
                .for_each(|(entry, part)| entry.im = part);
        }
        let length = if is_hermitian { 1.0 } else { length };
        memory::collect(bytemuck::cast_slice::<_, f64>(&entries).iter().map(|part| part / length), PURPOSE)
    }

    /// A vector in the problem's own field that has a share of each of these Ritz vectors.
    fn sum_of(&self, ritz: &Ritz, places: &[usize]) -> Result<Vector> {
        let entry = |row: usize| {
            let sum: Complex64 = places.iter().map(|&place| ritz.vectors[place][row]).sum();
            if self.space.scalar.complex { sum } else { sum.re.into() }
        };
        let column = (0..self.krylov.size()).map(entry).collect();
        Ok(combined(self.space, &self.krylov.basis, &[column])?.remove(0))
    }

    /// Makes v of `start` or a random vector, unless no direction is left. If that took a product with the
    /// operator, it returns by what that was scaled.
    fn begin(&mut self, mut start: Option<Vector>) -> Result<Option<f64>> {
        self.krylov.next_left = self.krylov.left.len();
        while self.krylov.basis.len() < self.space.rows() {
            let is_random = start.is_none();
            self.seed = self.seed.wrapping_add(1);
            let mut w = start.take().map_or_else(|| random_vector(self.space, self.seed), Ok)?;
            let mut length = self.project(&w, usize::MAX)?.pop().unwrap_or_default().re;
            // The inner product of a singular M is blind to its null space, which the operator removes.
            let is_filtered = self.operator.is_inverted() && self.operator.metric.is_some();
            if is_filtered && length > 0.0 {
                w = self.operator.apply(&w, false)?;
                length = self.project(&w, usize::MAX)?.pop().unwrap_or_default().re;
            }
            if length > 0.0 {
                self.push(w)?;
                return Ok(is_filtered.then(|| length.recip()));
            }
            if is_random {
                break;
            }
        }
        Ok(None)
    }

    /// Adds v to V.
    fn expand(&mut self) -> Result<()> {
        let size = self.krylov.size();
        let w = self.operator.apply(&self.krylov.basis[size], false)?;
        let mut column = self.project(&w, if self.problem.is_hermitian { 2 } else { usize::MAX })?;
        let goes_on = column[size + 1] != Complex64::ZERO && size + 1 < self.space.rows();
        column[size + 1] *= f64::from(goes_on);
        self.krylov.columns.push(column);
        if goes_on { self.push(w) } else { self.begin(None).map(drop) }
    }

    fn project(&self, w: &Vector, recent: usize) -> Result<Column> {
        match self.is_two_sided() {
            true => biorthogonalise(self.space, &self.krylov, w),
            false => orthonormalise(self.space, self.operator.metric, (&self.krylov.basis, recent), w),
        }
    }

    fn push(&mut self, v: Vector) -> Result<()> {
        self.krylov.basis.push(v);
        if self.is_two_sided() {
            extend_left(&mut self.krylov, &mut self.operator, BREAKDOWN)
        } else {
            Ok(())
        }
    }

    fn is_two_sided(&self) -> bool {
        self.problem.method == Method::TwoSided && !self.problem.is_hermitian
    }

    fn basis_size(&self) -> usize {
        self.problem.basis_size.min(self.space.rows())
    }

    fn candidates(&self) -> Vec<Candidate> {
        self.found.iter().map(|pair| pair.theta).collect()
    }

    fn stagnation(&self, error: f64) -> String {
        let suspect = match (self.problem.inverse, self.problem.is_hermitian) {
            (Some(_), _) => format!("{} is the inverse that it stands for", self.problem.inverse_name()),
            (None, true) => "the operators are linear and Hermitian".into(),
            (None, false) => "the operators are linear, and the eigenvalues well conditioned".into(),
        };
        format!("the true residual stays at {error:.1e}, relative to the norms: check that {suspect}")
    }

    fn report(self, ending: Ending) -> Result<Eigenpairs> {
        let (count, mut result) = (self.problem.count, Eigenpairs::default());
        let missing = if let Ending::Short(missing, _) = ending { missing } else { 0 };
        let exact = Vec::from_iter(self.found.iter().map(|pair| (pair.theta.0, 0.0)));
        let best = self.selection.best(&exact, count.saturating_sub(missing));
        let length = self.found.first().map_or(0, |pair| pair.vector.len());
        result.vectors = memory::reserved(best.len() * length, PURPOSE)?;
        let mut worst = 0f64;
        for pair in best.iter().map(|&place| &self.found[place]) {
            result.values.push(pair.value);
            result.vectors.extend_from_slice(&pair.vector);
            worst = worst.max(pair.error);
        }
        match ending {
            Ending::Short(_, reason) => {
                result.failure =
                    Some(format!("{} of {count} eigenpairs have converged: {reason}", best.len()));
            }
            _ if worst > self.bound => result.warning = Some(self.stagnation(worst)),
            Ending::Unchecked => {
                let reason = "the search for further copies of degenerate eigenvalues did not end: raise maxiter or ncv";
                result.warning = Some(reason.into());
            }
            Ending::Complete if self.operator.pencil.hides_rows() => {
                let reason = "the rows of M differ so much in size that the residuals say nothing of the small \
                              ones: scale the rows and columns of A and M";
                result.warning = Some(reason.into());
            }
            Ending::Complete => {}
        }
        Ok(result)
    }
}
