//! What holds for every preconditioner: views, updates, threads, and errors that name their cause.

use bsrsolve::precond::Chebyshev;
use bsrsolve::{BsrMatrix, Complex64, Options, Pattern, Preconditioner, Solver, gallery};

use crate::support::*;
use crate::{CHOICES, distance, parse};

fn briefly(choice: &str) -> Options {
    let mut options = parse(&format!("qmr {choice}"));
    (options.maxiter, options.rtol) = (Some(2), Some(0.0));
    options
}

#[test]
fn a_view_is_preconditioned_as_if_it_were_the_whole_matrix() {
    let mut random = Random(1);
    let (a, pattern) = (random.system::<Complex64>(20, 2, 0.3), random.pattern(20, 3, 0.6));
    let (b, all) = (random.on::<Complex64>(&pattern, (2, 1)), blocks(&a));
    let rows: Vec<_> = pattern.positions().filter(|place| place.1 == 1).map(|place| place.0).collect();
    let inside = pattern_where(rows.len(), rows.len(), |i, j| all.contains_key(&(rows[i], rows[j])));
    let values = inside.positions().flat_map(|(i, j)| all[&(rows[i], rows[j])]).copied().collect();
    let view = BsrMatrix::new(inside, (2, 2), values).unwrap();
    let column = |matrix: &BsrMatrix<Complex64>| -> Vec<_> {
        matrix.entries().filter(|entry| entry.1 == 1).map(|entry| entry.2).collect()
    };
    for choice in CHOICES {
        let together = Solver::new(&a, Some(&pattern), &briefly(choice)).unwrap().solve(&b, None).unwrap();
        let alone =
            Solver::new(&view, None, &briefly(choice)).unwrap().solve_dense(&column(&b), 1, None).unwrap();
        assert!(distance(&column(&together.x), &alone.x) < 1e-9, "{choice}");
    }
}

#[test]
fn an_update_gives_what_a_new_solver_gives() {
    let mut random = Random(2);
    let (a, b) = (random.system::<f64>(20, 2, 0.2), random.values::<f64>(40));
    let mut changed = a.clone();
    changed.values_mut().iter_mut().for_each(|value| *value *= 2.0 + random.unit());
    for choice in CHOICES {
        let mut solver = Solver::new(&a, None, &briefly(choice)).unwrap();
        solver.solve_dense(&b, 1, None).unwrap();
        solver.update(&changed).unwrap();
        let fresh = Solver::new(&changed, None, &briefly(choice)).unwrap().solve_dense(&b, 1, None).unwrap();
        assert_eq!(solver.solve_dense(&b, 1, None).unwrap().x, fresh.x, "{choice}");
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let (a, b) = (gallery::poisson(&[100, 100]).unwrap(), Random(3).values::<f64>(20_000));
    for choice in CHOICES {
        let [one, two] = [1, 2].map(|threads| {
            let mut options = briefly(choice);
            options.threads = Some(threads);
            Solver::new(&a, None, &options).unwrap().solve_dense(&b, 2, None).unwrap().x
        });
        assert!(one == two && one[0] != 0.0, "{choice}");
    }
}

#[test]
fn empty_views_and_diagonal_matrices_are_solved() {
    let (a, pattern) = (
        csr(5, |i, j| f64::from(i == j) * (i + 1) as f64),
        pattern_where(5, 3, |row, column| column != 1 && row >= column),
    );
    let b = Random(4).on::<f64>(&pattern, (1, 2));
    for (choice, method) in
        CHOICES.into_iter().flat_map(|choice| ["gmres", "tfqmr", "qmr", "cg"].map(|method| (choice, method)))
    {
        let solution = Solver::new(&a, Some(&pattern), &parse(&format!("{method} {choice}")))
            .unwrap()
            .solve(&b, None)
            .unwrap();
        assert!(solution.converged && worst(&residuals(&a, &solution.x, &b)) <= 1e-8, "{method} {choice}");
    }
}

#[test]
fn every_method_iterates_on_a_schur_complement() {
    let (a, b) = (gallery::poisson(&[16, 16]).unwrap(), Random(5).values::<f64>(512));
    for method in ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg"] {
        let [plain, reduced] = ["none", "schur"].map(|choice| {
            Solver::new(&a, None, &parse(&format!("{method} {choice}")))
                .unwrap()
                .solve_dense(&b, 2, None)
                .unwrap()
        });
        assert!(worst(&dense_residuals(&a, &reduced.x, &b, 2)) <= 1e-8, "{method}");
        assert!(
            reduced.iterations * 10 <= plain.iterations * 6,
            "{method}: {} and {}",
            reduced.iterations,
            plain.iterations
        );
    }
}

#[test]
fn a_bad_diagonal_is_named_by_its_row_of_a() {
    // Block row 4 of A is row 1 of the second view, and stands alone.
    let views = pattern_where(6, 2, |row, column| row / 3 == column);
    let matrix = |pattern: Pattern, odd: [f64; 4]| {
        let values = pattern
            .positions()
            .flat_map(|(row, _)| if row == 4 { odd } else { [2.0, 1.0, 0.0, 2.0] })
            .collect();
        BsrMatrix::new(pattern, (2, 2), values).unwrap()
    };
    let missing = matrix(pattern_where(6, 6, |i, j| j == if i == 4 { 5 } else { i }), [1.0; 4]);
    let singular = matrix(pattern_where(6, 6, |i, j| i == j), [0.1, 0.3, 0.2, 0.6]);
    let zero = matrix(pattern_where(6, 6, |i, j| i == j), [1.0, 1.0, 0.0, 0.0]);
    let fault = |a: &BsrMatrix<f64>, choice: &str| {
        Solver::new(a, Some(&views), &briefly(choice)).map(drop).unwrap_err().to_string()
    };
    for choice in
        ["jacobi", "neumann", "chebyshev", "ilu", "ilu level=1 amd=true", "ilut subdomains=2", "schur"]
    {
        for (a, what) in
            [(&missing, if choice == "schur" { "singular" } else { "missing" }), (&singular, "singular")]
        {
            let message = fault(a, choice);
            assert!(
                message.starts_with(&format!("A: the diagonal block of block row 4 is {what}")),
                "{choice}: {message}"
            );
        }
    }
    for choice in ["jacobi blocks=false", "ilu blocks=false"] {
        assert!(fault(&zero, choice).starts_with("A: the diagonal entry of row 9 is zero"), "{choice}");
    }
}

#[test]
fn ilu_survives_pivots_that_cancel_or_are_filled_in() {
    let neumann = csr(30, |i, j| {
        [if i % 29 == 0 { 1.0 } else { 2.0 }, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0)
    });
    let saddle = csr(3, |i, j| [[2.0, 0.0, 1.0], [0.0, 2.0, 1.0], [1.0, 1.0, 0.0]][i][j]);
    for (a, choice) in [(&neumann, "ilu"), (&saddle, "ilu level=1"), (&saddle, "ilut")] {
        let b: Vec<_> =
            product(a, &Random(6).values::<f64>(a.shape().0), 1).iter().map(|value| value.re).collect();
        let solution = Solver::new(a, None, &parse(&format!("gmres {choice}")))
            .unwrap()
            .solve_dense(&b, 1, None)
            .unwrap();
        assert!(solution.iterations <= 2 && dense_residuals(a, &solution.x, &b, 1)[0] <= 1e-8, "{choice}");
    }
}

#[test]
fn bad_options_are_named() {
    for (choice, name, value, reason) in [
        ("jacobi", "degree", "2", "is no option of jacobi, which has blocks, precision"),
        ("chebyshev", "ratio", "1", "is 1, but must be finite and above 1"),
        ("neumann", "degree", "99999999", "is 99999999, but must be from 0 to 10000"),
        ("ilut", "drop_tolerance", "nan", "is NaN, but must be finite and not negative"),
        ("ilu", "subdomains", "0", "must be at least 1"),
        ("ilu", "level", "-1", "cannot take \"-1\""),
    ] {
        let message = briefly(choice).set(&format!("preconditioner.{name}"), value).unwrap_err().to_string();
        assert!(message.contains(&format!("{name}: {reason}")), "{message}");
    }
    let (mut options, mut chebyshev) = (briefly("none"), Chebyshev::default());
    chebyshev.ratio = f64::NAN;
    options.preconditioner = Some(Preconditioner::Chebyshev(chebyshev));
    assert!(
        Solver::new(&csr(1, |_, _| 1.0), None, &options).map(drop).unwrap_err().to_string().contains("ratio")
    );
}
