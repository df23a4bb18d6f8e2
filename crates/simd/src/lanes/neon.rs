//! NEON: 32 registers of 128 bits. It has no masks, so part of a register moves lane by lane.

use std::arch::aarch64::*;

use super::portable::Array;
use super::{Doubles, Family, Kernel, Lanes};

pub(crate) struct Neon;

impl Family for Neon {
    type F64 = F64x2;
    type F32 = F32x4;
    type HalfF64 = F64x2;
    type HalfF32 = F32x4;
    type OneF64 = Array<f64, 1, true>;
    type OneF32 = Array<f32, 1, true>;
    const REGISTERS: usize = 32;

    #[inline(never)]
    #[target_feature(enable = "neon")]
    unsafe fn enter<K: Kernel>(input: &K::Input) {
        K::run(input)
    }
}

/// The mask is a count of lanes. `opaque` stays as it is, since a multiply-add broadcasts a lane for free.
macro_rules! neon_lanes {
    ($name:ident($register:ty): $count:literal x $real:ty, partial $($lane:literal)+;
     $splat:ident $load:ident $store:ident $load_lane:ident $store_lane:ident $add:ident $sub:ident $fma:ident $fms:ident) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name($register);

        #[rustfmt::skip]
        impl Lanes for $name {
            type Real = $real;
            type Mask = usize;
            const COUNT: usize = $count;

            #[inline(always)] unsafe fn splat(value: $real) -> Self { Self($splat(value)) }
            #[inline(always)] unsafe fn first(count: usize) -> usize { count }
            #[inline(always)] unsafe fn load(from: *const $real) -> Self { Self($load(from)) }
            #[inline(always)] unsafe fn store(self, to: *mut $real) { $store(to, self.0) }
            #[inline(always)] unsafe fn add(self, other: Self) -> Self { Self($add(self.0, other.0)) }
            #[inline(always)] unsafe fn sub(self, other: Self) -> Self { Self($sub(self.0, other.0)) }
            #[inline(always)] unsafe fn add_product(self, a: Self, b: Self) -> Self { Self($fma(self.0, a.0, b.0)) }
            #[inline(always)] unsafe fn sub_product(self, a: Self, b: Self) -> Self { Self($fms(self.0, a.0, b.0)) }

            #[inline(always)]
            unsafe fn load_part(from: *const $real, count: usize) -> Self {
                if count >= $count {
                    return Self::load(from);
                }
                let mut value = $splat(0.0);
                $(if count > $lane { value = $load_lane::<$lane>(from.add($lane), value); })+
                Self(value)
            }

            #[inline(always)]
            unsafe fn store_part(self, to: *mut $real, count: usize) {
                if count >= $count {
                    return self.store(to);
                }
                $(if count > $lane { $store_lane::<$lane>(to.add($lane), self.0); })+
            }
        }
    };
}

neon_lanes! {
    F64x2(float64x2_t): 2 x f64, partial 0;
    vdupq_n_f64 vld1q_f64 vst1q_f64 vld1q_lane_f64 vst1q_lane_f64 vaddq_f64 vsubq_f64 vfmaq_f64 vfmsq_f64
}
neon_lanes! {
    F32x4(float32x4_t): 4 x f32, partial 0 1 2;
    vdupq_n_f32 vld1q_f32 vst1q_f32 vld1q_lane_f32 vst1q_lane_f32 vaddq_f32 vsubq_f32 vfmaq_f32 vfmsq_f32
}

impl Doubles for F64x2 {
    #[inline(always)]
    unsafe fn load_singles(from: *const f32, count: usize) -> Self {
        Self(vcvt_f64_f32(match count {
            0 => vdup_n_f32(0.0),
            1 => vld1_lane_f32::<0>(from, vdup_n_f32(0.0)),
            _ => vld1_f32(from),
        }))
    }
    #[inline(always)]
    unsafe fn store_singles(self, to: *mut f32, count: usize) {
        match count {
            0 => {}
            1 => vst1_lane_f32::<0>(to, vcvt_f32_f64(self.0)),
            _ => vst1_f32(to, vcvt_f32_f64(self.0)),
        }
    }
    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        Self(vreinterpretq_f64_u64(vandq_u64(vreinterpretq_u64_f64(self.0), vreinterpretq_u64_f64(other.0))))
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(vextq_f64::<1>(self.0, self.0))
    }
}
