//! Sweeps, against dense inverses of E·S − H.

use bsrsolve::internal::{Algorithm, Hamiltonian, Selection, Sweep};
use bsrsolve::{BsrMatrix, Complex64, Error, Pattern, Precision, Result};

use crate::support::{Random, csr, dense, options, pattern_where};

type Matrix = BsrMatrix<Complex64>;

const ENERGIES: [Complex64; 2] = [Complex64::new(0.3, 9.0), Complex64::new(-2.0, 7.0)];

#[derive(Clone, Copy)]
struct Case<'a> {
    energies: &'a [Complex64],
    orbitals: &'a [usize],
    sources: &'a [usize],
    pattern: Option<&'a Pattern>,
}

impl Case<'_> {
    /// Hands `take` the blocks that are kept at each energy.
    fn run(
        &self,
        (h, s): (&Matrix, Option<&Matrix>),
        (kept, algorithm): (&Pattern, Algorithm),
        take: &mut dyn FnMut(usize, Vec<Complex64>) -> Result<()>,
    ) -> Result<()> {
        let sweep = Sweep {
            hamiltonian: &Hamiltonian::new(
                vec![h.clone()],
                Vec::from_iter(s.cloned()),
                None,
                Some(self.orbitals),
            )?,
            energies: self.energies,
            selection: Selection { sources: self.sources, views: self.pattern, kept },
            algorithm,
            precision: Precision::Double,
            is_watched: false,
        };
        sweep
            .run(None, &options(&[("rtol", "1e-12")]), &mut |_| Ok(true), &mut |number, sample| {
                take(number, sample.values)
            })
            .map(drop)
    }
}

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
fn reference(h: &Matrix, s: &Matrix, energy: Complex64, case: &Case, column: usize) -> Vec<Complex64> {
    let n = *case.orbitals.iter().max().unwrap();
    let places = Vec::from_iter((0..case.orbitals.len() * n).filter(|k| k % n < case.orbitals[k / n]));
    let in_view =
        |atom| case.pattern.is_none_or(|pattern| pattern.positions().any(|at| at == (atom, column)));
    let view = Vec::from_iter((0..places.len()).filter(|&row| in_view(places[row] / n)));
    let [h, s] = [h, s].map(dense);
    let entry = |i: usize, j: usize| energy * s[i * places.len() + j] - h[i * places.len() + j];
    let g = inverse(view.iter().map(|&i| view.iter().map(|&j| entry(i, j)).collect()).collect());
    let mut padded = vec![Complex64::ZERO; case.orbitals.len() * n * n];
    for (&i, row) in view.iter().zip(g) {
        for (&j, value) in view.iter().zip(row).filter(|&(&j, _)| places[j] / n == case.sources[column]) {
            padded[places[i] * n + places[j] % n] = value;
        }
    }
    padded
}

fn compare(h: &Matrix, s: Option<&Matrix>, case: &Case, (kept, algorithm): (&Pattern, Algorithm)) {
    let (identity, mut count) = (csr(h.shape().0, |i, j| Complex64::from(f64::from(i == j))), 0);
    let mut check = |number: usize, values: Vec<Complex64>| {
        let size = case.orbitals.iter().max().unwrap().pow(2);
        assert_eq!((number, values.len()), (count, kept.blocks() * size));
        for ((atom, column), block) in kept.positions().zip(values.chunks(size)) {
            let exact = reference(h, s.unwrap_or(&identity), case.energies[number], case, column);
            assert!(
                block.iter().zip(&exact[atom * size..]).all(|(a, b)| (a - b).norm() < 1e-11),
                "{algorithm}"
            );
        }
        count += 1;
        Ok(())
    };
    case.run((h, s), (kept, algorithm), &mut check).unwrap();
    assert_eq!(count, case.energies.len());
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
        let (own, all) = (Selection::own_blocks(&sources, 4).unwrap(), Pattern::full(4, 3).unwrap());
        for (pattern, algorithm) in
            [(None, Algorithm::Auto), (None, Algorithm::SelectedInversion), (Some(&views), Algorithm::Auto)]
        {
            let case = Case { energies: &ENERGIES, orbitals: &orbitals, sources: &sources, pattern };
            compare(&h, None, &case, (&own, algorithm));
            compare(&h, Some(&s), &case, (pattern.unwrap_or(&all), algorithm));
        }
    }
}

const PAIR: Case = Case { energies: &ENERGIES, orbitals: &[1, 1], sources: &[1], pattern: None };

fn fault(case: Case, s: Option<Matrix>, mut solved: impl FnMut() -> Result<()>) -> String {
    let (h, kept) = (csr(2, |_, _| Complex64::ONE), Pattern::full(2, 1).unwrap());
    case.run((&h, s.as_ref()), (&kept, Algorithm::Auto), &mut |_, _| solved()).unwrap_err().to_string()
}

#[test]
fn an_error_of_the_caller_ends_the_sweep() {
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
    let [elsewhere, own] = [0, 1].map(|only| pattern_where(2, 1, |atom, _| atom == only));
    for (case, words) in [
        (Case { energies: &[f64::NAN.into()], ..PAIR }, "energies: entry 0"),
        (Case { orbitals: &[2, 0], ..PAIR }, "orbitals: every atom"),
        (Case { orbitals: &[usize::MAX, 3], ..PAIR }, "orbitals: do not add up"),
        (Case { sources: &[2], ..PAIR }, "sources: index 2"),
        (Case { pattern: Some(&elsewhere), ..PAIR }, "pattern: block column 0 lacks"),
        (Case { pattern: Some(&elsewhere), sources: &[], ..PAIR }, "pattern: has shape"),
        (Case { pattern: Some(&own), ..PAIR }, "G: block (0, 0) is outside"),
    ] {
        assert!(fault(case, None, || Ok(())).starts_with(words), "{words}");
    }
    assert!(fault(PAIR, Some(csr(3, |_, _| Complex64::ONE)), || Ok(())).starts_with("S: has shape"));
    assert!(fault(PAIR, Some(csr(2, |_, _| f64::INFINITY.into())), || Ok(())).starts_with("S: has a NaN"));
}
