use bsrsolve::Complex64;
use bsrsolve::gallery::{Kkr, poisson};

fn kkr(sources: usize, atoms: usize, lmax: usize, spin: bool, energy: Complex64, seed: u64) -> Kkr {
    let mut kkr = Kkr::default();
    (kkr.sources, kkr.atoms, kkr.lmax) = (sources, atoms, lmax);
    (kkr.spin, kkr.energy, kkr.seed) = (spin, energy, seed);
    kkr
}

/// The sums Σ aₖ cos k come from a separate model on SciPy's special functions, with the same alloy and moments.
#[test]
fn kkr_matches_an_independent_model() {
    let cases = [
        (Kkr::default(), 5940, 16, (46.69455224045559, -79.53247730525804)),
        (kkr(3, 43, 2, true, Kkr::EASY_ENERGY, 5), 641, 18, (-2.147940991629767, 12.227525290953261)),
        (kkr(2, 19, 4, false, Kkr::EASY_ENERGY, 1 << 40), 222, 25, (19.15894188212754, -40.46267720535674)),
        (kkr(1, 5, 0, false, Kkr::HARD_ENERGY, 1), 21, 1, (0.0792801135491701, -0.43092684082486266)),
    ];
    for (options, blocks, n, (re, im)) in cases {
        let problem = options.build().unwrap();
        assert_eq!((problem.a.pattern().blocks(), problem.a.block_shape()), (blocks, (n, n)));
        let sum: Complex64 = problem.a.values().iter().zip(0..).map(|(a, k)| a * f64::from(k).cos()).sum();
        assert!((sum - Complex64::new(re, im)).norm() < 1e-9, "{options:?}: {sum}");
    }
}

#[test]
fn each_kkr_source_sees_the_atoms_nearest_to_it() {
    let problem = kkr(5, 19, 1, false, Kkr::EASY_ENERGY, 0).build().unwrap();
    assert_eq!((problem.b.pattern().blocks(), problem.pattern.blocks()), (5, 5 * 19));
    assert!(problem.b.entries().all(|(row, column, value)| value == f64::from(row % 4 == column % 4).into()));
    for (home, source) in problem.b.pattern().positions() {
        for (atom, position) in problem.positions.iter().enumerate() {
            let square: f64 =
                position.iter().zip(problem.positions[home]).map(|(a, b)| (a - b).powi(2)).sum();
            // Nineteen sites reach to the second neighbours, one lattice constant away.
            assert_eq!(problem.pattern.positions().any(|at| at == (atom, source)), square.sqrt() < 6.83);
        }
    }
}

#[test]
fn kkr_refuses_bad_parameters() {
    let energy = Kkr::EASY_ENERGY;
    for (options, word) in [
        (kkr(0, 19, 1, false, energy, 0), "sources"),
        (kkr(1, 0, 1, false, energy, 0), "atoms"),
        (kkr(1, usize::MAX, 1, false, energy, 0), "limit"),
        (kkr(1, 19, 40, false, energy, 0), "lmax"),
        (kkr(1, 19, 1, false, Complex64::ZERO, 0), "energy"),
        (kkr(1, 19, 1, false, f64::NAN.into(), 0), "energy"),
    ] {
        let error = options.build().unwrap_err().to_string();
        assert!(error.contains(word), "{error}");
    }
}

#[test]
fn poisson_has_the_sine_as_an_eigenvector() {
    for grid in [&[7][..], &[4, 6], &[3, 1, 5], &[4, 3, 5]] {
        let a = poisson(grid).unwrap();
        let angle = |extent: usize| std::f64::consts::PI / (extent + 1) as f64;
        let sine = |point: usize| {
            let step = |(rest, product): (usize, f64), &extent: &usize| {
                (rest / extent, product * (angle(extent) * (rest % extent + 1) as f64).sin())
            };
            grid.iter().rev().fold((point, 1.0), step).1
        };
        let eigenvalue: f64 = grid.iter().map(|&extent| 2.0 - 2.0 * angle(extent).cos()).sum();
        let mut residual: Vec<f64> =
            (0..grid.iter().product()).map(|point| eigenvalue * sine(point)).collect();
        a.entries().for_each(|(row, column, value)| residual[row] -= value * sine(column));
        assert!(residual.iter().all(|r| r.abs() < 1e-14), "{grid:?}");
    }
    for grid in [&[][..], &[0, 3], &[2, 2, 2, 2], &[1 << 20; 3]] {
        assert!(poisson(grid).is_err());
    }
}
