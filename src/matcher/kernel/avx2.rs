//! The AVX2 kernel: 256 positions a register.

use std::arch::x86_64::*;

use super::{Bits, Lanes};
use crate::matcher::bank::Row;

#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt"))
        .then_some(Self(()))
    }
}

super::entry_points!(Avx2, "avx2,bmi1,bmi2,popcnt");

impl Bits for Avx2 {
    type Register = __m256i;
    const WORDS: usize = 4;

    #[inline(always)]
    fn zero(self) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_setzero_si256() }
    }

    #[inline(always)]
    fn load_words(self, words: &[u64]) -> __m256i {
        let words = &words[..Self::WORDS];
        // SAFETY: `self` proves AVX2, and the slice is one register long.
        unsafe { _mm256_loadu_si256(words.as_ptr().cast()) }
    }

    #[inline(always)]
    fn to_row(self, register: __m256i) -> Row {
        let mut row = Row::default();
        // SAFETY: `self` proves AVX2, and a row is at least one register long.
        unsafe { _mm256_storeu_si256(row.as_mut_ptr().cast(), register) };
        row
    }

    #[inline(always)]
    fn and(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_and_si256(a, b) }
    }

    #[inline(always)]
    fn or(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_or_si256(a, b) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn shift_words(self, register: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_add_epi64(register, register) }
    }

    #[inline(always)]
    fn is_zero(self, register: __m256i) -> bool {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_testz_si256(register, register) != 0 }
    }
}

impl Lanes for Avx2 {
    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> __m256i {
        let bytes = &bytes[..Self::BYTES];
        // SAFETY: `self` proves AVX2, and the slice is one register long.
        unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    fn repeat_table(self, table: &[u8; 16]) -> __m256i {
        // SAFETY: `self` proves AVX2, and the load takes the table's 16 bytes.
        unsafe { _mm256_broadcastsi128_si256(_mm_loadu_si128(table.as_ptr().cast())) }
    }

    #[inline(always)]
    fn look_up(self, table: __m256i, indices: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_shuffle_epi8(table, indices) }
    }

    #[inline(always)]
    fn nonzero_bytes(self, register: __m256i) -> u64 {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { u64::from(!_mm256_movemask_epi8(_mm256_cmpeq_epi8(register, self.zero())) as u32) }
    }

    #[inline(always)]
    fn top_bits(self, register: __m256i) -> u64 {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { u64::from(_mm256_movemask_epi8(register) as u32) }
    }

    #[inline(always)]
    fn repeat_lane(self, lane: u32) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_set1_epi32(lane as i32) }
    }

    #[inline(always)]
    fn multiply_lanes(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_mullo_epi32(a, b) }
    }

    #[inline(always)]
    fn shift_lanes_down(self, lanes: __m256i, by: u32) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_srl_epi32(lanes, _mm_cvtsi32_si128(by as i32)) }
    }

    #[inline(always)]
    fn shift_each_lane_up(self, lanes: __m256i, by: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { _mm256_sllv_epi32(lanes, by) }
    }

    #[inline(always)]
    fn gather(self, table: &[u32], indices: __m256i) -> __m256i {
        assert!((1..=1 << 30).contains(&table.len()));
        let indices = self.and(indices, self.repeat_lane(table.len() as u32 - 1));
        // The gather instruction is no faster than eight plain loads on AMD's processors, and far
        // slower on Intel's since the fix for Downfall. The volatile reads keep the indices in
        // memory, from where they are cheaper to take.
        // SAFETY: `self` proves AVX2, a register is four pairs of lanes, and no index exceeds the
        // table's last.
        unsafe {
            let pairs = std::mem::transmute::<__m256i, [u64; 4]>(indices);
            let mut both = [self.zero(); 4];
            for (both, pair) in both.iter_mut().zip(&pairs) {
                let pair = std::ptr::read_volatile(pair);
                let low = self.repeat_lane(*table.get_unchecked(pair as u32 as usize));
                let high = self.repeat_lane(*table.get_unchecked((pair >> 32) as usize));
                *both = _mm256_blend_epi32::<0xaa>(low, high);
            }
            let low = _mm256_blend_epi32::<0xcc>(both[0], both[1]);
            _mm256_blend_epi32::<0xf0>(low, _mm256_blend_epi32::<0xcc>(both[2], both[3]))
        }
    }
}
