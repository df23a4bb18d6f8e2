//! The dense eigenproblem H v = λ S v of one k-point, on the host.

use bsrsolve_linalg::{EigenError, Field, Form, dense_bytes};

use super::hamiltonian::{Hamiltonian, Matrix, add_to_dense};
use crate::{Complex64, Error, Result, Scalar, memory};

const PURPOSE: &str = "a diagonalisation";

pub(super) struct Eigenpairs<T> {
    /// Ascending.
    pub levels: Vec<f64>,
    /// A row for each orbital and a column for each level, with VᴴS V = 1.
    pub vectors: Vec<T>,
}

impl<T: Scalar + Field> Eigenpairs<T> {
    pub fn of(hamiltonian: &Hamiltonian, k: usize) -> Result<Self> {
        Self::new(
            hamiltonian.order(),
            dense(&hamiltonian.h[k])?,
            hamiltonian.overlap(k).map(dense).transpose()?,
        )
    }

    pub fn new(order: usize, mut h: Vec<T>, s: Option<Vec<T>>) -> Result<Self> {
        let _claim = memory::claim(dense_bytes(order), PURPOSE)?;
        match T::eigenpairs(order, &mut h, s.as_deref()) {
            Ok(levels) => Ok(Self { levels, vectors: h }),
            Err(EigenError::Indefinite) => Err(Error::invalid("S", "is not positive definite")),
            Err(EigenError::NoConvergence) => {
                Err(Error::invalid("H", "has eigenvalues that do not converge"))
            }
        }
    }
}

pub(super) fn dense<T: Scalar>(term: &Matrix) -> Result<Vec<T>> {
    let mut values = memory::zeroed(term.unknowns().saturating_mul(term.unknowns()), PURPOSE)?;
    add_to_dense(&mut values, Complex64::ONE, term);
    Ok(values)
}

/// A B, of this many rows, terms in each sum, and columns.
pub(super) fn product<T: Scalar + Field>(
    a: (&[T], Form),
    b: (&[T], Form),
    shape: [usize; 3],
) -> Result<Vec<T>> {
    let mut c = memory::zeroed(shape[0].saturating_mul(shape[2]), "a dense product")?;
    add_product(&mut c, a, b, shape).map(|()| c)
}

pub(super) fn add_product<T: Field>(
    c: &mut [T],
    a: (&[T], Form),
    b: (&[T], Form),
    shape: [usize; 3],
) -> Result<()> {
    // Beyond the smallest sizes, faer packs the factors in a buffer of its own.
    let is_large = shape.iter().product::<usize>() > 1 << 16;
    let _claim = is_large.then(|| memory::claim(dense_bytes(17), "a dense product")).transpose()?;
    T::add_product(c, a, b, shape);
    Ok(())
}

/// Adds A B to C, where A is real or complex and the others are complex. A real A takes half the work.
pub(super) fn add_mixed_product<T: Scalar + Field>(
    c: &mut [Complex64],
    a: (&[T], Form),
    b: &[Complex64],
    [rows, inner, columns]: [usize; 3],
) -> Result<()> {
    let shape = [rows, inner, columns * 2 / T::TYPE.parts()];
    add_product(bytemuck::cast_slice_mut(c), a, (bytemuck::cast_slice(b), Form::Plain), shape)
}
