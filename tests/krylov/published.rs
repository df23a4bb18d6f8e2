//! Problems from the literature, beside the iteration counts of independent double-precision prototypes.
//! Run with `--nocapture` to see the counts.

use std::f64::consts::PI;
use std::sync::{Arc, Mutex};

use bsrsolve::internal::{Coefficients, Operation, Session};
use bsrsolve::operator::{Callback, CallbackError, LinearOperator};
use bsrsolve::{BsrMatrix, Pattern, Preconditioner, Scalar, Solver};

use crate::problems::*;
use crate::special::{applied, session};
use crate::support::*;

type System = (BsrMatrix<f64>, Vec<f64>);

/// Runs each case, and holds its count to within 10% of the expected one.
fn compare((a, b): &System, common: &[(&str, &str)], cases: &[(&[(&str, &str)], usize)]) {
    let off = |&(settings, expected): &(&[(&str, &str)], usize)| {
        let solution = solve(a, b, &[common, settings].concat());
        eprintln!("{common:?} {settings:?}: {} iterations, {expected} expected", solution.iterations);
        !solution.converged || solution.iterations.abs_diff(expected) * 10 > expected
    };
    assert_eq!(cases.iter().map(off).filter(|&off| off).count(), 0);
}

/// Radicati and Robert's Toeplitz matrix, with rows of norm one.
fn toeplitz(right_side: impl Fn(f64) -> f64) -> System {
    const ORDER: usize = 32400;
    let row = |i: usize| {
        let offsets = [-181, -180, -179, -1, 0, 1, 179, 180, 181];
        let entries = offsets.into_iter().zip([-0.5, -2.0, -0.5, -1.5, 12.0, -2.5, -1.5, -2.0, -1.5]);
        entries.filter_map(move |(offset, value)| {
            Some((i.checked_add_signed(offset).filter(|&j| j < ORDER)?, value))
        })
    };
    let norms: Vec<f64> =
        (0..ORDER).map(|i| row(i).fold(0.0, |norm, (_, value)| f64::hypot(norm, value))).collect();
    let a = by_rows(ORDER, |i| row(i).map(|(j, value)| (j, value / norms[i])).collect());
    (a, (0..ORDER).map(|i| right_side((i + 1) as f64) / norms[i]).collect())
}

#[test]
fn toeplitz_with_ilu() {
    let tfqmr = [("method", "tfqmr"), ("preconditioner", "ilu")];
    compare(&toeplitz(|i| (i * i).sin()), &tfqmr, &[(&[], 46)]);
    compare(&toeplitz(|_| 1.0), &tfqmr, &[(&[], 41)]);
}

/// With this b, a recurrence whose shadow vector is b loses all accuracy, and its estimate hides that.
#[test]
fn toeplitz_with_ones_truly_converges() {
    let (a, b) = toeplitz(|_| 1.0);
    for method in
        all_methods().filter(|method| !matches!(*method, "cg" | "cocg" | "minres" | "craig" | "direct"))
    {
        let solution = solve(&a, &b, &[("method", method), ("preconditioner", "ilu")]);
        assert!(solution.converged && solution.iterations < 600, "{method}: {}", solution.iterations);
    }
}

/// M⁻¹A, since the prototypes of the overlapping ILU precondition from the left.
struct Left(Mutex<Session>, usize);

impl Left {
    fn new(a: &BsrMatrix<f64>, settings: &[(&str, &str)]) -> Self {
        let settings = [&[("method", "gmres"), ("preconditioner", "ilu")], settings].concat();
        Self(session(a, &settings).into(), a.shape().0)
    }

    fn step(&self, operation: Operation, x: &[f64]) -> Vec<f64> {
        applied(&mut self.0.lock().unwrap(), operation, x)
    }
}

impl LinearOperator<f64> for Left {
    fn order(&self) -> usize {
        self.1
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: usize) -> Result<(), CallbackError> {
        y.copy_from_slice(&self.step(Operation::Precondition, &self.step(Operation::Multiply, x)));
        Ok(())
    }
}

#[test]
fn toeplitz_with_overlapping_ilu() {
    let (a, b) = toeplitz(|i| (i * i).sin());
    for (subdomains, overlap, counts) in
        [("1", "0", [47, 125]), ("6", "0", [51, 142]), ("6", "360", [47, 111])]
    {
        for (method, expected) in ["cgs", "gmres"].into_iter().zip(counts) {
            let left = Left::new(
                &a,
                &[("preconditioner.subdomains", subdomains), ("preconditioner.overlap", overlap)],
            );
            let (preconditioned, options) = (
                left.step(Operation::Precondition, &b),
                options(&[("method", method), ("restart", "10"), ("rtol", "1e-9")]),
            );
            let solver = Solver::from_callback(Callback::new(left), 1, None, &options);
            let solution = solver.unwrap().solve_dense(&preconditioned, 1, None).unwrap();
            eprintln!(
                "{method}, {subdomains} subdomains, overlap {overlap}: {} iterations, {expected} expected",
                solution.iterations
            );
            assert!(
                dense_residuals(&a, &solution.x, &b, 1)[0] < 1e-8
                    && solution.iterations.abs_diff(expected) * 10 <= expected
            );
        }
    }
}

/// The inner points of the unit square or cube, `side` along each axis.
struct Grid<const AXES: usize> {
    side: usize,
}

impl<const AXES: usize> Grid<AXES> {
    fn spacing(&self) -> f64 {
        1.0 / (self.side + 1) as f64
    }

    fn count(&self) -> usize {
        self.side.pow(AXES as u32)
    }

    fn place(&self, point: usize) -> [f64; AXES] {
        std::array::from_fn(|axis| {
            (point / self.side.pow(axis as u32) % self.side + 1) as f64 * self.spacing()
        })
    }

    /// The axis, direction and number of each neighbour; one on the boundary has no number.
    fn neighbours(&self, point: usize) -> impl Iterator<Item = (usize, f64, Option<usize>)> {
        (0..AXES).flat_map(move |axis| {
            let stride = self.side.pow(axis as u32);
            let index = point / stride % self.side;
            [
                (axis, -1.0, (index > 0).then(|| point - stride)),
                (axis, 1.0, (index + 1 < self.side).then_some(point + stride)),
            ]
        })
    }

    /// The matrix with this diagonal and these couplings, by place, axis and direction.
    fn matrix(
        &self,
        diagonal: impl Fn([f64; AXES]) -> f64,
        coupling: impl Fn([f64; AXES], usize, f64) -> f64,
    ) -> BsrMatrix<f64> {
        by_rows(self.count(), |point| {
            let at = self.place(point);
            let others = self
                .neighbours(point)
                .filter_map(|(axis, sign, other)| Some((other?, coupling(at, axis, sign))));
            others.chain([(point, diagonal(at))]).collect()
        })
    }

    fn sample(&self, function: impl Fn([f64; AXES]) -> f64) -> Vec<f64> {
        (0..self.count()).map(|point| function(self.place(point))).collect()
    }
}

/// Sauren's −Δu − 20 (x u_x + y u_y + z u_z) = f, times h².
#[test]
fn convection_in_a_cube() {
    let (grid, waves) = (Grid::<3> { side: 60 }, [4.0 * PI, 6.0 * PI, 4.0 * PI]);
    let h = grid.spacing();
    let a = grid.matrix(|_| 6.0, |at, axis, sign| -1.0 - 10.0 * h * sign * at[axis]);
    let b = grid.sample(|at| {
        let sines = [0, 1, 2].map(|axis| (waves[axis] * at[axis]).sin());
        let term = |k: usize| {
            let own = waves[k].powi(2) * sines[k] - 20.0 * at[k] * waves[k] * (waves[k] * at[k]).cos();
            2.0 * own * sines[(k + 1) % 3] * sines[(k + 2) % 3]
        };
        h * h * (0..3).map(term).sum::<f64>()
    });
    assert_eq!(a.values().len(), 1_490_400);
    compare(
        &(a, b),
        &[("rtol", "0"), ("atol", "1e-6")],
        &[(&[("method", "bicg")], 259), (&[("method", "qmr")], 256)],
    );
}

/// Lu and Darmofal's Poisson problem. The prototypes' errors are 2e-8 after 20 iterations and 2e-12 after 30.
#[test]
fn a_corrected_functional() {
    const EXACT: f64 = -1.9438028085e-5;
    let grid = Grid::<2> { side: 49 };
    let (a, area) = (grid.matrix(|_| -4.0, |_, _, _| 1.0), grid.spacing().powi(2));
    let b = grid.sample(|[x, y]| area * (-(x + 2.0).powi(2) - (y - 0.5).powi(2)).exp() / PI);
    let g = grid.sample(|[x, y]| area * (PI * x).sin() * (PI * y).sin());
    let functional = |x: &[f64]| g.iter().zip(x).map(|(g, x)| g * x).sum::<f64>();
    let exact = functional(&solve(&a, &b, &[("method", "cg"), ("rtol", "1e-14")]).x);
    assert!((exact / EXACT - 1.0).abs() < 1e-10);
    for method in ["qmr", "bicg"] {
        let errors = |maxiter: usize| {
            let settings = [
                ("method", method),
                ("preconditioner", "ilu"),
                ("rtol", "0"),
                ("maxiter", &maxiter.to_string()),
            ];
            let both =
                Solver::new(&a, None, &options(&settings)).unwrap().solve_dual_dense(&b, &g, 1).unwrap();
            let [corrected, plain] =
                [both.functionals[0].re, functional(&both.primal.x)].map(|value| (value / exact - 1.0).abs());
            eprintln!(
                "{method}, {maxiter}: residual {:.1e}, errors {plain:.1e} plain and {corrected:.1e} corrected",
                both.primal.residuals[0]
            );
            corrected
        };
        // The figures have one digit, so the 10% go to the iterations.
        for (iterations, expected) in [(20, 2e-8), (30, 2e-12)] {
            let [early, _, late] = [9, 10, 11].map(|tenths| errors(iterations * tenths / 10));
            assert!(early > expected && late < expected, "{method}, {iterations}");
        }
    }
}

/// The first Newton system of Moriya and Nodera's Δφ + R U·∇φ + φ = f, for each component φ of U.
fn newton_system() -> System {
    let grid = Grid::<3> { side: 40 };
    let (h, reynolds) = (grid.spacing(), 41.0 / 64.0);
    let factor = |c: usize, axis: usize, x: f64| if c == axis { (PI * x).sin() } else { (PI * x).cos() };
    let exact = |c: usize, at: [f64; 3]| (0..3).map(|axis| factor(c, axis, at[axis])).product::<f64>();
    let slope = |c: usize, k: usize, mut at: [f64; 3]| {
        at[k] += 0.5;
        PI * exact(c, at)
    };
    let start = |c: usize, [x, y, z]: [f64; 3]| (1.0 - x) * exact(c, [0.0, y, z]) + x * exact(c, [1.0, y, z]);
    // A row of the Jacobian, and its entry of −F.
    let row = |index: usize| {
        let (point, c) = (index / 3, index % 3);
        let at = grid.place(point);
        let (mut own, mut entries) = ([0.0; 3], Vec::new());
        own[c] = 1.0 - 6.0 / (h * h);
        let convection: f64 = (0..3).map(|k| exact(k, at) * slope(c, k, at)).sum();
        let mut defect = (1.0 - 3.0 * PI * PI) * exact(c, at) + reynolds * convection - own[c] * start(c, at);
        for (axis, sign, other) in grid.neighbours(point) {
            let mut there = at;
            there[axis] += sign * h;
            let value = if other.is_some() { start(c, there) } else { exact(c, there) };
            let coupling = 1.0 / (h * h) + reynolds * start(axis, at) * sign / (2.0 * h);
            defect -= coupling * value;
            own[axis] += reynolds * sign * value / (2.0 * h);
            entries.extend(other.map(|other| (3 * other + c, coupling)));
        }
        entries.extend((3 * point..).zip(own));
        (entries, defect)
    };
    let rows: Vec<_> = (0..3 * grid.count()).map(row).collect();
    (by_rows(rows.len(), |index| rows[index].0.clone()), rows.iter().map(|row| row.1).collect())
}

#[test]
fn schur_reduction_with_newton_schulz() {
    let common = [("method", "gmres"), ("restart", "20"), ("rtol", "1e-12"), ("preconditioner", "schur")];
    let [none, l0, l1, l2, l3] =
        ["none", "0", "1", "3", "7"].map(|degree| [("preconditioner.degree", degree)]);
    compare(&newton_system(), &common, &[(&none, 284), (&l0, 265), (&l1, 112), (&l2, 66), (&l3, 45)]);
}

/// Roberts's −(e^xy u_x)_x − (e^−xy u_y)_y + u / (1 + x + y) = −g. On a symmetric matrix ILU(0) is IC(0).
#[test]
fn variable_coefficients_with_cg() {
    for (side, plain, preconditioned) in [(47, 131, 37), (87, 252, 72)] {
        let grid = Grid::<2> { side };
        let h = grid.spacing();
        let coupling = |mut at: [f64; 2], axis: usize, sign: f64| {
            at[axis] += sign * h / 2.0;
            -([1.0, -1.0][axis] * at[0] * at[1]).exp() / (h * h)
        };
        let all =
            |at| [(0, -1.0), (0, 1.0), (1, -1.0), (1, 1.0)].map(|(axis, sign)| coupling(at, axis, sign));
        let a = grid.matrix(|at| 1.0 / (1.0 + at[0] + at[1]) - all(at).iter().sum::<f64>(), coupling);
        let b = grid.sample(|[x, y]| {
            let ((sx, cx), (sy, cy)) = ((PI * x).sin_cos(), (PI * y).sin_cos());
            let along_x = (2.0 * x * y).exp() * sy * ((2.0 * y * y - PI * PI) * sx + 3.0 * PI * y * cx);
            let along_y = sx * (PI * x * cy - PI * PI * sy);
            0.75 * ((x * y).exp() * sx * sy / (1.0 + x + y) - along_x - along_y)
        });
        compare(
            &(a, b),
            &[("method", "cg"), ("rtol", "1e-5")],
            &[(&[], plain), (&[("preconditioner", "ilu")], preconditioned)],
        );
    }
}

/// The steps of x += M⁻¹ (b − A x) that cut the residual to 1e-4.
fn stationary_steps((a, b): &System, mut inverse: Session) -> usize {
    let (mut x, mut steps) = (vec![0.0; b.len()], 0);
    let squares = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    loop {
        let mut r = applied(&mut inverse, Operation::Multiply, &x);
        r.iter_mut().zip(b).for_each(|(r, b)| *r = b - *r);
        if squares(&r) <= 1e-8 * squares(b) || steps == 1000 {
            assert!(dense_residuals(a, &x, b, 1)[0] <= 1e-4);
            return steps;
        }
        x.iter_mut().zip(applied(&mut inverse, Operation::Precondition, &r)).for_each(|(x, z)| *x += z);
        steps += 1;
    }
}

/// Poisson's equation on the cells of [0, 2]², by Stone's procedure alone and as the smoother of V(1, 1) cycles
/// that sum 2×2 cells down to a 4×4 grid.
#[test]
fn strongly_implicit_procedure() {
    for (side, expected) in [(32, [87, 10]), (64, [264, 16]), (128, [719, 22])] {
        let a = by_rows(side * side, |i| {
            let (row, column) = (i / side, i % side);
            let inside = [row > 0, column > 0, column + 1 < side, row + 1 < side];
            let places = [i.wrapping_sub(side), i.wrapping_sub(1), i + 1, i + side];
            let mut entries = Vec::from_iter((0..4).filter(|&k| inside[k]).map(|k| (places[k], -1.0)));
            // A wall is half a cell away, and so counts twice.
            entries.push((i, 8.0 - entries.len() as f64));
            entries
        });
        let wave = |cell: usize| {
            let angle = PI * (2 * cell + 1) as f64 / side as f64;
            angle.cos() + (3.0 * angle).cos()
        };
        let phi = Vec::from_iter((0..side * side).map(|i| wave(i / side) + wave(i % side)));
        let b = product(&a, &phi, 1).iter().map(|value| value.re).collect();

        let alone = [
            ("preconditioner", "ilu"),
            ("preconditioner.relaxation", "0.5"),
            ("preconditioner.exact", "true"),
        ];
        let mut amg = bsrsolve::Amg::default();
        (amg.smoother, amg.coarsest_size) = (vec![bsrsolve::amg::Smoother::Ilu], 16);
        (amg.ilu.relaxation, amg.ilu.sweeps, amg.ilu.exact) = (0.5, None, true);
        for fine in std::iter::successors(Some(side), |fine| Some(fine / 2)).take_while(|&fine| fine > 4) {
            let parents = Vec::from_iter((0..fine * fine).map(|i| i / fine / 2 * (fine / 2) + i % fine / 2));
            let pattern = Pattern::new(fine * fine / 4, &Vec::from_iter(0..=fine * fine), &parents).unwrap();
            amg.prolongations
                .push(Arc::new(BsrMatrix::new(pattern, (1, 1), vec![1.0; fine * fine]).unwrap()));
        }
        let mut cycles = options(&[]);
        cycles.preconditioner = Some(Preconditioner::Amg(amg.into()));
        let cycles = Session::new(Coefficients::of(&a).unwrap(), f64::TYPE, None, &cycles).unwrap();

        let (inverses, system) = ([session(&a, &alone), cycles], (a, b));
        let steps = inverses.map(|inverse| stationary_steps(&system, inverse));
        eprintln!("{side}²: {steps:?} steps, {expected:?} expected");
        assert!(
            steps.iter().zip(expected).all(|(steps, expected)| steps.abs_diff(expected) * 10 <= expected)
        );
    }
}
