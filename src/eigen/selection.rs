//! Which values are wanted.

use super::problem::{EigenProblem, Mode, Which};
use super::transformation::{Map, Transformation};
use crate::Complex64;

/// A value θ, and how far it may be off. It gets the benefit of that doubt, so that no copy of it ousts it.
pub(super) type Candidate = (Complex64, f64);

pub(super) struct Selection {
    which: Which,
    map: Map,
    /// The caller's, which the operator's may differ from.
    shift: Option<(Complex64, Mode)>,
    /// An eigenvalue within this of the shift counts as lying this far above it.
    resolution: f64,
    is_real: bool,
}

impl Selection {
    pub fn new(problem: &EigenProblem, operator: &Transformation) -> Self {
        let shift = problem.shift.map(|shift| if problem.is_hermitian { shift.re.into() } else { shift });
        Self {
            which: problem.which,
            map: operator.map,
            shift: shift.map(|shift| (shift, problem.mode)),
            resolution: 32.0 * problem.noise() * operator.scale,
            is_real: !problem.scalar.complex,
        }
    }

    /// The places of the `count` most wanted candidates, in that order. Two ends take turns.
    pub fn best(&self, candidates: &[Candidate], count: usize) -> Vec<usize> {
        let ranking = |&end: &Which| {
            let keys = Vec::from_iter(candidates.iter().map(|&candidate| self.key(end, candidate)));
            let mut places = Vec::from_iter(0..candidates.len());
            let size = |place: usize| candidates[place].0.norm();
            places.sort_by(|&i, &j| keys[i].total_cmp(&keys[j]).then(size(j).total_cmp(&size(i))));
            places.into_iter()
        };
        let (mut rankings, mut is_taken) =
            (Vec::from_iter(self.ends().iter().map(ranking)), vec![false; candidates.len()]);
        let ends = rankings.len();
        let next =
            |turn: usize| rankings[turn % ends].find(|&place| !std::mem::replace(&mut is_taken[place], true));
        (0..count).map_while(next).collect()
    }

    /// Of these values in the order of [`Selection::best`], those of which a further copy would oust another.
    pub fn contested(&self, best: &[Candidate]) -> Vec<Complex64> {
        let (ends, mut values) = (self.ends(), Vec::new());
        for (first, &end) in ends.iter().enumerate() {
            let own = best.iter().skip(first).step_by(ends.len());
            let last =
                own.clone().map(|&candidate| self.key(end, candidate)).fold(f64::NEG_INFINITY, f64::max);
            values.extend(own.map(|&(theta, _)| theta).filter(|&theta| self.key(end, (theta, 0.0)) < last));
        }
        values
    }

    pub fn ends(&self) -> &[Which] {
        match &self.which {
            Which::BothEnds => &[Which::LargestReal, Which::SmallestReal],
            which => std::slice::from_ref(which),
        }
    }

    /// The lower, the more wanted.
    fn key(&self, end: Which, (theta, doubt): Candidate) -> f64 {
        let key = |theta: Complex64| {
            let value = self.transformed(theta);
            let height = if self.is_real { value.im.abs() } else { value.im };
            match end {
                Which::LargestModulus => -value.norm(),
                Which::SmallestModulus => value.norm(),
                Which::LargestReal | Which::BothEnds => -value.re,
                Which::SmallestReal => value.re,
                Which::LargestImaginary => -height,
                Which::SmallestImaginary => height,
            }
        };
        let steps = [Complex64::ONE, -Complex64::ONE, Complex64::I, -Complex64::I];
        // A real value of a real problem is exactly so.
        let steps = steps.iter().take(if doubt == 0.0 {
            0
        } else if self.is_real && theta.im == 0.0 {
            2
        } else {
            4
        });
        // Adding zero makes the two zeros one.
        steps.map(|step| key(theta + step * doubt)).fold(key(theta), f64::min) + 0.0
    }

    /// What `which` refers to.
    fn transformed(&self, theta: Complex64) -> Complex64 {
        let Map::Inverted(used) = self.map else { return theta };
        let distance = if theta.norm() < 1e-150 { 1e150.into() } else { theta.finv() };
        let distance = used - self.shift.map_or(Complex64::ZERO, |(shift, _)| shift) + distance;
        let distance = if distance.norm() <= self.resolution { self.resolution.into() } else { distance };
        let Some((shift, mode)) = self.shift else { return distance };
        let inverse = distance.finv();
        match mode {
            Mode::Buckling => 1.0 + shift * inverse,
            Mode::Cayley => 1.0 + 2.0 * shift * inverse,
            Mode::Normal | Mode::Imaginary => inverse,
        }
    }
}
