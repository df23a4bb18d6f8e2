//! The methods by name, and systems that suit them.

use bsrsolve::operator::{CallbackError, LinearOperator};
use bsrsolve::{BsrMatrix, Complex64, Options, Pattern, Scalar, Solution, Solver, Status};

use crate::support::*;

pub const KRYLOV: [&str; 12] =
    ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg", "minres", "craig"];

/// A well-conditioned system: Hermitian definite for CG and MINRES, symmetric for COCG, and otherwise general.
pub fn suited<T: Scalar>(method: &str, random: &mut Random, rows: usize, n: usize) -> BsrMatrix<T> {
    let a = random.system::<T>(rows, n, 3.0 / rows as f64);
    if !matches!(method, "cg" | "cocg" | "minres") {
        return a;
    }
    let (entries, order, blocks) = (dense(&a), rows * n, blocks(&a));
    let mirror = |value: Complex64| if method == "cocg" { value } else { value.conj() };
    let pattern =
        pattern_where(rows, rows, |i, j| blocks.contains_key(&(i, j)) || blocks.contains_key(&(j, i)));
    let places = BsrMatrix::<T>::zeros(pattern.clone(), (n, n)).unwrap();
    let values =
        places.entries().map(|(i, j, _)| T::narrow(entries[i * order + j] + mirror(entries[j * order + i])));
    BsrMatrix::new(pattern, (n, n), values.collect()).unwrap()
}

/// The Krylov methods, and those that are none.
pub fn all_methods() -> impl Iterator<Item = &'static str> {
    KRYLOV.into_iter().chain(["direct", "auto"])
}

/// The CSR matrix with these columns and values in each row.
pub fn by_rows<T: Scalar>(order: usize, row: impl Fn(usize) -> Vec<(usize, T)>) -> BsrMatrix<T> {
    let (mut starts, mut entries) = (vec![0], Vec::new());
    for i in 0..order {
        entries.extend(row(i));
        starts.push(entries.len());
    }
    let (indices, values): (Vec<_>, _) = entries.into_iter().unzip();
    BsrMatrix::new(Pattern::new(order, &starts, &indices).unwrap(), (1, 1), values).unwrap()
}

/// Tridiagonal, symmetric and definite, with a condition number under 10, so it suits every method.
pub fn chain<T: Scalar>(order: usize) -> BsrMatrix<T> {
    csr(order, |i, j| {
        T::from_real([2.5 + 0.5 * (i as f64).sin().abs(), -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0))
    })
}

pub fn scaled<T: Scalar>(a: &BsrMatrix<T>, factor: f64) -> BsrMatrix<T> {
    let mut a = a.clone();
    a.values_mut().iter_mut().for_each(|value| *value *= T::from_real(factor));
    a
}

/// Solves for a dense B, and holds the outcome to what every solve promises.
pub fn solve_with<T: Scalar>(
    a: &BsrMatrix<T>,
    b: &[T],
    x0: Option<&[T]>,
    options: &Options,
) -> Solution<Vec<T>> {
    let columns = b.len() / a.shape().0;
    let solution = Solver::new(a, None, options).unwrap().solve_dense(b, columns, x0).unwrap();
    let context =
        format!("{} in {}: {:?} {:?}", options.method, T::TYPE, solution.status, solution.residuals);
    assert!(solution.x.iter().all(|x| x.widen().is_finite()), "{context}");
    let rtol = options.rtol.unwrap_or(if size_of::<T>() / T::TYPE.parts() == 8 { 1e-8 } else { 1e-5 });
    // The reference has rounding errors of its own.
    let magnitudes = |values: &[T]| values.iter().map(|value| value.magnitude()).collect::<Vec<_>>();
    let sizes = BsrMatrix::new(a.pattern().clone(), a.block_shape(), magnitudes(a.values())).unwrap();
    let noise = dense_residuals(&sizes, &magnitudes(&solution.x), &magnitudes(b), columns);
    for (column, residual) in dense_residuals(a, &solution.x, b, columns).into_iter().enumerate() {
        let noise = f64::EPSILON * (2.0 + noise[column]);
        assert!(
            (residual - solution.residuals[column]).abs() <= 1e-3 * residual + noise,
            "{residual}; {context}"
        );
        assert!(x0.is_some() || residual <= 1.0 + noise, "{context}");
        let claimed = solution.status[column] == Status::Converged;
        assert!(!claimed || options.atol > 0.0 || residual <= rtol + noise, "{residual}; {context}");
    }
    solution
}

pub fn solve<T: Scalar>(a: &BsrMatrix<T>, b: &[T], settings: &[(&str, &str)]) -> Solution<Vec<T>> {
    solve_with(a, b, None, &options(settings))
}

/// A matrix of the reference data, with b = A·1.
pub fn reference_system(name: &str) -> Option<(BsrMatrix<f64>, Vec<f64>)> {
    let a = bsrsolve::io::read_matrix(reference_file(&format!("data/matrices/{name}"))?)
        .unwrap()
        .into_bsr()
        .unwrap();
    let b = product(&a, &vec![1.0; a.shape().0], 1).iter().map(|value| value.re).collect();
    Some((a, b))
}

/// A user's preconditioner that multiplies by a number.
pub struct Times(pub usize, pub f64);

impl LinearOperator<f64> for Times {
    fn order(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: usize) -> Result<(), CallbackError> {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = self.1 * x);
        Ok(())
    }

    fn apply_transpose(&self, x: &[f64], y: &mut [f64], columns: usize) -> Result<(), CallbackError> {
        self.apply(x, y, columns)
    }
}
