//! AVX-512: 32 registers, and masks at no cost.

use std::arch::x86_64::*;

use super::portable::Array;
use super::{Doubles, Family, Kernel, Lanes, x86_lanes};

pub(crate) struct Avx512;

impl Family for Avx512 {
    type F64 = F64x8;
    type F32 = F32x16;
    type HalfF64 = F64x4;
    type HalfF32 = F32x8;
    type OneF64 = Array<f64, 1, true>;
    type OneF32 = Array<f32, 1, true>;
    const REGISTERS: usize = 32;

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512vl,avx512dq,avx2,fma")]
    unsafe fn enter<K: Kernel>(input: &K::Input) {
        K::run(input)
    }
}

#[inline(always)]
fn low_16_bits(count: usize) -> u16 {
    ((1u32 << count) - 1) as u16
}

#[inline(always)]
fn low_8_bits(count: usize) -> u8 {
    low_16_bits(count) as u8
}

x86_lanes! {
    F64x8(__m512d, zmm_reg, "avx512vl"): 8 x f64, mask u8 = low_8_bits; _mm512_maskz_loadu_pd; _mm512_mask_storeu_pd;
    _mm512_set1_pd _mm512_loadu_pd _mm512_storeu_pd _mm512_add_pd _mm512_sub_pd _mm512_fmadd_pd _mm512_fnmadd_pd
}
x86_lanes! {
    F32x16(__m512, zmm_reg, "avx512vl"): 16 x f32, mask u16 = low_16_bits; _mm512_maskz_loadu_ps; _mm512_mask_storeu_ps;
    _mm512_set1_ps _mm512_loadu_ps _mm512_storeu_ps _mm512_add_ps _mm512_sub_ps _mm512_fmadd_ps _mm512_fnmadd_ps
}
x86_lanes! {
    F64x4(__m256d, ymm_reg, "avx512vl"): 4 x f64, mask u8 = low_8_bits; _mm256_maskz_loadu_pd; _mm256_mask_storeu_pd;
    _mm256_set1_pd _mm256_loadu_pd _mm256_storeu_pd _mm256_add_pd _mm256_sub_pd _mm256_fmadd_pd _mm256_fnmadd_pd
}
x86_lanes! {
    F32x8(__m256, ymm_reg, "avx512vl"): 8 x f32, mask u8 = low_8_bits; _mm256_maskz_loadu_ps; _mm256_mask_storeu_ps;
    _mm256_set1_ps _mm256_loadu_ps _mm256_storeu_ps _mm256_add_ps _mm256_sub_ps _mm256_fmadd_ps _mm256_fnmadd_ps
}

impl Doubles for F64x8 {
    #[inline(always)]
    unsafe fn load_singles(from: *const f32, mask: u8) -> Self {
        Self(_mm512_cvtps_pd(_mm256_maskz_loadu_ps(mask, from)))
    }
    #[inline(always)]
    unsafe fn store_singles(self, to: *mut f32, mask: u8) {
        _mm256_mask_storeu_ps(to, mask, _mm512_cvtpd_ps(self.0))
    }
    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        Self(_mm512_and_pd(self.0, other.0))
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(_mm512_permute_pd::<0b0101_0101>(self.0))
    }
}
