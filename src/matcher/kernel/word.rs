//! One general register, for the banks that sleep. A run wakes for the sake of one tentacle, and is
//! quickest with few others beside it.

use super::Bits;
use crate::matcher::bank::Row;

#[derive(Clone, Copy)]
pub struct Word;

impl Bits for Word {
    type Register = u64;
    const WORDS: usize = 1;

    fn zero(self) -> u64 {
        0
    }

    fn load_words(self, words: &[u64]) -> u64 {
        words[0]
    }

    fn to_row(self, register: u64) -> Row {
        [register, 0, 0, 0, 0, 0, 0, 0]
    }

    fn and(self, a: u64, b: u64) -> u64 {
        a & b
    }

    fn or(self, a: u64, b: u64) -> u64 {
        a | b
    }

    fn xor(self, a: u64, b: u64) -> u64 {
        a ^ b
    }

    fn shift_words(self, register: u64) -> u64 {
        register << 1
    }

    fn is_zero(self, register: u64) -> bool {
        register == 0
    }
}
