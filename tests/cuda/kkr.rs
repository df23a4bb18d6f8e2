//! A KKR solve on the GPU gives the CPU's answer.

use bsrsolve::gallery::Kkr;
use bsrsolve::{BsrMatrix, Complex32, Complex64, Pattern, Precision, Scalar, Solver};

use crate::simulator;
use crate::support::*;

/// The angular momentum and the spin that give blocks of 1, 4, 9, 16, 25 and 32, and the width of X's.
const CASES: [(usize, bool, usize); 7] = [
    (0, false, 1),
    (1, false, 4),
    (2, false, 9),
    (3, false, 16),
    (4, false, 25),
    (3, true, 32),
    (2, false, 20),
];

pub struct Problem<T> {
    pub a: BsrMatrix<T>,
    pub b: BsrMatrix<T>,
    pub pattern: Pattern,
}

impl<T: Scalar> Problem<T> {
    /// Real types take the real part of A.
    pub fn new(sources: usize, atoms: usize, (lmax, spin, width): (usize, bool, usize)) -> Self {
        let mut kkr = Kkr::default();
        (kkr.sources, kkr.atoms, kkr.lmax, kkr.spin, kkr.energy) =
            (sources, atoms, lmax, spin, Kkr::EASY_ENERGY);
        let problem = kkr.build().unwrap();
        let shape = (problem.a.block_shape().0, width);
        let b = if shape.0 == width { problem.b.cast() } else { Random(1).on(problem.b.pattern(), shape) };
        Self { a: problem.a.cast(), b, pattern: problem.pattern }
    }

    pub fn solver(&self, device: &str) -> bsrsolve::Result<Solver<T>> {
        Solver::new(&self.a, Some(&self.pattern), &options(&[("device", device), ("method", "tfqmr")]))
    }

    /// Checks x by its residual and against the CPU's, and returns the largest relative difference of a column.
    pub fn check(&self, x: &BsrMatrix<T>) -> f64 {
        let rtol = if T::TYPE.precision == Precision::Double { 1e-8 } else { 1e-5 };
        assert!(worst(&residuals(&self.a, x, &self.b)) <= rtol);
        let expected = self.solver("cpu").unwrap().solve(&self.b, None).unwrap().x;
        let difference = worst(&relative_errors(&dense(x), &dense(&expected), x.shape().1));
        assert!(difference <= rtol, "the answers differ by {difference}");
        difference
    }
}

fn check<T: Scalar>(model: &str) {
    simulator::alone(&[("GPU_SIM_DEVICES", model)], || {
        for case in CASES {
            let problem = Problem::<T>::new(2, if case.2 <= 9 { 13 } else { 4 }, case);
            let solution = problem.solver("cuda").unwrap().solve(&problem.b, None).unwrap();
            assert!(solution.converged && solution.device.to_string() == "cuda:0");
            let (difference, shape) = (problem.check(&solution.x), problem.b.block_shape());
            eprintln!(
                "KKR {shape:?} {} on {model}: {} iterations, {difference:.1e} from the CPU",
                T::TYPE,
                solution.iterations
            );
        }
    });
}

#[test]
fn real_single() {
    check::<f32>("V100");
}

#[test]
fn real_double() {
    check::<f64>("H100");
}

#[test]
fn complex_single() {
    check::<Complex32>("A100");
}

#[test]
fn complex_double() {
    check::<Complex64>("A100");
}

#[test]
fn complex_double_without_tensor_cores() {
    check::<Complex64>("V100");
}
