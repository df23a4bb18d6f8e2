use bsrsolve::gallery::{Kkr, poisson};
use bsrsolve::io::Matrix;
use bsrsolve::{BsrMatrix, Complex64, Pattern};

use crate::support::*;

#[test]
fn reblocking_keeps_every_value() {
    let mut random = Random(2);
    for _ in 0..50 {
        let mut value = || Complex64::new(random.below(9) as f64, 1.0) * f64::from(random.below(8) == 0);
        let values: Vec<_> = (0..12 * 6).map(|_| value()).collect();
        let mut matrix = Matrix::dense((12, 6), values.clone()).unwrap();
        for _ in 0..3 {
            let shape = ([1, 2, 3, 4, 6, 12][random.below(6)], [1, 2, 3, 6][random.below(4)]);
            matrix = matrix.reblocked(shape).unwrap();
            assert_eq!((matrix.block_shape(), matrix.shape()), (shape, (12, 6)));
            let mut found = vec![Complex64::ZERO; 12 * 6];
            matrix.clone().into_bsr().unwrap().entries().for_each(|(i, j, value)| found[i * 6 + j] = value);
            assert_eq!(found, values);
        }
    }
}

#[test]
fn reblocking_adds_repeats_and_stores_no_empty_block() {
    let pattern = Pattern::new(4, &[0, 3, 3, 3, 3], &[3, 2, 3]).unwrap();
    let matrix = Matrix::from(BsrMatrix::new(pattern, (1, 1), vec![1.0, 2.0, 4.0]).unwrap());
    assert_eq!(matrix.reblocked((2, 2)).unwrap().into_bsr::<f64>().unwrap().values(), [2.0, 5.0, 0.0, 0.0]);
    for n in [0, 3] {
        assert!(matrix.reblocked((n, n)).unwrap_err().to_string().contains("does not divide"));
    }
}

#[test]
fn the_natural_block_size_is_found_again() {
    for (lmax, spin, n) in [(1, false, 4), (2, false, 9), (2, true, 18)] {
        let mut kkr = Kkr::default();
        (kkr.sources, kkr.atoms, kkr.lmax, kkr.spin) = (1, 24, lmax, spin);
        let scalars = Matrix::from(kkr.build().unwrap().a).reblocked((1, 1)).unwrap();
        assert_eq!(scalars.natural_block_size(), n);
    }
    assert_eq!(Matrix::from(poisson(&[8, 8]).unwrap()).natural_block_size(), 1);
}
