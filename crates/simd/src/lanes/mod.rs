//! The few vector operations that the kernels are written in, for each instruction set.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
pub(crate) mod portable;

use std::ops::{Add, Mul, Sub};

use half::f16;

/// A type in which numbers are kept in memory.
pub trait Stored: Copy + 'static {
    fn widen(self) -> f64;
    fn narrow(value: f64) -> Self;
}

impl Stored for f64 {
    #[inline(always)]
    fn widen(self) -> f64 {
        self
    }
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
}

impl Stored for f32 {
    #[inline(always)]
    fn widen(self) -> f64 {
        self.into()
    }
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

impl Stored for f16 {
    /// Without branches, for finite values: move the bits into place, then correct the exponent's bias.
    #[inline(always)]
    fn widen(self) -> f64 {
        let bits = u64::from(self.to_bits());
        f64::from_bits((bits & 0x8000) << 48 | (bits & 0x7fff) << 42) * f64::from_bits((2 * 1023 - 15) << 52)
    }
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        f16::from_f64(value)
    }
}

/// A type in which arithmetic is done.
pub(crate) trait Real: Stored + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// Bitwise.
    fn and(self, mask: Self) -> Self;
    /// `self * b + c`, fused if the hardware can.
    fn fused(self, b: Self, c: Self) -> Self;
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            #[inline(always)]
            fn fused(self, b: Self, c: Self) -> Self {
                self.mul_add(b, c)
            }

            #[inline(always)]
            fn and(self, mask: Self) -> Self {
                Self::from_bits(self.to_bits() & mask.to_bits())
            }
        }
    };
}
real!(f32);
real!(f64);

/// One vector register.
pub(crate) trait Lanes: Copy {
    type Real: Real;
    /// Selects the first lanes; memory under the others is never touched.
    type Mask: Copy;
    const COUNT: usize;

    unsafe fn splat(value: Self::Real) -> Self;
    unsafe fn first(count: usize) -> Self::Mask;
    unsafe fn load(from: *const Self::Real) -> Self;
    unsafe fn store(self, to: *mut Self::Real);
    unsafe fn load_part(from: *const Self::Real, mask: Self::Mask) -> Self;
    unsafe fn store_part(self, to: *mut Self::Real, mask: Self::Mask);
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    /// `self + a * b`
    unsafe fn add_product(self, a: Self, b: Self) -> Self;
    /// `self - a * b`
    unsafe fn sub_product(self, a: Self, b: Self) -> Self;

    /// The same value, of which the compiler knows nothing. It would add two broadcast numbers as scalars
    /// and broadcast the sum, with a shuffle that takes a multiply-add's place in the pipeline.
    #[inline(always)]
    unsafe fn opaque(self) -> Self {
        self
    }

    #[inline(always)]
    unsafe fn constant(value: f64) -> Self {
        Self::splat(Self::Real::narrow(value))
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self::constant(0.0)
    }

    /// Vector `index` of a strip of `count`, of which only the last may be partial.
    #[inline(always)]
    unsafe fn load_strip(from: *const Self::Real, index: usize, count: usize, last: Self::Mask) -> Self {
        let from = from.add(index * Self::COUNT);
        if index + 1 < count { Self::load(from) } else { Self::load_part(from, last) }
    }

    #[inline(always)]
    unsafe fn store_strip(self, to: *mut Self::Real, index: usize, count: usize, last: Self::Mask) {
        let to = to.add(index * Self::COUNT);
        if index + 1 < count { self.store(to) } else { self.store_part(to, last) }
    }
}

/// What the fused kernels need besides, since they compute in double precision whatever is stored.
pub(crate) trait Doubles: Lanes<Real = f64> {
    unsafe fn load_singles(from: *const f32, mask: Self::Mask) -> Self;
    unsafe fn store_singles(self, to: *mut f32, mask: Self::Mask);
    /// Bitwise.
    unsafe fn and(self, other: Self) -> Self;
    /// Exchanges each even lane with the next.
    unsafe fn swap_pairs(self) -> Self;

    #[inline(always)]
    unsafe fn load_stored<T: Real>(from: *const T, mask: Self::Mask) -> Self {
        if size_of::<T>() == 4 {
            Self::load_singles(from.cast(), mask)
        } else {
            Self::load_part(from.cast(), mask)
        }
    }

    #[inline(always)]
    unsafe fn store_stored<T: Real>(self, to: *mut T, mask: Self::Mask) {
        if size_of::<T>() == 4 {
            self.store_singles(to.cast(), mask)
        } else {
            self.store_part(to.cast(), mask)
        }
    }
}

/// Code to be compiled for an instruction set. `run` must be `#[inline(always)]`.
pub(crate) trait Kernel {
    type Input;
    unsafe fn run(input: &Self::Input);
}

/// The registers of one instruction set.
pub(crate) trait Family {
    type F64: Doubles;
    type F32: Lanes<Real = f32>;
    /// For strips that would leave most of a whole register idle.
    type HalfF64: Lanes<Real = f64>;
    type HalfF32: Lanes<Real = f32>;
    type OneF64: Lanes<Real = f64>;
    type OneF32: Lanes<Real = f32>;
    const REGISTERS: usize;

    /// Runs the kernel with this instruction set enabled.
    unsafe fn enter<K: Kernel>(input: &K::Input);
}

/// Asks for the line at `address`, which need not be valid, in the second-level cache.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Implements [`Lanes`] from the names of an x86 register type's intrinsics.
#[cfg(target_arch = "x86_64")]
macro_rules! x86_lanes {
    ($name:ident($register:ty, $class:ident, $feature:literal): $count:literal x $real:ty, mask $mask:ty = $first:expr;
     $load_part:expr; $store_part:expr;
     $splat:ident $load:ident $store:ident $add:ident $sub:ident $fma:ident $fnma:ident) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name($register);

        #[rustfmt::skip]
        impl Lanes for $name {
            type Real = $real;
            type Mask = $mask;
            const COUNT: usize = $count;

            #[inline(always)] unsafe fn splat(value: $real) -> Self { Self($splat(value)) }
            #[inline(always)] unsafe fn first(count: usize) -> $mask { $first(count) }
            #[inline(always)] unsafe fn load(from: *const $real) -> Self { Self($load(from)) }
            #[inline(always)] unsafe fn store(self, to: *mut $real) { $store(to, self.0) }
            #[inline(always)] unsafe fn load_part(from: *const $real, mask: $mask) -> Self { Self($load_part(mask, from)) }
            #[inline(always)] unsafe fn store_part(self, to: *mut $real, mask: $mask) { $store_part(to, mask, self.0) }
            #[inline] #[target_feature(enable = $feature)] unsafe fn opaque(mut self) -> Self {
                std::arch::asm!("/* {0} */", inout($class) self.0, options(pure, nomem, nostack, preserves_flags));
                self
            }
            #[inline(always)] unsafe fn add(self, other: Self) -> Self { Self($add(self.0, other.0)) }
            #[inline(always)] unsafe fn sub(self, other: Self) -> Self { Self($sub(self.0, other.0)) }
            #[inline(always)] unsafe fn add_product(self, a: Self, b: Self) -> Self { Self($fma(a.0, b.0, self.0)) }
            #[inline(always)] unsafe fn sub_product(self, a: Self, b: Self) -> Self { Self($fnma(a.0, b.0, self.0)) }
        }
    };
}
#[cfg(target_arch = "x86_64")]
use x86_lanes;
