//! The solves behind SciPy's interface, and the options of ILU that came with it, on every back end.

use bsrsolve::internal::{
    Array, ArrayMut, Coefficients, Engine, LeastSquares, Operand, Operation, Output, Session, Stop,
};
use bsrsolve::{BsrMatrix, Complex32, Complex64, Scalar, Status, Transpose};

use crate::problems::*;
use crate::support::*;

pub fn session<T: Scalar>(a: &BsrMatrix<T>, settings: &[(&str, &str)]) -> Session {
    Session::new(Coefficients::of(a).unwrap(), T::TYPE, None, &options(settings)).unwrap()
}

/// Calls `work` with b and a result of its shape, and returns that too.
fn with_result<T: Scalar, R>(
    b: &[T],
    columns: usize,
    work: impl FnOnce(Operand, Output) -> R,
) -> (Vec<T>, R) {
    let (mut x, shape) = (vec![T::ZERO; b.len()], (b.len() / columns, columns));
    let result = Operand::Dense { values: ArrayMut::of(&mut x, shape), columns };
    let outcome = work(Operand::Dense { values: Array::of(b, shape), columns }, result);
    (x, outcome)
}

pub fn applied<T: Scalar>(session: &mut Session, operation: Operation, x: &[T]) -> Vec<T> {
    with_result(x, 1, |x, y| session.apply(operation, x, y).unwrap()).0
}

fn mirrored<T: Scalar>(a: &BsrMatrix<T>, conjugates: bool) -> BsrMatrix<T> {
    let (order, entries) = (a.shape().0, dense(a));
    csr(order, |i, j| {
        T::narrow(if conjugates { entries[j * order + i].conj() } else { entries[j * order + i] })
    })
}

fn norm(values: impl Iterator<Item = Complex64>) -> f64 {
    values.fold(0.0, |norm, value| norm.hypot(value.norm()))
}

fn fits<T: Scalar>(shape @ (rows, columns): (usize, usize), damp: f64, expected: Stop) {
    let (mut random, order) = (Random(3), rows.max(columns));
    let (values, mut b) = (random.values::<T>(order * order), random.values::<T>(order));
    let a = csr(order, |i, j| if i < rows && j < columns { values[i * order + j] } else { T::ZERO });
    b[rows..].fill(T::ZERO);
    let problem = LeastSquares {
        shape,
        frobenius: f64::INFINITY,
        damp,
        atol: 1e-11,
        btol: 1e-11,
        conlim: 0.0,
        maxiter: 30,
        variances: true,
    };
    let (x, fit) = with_result(&b, 1, |b, x| {
        session(&a, &[]).least_squares(&problem, (b, None, x), &mut |_| Ok(true)).unwrap()
    });
    let r = Vec::from_iter(product(&a, &x, 1).iter().zip(&b).map(|(y, b)| b.widen() - y));
    let image = product(&mirrored(&a, true), &r, 1);
    assert_eq!(fit.stop, expected, "{shape:?}");
    assert!(norm(image.iter().zip(&x).map(|(g, x)| g - damp * damp * x.widen())) < 1e-9, "{shape:?}");
    assert!((fit.residual - norm(r.into_iter())).abs() < 1e-13, "{shape:?}");
    assert!(fit.variances.len() == columns && fit.variances.iter().all(|&variance| variance > 0.0));
}

#[test]
fn conformance_of_lsqr() {
    fits::<f64>((9, 4), 0.0, Stop::NormalResidual);
    fits::<Complex64>((4, 7), 0.0, Stop::Residual);
    fits::<Complex64>((6, 4), 0.7, Stop::NormalResidual);
}

#[test]
fn conformance_of_minres_and_craig_with_a_preconditioner() {
    // The blocks on the diagonal are definite, and A is not.
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => Complex64::from(1.0 + 0.1 * i as f64),
        1 => Complex64::new(1.0, i as f64 - j as f64),
        _ => Complex64::ZERO,
    };
    let b = Random(2).values::<Complex64>(16);
    for (method, sign) in [("minres", 1.0), ("minres", -1.0), ("craig", 1.0)] {
        let a = scaled(&csr(8, entry), sign);
        let solution = solve(&a, &b, &[("method", method), ("preconditioner", "jacobi")]);
        assert!(solution.converged && solution.iterations <= 9, "{method}: {:?}", solution.report);
    }
}

#[test]
fn conformance_of_minres_on_a_singular_system() {
    // The null space of this Laplacian is the constants, so the least residual is the mean of b.
    let degree = |i: usize| if i == 0 || i == 9 { 1.0 } else { 2.0 };
    let a = csr(10, |i, j| [degree(i), -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0));
    let b = Vec::from_iter((0..10).map(|i| f64::from(i * i)));
    let solution = solve(&a, &b, &[("method", "minres")]);
    assert_eq!(solution.status, [Status::Stagnation]);
    assert!(product(&a, &solution.x, 1).iter().zip(&b).all(|(y, b)| (b - y.re - 28.5).abs() < 1e-6));
}

#[test]
fn conformance_of_substitution() {
    let mut random = Random(4);
    let (a, b) = (random.system::<Complex64>(9, 1, 0.3), random.values::<Complex64>(18));
    let mut factors = session(&a, &[("method", "direct")]);
    for (transpose, matrix) in [
        (Transpose::No, a.clone()),
        (Transpose::Transposed, mirrored(&a, false)),
        (Transpose::Adjoint, mirrored(&a, true)),
    ] {
        let (x, is_solved) =
            with_result(&b, 2, |b, x| factors.substitute(transpose, (b, x), &mut |_| Ok(true)).unwrap());
        assert!(is_solved && worst(&dense_residuals(&matrix, &x, &b, 2)) < 1e-14, "{transpose}");
    }
    let mut singular = session(&csr(2, |_, _| 1.0), &[("method", "direct")]);
    let attempt = |b: Operand, x: Output| singular.substitute(Transpose::No, (b, x), &mut |_| Ok(true));
    assert!(!with_result(&[1.0, 2.0], 1, attempt).1.unwrap());
}

#[test]
fn conformance_of_triangular_solves() {
    let mut random = Random(6);
    let (entries, b) = (dense(&random.system::<Complex32>(7, 1, 0.5)), random.values::<Complex32>(14));
    for (is_lower, is_unit) in [(true, false), (false, false), (false, true)] {
        let entry = |i: usize, j: usize| {
            Complex32::narrow(entries[i * 7 + j] * f64::from(i == j || (j < i) == is_lower))
        };
        let mut given = session(&csr(7, entry), &[]);
        let x = with_result(&b, 2, |b, x| given.solve_triangular(is_lower, is_unit, (b, x)).unwrap()).0;
        let meant = csr(7, |i, j| if is_unit && i == j { Complex32::ONE } else { entry(i, j) });
        assert!(worst(&dense_residuals(&meant, &x, &b, 2)) < 1e-6, "{is_lower} {is_unit}");
    }
}

fn ilu<T: Scalar>(a: &BsrMatrix<T>, settings: &[(&str, &str)]) -> Session {
    let common = [("method", "gmres"), ("preconditioner", "ilu"), ("preconditioner.exact", "true")];
    session(a, &[&common, settings].concat())
}

/// At α = 1 the factors are exact for what is linear on a grid, and for constants on any graph.
#[test]
fn conformance_of_stones_compensation() {
    let mut random = Random(7);
    let grid = pattern_where(20, 20, |i, j| (i / 4).abs_diff(j / 4) + (i % 4).abs_diff(j % 4) <= 1);
    for (pattern, n, slope) in
        [(grid.clone(), 1, 1.0), (grid, 2, 1.0), (random.pattern(20, 20, 0.15), 2, 0.0)]
    {
        let mut a = random.on::<Complex64>(&pattern, (n, n));
        for (block, _) in pattern.positions().enumerate().filter(|(_, (i, j))| i == j) {
            (0..n).for_each(|i| a.values_mut()[(block * n + i) * n + i] += 9.0);
        }
        let at = |row: usize| (1 + row % n) as f64 + slope * (3 * (row / n % 4) + row / n / 4) as f64;
        let x = Vec::from_iter((0..20 * n).map(|row| Complex64::from(at(row))));
        let [plain, compensated] = ["0", "1"].map(|alpha| {
            let mut factors = ilu(&a, &[("preconditioner.relaxation", alpha)]);
            relative_errors(&applied(&mut factors, Operation::Precondition, &product(&a, &x, 1)), &x, 1)[0]
        });
        assert!(plain > 1e-4 && compensated < 1e-14, "{n}: {plain} {compensated}");
    }
}

/// A tridiagonal matrix has no fill, so once its rows are back in order the factors are exact.
#[test]
fn conformance_of_ilu_with_matching() {
    let (entries, b) = (dense(&chain::<f64>(11)), Random(8).values::<f64>(11));
    let a = csr(11, |i, j| entries[(3 * i + 5) % 11 * 11 + j].re);
    let mut factors = ilu(&a, &[("preconditioner.matching", "true")]);
    for (operation, matrix) in
        [(Operation::Precondition, a.clone()), (Operation::PreconditionTransposed, mirrored(&a, false))]
    {
        assert!(dense_residuals(&matrix, &applied(&mut factors, operation, &b), &b, 1)[0] < 1e-14);
    }
}
