//! AVX2 with FMA: 16 registers, and masked stores so slow that whole ones avoid them.

use std::arch::x86_64::*;

use super::portable::Array;
use super::{Doubles, Family, Kernel, Lanes, x86_lanes};

pub(crate) struct Avx2;

impl Family for Avx2 {
    type F64 = F64x4;
    type F32 = F32x8;
    type HalfF64 = F64x4;
    type HalfF32 = F32x8;
    type OneF64 = Array<f64, 1, true>;
    type OneF32 = Array<f32, 1, true>;
    const REGISTERS: usize = 16;

    #[inline(never)]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn enter<K: Kernel>(input: &K::Input) {
        K::run(input)
    }
}

/// The mask is a count of lanes; this turns a count of 32-bit words into sign bits.
#[inline(always)]
unsafe fn words(count: usize) -> __m256i {
    _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7))
}

#[inline(always)]
unsafe fn load_doubles(count: usize, from: *const f64) -> __m256d {
    if count == 4 { _mm256_loadu_pd(from) } else { _mm256_maskload_pd(from, words(2 * count)) }
}

#[inline(always)]
unsafe fn store_doubles(to: *mut f64, count: usize, value: __m256d) {
    if count == 4 { _mm256_storeu_pd(to, value) } else { _mm256_maskstore_pd(to, words(2 * count), value) }
}

#[inline(always)]
unsafe fn load_singles(count: usize, from: *const f32) -> __m256 {
    if count == 8 { _mm256_loadu_ps(from) } else { _mm256_maskload_ps(from, words(count)) }
}

#[inline(always)]
unsafe fn store_singles(to: *mut f32, count: usize, value: __m256) {
    if count == 8 { _mm256_storeu_ps(to, value) } else { _mm256_maskstore_ps(to, words(count), value) }
}

x86_lanes! {
    F64x4(__m256d, ymm_reg, "avx2"): 4 x f64, mask usize = std::convert::identity; load_doubles; store_doubles;
    _mm256_set1_pd _mm256_loadu_pd _mm256_storeu_pd _mm256_add_pd _mm256_sub_pd _mm256_fmadd_pd _mm256_fnmadd_pd
}
x86_lanes! {
    F32x8(__m256, ymm_reg, "avx2"): 8 x f32, mask usize = std::convert::identity; load_singles; store_singles;
    _mm256_set1_ps _mm256_loadu_ps _mm256_storeu_ps _mm256_add_ps _mm256_sub_ps _mm256_fmadd_ps _mm256_fnmadd_ps
}

impl Doubles for F64x4 {
    #[inline(always)]
    unsafe fn load_singles(from: *const f32, count: usize) -> Self {
        let mask = _mm256_castsi256_si128(words(count));
        Self(_mm256_cvtps_pd(if count == 4 { _mm_loadu_ps(from) } else { _mm_maskload_ps(from, mask) }))
    }
    #[inline(always)]
    unsafe fn store_singles(self, to: *mut f32, count: usize) {
        let (mask, value) = (_mm256_castsi256_si128(words(count)), _mm256_cvtpd_ps(self.0));
        if count == 4 { _mm_storeu_ps(to, value) } else { _mm_maskstore_ps(to, mask, value) }
    }
    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        Self(_mm256_and_pd(self.0, other.0))
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(_mm256_permute_pd::<0b0101>(self.0))
    }
}
