//! C ± A B, where the rows of C are listed and its columns come in chunks of one register each.

use std::array::from_fn;
use std::marker::PhantomData;

use super::invert::{GaussJordan, Inversion};
use crate::Isa;
use crate::isa::dispatch;
use crate::lanes::{Family, Kernel, Lanes, Real, prefetch};

/// Strides count real numbers.
pub(super) struct Matrix<T> {
    pub at: *mut T,
    pub row: usize,
    /// In B, from one chunk to the next.
    pub column: usize,
    pub imaginary: usize,
}

impl<T> Clone for Matrix<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Matrix<T> {}

impl<T> Matrix<T> {
    /// Each row is its real parts followed by its imaginary parts.
    pub fn packed(at: *mut T, width: usize, parts: usize) -> Self {
        Self { at, row: parts * width, column: 1, imaginary: width }
    }

    pub fn skip_rows(self, row: usize) -> Self {
        Self { at: self.at.wrapping_add(row * self.row), ..self }
    }

    pub fn transposed(self) -> Self {
        Self { row: self.column, column: self.row, ..self }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Store,
    Add,
    Subtract,
}

pub(super) struct Gemm<T> {
    pub rows: usize,
    pub inner: usize,
    pub a: Matrix<T>,
    pub b: Matrix<T>,
    pub c: Matrix<T>,
    /// The row of C for each row of A; null if it is the same.
    pub targets: *const u32,
    /// Where each chunk starts in a row of C. Chunks may overlap, unless they are stored.
    pub chunks: *const [u32],
    /// In use in every chunk.
    pub lanes: usize,
    pub mode: Mode,
}

/// The compiled kernels for one scalar type and instruction set.
pub(super) struct Kernels<T> {
    pub lanes: usize,
    pub gemm: unsafe fn(&Gemm<T>),
    pub invert: unsafe fn(&Inversion<T>),
}

/// Products whose B and C have rows of one width, padded to whole registers.
pub(super) struct Padded<T> {
    pub kernels: Kernels<T>,
    pub width: usize,
    parts: usize,
    chunks: Vec<u32>,
}

impl<T: Dense> Padded<T> {
    pub fn new(isa: Isa, complex: bool, columns: usize) -> Self {
        let kernels = T::kernels(isa, complex);
        let width = columns.next_multiple_of(kernels.lanes);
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
        (self.kernels.gemm)(&Gemm { rows, inner, a, b, c, targets, chunks, lanes, mode });
    }
}

/// The start of a vector's spare room, aligned to a cache line. That skips up to 64 bytes.
pub(super) fn aligned<T>(memory: &mut Vec<T>) -> *mut T {
    memory.as_mut_ptr().wrapping_add(memory.as_ptr().align_offset(64))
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
    Kernels { lanes: V::COUNT, gemm, invert }
}

struct Tiles<V, const COMPLEX: bool, const ROWS: usize>(PhantomData<V>);

impl<V: Lanes, const COMPLEX: bool, const ROWS: usize> Kernel for Tiles<V, COMPLEX, ROWS> {
    type Input = Gemm<V::Real>;

    #[inline(always)]
    unsafe fn run(gemm: &Self::Input) {
        let &Gemm { rows, a, c, targets, .. } = gemm;
        let chunks = gemm.chunks.len();
        for first in (0..rows).step_by(ROWS) {
            // A last tile that is not full repeats its last row, and stores it once.
            let row = |i: usize| (first + i).min(rows - 1);
            let from: [_; ROWS] = from_fn(|i| a.at.add(row(i) * a.row).cast_const());
            let to: [_; ROWS] = from_fn(|i| {
                c.at.add(if targets.is_null() { row(i) } else { *targets.add(row(i)) as usize } * c.row)
            });
            if a.column == 1 {
                let next = a.at.wrapping_add((first + 2 * ROWS) * a.row);
                (0..ROWS * a.row)
                    .step_by(64 / size_of::<V::Real>())
                    .for_each(|at| prefetch(next.wrapping_add(at)));
            }
            let (count, mut chunk) = (ROWS.min(rows - first), 0);
            while !COMPLEX && chunk + 2 <= chunks {
                Self::tile::<2>(gemm, &from, (&to, count), chunk);
                chunk += 2;
            }
            for chunk in chunk..chunks {
                Self::tile::<1>(gemm, &from, (&to, count), chunk);
            }
        }
    }
}

impl<V: Lanes, const COMPLEX: bool, const ROWS: usize> Tiles<V, COMPLEX, ROWS> {
    /// A complex product takes three multiplications, as in the block product.
    #[inline(always)]
    unsafe fn tile<const VECTORS: usize>(
        gemm: &Gemm<V::Real>,
        from: &[*const V::Real; ROWS],
        (to, count): (&[*mut V::Real; ROWS], usize),
        chunk: usize,
    ) {
        let &Gemm { inner, a, b, c, mode, .. } = gemm;
        let columns: [_; VECTORS] = from_fn(|j| *gemm.chunks.cast::<u32>().add(chunk + j) as usize);
        for i in 0..ROWS {
            prefetch(to[i].add(columns[0]));
            if COMPLEX {
                prefetch(to[i].add(columns[0] + c.imaginary));
            }
        }
        let [mut p, mut q, mut s] = [[[V::zero(); VECTORS]; ROWS]; 3];
        let (mut x, mut re, mut im) = (b.at.add(chunk * b.column).cast_const(), 0, a.imaginary);
        for _ in 0..inner {
            let x_re: [V; VECTORS] = from_fn(|j| V::load(x.add(j * b.column)));
            if COMPLEX {
                let x_im = V::load(x.add(b.imaginary));
                let x_sum = x_re[0].add(x_im);
                for i in 0..ROWS {
                    let (a_re, a_im) = (V::splat(*from[i].add(re)), V::splat(*from[i].add(im)).opaque());
                    p[i][0] = p[i][0].add_product(a_re, x_re[0]);
                    q[i][0] = q[i][0].add_product(a_im, x_im);
                    s[i][0] = s[i][0].add_product(a_re.add(a_im), x_sum);
                }
            } else {
                for i in 0..ROWS {
                    let a_re = V::splat(*from[i].add(re));
                    for j in 0..VECTORS {
                        p[i][j] = p[i][j].add_product(a_re, x_re[j]);
                    }
                }
            }
            (x, re, im) = (x.wrapping_add(b.row), re + a.column, im + a.column);
        }
        let (mask, sign) =
            (V::first(gemm.lanes), V::constant(if mode == Mode::Subtract { -1.0 } else { 1.0 }));
        // Masked stores are slow on some processors.
        let is_whole = gemm.lanes == V::COUNT;
        for i in 0..ROWS {
            for j in 0..if i < count { VECTORS } else { 0 } {
                let sums = if COMPLEX {
                    [p[i][j].sub(q[i][j]), s[i][j].sub(p[i][j]).sub(q[i][j])]
                } else {
                    [p[i][j]; 2]
                };
                for part in 0..1 + usize::from(COMPLEX) {
                    let at = to[i].add(columns[j] + part * c.imaginary);
                    if is_whole && mode == Mode::Store {
                        sums[part].store(at);
                    } else if is_whole {
                        V::load(at).add_product(sign, sums[part]).store(at);
                    } else {
                        let start = if mode == Mode::Store { V::zero() } else { V::load_part(at, mask) };
                        start.add_product(sign, sums[part]).store_part(at, mask);
                    }
                }
            }
        }
    }
}
