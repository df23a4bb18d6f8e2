//! The conveniences of the Rust interface.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use bsrsolve::operator::Callback;
use bsrsolve::{BsrMatrix, Complex64, Device, Layout, Method, Options, Preconditioner, Solver};

use crate::solver;
use crate::support::*;

#[test]
fn the_builder_sets_each_option_and_keeps_the_first_error() {
    let builder =
        Options::builder().method(Method::Cg).preconditioner(Preconditioner::Ilu(Default::default()));
    let built = builder
        .rtol(0.5)
        .atol(0.25)
        .maxiter(7)
        .device(Device::Cuda(vec![1]))
        .threads(3)
        .set("restart", 9)
        .build();
    let mut expected = Options::default();
    for setting in
        "method=cg preconditioner=ilu rtol=0.5 atol=0.25 maxiter=7 device=cuda:1 threads=3 restart=9"
            .split(' ')
    {
        let (name, value) = setting.split_once('=').unwrap();
        expected.set(name, value).unwrap();
    }
    assert_eq!(format!("{:?}", built.unwrap()), format!("{expected:?}"));
    let error = Options::builder().threads(0).set("magic", 1).threads(1).build().unwrap_err();
    assert!(error.to_string().starts_with("threads: is 0"), "{error}");
}

#[test]
fn triplets_add_up_in_blocks_of_any_shape() {
    let a = Random(1).on::<Complex64>(&Random(2).pattern(12, 6, 0.2), (1, 1));
    let halves: Vec<_> = a.entries().map(|(i, j, value)| (i, j, value / 2.0)).collect();
    for (n, m) in [(1, 1), (3, 2), (4, 6), (12, 1)] {
        let built =
            BsrMatrix::from_triplets((12, 6), (n, m), halves.iter().rev().chain(&halves).copied()).unwrap();
        let touched = |row, column| halves.iter().any(|&(i, j, _)| (i / n, j / m) == (row, column));
        assert_eq!(built.pattern(), &pattern_where(12 / n, 6 / m, touched));
        assert_eq!(dense(&built), dense(&a));
    }
    assert_eq!(BsrMatrix::<f32>::from_triplets((0, 0), (2, 2), []).unwrap().shape(), (0, 0));
    for (shape, blocks, words) in [
        ((4, 2), (1, 1), "entry 1 is at (1, 2)"),
        ((4, 4), (3, 1), "does not divide"),
        ((4, 4), (0, 1), "does not divide"),
        ((1 << 40, 1 << 40), (1 << 40, 1 << 40), "too large"),
    ] {
        let error = BsrMatrix::from_triplets(shape, blocks, [(0, 0, 1.0), (1, 2, 1.0)]).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn conformance_a_solve_fills_the_callers_slice_in_either_layout() {
    let (a, b) = (Random(1).system::<Complex64>(4, 2, 0.5), Random(2).values::<Complex64>(8 * 3));
    let by_columns = |values: &[Complex64]| Vec::from_iter((0..24).map(|k| values[k % 8 * 3 + k / 8]));
    let mut solver = solver(&a, None, &[("method", "gmres")]);
    let [mut x, mut y, mut z] = [[Complex64::from(f64::NAN); 24]; 3];
    solver.solve_into(&b, 3, None, &mut x, Layout::RowMajor).unwrap();
    assert!(worst(&dense_residuals(&a, &x, &b, 3)) <= 1e-8);
    solver.solve_into(&by_columns(&b), 3, None, &mut y, Layout::ColumnMajor).unwrap();
    assert_eq!(by_columns(&x), y);
    let report = solver.solve_into(&by_columns(&b), 3, Some(&y), &mut z, Layout::ColumnMajor).unwrap();
    assert_eq!((report.iterations, z), (0, y));
    let error = solver.solve_into(&b, 3, None, &mut x[1..], Layout::RowMajor).unwrap_err();
    assert!(error.to_string().starts_with("X: has 23 values"), "{error}");
}

fn on_callback(a: Callback, method: &str) -> Solver<f64> {
    Solver::from_callback(a, 1, None, &options(&[("method", method)])).unwrap()
}

#[test]
fn a_borrowed_operator_serves_until_its_scope_ends_or_panics() {
    let (a, b) = (Random(1).system::<f64>(9, 1, 0.5), Random(2).values::<f64>(9));
    let transposed =
        BsrMatrix::from_triplets((9, 9), (1, 1), a.entries().map(|(i, j, value)| (j, i, value))).unwrap();
    let [apply, apply_transpose] = [&a, &transposed].map(|matrix| {
        move |x: &[f64], y: &mut [f64], columns| {
            y.iter_mut().zip(product(matrix, x, columns)).for_each(|(y, sum)| *y = sum.re);
            Ok(())
        }
    });
    let escaped = Callback::scoped_with_transpose(9, apply, apply_transpose, |callback| {
        let mut solver = on_callback(callback, "bicg");
        let solution = solver.solve_dense(&b, 1, None).unwrap();
        assert!(solution.iterations <= 10 && dense_residuals(&a, &solution.x, &b, 1)[0] <= 1e-8);
        solver
    });
    let mut stranded = None;
    let panicking = |callback| {
        stranded = Some(on_callback(callback, "gmres"));
        resume_unwind(Box::new(()))
    };
    let outcome: Result<(), _> = catch_unwind(AssertUnwindSafe(|| Callback::scoped(9, apply, panicking)));
    assert!(outcome.is_err());
    for mut solver in [escaped, stranded.unwrap()] {
        assert!(solver.solve_dense(&b, 1, None).unwrap_err().to_string().contains("scope has ended"));
    }
}

#[test]
fn a_scope_waits_for_a_call_on_another_thread() {
    let (begun, finished) = (Barrier::new(2), AtomicBool::new(false));
    let apply = |x: &[f64], y: &mut [f64], _| {
        begun.wait();
        std::thread::sleep(Duration::from_millis(50));
        y.copy_from_slice(x);
        finished.store(true, SeqCst);
        Ok(())
    };
    let thread = Callback::scoped(1, apply, |callback| {
        let thread = std::thread::spawn(|| on_callback(callback, "gmres").multiply_dense(&[3.0], 1));
        begun.wait();
        thread
    });
    assert!(finished.load(SeqCst));
    assert_eq!(thread.join().unwrap().unwrap(), [3.0]);
}

#[test]
fn matrices_of_faer_and_sprs_convert_by_rows_and_by_columns() {
    let entries = [(0, 2, Complex64::I), (1, 0, Complex64::ONE), (1, 2, Complex64::new(2.0, 3.0))];
    let expected = BsrMatrix::from_triplets((2, 4), (1, 1), entries).unwrap();
    let triplets = entries.map(|(i, j, value)| faer::sparse::Triplet::new(i as u32, j as u32, value));
    let by_columns = faer::sparse::SparseColMat::try_new_from_triplets(2, 4, &triplets).unwrap();
    let by_rows = by_columns.to_row_major().unwrap();
    let csr = sprs::CsMat::new((2, 4), vec![0, 1, 3], vec![2, 0, 2], entries.map(|entry| entry.2).into());
    let converted: [bsrsolve::Result<BsrMatrix<Complex64>>; 6] = [
        (&by_columns).try_into(),
        by_columns.as_ref().try_into(),
        (&by_rows).try_into(),
        by_rows.as_ref().try_into(),
        (&csr).try_into(),
        csr.to_csc().view().try_into(),
    ];
    for matrix in converted {
        assert_eq!(matrix.unwrap(), expected);
    }
}
