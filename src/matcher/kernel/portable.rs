//! The kernel for any processor: four plain words a register, and wake-up filters that go byte by byte.

use std::array::from_fn;

use super::Bits;
use crate::matcher::bank::{Bank, Row, Stretch};
use crate::matcher::wake::{Chunk, Hashed, Hits, Transposed};
use crate::matcher::{Report, Stop};

#[derive(Clone, Copy)]
pub struct Portable;

impl Portable {
    pub fn run(
        self,
        bank: &Bank,
        stretch: Stretch,
        credit: &mut i64,
        report: Report,
    ) -> Result<usize, Stop> {
        bank.run(self, stretch, credit, report)
    }

    pub fn transposed(self, filter: &Transposed, chunk: &Chunk, hits: &mut Hits) -> bool {
        filter.probe_bytes(chunk, hits)
    }

    pub fn hashed(self, filter: &Hashed, chunk: &Chunk, hits: &mut Hits) -> bool {
        filter.probe_bytes(chunk, hits)
    }
}

impl Bits for Portable {
    type Register = [u64; 4];
    const WORDS: usize = 4;

    fn zero(self) -> [u64; 4] {
        [0; 4]
    }

    fn load_words(self, words: &[u64]) -> [u64; 4] {
        from_fn(|i| words[i])
    }

    fn to_row(self, register: [u64; 4]) -> Row {
        from_fn(|i| register.get(i).copied().unwrap_or(0))
    }

    fn and(self, a: [u64; 4], b: [u64; 4]) -> [u64; 4] {
        from_fn(|i| a[i] & b[i])
    }

    fn or(self, a: [u64; 4], b: [u64; 4]) -> [u64; 4] {
        from_fn(|i| a[i] | b[i])
    }

    fn xor(self, a: [u64; 4], b: [u64; 4]) -> [u64; 4] {
        from_fn(|i| a[i] ^ b[i])
    }

    fn shift_words(self, register: [u64; 4]) -> [u64; 4] {
        register.map(|word| word << 1)
    }

    fn is_zero(self, [a, b, c, d]: [u64; 4]) -> bool {
        a | b | c | d == 0
    }
}
