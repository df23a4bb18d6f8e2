use bsrsolve::io::{Matrix, read_matrix, write_matrix};
use bsrsolve::{BsrMatrix, Complex32, Complex64, Pattern};

use crate::support::*;

#[test]
fn every_bit_comes_back() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Random(3));
    let mut numbers = vec![f64::MAX, f64::MIN_POSITIVE, 5e-324, 0.1, 1.0 / 3.0];
    numbers
        .resize_with(48, || f64::from_bits(random.below(0x7ff << 52) as u64) * [1.0, -1.0][random.below(2)]);
    let pairs: Vec<Complex64> = bytemuck::cast_slice(&numbers).to_vec();
    let singles: Vec<_> = (1..=24).map(|k| Complex32::new(1.0 / k as f32, 0.1)).collect();
    let pattern = || Pattern::new(3, &[0, 2, 2, 4], &[0, 2, 1, 2]).unwrap();
    for matrix in [
        Matrix::vector(numbers.clone()),
        Matrix::dense((6, 8), numbers.clone()).unwrap(),
        Matrix::dense((8, 3), pairs.clone()).unwrap(),
        // Tables that could pass for triplets or a vector, and triplets that hide their base and shape.
        Matrix::dense((4, 3), vec![1., 1., 0.5, 1., 2., 0.5, 2., 1., 0.5, 2., 2., 0.5]).unwrap(),
        Matrix::dense((1, 5), numbers[..5].to_vec()).unwrap(),
        BsrMatrix::new(Pattern::new(3, &[0, 0, 1, 1], &[1]).unwrap(), (1, 1), vec![2.0]).unwrap().into(),
        BsrMatrix::new(pattern(), (1, 1), numbers[..4].to_vec()).unwrap().into(),
        BsrMatrix::new(pattern(), (2, 3), pairs).unwrap().into(),
        BsrMatrix::new(pattern(), (3, 2), singles).unwrap().into(),
    ] {
        for name in ["x.mtx", "x", "x.mtx.gz", "x.npy", "X.NPY.GZ", "x.npz", "x.csv", "x.csv.bz2", "x.npz.xz"]
        {
            let path = folder.path().join(name);
            write_matrix(&path, &matrix).unwrap();
            let back = read_matrix(&path).unwrap();
            if name == ["x.npy", "x.npz"][usize::from(matrix.pattern().is_some())] {
                assert_eq!(back, matrix);
            }
            assert_eq!((back.shape(), complex(back)), (matrix.shape(), complex(matrix.clone())), "{name}");
        }
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 9);
    for (name, start) in
        [("X.NPY.GZ", &b"\x1f\x8b"[..]), ("x.csv.bz2", b"BZh"), ("x.npz.xz", b"\xfd7z"), ("x.csv", b"row,")]
    {
        assert!(std::fs::read(folder.path().join(name)).unwrap().starts_with(start), "{name}");
    }
}

#[test]
fn a_failed_write_leaves_the_old_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.npy");
    std::fs::write(&path, "old").unwrap();
    let wide = Pattern::new(4_000_000_000, &vec![0; 100_001], &[0; 0]).unwrap();
    let error = write_matrix(&path, &BsrMatrix::<f64>::zeros(wide, (1, 1)).unwrap().into()).unwrap_err();
    assert!(matches!(error, bsrsolve::Error::OutOfMemory(_)), "{error}");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    let error = write_matrix(folder.path().join("absent/x.mtx"), &Matrix::vector(vec![1.0])).unwrap_err();
    assert!(error.to_string().contains("absent/x.mtx"), "{error}");
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [plain, target, link] = ["plain", "target", "link"].map(|name| folder.path().join(name));
    let mode = |path: &std::path::Path| path.metadata().unwrap().permissions().mode() & 0o777;
    std::fs::write(&plain, "").unwrap();
    write_matrix(&target, &Matrix::vector(vec![1.0])).unwrap();
    assert_eq!(mode(&target), mode(&plain));
    std::fs::set_permissions(&target, PermissionsExt::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();
    write_matrix(&link, &Matrix::vector(vec![2.0])).unwrap();
    assert!(link.is_symlink() && mode(&target) == 0o640);
    assert_eq!(real(read_matrix(&target).unwrap()), [2.0]);
}
