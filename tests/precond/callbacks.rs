//! A user's operator as A and as a preconditioner, and repeated blocks.

use std::thread::ThreadId;

use bsrsolve::operator::{Callback, CallbackError, LinearOperator, RepeatedBlocks};
use bsrsolve::{BsrMatrix, Complex32, Complex64, Error, Preconditioner, Scalar, Solver, gallery};

use crate::support::*;
use crate::{distance, parse};

/// Applies a matrix entry by entry, on the thread that made it.
struct ByHand<T>(BsrMatrix<T>, ThreadId);

fn by_hand<T: Scalar>(a: &BsrMatrix<T>) -> Callback {
    Callback::new(ByHand(a.clone(), std::thread::current().id()))
}

impl<T: Scalar> LinearOperator<T> for ByHand<T> {
    fn order(&self) -> usize {
        self.0.shape().0
    }

    fn apply(&self, x: &[T], y: &mut [T], columns: usize) -> Result<(), CallbackError> {
        assert_eq!(self.1, std::thread::current().id());
        y.iter_mut().zip(product(&self.0, x, columns)).for_each(|(y, value)| *y = T::narrow(value));
        Ok(())
    }

    fn apply_transpose(&self, x: &[T], y: &mut [T], columns: usize) -> Result<(), CallbackError> {
        y.fill(T::ZERO);
        for (i, k, value) in self.0.entries() {
            (0..columns).for_each(|j| y[k * columns + j] += value * x[i * columns + j]);
        }
        Ok(())
    }
}

mod conformance {
    use super::*;

    /// The callback works on `Theirs`, and the solver on `Ours`.
    fn solves<Theirs: Scalar, Ours: Scalar>(rtol: f64) {
        let mut random = Random(1);
        let (a, pattern) = (random.system::<Theirs>(8, 2, 0.3), random.pattern(8, 3, 0.6));
        let mut options = parse("qmr none");
        options.rtol = Some(rtol / 2.0);
        let b = random.on::<Ours>(&pattern, (2, 3));
        let solution =
            Solver::from_callback(by_hand(&a), 2, Some(&pattern), &options).unwrap().solve(&b, None).unwrap();
        assert!(solution.iterations <= 16 && worst(&residuals(&a.cast(), &solution.x, &b)) <= rtol);
        let mut solver = Solver::from_callback(by_hand(&a), 1, None, &options).unwrap();
        for columns in [1, 3] {
            let b = random.values::<Ours>(16 * columns);
            let solution = solver.solve_dense(&b, columns, None).unwrap();
            assert!(
                solution.iterations <= 16
                    && worst(&dense_residuals(&a.cast(), &solution.x, &b, columns)) <= rtol
            );
        }
    }

    #[test]
    fn a_callback_serves_as_a() {
        solves::<f64, f64>(1e-9);
        solves::<Complex64, Complex64>(1e-9);
        solves::<f64, Complex64>(1e-9);
        solves::<Complex64, Complex32>(1e-5);
    }

    #[test]
    fn a_callback_serves_as_a_preconditioner_of_each_view() {
        let mut random = Random(2);
        let diagonal =
            |power: i32| csr(12, move |i, j| Complex64::new(1.0, i as f64).powi(power) * f64::from(i == j));
        let pattern = random.pattern(12, 3, 0.6);
        let (b, mut options) = (random.on::<Complex64>(&pattern, (1, 2)), parse("gmres none"));
        options.preconditioner = Some(Preconditioner::Custom(by_hand(&diagonal(-1))));
        let solution = Solver::new(&diagonal(1), Some(&pattern), &options).unwrap().solve(&b, None).unwrap();
        assert_eq!((solution.iterations, solution.preconditioner), (1, Some("custom")));
        assert!(worst(&residuals(&diagonal(1), &solution.x, &b)) <= 1e-14);
    }

    /// Shifts rows by the driver's own copy, on the stream that the callback is given.
    #[test]
    fn a_callback_on_gpu_pointers_needs_no_host() {
        use cudarc::driver::result::memcpy_dtod_async;
        let shift = Callback::on_gpu::<Complex64>(5, |call| {
            let (x, y, row) = (call.x as u64, call.y as u64, 16 * call.columns);
            // SAFETY: both arrays hold five rows, and the stream is the solver's.
            unsafe {
                memcpy_dtod_async(y + row as u64, x, 4 * row, call.stream.cast())?;
                Ok(memcpy_dtod_async(y, x + 4 * row as u64, row, call.stream.cast())?)
            }
        });
        let (a, b) =
            (csr(5, |i, j| Complex64::from(f64::from(i == (j + 1) % 5))), Random(3).values::<Complex64>(10));
        match Solver::from_callback(shift.without_transpose(), 1, None, &parse("gmres none")) {
            Ok(mut solver) => assert!(
                worst(&dense_residuals(&a, &solver.solve_dense(&b, 2, None).unwrap().x, &b, 2)) <= 1e-8
            ),
            Err(error) => assert_eq!(
                (&*device(), &*error.to_string()),
                ("cpu", "A: works on GPU memory, but the device is the CPU")
            ),
        }
    }

    #[test]
    fn repeated_blocks_give_what_their_matrix_gives() {
        let a = gallery::poisson(&[5, 4]).unwrap();
        let (repeated, b) = (RepeatedBlocks::of(&a).unwrap(), Random(4).values::<f64>(20));
        assert_eq!((repeated.stored(), &repeated.to_matrix().unwrap()), (2, &a));
        for options in ["gmres none", "qmr ilu", "cg jacobi", "gmres schur"].map(parse) {
            let once =
                Solver::from_repeated(&repeated, None, &options).unwrap().solve_dense(&b, 1, None).unwrap();
            let plain = Solver::new(&a, None, &options).unwrap().solve_dense(&b, 1, None).unwrap();
            // Kernels with and without a list sum in different orders.
            assert!(once.iterations == plain.iterations && dense_residuals(&a, &once.x, &b, 1)[0] <= 1e-8);
            assert!(once.x.iter().zip(&plain.x).all(|(once, plain)| (once - plain).abs() < 1e-10));
        }
    }
}

#[test]
fn repeated_blocks_take_new_values_and_refuse_a_bad_list() {
    let (a, x) = (gallery::poisson(&[5, 4]).unwrap(), Random(4).values::<f64>(20));
    let mut repeated = RepeatedBlocks::of(&a).unwrap();
    let mut solver = Solver::from_repeated(&repeated, None, &parse("gmres ilu")).unwrap();
    repeated.values_mut()[0] = 7.0;
    solver.update_repeated(&repeated).unwrap();
    let found: Vec<Complex64> = solver.multiply_dense(&x, 1).unwrap().iter().map(Into::into).collect();
    assert!(distance(&found, &product(&repeated.to_matrix().unwrap(), &x, 1)) < 1e-15);
    let bad = RepeatedBlocks::new(pattern_where(2, 2, |i, j| i == j), 1, vec![1.0], vec![0, 1]);
    assert_eq!(bad.unwrap_err().to_string(), "indirection: entry 1 is 1, past the 1 stored blocks");
}

#[test]
fn polynomials_need_no_entries() {
    let (mut a, b) = (gallery::poisson(&[16, 16]).unwrap(), Random(5).values::<f64>(256));
    a.values_mut().iter_mut().for_each(|value| *value *= -1e3);
    let [plain, neumann, chebyshev] = ["cg none", "cg neumann", "cg chebyshev"].map(|words| {
        let solution = Solver::from_callback(by_hand(&a), 1, None, &parse(words))
            .unwrap()
            .solve_dense(&b, 1, None)
            .unwrap();
        assert!(dense_residuals(&a, &solution.x, &b, 1)[0] <= 1e-8);
        solution.iterations
    });
    assert!(neumann * 10 < plain * 6 && chebyshev * 10 < plain * 4, "{plain}, {neumann}, {chebyshev}");
}

struct Failing;

impl LinearOperator<f64> for Failing {
    fn order(&self) -> usize {
        4
    }

    fn apply(&self, _: &[f64], _: &mut [f64], _: usize) -> Result<(), CallbackError> {
        Err(std::io::Error::other("the disk is gone").into())
    }
}

#[test]
fn failures_come_back_with_their_cause() {
    let a = gallery::poisson(&[4]).unwrap();
    let fault = |callback, block_size, words| {
        let solver = Solver::<f64>::from_callback(callback, block_size, None, &parse(words));
        solver.and_then(|mut solver| solver.solve_dense(&[1.0; 4], 1, None)).unwrap_err()
    };
    assert!(
        matches!(fault(Callback::new(Failing), 1, "gmres none"), Error::Callback(cause) if cause.is::<std::io::Error>())
    );
    for lacking in [Callback::new(Failing), by_hand(&a).without_transpose()] {
        assert!(fault(lacking, 1, "qmr none").to_string().contains("needs a transpose"));
    }
    assert!(fault(by_hand(&a), 3, "gmres none").to_string().starts_with("block size: is 3"));
    assert!(fault(by_hand(&a), 1, "gmres ilu").to_string().starts_with("ilu needs the entries of A"));
    assert_eq!(
        fault(by_hand(&a.cast::<Complex64>()), 1, "gmres none").to_string(),
        "A: is complex, but the solver is real"
    );
    let mut options = parse("gmres none");
    options.preconditioner = Some(Preconditioner::Custom(by_hand(&gallery::poisson(&[5]).unwrap())));
    let message = Solver::new(&a, None, &options).map(drop).unwrap_err().to_string();
    assert_eq!(message, "preconditioner: has order 5, which is not that of A");
}

#[test]
fn an_operator_that_gives_nan_is_a_breakdown() {
    let a = csr(3, |i, j| if i == j { [1.0, f64::NAN, 2.0][i] } else { 0.0 });
    for method in ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg", "auto"]
    {
        let mut solver =
            Solver::from_callback(by_hand(&a), 1, None, &parse(&format!("{method} none"))).unwrap();
        let solution = solver.solve_dense(&[1.0; 3], 1, None).unwrap();
        assert_eq!(
            (solution.status[0], &solution.x[..]),
            (bsrsolve::Status::Breakdown, &[0.0; 3][..]),
            "{method}"
        );
    }
}
