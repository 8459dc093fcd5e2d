//! The AVX-512 kernel: 512 positions a register. It needs VBMI, so Ice Lake or Zen 4.

use std::arch::x86_64::*;

use super::{Bits, Lanes};
use crate::matcher::bank::Row;

#[derive(Clone, Copy)]
pub struct Avx512(());

impl Avx512 {
    pub fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt"))
        .then_some(Self(()))
    }
}

super::entry_points!(Avx512, "avx512f,avx512bw,avx512vbmi,bmi1,bmi2,popcnt");

impl Bits for Avx512 {
    type Register = __m512i;
    const WORDS: usize = 8;

    #[inline(always)]
    fn zero(self) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_setzero_si512() }
    }

    #[inline(always)]
    fn load_words(self, words: &[u64]) -> __m512i {
        let words = &words[..Self::WORDS];
        // SAFETY: `self` proves AVX-512, and the slice is one register long.
        unsafe { _mm512_loadu_si512(words.as_ptr().cast()) }
    }

    #[inline(always)]
    fn to_row(self, register: __m512i) -> Row {
        let mut row = Row::default();
        // SAFETY: `self` proves AVX-512, and a row is at least one register long.
        unsafe { _mm512_storeu_si512(row.as_mut_ptr().cast(), register) };
        row
    }

    #[inline(always)]
    fn and(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_and_si512(a, b) }
    }

    #[inline(always)]
    fn or(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_or_si512(a, b) }
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_xor_si512(a, b) }
    }

    #[inline(always)]
    fn shift_words(self, register: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_add_epi64(register, register) }
    }

    #[inline(always)]
    fn is_zero(self, register: __m512i) -> bool {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_test_epi64_mask(register, register) == 0 }
    }
}

impl Lanes for Avx512 {
    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> __m512i {
        let bytes = &bytes[..Self::BYTES];
        // SAFETY: `self` proves AVX-512, and the slice is one register long.
        unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    fn look_up_seven_bits(self, [low, high]: [__m512i; 2], indices: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512 with VBMI.
        unsafe { _mm512_permutex2var_epi8(low, indices, high) }
    }

    #[inline(always)]
    fn repeat_table(self, table: &[u8; 16]) -> __m512i {
        // SAFETY: `self` proves AVX-512, and the load takes the table's 16 bytes.
        unsafe { _mm512_broadcast_i32x4(_mm_loadu_si128(table.as_ptr().cast())) }
    }

    #[inline(always)]
    fn look_up(self, table: __m512i, indices: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_shuffle_epi8(table, indices) }
    }

    #[inline(always)]
    fn nonzero_bytes(self, register: __m512i) -> u64 {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_test_epi8_mask(register, register) }
    }

    #[inline(always)]
    fn top_bits(self, register: __m512i) -> u64 {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_movepi8_mask(register) }
    }

    #[inline(always)]
    fn repeat_lane(self, lane: u32) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_set1_epi32(lane as i32) }
    }

    #[inline(always)]
    fn multiply_lanes(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_mullo_epi32(a, b) }
    }

    #[inline(always)]
    fn shift_lanes_down(self, lanes: __m512i, by: u32) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_srl_epi32(lanes, _mm_cvtsi32_si128(by as i32)) }
    }

    #[inline(always)]
    fn shift_each_lane_up(self, lanes: __m512i, by: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has AVX-512.
        unsafe { _mm512_sllv_epi32(lanes, by) }
    }

    #[inline(always)]
    fn gather(self, table: &[u32], indices: __m512i) -> __m512i {
        assert!((1..=1 << 30).contains(&table.len()));
        let indices = self.and(indices, self.repeat_lane(table.len() as u32 - 1));
        // SAFETY: `self` proves AVX-512, and no index exceeds the table's last.
        unsafe { _mm512_i32gather_epi32::<4>(indices, table.as_ptr().cast()) }
    }
}
