//! Short arrays that the compiler maps to 128-bit registers, on any processor.

use std::array::from_fn;

use super::{Doubles, Family, Kernel, Lanes, Real};

const ARM: bool = cfg!(target_arch = "aarch64");

pub(crate) struct Portable;

impl Family for Portable {
    type F64 = Array<f64, 2, ARM>;
    type F32 = Array<f32, 4, ARM>;
    type HalfF64 = Self::F64;
    type HalfF32 = Self::F32;
    type OneF64 = Array<f64, 1, ARM>;
    type OneF32 = Array<f32, 1, ARM>;
    const REGISTERS: usize = 16;

    #[inline(never)]
    unsafe fn enter<K: Kernel>(input: &K::Input) {
        K::run(input)
    }
}

/// `FMA` says that the hardware fuses; `mul_add` would be a library call otherwise.
#[derive(Clone, Copy)]
pub(crate) struct Array<T, const COUNT: usize, const FMA: bool>([T; COUNT]);

impl<T: Real, const COUNT: usize, const FMA: bool> Array<T, COUNT, FMA> {
    #[inline(always)]
    unsafe fn gather<S: Real>(from: *const S, count: usize) -> Self {
        let mut lanes = [T::narrow(0.0); COUNT];
        for lane in 0..if COUNT == 1 { 1 } else { COUNT.min(count) } {
            lanes[lane] = T::narrow(from.add(lane).read().widen());
        }
        Self(lanes)
    }

    #[inline(always)]
    unsafe fn scatter<S: Real>(self, to: *mut S, count: usize) {
        for lane in 0..if COUNT == 1 { 1 } else { COUNT.min(count) } {
            to.add(lane).write(S::narrow(self.0[lane].widen()));
        }
    }
}

impl<T: Real, const COUNT: usize, const FMA: bool> Lanes for Array<T, COUNT, FMA> {
    type Real = T;
    type Mask = usize;
    const COUNT: usize = COUNT;

    #[inline(always)]
    unsafe fn splat(value: T) -> Self {
        Self([value; COUNT])
    }
    #[inline(always)]
    unsafe fn first(count: usize) -> usize {
        count
    }
    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        Self(from.cast::<[T; COUNT]>().read())
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        to.cast::<[T; COUNT]>().write(self.0)
    }
    #[inline(always)]
    unsafe fn load_part(from: *const T, count: usize) -> Self {
        if COUNT == 1 || count == COUNT { Self::load(from) } else { Self::gather(from, count) }
    }
    #[inline(always)]
    unsafe fn store_part(self, to: *mut T, count: usize) {
        if COUNT == 1 || count == COUNT { self.store(to) } else { self.scatter(to, count) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane] + other.0[lane]))
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane] - other.0[lane]))
    }
    #[inline(always)]
    unsafe fn add_product(mut self, a: Self, b: Self) -> Self {
        for lane in 0..COUNT {
            let (a, b, sum) = (a.0[lane], b.0[lane], self.0[lane]);
            self.0[lane] = if FMA { a.fused(b, sum) } else { sum + a * b };
        }
        self
    }
    #[inline(always)]
    unsafe fn sub_product(self, a: Self, b: Self) -> Self {
        self.add_product(Self::constant(-0.0).sub(a), b)
    }
}

impl<const FMA: bool> Doubles for Array<f64, 2, FMA> {
    #[inline(always)]
    unsafe fn load_singles(from: *const f32, count: usize) -> Self {
        Self::gather(from, count)
    }
    #[inline(always)]
    unsafe fn store_singles(self, to: *mut f32, count: usize) {
        self.scatter(to, count)
    }
    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane].and(other.0[lane])))
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self([self.0[1], self.0[0]])
    }
}
