//! The dense kernels of a supernodal factorisation, and of the solves with it.
//!
//! A *panel* is some consecutive steps of the elimination. With D their diagonal block, C the rows below it
//! and R the columns beside it, each less the updates of earlier panels, it stores D⁻¹, C and (D⁻¹R)ᵀ, all
//! row-major and as wide as the panel. A symmetric or Hermitian matrix does without the last.

mod assemble;
mod block;
mod factor;
mod gemm;
mod gemv;
mod inverse;
mod invert;
mod kernels;
mod product;
mod small;
mod solve;

pub use assemble::Entries;
pub use block::invert_block;
pub use factor::Scratch;
pub use small::{SmallSolver, Squares};
pub use solve::{Sweep, Vectors};

use crate::{Float, Isa};

/// The most steps of a panel.
pub const WIDEST: usize = 128;

#[derive(Clone, Copy, Debug)]
pub struct Panel {
    /// Its first step.
    pub first: u32,
    pub width: u32,
    /// The rows of C.
    pub height: u32,
    /// Where their steps start in the list of rows.
    pub rows: u32,
    /// Where D⁻¹ starts, in scalars. C follows it.
    pub lower: usize,
    /// Where (D⁻¹R)ᵀ starts, after the lower parts of all panels.
    pub upper: usize,
}

/// Rows `start..start + count` of an earlier panel's C are steps of the panel that this updates.
#[derive(Clone, Copy, Debug, Default)]
pub struct Update {
    pub source: u32,
    pub start: u32,
    pub count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    General,
    Symmetric,
    Hermitian,
}

/// What the inversion of a diagonal block found.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Pivots {
    /// The determinant is e to this, times `mantissa`.
    pub logarithm: f64,
    pub mantissa: [f64; 2],
    /// How many pivots were too small, and were replaced.
    pub raised: f64,
}

impl Pivots {
    const NONE: Self = Self { logarithm: 0.0, mantissa: [1.0, 0.0], raised: 0.0 };
}

/// A pivot with |re| + |im| under `least` is replaced by `substitute`.
#[derive(Clone, Copy, Debug)]
pub struct Floor {
    pub least: f64,
    pub substitute: f64,
}

/// The factors of a matrix, finished or not.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    pub isa: Isa,
    /// Each after those that update it.
    pub panels: &'a [Panel],
    pub rows: &'a [u32],
    /// Where those of each panel start among the updates, and at the end their number.
    pub update_starts: &'a [u32],
    pub updates: &'a [Update],
    /// The scalars in the lower parts of all panels.
    pub lower_len: usize,
    pub symmetry: Symmetry,
    pub complex: bool,
    /// Single or double.
    pub float: Float,
    pub values: usize,
}

/// Waits until a panel is finished. Returns false to give up instead.
pub type Wait<'a> = &'a dyn Fn(usize) -> bool;

impl Factors<'_> {
    fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    fn rows_of(&self, panel: &Panel) -> &[u32] {
        &self.rows[panel.rows as usize..][..panel.height as usize]
    }

    fn updates_of(&self, panel: usize) -> &[Update] {
        &self.updates[self.update_starts[panel] as usize..self.update_starts[panel + 1] as usize]
    }

    fn matrix<T>(&self, offset: usize, width: u32) -> product::Matrix<T> {
        product::Matrix::packed(
            (self.values as *mut T).wrapping_add(offset * self.parts()),
            width as usize,
            self.parts(),
        )
    }

    /// D⁻¹, and below it C.
    fn diagonal<T>(&self, panel: &Panel) -> product::Matrix<T> {
        self.matrix(panel.lower, panel.width)
    }

    fn lower<T>(&self, panel: &Panel) -> product::Matrix<T> {
        self.diagonal(panel).skip_rows(panel.width as usize)
    }

    fn upper<T>(&self, panel: &Panel) -> product::Matrix<T> {
        self.matrix(self.lower_len + panel.upper, panel.width)
    }

    /// A diagonal block stands for its own transpose, which rounding must not tell apart.
    unsafe fn symmetrise<T: kernels::Dense>(&self, panel: &Panel) {
        let block = self.diagonal::<T>(panel);
        for part in 0..self.parts() {
            let sign = T::narrow(if part == 1 && self.symmetry == Symmetry::Hermitian { -1.0 } else { 1.0 });
            let at = |i: usize, j: usize| block.at.add(i * block.row + part * block.imaginary + j);
            for i in 0..panel.width as usize {
                for j in 0..=i {
                    let mean = T::narrow(0.5) * (*at(i, j) + sign * *at(j, i));
                    (*at(i, j), *at(j, i)) = (mean, sign * mean);
                }
            }
        }
    }

    /// Conjugates these rows if the factors are Hermitian.
    unsafe fn conjugate<T: kernels::Dense>(&self, matrix: product::Matrix<T>, rows: usize) {
        for row in 0..if self.symmetry == Symmetry::Hermitian { rows } else { 0 } {
            let at = matrix.skip_rows(row).at.add(matrix.imaginary);
            (0..matrix.imaginary).for_each(|j| *at.add(j) = T::narrow(0.0) - *at.add(j));
        }
    }
}

/// Treats subnormal numbers as zero while it lives. Fill decays into them, and they are a hundred times
/// slower on some processors.
struct FlushToZero(#[cfg(target_arch = "x86_64")] u32);

#[cfg(target_arch = "x86_64")]
impl FlushToZero {
    unsafe fn new() -> Self {
        let mut before = 0u32;
        std::arch::asm!("stmxcsr [{}]", in(reg) &mut before, options(nostack, preserves_flags));
        std::arch::asm!("ldmxcsr [{}]", in(reg) &(before | 0x8040), options(nostack));
        Self(before)
    }
}

#[cfg(target_arch = "x86_64")]
impl Drop for FlushToZero {
    fn drop(&mut self) {
        // SAFETY: it restores the caller's own setting.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &self.0, options(nostack)) }
    }
}

#[cfg(not(target_arch = "x86_64"))]
impl FlushToZero {
    unsafe fn new() -> Self {
        Self()
    }
}
