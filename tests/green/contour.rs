//! The contour, against dense inverses of E·S − H.

use bsrsolve::internal::Contour;
use bsrsolve::{BsrMatrix, Complex64, Error, Pattern, Result};

use crate::support::{Random, csr, dense, options, pattern_where};

type Matrix = BsrMatrix<Complex64>;

const ENERGIES: [Complex64; 2] = [Complex64::new(0.3, 9.0), Complex64::new(-2.0, 7.0)];

/// Gauss–Jordan without pivoting, which these energies allow.
fn inverse(mut a: Vec<Vec<Complex64>>) -> Vec<Vec<Complex64>> {
    for k in 0..a.len() {
        let pivot = std::mem::replace(&mut a[k][k], Complex64::ONE);
        let pivot_row = Vec::from_iter(a[k].iter().map(|value| value / pivot));
        for row in &mut a {
            let factor = std::mem::take(&mut row[k]);
            row.iter_mut().zip(&pivot_row).for_each(|(value, above)| *value -= factor * above);
        }
        a[k] = pivot_row;
    }
    a
}

/// The padded block column of G at one source, on the atoms of its view.
fn reference(h: &Matrix, s: &Matrix, energy: Complex64, contour: &Contour, column: usize) -> Vec<Complex64> {
    let n = *contour.orbitals.iter().max().unwrap();
    let places = Vec::from_iter((0..contour.orbitals.len() * n).filter(|k| k % n < contour.orbitals[k / n]));
    let in_view =
        |atom| contour.pattern.is_none_or(|pattern| pattern.positions().any(|at| at == (atom, column)));
    let view = Vec::from_iter((0..places.len()).filter(|&row| in_view(places[row] / n)));
    let [h, s] = [h, s].map(dense);
    let entry = |i: usize, j: usize| energy * s[i * places.len() + j] - h[i * places.len() + j];
    let g = inverse(view.iter().map(|&i| view.iter().map(|&j| entry(i, j)).collect()).collect());
    let mut padded = vec![Complex64::ZERO; contour.orbitals.len() * n * n];
    for (&i, row) in view.iter().zip(g) {
        for (&j, value) in view.iter().zip(row).filter(|&(&j, _)| places[j] / n == contour.sources[column]) {
            padded[places[i] * n + places[j] % n] = value;
        }
    }
    padded
}

fn compare(h: &Matrix, s: Option<&Matrix>, contour: &Contour, diagonal_only: bool) {
    let options = options(&[("rtol", "1e-12"), ("diagonal_only", &diagonal_only.to_string())]);
    let mut xs = Vec::new();
    let mut keep = |solution: bsrsolve::Solution<Matrix>| {
        xs.push(solution.x);
        Ok(())
    };
    let diagonal = contour.solve(h.clone(), s.cloned(), &options, &mut |_| Ok(true), &mut keep).unwrap();
    let identity = csr(h.shape().0, |i, j| Complex64::from(f64::from(i == j)));
    let size = xs[0].block_shape().0.pow(2);
    let mut diagonal = diagonal.chunks(size);
    for (x, energy) in xs.iter().zip(ENERGIES) {
        for (column, &source) in contour.sources.iter().enumerate() {
            let exact = reference(h, s.unwrap_or(&identity), energy, contour, column);
            let agrees = |block: &[Complex64], atom: usize| {
                block.iter().zip(&exact[atom * size..]).all(|(a, b)| (a - b).norm() < 1e-11)
            };
            assert!(agrees(diagonal.next().unwrap(), source));
            let mut blocks = x.pattern().positions().zip(x.values().chunks(size));
            assert!(blocks.all(|((atom, own), block)| own != column || agrees(block, atom)));
        }
        let all = contour.pattern.map_or(contour.orbitals.len() * contour.sources.len(), Pattern::blocks);
        assert_eq!(x.pattern().blocks(), if diagonal_only { contour.sources.len() } else { all });
    }
    assert!(diagonal.next().is_none());
}

#[test]
fn conformance_of_blocks_with_the_inverse_of_each_view() {
    let mut random = Random(2);
    let sources = [3, 0, 3];
    let views = pattern_where(4, 3, |atom, column| atom == sources[column] || atom == column);
    // Unsorted, with repeats, and without some diagonal blocks.
    let h: Matrix =
        random.on(&Pattern::new(4, &[0, 3, 5, 6, 9], &[3, 1, 3, 2, 0, 2, 1, 0, 2]).unwrap(), (3, 3));
    let twice = Pattern::new(
        12,
        &Vec::from_iter((0..=12).map(|i| 3 * i)),
        &Vec::from_iter((0..12).flat_map(|i| [i, (i + 5) % 12, i])),
    );
    let s = BsrMatrix::new(twice.unwrap(), (1, 1), [0.4, 0.1, 0.7].map(Complex64::from).repeat(12)).unwrap();
    for orbitals in [[3; 4], [1, 5, 2, 4]] {
        for pattern in [None, Some(&views)] {
            let contour = Contour { energies: &ENERGIES, orbitals: &orbitals, sources: &sources, pattern };
            compare(&h, None, &contour, true);
            compare(&h, Some(&s), &contour, false);
        }
    }
}

const PAIR: Contour = Contour { energies: &ENERGIES, orbitals: &[1, 1], sources: &[1], pattern: None };

fn fault(contour: Contour, s: Option<Matrix>, mut solved: impl FnMut() -> Result<()>) -> String {
    let h = csr(2, |_, _| Complex64::ONE);
    contour.solve(h, s, &options(&[]), &mut |_| Ok(true), &mut |_| solved()).unwrap_err().to_string()
}

#[test]
fn an_error_of_the_caller_ends_the_contour() {
    let mut calls = 0;
    let stop = || {
        calls += 1;
        Err(Error::Unsupported("enough".into()))
    };
    assert_eq!(fault(PAIR, None, stop), "enough");
    assert_eq!(calls, 1);
}

#[test]
fn bad_arguments_are_named() {
    let elsewhere = pattern_where(2, 1, |atom, _| atom == 0);
    for (contour, words) in [
        (Contour { energies: &[f64::NAN.into()], ..PAIR }, "energies: entry 0"),
        (Contour { orbitals: &[2, 0], ..PAIR }, "orbitals: every atom"),
        (Contour { orbitals: &[usize::MAX, 3], ..PAIR }, "orbitals: do not add up"),
        (Contour { sources: &[2], ..PAIR }, "sources: index 2"),
        (Contour { pattern: Some(&elsewhere), ..PAIR }, "pattern: block column 0 lacks"),
        (Contour { pattern: Some(&elsewhere), sources: &[], ..PAIR }, "pattern: has shape"),
    ] {
        assert!(fault(contour, None, || Ok(())).starts_with(words), "{words}");
    }
    assert!(fault(PAIR, Some(csr(3, |_, _| Complex64::ONE)), || Ok(())).starts_with("S: has shape"));
    assert!(fault(PAIR, Some(csr(2, |_, _| f64::INFINITY.into())), || Ok(())).starts_with("S: has a NaN"));
}
