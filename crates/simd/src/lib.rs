//! The CPU kernels of bsrsolve. They run on one thread and work on raw addresses.
//!
//! A row of a block is its real parts followed by its imaginary parts. This is a crate of its own so
//! that it is optimised in every profile and compiled only when a kernel changes.

// A kernel is unsafe from its first line to its last; the contract stands on each entry point.
#![allow(unsafe_op_in_unsafe_fn)]
// Tiles index several register arrays in step.
#![allow(clippy::needless_range_loop)]

pub mod fourier;
pub mod fused;
mod isa;
mod lanes;
pub mod panels;
pub mod peak;
pub mod product;
pub mod row_sums;
pub mod stencil;

pub use isa::Isa;
pub use lanes::{Stored, prefetch};

/// The width in which numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Float {
    Half = 2,
    Single = 4,
    Double = 8,
}

/// Scales `len` numbers into another width.
///
/// # Safety
/// Both ranges must be valid.
#[inline]
pub unsafe fn convert<S: Stored, T: Stored>(from: *const S, to: *mut T, len: usize, scale: f64) {
    for index in 0..len {
        to.add(index).write(T::narrow(from.add(index).read().widen() * scale));
    }
}

impl Float {
    fn bytes(self) -> usize {
        self as usize
    }
}
