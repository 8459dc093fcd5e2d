//! A test of many bytes at once for membership in one set.

use crate::automata::ByteSet;
use crate::matcher::kernel::Lanes;

/// For each value of a high nibble's three lower bits, that bit.
const BIT_OF_NIBBLE: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];

/// For the bytes below 128 and for the rest: by low nibble, a bit for each high nibble in the set.
pub struct Sieve([[u8; 16]; 2]);

impl Sieve {
    pub fn new(set: ByteSet) -> Self {
        let mut tables = [[0; 16]; 2];
        for byte in set.iter().map(usize::from) {
            tables[byte >> 7][byte & 15] |= BIT_OF_NIBBLE[byte >> 4];
        }
        Self(tables)
    }

    /// One bit for each byte of the register that is in the set.
    #[inline(always)]
    pub fn members<K: Lanes>(&self, k: K, bytes: K::Register) -> u64 {
        let low = k.look_up(k.repeat_table(&self.0[0]), bytes);
        let high = k.look_up(k.repeat_table(&self.0[1]), k.xor(bytes, k.repeat_lane(0x8080_8080)));
        let nibbles = k.and(k.shift_lanes_down(bytes, 4), k.repeat_lane(0x0f0f_0f0f));
        k.nonzero_bytes(k.and(k.or(low, high), k.look_up(k.repeat_table(&BIT_OF_NIBBLE), nibbles)))
    }
}
