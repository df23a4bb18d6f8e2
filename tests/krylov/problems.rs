//! The methods by name, and systems that suit them.

use bsrsolve::{BsrMatrix, Complex64, Scalar};

use crate::support::*;

pub const KRYLOV: [&str; 10] =
    ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg"];

/// A well-conditioned system: Hermitian definite for CG, symmetric for COCG, and otherwise general.
pub fn suited<T: Scalar>(method: &str, random: &mut Random, rows: usize, n: usize) -> BsrMatrix<T> {
    let a = random.system::<T>(rows, n, 3.0 / rows as f64);
    if !matches!(method, "cg" | "cocg") {
        return a;
    }
    let (entries, order, blocks) = (dense(&a), rows * n, blocks(&a));
    let mirror = |value: Complex64| if method == "cg" { value.conj() } else { value };
    let pattern =
        pattern_where(rows, rows, |i, j| blocks.contains_key(&(i, j)) || blocks.contains_key(&(j, i)));
    let places = BsrMatrix::<T>::zeros(pattern.clone(), (n, n)).unwrap();
    let values =
        places.entries().map(|(i, j, _)| T::narrow(entries[i * order + j] + mirror(entries[j * order + i])));
    BsrMatrix::new(pattern, (n, n), values.collect()).unwrap()
}
