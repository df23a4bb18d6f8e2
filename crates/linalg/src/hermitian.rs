//! Hermitian eigenproblems, and the products that go with them. All matrices are row-major.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as cholesky;
use faer::linalg::evd::{self, ComputeEigenvectors, SelfAdjointEvdParams};
use faer::linalg::{matmul, triangular_solve};
use faer::traits::ComplexField;
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par, Spec};
use num_complex::Complex64;

/// Divide and conquer leaves tridiagonal matrices of this order to the QR algorithm. faer's own 128 is slower.
const LEAF: usize = 32;

/// Why there are no eigenpairs.
#[derive(Clone, Copy, Debug)]
pub enum EigenError {
    /// S is not positive definite.
    Indefinite,
    NoConvergence,
}

/// How a factor of a product is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    Transposed,
    Adjoint,
}

/// `f64` or `Complex64`.
pub trait Field: Sized {
    /// Solves H v = λ S v, and returns the ascending λ. The columns of `h` become the v, with VᴴS V = 1.
    /// It aborts without the memory of [`dense_bytes`](crate::dense_bytes).
    fn eigenpairs(n: usize, h: &mut [Self], s: Option<&[Self]>) -> Result<Vec<f64>, EigenError>;

    /// Adds A B to C. The shape is the rows of C, the inner dimension, and the columns of C.
    fn add_product(c: &mut [Self], a: (&[Self], Form), b: (&[Self], Form), shape: [usize; 3]);
}

macro_rules! field {
    ($type:ty, $one:expr, $real:expr) => {
        impl Field for $type {
            #[inline(never)]
            fn eigenpairs(n: usize, h: &mut [Self], s: Option<&[Self]>) -> Result<Vec<f64>, EigenError> {
                eigenpairs(n, h, s).map(|values| (0..n).map(|m| $real(values[m])).collect())
            }

            #[inline(never)]
            fn add_product(c: &mut [Self], a: (&[Self], Form), b: (&[Self], Form), shape: [usize; 3]) {
                add_product(c, a, b, shape, $one)
            }
        }
    };
}
field!(f64, 1.0, f64::from);
field!(Complex64, Complex64::ONE, |value: Complex64| value.re);

/// faer is quickest on columns, so it gets the transposed problem, whose vectors are the conjugates.
fn eigenpairs<T: ComplexField>(n: usize, h: &mut [T], s: Option<&[T]>) -> Result<Diag<T>, EigenError> {
    let mut params = Spec::<SelfAdjointEvdParams, T>::default();
    params.config.recursion_threshold = LEAF;
    let scratch = evd::self_adjoint_evd_scratch::<T>(n, ComputeEigenvectors::Yes, Par::Seq, params)
        .or(cholesky::cholesky_in_place_scratch::<T>(n, Par::Seq, Default::default()));
    let mut memory = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut memory);
    let mut h = MatMut::from_column_major_slice_mut(h, n, n);
    let mut factor = s.map(|s| MatRef::from_column_major_slice(s, n, n).cloned());
    if let Some(l) = &mut factor {
        cholesky::cholesky_in_place(l.as_mut(), Default::default(), Par::Seq, stack, Default::default())
            .map_err(|_| EigenError::Indefinite)?;
        // L⁻¹ H L⁻ᴴ
        for (side, conjugation) in [(false, Conj::No), (true, Conj::Yes)] {
            let h = if side { h.as_mut().transpose_mut() } else { h.as_mut() };
            triangular_solve::solve_lower_triangular_in_place_with_conj(l.as_ref(), conjugation, h, Par::Seq);
        }
    }
    let (mut values, mut vectors) = (Diag::zeros(n), Mat::zeros(n, n));
    evd::self_adjoint_evd(h.as_ref(), values.as_mut(), Some(vectors.as_mut()), Par::Seq, stack, params)
        .map_err(|_| EigenError::NoConvergence)?;
    if let Some(l) = &factor {
        triangular_solve::solve_upper_triangular_in_place_with_conj(
            l.transpose(),
            Conj::Yes,
            vectors.as_mut(),
            Par::Seq,
        );
    }
    h.copy_from(vectors.adjoint());
    Ok(values)
}

fn add_product<T: ComplexField>(
    c: &mut [T],
    a: (&[T], Form),
    b: (&[T], Form),
    [rows, inner, columns]: [usize; 3],
    one: T,
) {
    fn transpose<T>((values, form): (&[T], Form), rows: usize, columns: usize) -> (MatRef<'_, T>, Conj) {
        let values = &values[..rows * columns];
        match form {
            Form::Plain => (MatRef::from_column_major_slice(values, columns, rows), Conj::No),
            Form::Transposed => (MatRef::from_row_major_slice(values, columns, rows), Conj::No),
            Form::Adjoint => (MatRef::from_row_major_slice(values, columns, rows), Conj::Yes),
        }
    }
    let (a, b) = (transpose(a, rows, inner), transpose(b, inner, columns));
    let c = MatMut::from_column_major_slice_mut(&mut c[..rows * columns], columns, rows);
    matmul::matmul_with_conj(c, Accum::Add, b.0, b.1, a.0, a.1, one, Par::Seq);
}
