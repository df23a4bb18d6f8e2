//! Each preconditioner as a dense matrix, beside its definition.

use bsrsolve::{BsrMatrix, Complex64, Solver, gallery};

use crate::support::*;
use crate::{CHOICES, distance, identity, inverse, parse};

type Dense = Vec<Complex64>;

const ORDER: usize = 36;

/// 12 block rows of 3.
fn sample() -> BsrMatrix<Complex64> {
    Random(1).system(12, 3, 0.2)
}

fn each(entry: impl Fn(usize, usize) -> Complex64) -> Dense {
    (0..ORDER * ORDER).map(|k| entry(k / ORDER, k % ORDER)).collect()
}

fn times(a: &Dense, b: &Dense) -> Dense {
    each(|i, j| (0..ORDER).map(|k| a[i * ORDER + k] * b[k * ORDER + j]).sum())
}

fn inverted(a: &Dense) -> Dense {
    let mut inverse = identity(ORDER);
    bsrsolve_linalg::solve_dense(ORDER, a, &mut inverse);
    inverse
}

fn part(a: &Dense, kept: impl Fn(usize, usize) -> bool) -> Dense {
    each(|i, j| a[i * ORDER + j] * f64::from(kept(i, j)))
}

/// I − M⁻¹A
fn defect(inverse: &Dense, a: &Dense) -> Dense {
    identity(ORDER).iter().zip(times(inverse, a)).map(|(one, value)| one - value).collect()
}

#[test]
fn jacobi_inverts_the_diagonal() {
    let mut a = sample();
    let entries = dense(&a);
    assert!(distance(&inverse(&a, "jacobi blocks=false"), &inverted(&part(&entries, |i, j| i == j))) < 1e-14);
    // A block that needs pivoting.
    (a.values_mut()[0], a.values_mut()[4]) = (Complex64::ZERO, Complex64::ZERO);
    assert!(distance(&inverse(&a, "jacobi"), &inverted(&part(&dense(&a), |i, j| i / 3 == j / 3))) < 1e-13);
}

#[test]
fn neumann_is_newton_schulz() {
    let (a, entries) = (sample(), dense(&sample()));
    let mut expected = inverse(&a, "jacobi");
    for degree in [1, 3, 7] {
        expected = times(&defect(&expected, &entries), &expected)
            .iter()
            .zip(&expected)
            .map(|(a, b)| a + b)
            .collect();
        assert!(distance(&inverse(&a, &format!("neumann degree={degree}")), &expected) < 1e-13);
    }
}

#[test]
fn chebyshev_damps_its_interval_as_the_theory_says() {
    let a = gallery::poisson(&[ORDER]).unwrap().cast();
    let defect = defect(&inverse(&a, "chebyshev degree=3 ratio=10"), &dense(&a));
    let bound = 1.0 / (4.0 * (11f64 / 9.0).acosh()).cosh();
    let damping = |wave: usize| {
        let mode = |i: usize| (std::f64::consts::PI * (wave * (i + 1)) as f64 / (ORDER + 1) as f64).sin();
        ((0..ORDER).map(|j| defect[j] * mode(j)).sum::<Complex64>() / mode(0)).norm()
    };
    // From the eighth on, the eigenvalues of D⁻¹A are above a tenth of any estimate of the largest.
    let worst = worst(&(8..=ORDER).map(damping).collect::<Vec<_>>());
    assert!(worst <= bound * (1.0 + 1e-9) && worst > 0.98 * bound, "{worst}, {bound}");
}

#[test]
fn ilu_equals_a_on_the_positions_of_its_level_and_not_beyond() {
    let (a, entries) = (sample(), dense(&sample()));
    let mut levels = [[99; 12]; 12];
    a.pattern().positions().for_each(|(i, j)| levels[i][j] = 0);
    for (k, i, j) in (0..12).flat_map(|k| (k + 1..12).flat_map(move |i| (k + 1..12).map(move |j| (k, i, j))))
    {
        levels[i][j] = levels[i][j].min(levels[i][k] + levels[k][j] + 1);
    }
    for (level, more) in [(0, ""), (1, ""), (1, " blocks=false"), (0, " scaling=ruiz")] {
        let m = inverted(&inverse(&a, &format!("ilu level={level}{more}")));
        let apart = |most: usize| distance(&part(&m, |i, j| levels[i / 3][j / 3] <= most), &entries);
        assert!(apart(level) < 1e-13 && apart(level + 1) > 1e-5, "{level}{more}");
    }
}

#[test]
fn without_dropping_a_preconditioner_is_the_inverse() {
    let (a, exact) = (sample(), inverted(&dense(&sample())));
    for choice in [
        "ilu level=12",
        "ilu level=36 blocks=false amd=true scaling=ruiz",
        "ilu level=12 sweeps=11",
        "ilut drop_tolerance=0 fill=12 amd=true",
        "ilut drop_tolerance=0 fill=36 blocks=false",
        "schur degree=60",
    ] {
        assert!(distance(&inverse(&a, choice), &exact) < 1e-13, "{choice}");
    }
}

#[test]
fn more_work_brings_ilu_closer() {
    let a = gallery::poisson(&[6, 6]).unwrap().cast();
    let (exact, substituted) = (inverted(&dense(&a)), inverse(&a, "ilu"));
    for (prefix, values, goal) in [
        ("ilut drop_tolerance=", ["0.1", "0.01", "0.001"], &exact),
        ("ilut drop_tolerance=0 fill=", ["0", "1", "3"], &exact),
        ("ilu sweeps=", ["0", "2", "5"], &substituted),
    ] {
        let distances = values.map(|value| distance(&inverse(&a, &format!("{prefix}{value}")), goal));
        assert!(
            distances.is_sorted_by(|far, near| 1.2 * near < *far) && distances[2] > 0.0,
            "{prefix}: {distances:?}"
        );
    }
}

#[test]
fn minimum_degree_spares_an_arrow_its_fill() {
    let a = csr(ORDER, |i, j| Complex64::from(if i == j { 9.0 } else { f64::from(i * j == 0) }));
    let exact = inverted(&dense(&a));
    assert!(
        distance(&inverse(&a, "ilu amd=true"), &exact) < 1e-14
            && distance(&inverse(&a, "ilu"), &exact) > 1e-3
    );
}

#[test]
fn subdomains_are_averaged_where_they_overlap() {
    let (a, entries) = (sample(), dense(&sample()));
    let ranges = [0..21, 15..36];
    let solved = ranges.clone().map(|rows| {
        let inside = |i: usize, j: usize| rows.contains(&i) && rows.contains(&j);
        part(&inverted(&part(&entries, |i, j| i == j || inside(i, j))), inside)
    });
    let shared = |i: usize| ranges.iter().filter(|rows| rows.contains(&i)).count() as f64;
    let expected = each(|i, j| (solved[0][i * ORDER + j] + solved[1][i * ORDER + j]) / shared(i));
    assert!(distance(&inverse(&a, "ilu level=12 subdomains=2 overlap=2"), &expected) < 1e-13);
}

#[test]
fn low_precisions_round_but_do_not_overflow() {
    for factor in [1.0, 1e50, 1e-50] {
        let mut a = sample();
        a.values_mut().iter_mut().for_each(|value| *value *= factor);
        for choice in
            ["jacobi", "neumann", "chebyshev", "ilu level=1", "ilu sweeps=2 scaling=ruiz", "schur degree=1"]
        {
            for (precision, error) in [("half", 1e-6..2e-3), ("single", 1e-10..3e-7)] {
                let found =
                    distance(&inverse(&a, &format!("{choice} precision={precision}")), &inverse(&a, choice));
                assert!(error.contains(&found), "{choice} in {precision} at {factor}: {found}");
            }
        }
    }
}

#[test]
fn rows_too_far_apart_for_half_precision_are_not_lost() {
    let entries = dense(&sample());
    let a = csr(ORDER, |i, j| entries[i * ORDER + j] * 10f64.powi(i as i32 / 2));
    for choice in ["jacobi", "neumann", "ilu", "ilu scaling=ruiz"] {
        let [low, high] = ["half", "double"]
            .map(|precision| times(&inverse(&a, &format!("{choice} precision={precision}")), &dense(&a)));
        assert!(distance(&low, &high) < 1e-2, "{choice}: {}", distance(&low, &high));
    }
}

/// The first iterate of BiCG's dual system is a multiple of M⁻ᵀ g.
#[test]
fn the_transpose_is_the_transpose() {
    let (a, g) = (sample(), Random(2).values::<Complex64>(ORDER));
    let b: Vec<_> = g.iter().map(Complex64::conj).collect();
    for choice in CHOICES.into_iter().filter(|choice| !choice.starts_with("schur")) {
        let mut options = parse(&format!("bicg {choice}"));
        options.maxiter = Some(1);
        let y = Solver::new(&a, None, &options).unwrap().solve_dual_dense(&b, &g, 1).unwrap().dual.x;
        let inverse = inverse(&a, choice);
        let direction: Vec<Complex64> =
            (0..ORDER).map(|j| (0..ORDER).map(|i| inverse[i * ORDER + j] * g[i]).sum()).collect();
        let expected: Vec<_> = direction.iter().map(|value| value * y[0] / direction[0]).collect();
        assert!(distance(&y, &expected) < 1e-12, "{choice}");
    }
}
