//! The search's kernel for AVX2.

use std::arch::x86_64::*;

use super::{Probes, Search};

/// `None` if the processor lacks the instructions.
#[inline]
pub fn find(search: &Search) -> Option<Option<usize>> {
    // SAFETY: the feature has just been detected.
    is_x86_feature_detected!("avx2").then(|| unsafe { in_blocks(search) })
}

#[target_feature(enable = "avx2")]
fn in_blocks(search: &Search) -> Option<usize> {
    search.in_blocks(|probes: Probes, fold| {
        let mut places = 0;
        for half in [0, 32] {
            let mut all = _mm256_set1_epi8(-1);
            for (byte, block) in probes {
                // SAFETY: the block is two registers long.
                let bytes = unsafe { _mm256_loadu_si256(block[half..].as_ptr().cast()) };
                let folded = _mm256_or_si256(bytes, _mm256_set1_epi8(fold as i8));
                all =
                    _mm256_and_si256(all, _mm256_cmpeq_epi8(folded, _mm256_set1_epi8(byte as i8)));
            }
            places |= u64::from(_mm256_movemask_epi8(all) as u32) << half;
        }
        places
    })
}
