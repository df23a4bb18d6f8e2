//! The dense kernels for each scalar type and instruction set.

use super::gemm::Tiles;
use super::gemv::Gemv;
use super::invert::{GaussJordan, Inversion};
use super::product::{Gemm, Matrix, Mode};
use crate::Isa;
use crate::isa::dispatch;
use crate::lanes::{Family, Lanes, Real};

/// The compiled kernels for one scalar type and instruction set.
pub(super) struct Kernels<T> {
    pub lanes: usize,
    pub gemm: unsafe fn(&Gemm<T>),
    pub gemv: unsafe fn(&Gemm<T>),
    pub invert: unsafe fn(&Inversion<T>),
}

/// Products whose B and C have rows of one width, padded to whole registers unless it is one.
pub(super) struct Padded<T> {
    pub kernels: Kernels<T>,
    pub width: usize,
    parts: usize,
    chunks: Vec<u32>,
}

impl<T: Dense> Padded<T> {
    pub fn new(isa: Isa, complex: bool, columns: usize) -> Self {
        let kernels = T::kernels(isa, complex);
        let width = if columns == 1 { 1 } else { columns.next_multiple_of(kernels.lanes) };
        let chunks = (0..width as u32).step_by(kernels.lanes).collect();
        Self { kernels, width, parts: 1 + usize::from(complex), chunks }
    }

    pub fn matrix(&self, at: *mut T) -> Matrix<T> {
        Matrix { column: self.kernels.lanes, ..Matrix::packed(at, self.width, self.parts) }
    }

    /// With an A of these rows and columns.
    pub unsafe fn multiply(&self, mode: Mode, c: Matrix<T>, a: (Matrix<T>, usize, usize), b: Matrix<T>) {
        self.scatter(mode, (c, std::ptr::null()), a, b);
    }

    /// The same, into the listed rows of C.
    pub unsafe fn scatter(
        &self,
        mode: Mode,
        (c, targets): (Matrix<T>, *const u32),
        (a, rows, inner): (Matrix<T>, usize, usize),
        b: Matrix<T>,
    ) {
        let (chunks, lanes) = (&raw const self.chunks[..], self.kernels.lanes);
        let kernel = if self.width == 1 { self.kernels.gemv } else { self.kernels.gemm };
        kernel(&Gemm { rows, inner, a, b, c, targets, chunks, lanes, mode });
    }
}

/// The types that have kernels.
pub(super) trait Dense: Real {
    fn kernels(isa: Isa, complex: bool) -> Kernels<Self>;
}

impl Dense for f32 {
    fn kernels(isa: Isa, complex: bool) -> Kernels<Self> {
        dispatch!(isa, F => kernels::<F, <F as Family>::F32>(complex))
    }
}

impl Dense for f64 {
    fn kernels(isa: Isa, complex: bool) -> Kernels<Self> {
        dispatch!(isa, F => kernels::<F, <F as Family>::F64>(complex))
    }
}

fn kernels<F: Family, V: Lanes>(complex: bool) -> Kernels<V::Real> {
    let gemm = match (complex, const { F::REGISTERS >= 32 }) {
        (true, true) => F::enter::<Tiles<V, true, 8>>,
        (true, false) => F::enter::<Tiles<V, true, 3>>,
        (false, true) => F::enter::<Tiles<V, false, 8>>,
        (false, false) => F::enter::<Tiles<V, false, 6>>,
    };
    let invert = if complex { F::enter::<GaussJordan<V, true>> } else { F::enter::<GaussJordan<V, false>> };
    let gemv = if complex { F::enter::<Gemv<V, true>> } else { F::enter::<Gemv<V, false>> };
    Kernels { lanes: V::COUNT, gemm, gemv, invert }
}
