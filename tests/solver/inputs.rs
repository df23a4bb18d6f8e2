//! Untidy, extreme and wrong input.

use bsrsolve::{BsrMatrix, Complex64, Error, Options, Pattern, Result, Solver, Status};

use crate::support::*;
use crate::{solved, solver};

fn complaint<T>(outcome: Result<T>) -> String {
    match outcome {
        Err(error @ Error::Invalid { .. }) => error.to_string(),
        Err(other) => panic!("the wrong kind of error: {other:?}"),
        Ok(_) => panic!("no error"),
    }
}

/// The same matrix with each row backwards and each block split in two.
fn untidy(matrix: &BsrMatrix<f64>) -> BsrMatrix<f64> {
    let (pattern, blocks) = (matrix.pattern(), blocks(matrix));
    let mut positions: Vec<_> = pattern.positions().chain(pattern.positions()).collect();
    positions.reverse();
    positions.sort_by_key(|&(row, _)| row);
    let starts: Vec<_> = pattern.starts().iter().map(|start| 2 * start).collect();
    let indices: Vec<_> = positions.iter().map(|&(_, column)| column as i64).collect();
    let values = positions.iter().flat_map(|position| blocks[position]).map(|value| value / 2.0).collect();
    BsrMatrix::new(Pattern::new(pattern.columns(), &starts, &indices).unwrap(), matrix.block_shape(), values)
        .unwrap()
}

#[test]
fn unsorted_and_repeated_blocks_give_the_bits_of_the_tidy_ones() {
    let mut random = Random(3);
    let (a, pattern) = (random.system::<f64>(9, 3, 0.4), random.pattern(9, 3, 0.6));
    let b = random.on(&pattern, (3, 2));
    let expected = solved(&a, &pattern, &b, 1e-8, &[]).x;
    assert_eq!(solved(&untidy(&a), &pattern, &untidy(&b), 1e-8, &[]).x, expected);

    let mut updated = solver(&random.on(a.pattern(), (3, 3)), Some(&pattern), &[]);
    updated.update(&untidy(&a)).unwrap();
    assert_eq!(updated.solve(&b, None).unwrap().x, expected);
}

#[test]
fn a_bad_pattern_is_refused_with_its_place() {
    assert_eq!(complaint(Pattern::new(2, &[0, 2, 1], &[0])), "row pointers: fall from 2 to 1 at row 2");
    assert!(complaint(Pattern::new(2, &[0, 1, 2], &[0, 2])).contains("index 2 in row 1"));
    assert!(complaint(Pattern::new(2, &[0, 1, 2], &[-1, 0])).contains("index -1 in row 0"));
    assert!(complaint(Pattern::with_base(2, &[1, 2, 3], &[1, 0], 1)).contains("index 0 in row 2"));
    assert!(complaint(Pattern::new(2, &[1, 2], &[0])).contains("start at 1"));
    assert!(complaint(Pattern::new(2, &[0, 3], &[0])).contains("cover 3"));
    assert!(complaint(Pattern::full(1 << 20, 1 << 20)).contains("limit"));
    assert!(
        complaint(BsrMatrix::new(Pattern::full(2, 2).unwrap(), (2, 2), vec![0.0; 15])).contains("need 16")
    );
    assert!(
        complaint(BsrMatrix::<f64>::zeros(Pattern::full(1, 1).unwrap(), (usize::MAX, 2)))
            .contains("too large")
    );
}

#[test]
fn bad_operands_are_refused_by_name_and_place_and_spoil_nothing() {
    let (mut random, pattern) = (Random(4), pattern_where(3, 2, |row, column| row >= column));
    let (a, b) = (random.system::<f64>(3, 2, 1.0), random.on::<f64>(&pattern, (2, 1)));
    let poisoned = |matrix: &BsrMatrix<f64>, place: usize, value: f64| {
        let mut matrix = matrix.clone();
        matrix.values_mut()[place] = value;
        matrix
    };
    let new = |a: &BsrMatrix<f64>, pattern: &Pattern| Solver::new(a, Some(pattern), &options(&[]));
    assert_eq!(
        complaint(new(&poisoned(&a, 6, f64::NAN), &pattern)),
        "A: entry (1, 2), in block (0, 1), is NaN"
    );
    assert!(complaint(new(&random.on(&pattern, (2, 2)), &pattern)).starts_with("A: must be square"));
    assert!(complaint(new(&a, &Pattern::full(4, 1).unwrap())).starts_with("pattern: has 4 block rows"));
    assert_eq!(complaint(new(&a, untidy(&b).pattern())), "pattern: has block (0, 0) twice");

    let mut solver = new(&a, &pattern).unwrap();
    assert!(complaint(solver.solve(&poisoned(&b, 5, f64::INFINITY), None)).starts_with("B: entry (3, 1)"));
    assert!(complaint(solver.solve(&b, Some(&poisoned(&b, 0, f64::NAN)))).starts_with("x0: entry (0, 0)"));
    let outside = random.on(&Pattern::full(3, 2).unwrap(), (2, 1));
    assert_eq!(complaint(solver.solve(&outside, None)), "B: block (0, 1) is outside the pattern of X");
    assert!(complaint(solver.solve(&b, Some(&random.on(&pattern, (2, 2))))).starts_with("x0: has 4 columns"));
    assert!(complaint(solver.solve_dense(&[1.0; 6], 1, None)).starts_with("B: must be block-sparse"));
    assert!(complaint(solver.update(&poisoned(&a, 0, f64::NAN))).starts_with("A: entry (0, 0)"));
    assert!(worst(&residuals(&a, &solver.solve(&b, None).unwrap().x, &b)) <= 1e-8);
}

#[test]
fn bad_options_are_refused_and_change_nothing() {
    let mut options = Options::default();
    let bad = [
        ("rtol", "-1"),
        ("atol", "nan"),
        ("maxiter", "-1"),
        ("threads", "0"),
        ("restart", "0"),
        ("method", "lu"),
    ];
    for (name, value) in
        bad.into_iter().chain([("device", "gpu"), ("colour", "red"), ("preconditioner.fill", "1")])
    {
        assert!(complaint(options.set(name, value)).starts_with(name));
    }
    assert_eq!(format!("{options:?}"), format!("{:?}", Options::default()));
}

#[test]
fn empty_problems_and_empty_views_are_solved() {
    for method in ["tfqmr", "direct", "auto"] {
        let nothing =
            solver(&csr(0, |_, _| 1.0), None, &[("method", method)]).solve_dense(&[], 2, None).unwrap();
        assert_eq!(nothing.status, [Status::Converged; 2]);
        let (mut random, gaps) = (Random(5), pattern_where(4, 5, |_, column| column % 2 == 1));
        let a = random.system::<Complex64>(4, 2, 0.5);
        assert!(solver(&a, None, &[("method", method)]).solve_dense(&[], 0, None).unwrap().status.is_empty());
        solved(&a, &gaps, &random.on(&gaps, (2, 3)), 1e-8, &[("method", method)]);
    }
}

#[test]
fn right_hand_sides_at_the_ends_of_the_range_keep_their_accuracy() {
    let mut random = Random(6);
    let a = random.system::<f64>(8, 2, 0.4);
    let scales = [1e-290, 1e-20, 1.0, 1e20, 1e290];
    let b: Vec<_> = random
        .values::<f64>(80)
        .iter()
        .zip(scales.iter().cycle())
        .map(|(value, scale)| value * scale)
        .collect();
    for method in ["tfqmr", "direct"] {
        let solution = solver(&a, None, &[("method", method)]).solve_dense(&b, 5, None).unwrap();
        assert!(solution.converged && worst(&dense_residuals(&a, &solution.x, &b, 5)) <= 1e-8);
    }
}

#[test]
fn a_solution_that_no_float_can_hold_is_no_success() {
    for method in ["tfqmr", "direct", "auto"] {
        let solution = solver(&csr(1, |_, _| 1e-20f32), None, &[("method", method)])
            .solve_dense(&[1e30], 1, None)
            .unwrap();
        assert!(!solution.converged && solution.x[0].is_finite(), "{method}");
    }
}
